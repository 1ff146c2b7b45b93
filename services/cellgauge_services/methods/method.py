"""How a method describes what it needs and gives. `estimation/policy.py` says when it runs."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeAlias, TypeVar

from cellgauge.v1 import common_pb2 as common
from cellgauge_services.calibration.sections import Section
from cellgauge_services.core.call import Call
from cellgauge_services.core.intervals import Interval
from cellgauge_services.methods.answer import Answer
from cellgauge_services.methods.evidence import Evidence
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.signals.log import Log, Session

Code: TypeAlias = common.Method.ValueType
Given = TypeVar("Given")
Result = TypeVar("Result")


def _nothing() -> None:
    pass


@dataclass(frozen=True, kw_only=True, eq=False)
class Method(Generic[Given, Result]):
    """A way from what is `Given` to a `Result`. It raises `DeclinedError` where it cannot tell."""

    code: Code
    gives: tuple[str, ...]
    """The results that it may give. The first is what it is for: a caller who does not want that
    one is not told why the method declined."""
    estimate: Callable[[Given], Result] | None = None
    needs: tuple[str, ...] = ()
    """The columns of the log that it cannot do without."""
    warm_up: Callable[[], None] = _nothing
    """Runs each of its kernels once."""


@dataclass(frozen=True, kw_only=True, eq=False)
class LogMethod(Method[Evidence, Answer]):
    """A method that tells a battery's present state from its log.

    `estimate` reads the whole log. `estimate_session` reads one charge or discharge, and its
    answers are pooled. A method may have both; then `estimate` gives the first of `gives`.
    """

    estimate_session: Callable[[Log, Session, Pack, Call], Answer] | None = None
    join_sessions: Callable[[Log, list[Session], Pack], Interval | None] | None = None
    """The capacity from a few sessions that it answered, read together. None if they fit no one."""
    shared_fraction: float = 0.9
    """The part of one session's half-width that no number of sessions averages away. The default
    is assumed: most of an error is the sensor's, or how this battery differs from a profile."""
    section: Section | None = None
    """The part of the profile that it reads. Without it, the method is not chosen."""
    has_resistance: Callable[[Pack], bool] = lambda _: False
    """Whether the profile calibrates its resistance, for which no other may then stand in."""
    resumes: bool = False
    """Whether it also reads the earlier rows of the session under way, from a resume token."""

    def has_inputs(self, given: Evidence) -> bool:
        """Whether the profile has its section, and the log its columns."""
        if self.section and not given.pack.has(self.section.name):
            return False
        return all(getattr(given.log, column).size for column in self.needs)
