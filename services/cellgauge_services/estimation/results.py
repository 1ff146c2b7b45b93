"""What each method made of one log, or of one session."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.call import Notes
from cellgauge_services.core.errors import DeclinedError
from cellgauge_services.methods.answer import Answer
from cellgauge_services.methods.method import LogMethod
from cellgauge_services.signals.log import Session


class Reading(NamedTuple):
    """What one method made of one session."""

    session: Session
    answer: Answer | None
    refusal: DeclinedError | None
    notes: Notes


@dataclass(slots=True)
class MethodResults:
    wanted: Sequence[str]
    """The results that the response holds, by their names in `Answer`."""
    answers: dict[LogMethod, Answer] = field(default_factory=dict)
    """Each method's answer for the end of the log."""
    refusals: dict[LogMethod, DeclinedError] = field(default_factory=dict)
    readings: dict[LogMethod, list[Reading]] = field(default_factory=dict)
    """For each method that reads sessions, what it made of each, oldest first."""
    legs: Floats | None = None
    """What the reported SOC did between long rests, as `soc_corrections` keeps it."""

    def cause_of_unset(self, field: str) -> object:
        """Why the first answer that should have had this result lacks it; None if none says."""
        return next(
            (why for a in self.answers.values() for name, why in a.unset if name == field), None
        )

    def only(self, relies_on_bms: bool) -> "MethodResults":
        """The answers that rest on the reported SOC, or those that do not."""
        kept = {m: a for m, a in self.answers.items() if a.relies_on_bms == relies_on_bms}
        return MethodResults(self.wanted, kept)
