"""What the methods made of one log, and the one answer that their answers give together."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from cellgauge_services.core.call import Notes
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
    refusals: dict[LogMethod, DeclinedError] = field(default_factory=dict)
    readings: dict[LogMethod, list[Reading]] = field(default_factory=dict)
    """For each method that reads sessions, what it made of each, oldest first."""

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
