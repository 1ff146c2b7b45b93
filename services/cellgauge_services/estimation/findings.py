"""What the methods made of one log, and the one answer that their answers give together."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from cellgauge_services.core.call import Code, Notes
from cellgauge_services.core.errors import DeclinedError
from cellgauge_services.core.intervals import Interval, merge
from cellgauge_services.estimation.pooling import Reading
from cellgauge_services.estimation.refusals import VETOES, warn_of_disagreement, warn_of_veto
from cellgauge_services.methods.answer import Answer
from cellgauge_services.methods.method import LogMethod


@dataclass(slots=True)
class Findings:
    wanted: Sequence[str]
    answers: dict[LogMethod, Answer] = field(default_factory=dict)
    """Each method's answer for the end of the log."""
    warnings: dict[LogMethod, list[Code]] = field(default_factory=dict)
    """The warnings that came with each answer."""
    refusals: dict[LogMethod, DeclinedError] = field(default_factory=dict)
    readings: dict[LogMethod, list[Reading]] = field(default_factory=dict)
    """For each method that reads sessions, what it made of each, oldest first."""

    def add(self, method: LogMethod, answer: Answer, notes: Notes) -> None:
        self.answers[method] = answer
        self.warnings[method] = [code for code, _ in notes.warnings]

    def warned(self, *codes: Code) -> bool:
        """Whether any answer came with one of these warnings."""
        return any(code in self.warnings[method] for method in self.answers for code in codes)

    def split(self, code: Code) -> tuple["Findings", "Findings"]:
        """The answers that came with this warning, and the others."""
        parts = tuple(Findings(self.wanted, warnings=self.warnings) for _ in range(2))
        for method, answer in self.answers.items():
            parts[code not in self.warnings[method]].answers[method] = answer
        return parts[0], parts[1]

    def is_check(self, method: LogMethod) -> bool:
        """Whether a better method answered, beside which this one can only widen an interval."""
        return any(better.code in method.yields_to for better in self.answers)

    def merged(self, result: str, name: str, notes: Notes) -> Interval | None:
        """The methods' values of a result as one. A warning calls the result `name`."""
        main: list[Interval] = []
        checks: list[Interval] = []
        for method, answer in self.answers.items():
            if interval := getattr(answer, result):
                (checks if method.yields_to and self.is_check(method) else main).append(interval)
        if len(main) + len(checks) < 2:
            return next(iter(main or checks), None)
        interval, disagree = merge(main, checks) if main else merge(checks)
        if disagree:
            warn_of_disagreement(notes, name, "methods")
        return interval.clipped()

    def causes(self, is_requested: bool, result: str | None = None) -> list[DeclinedError]:
        """The refusals that are worth telling: all, or those of methods that give `result`."""
        return [
            refusal
            for method, refusal in self.refusals.items()
            if (result is None or result in method.gives)
            and (is_requested or self._is_news(method, refusal))
        ]

    def warn_of_vetoes(self, notes: Notes) -> None:
        for method, refusal in self.refusals.items():
            if refusal.reason in VETOES and not method.yields_to and self._is_news(method, refusal):
                warn_of_veto(notes, refusal)

    def _is_news(self, method: LogMethod, refusal: DeclinedError) -> bool:
        is_wanted = method.gives[0] in self.wanted or method.estimate_session is not None
        return is_wanted and (refusal.reason in VETOES or not method.is_incidental)
