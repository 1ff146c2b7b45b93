"""How a method describes itself to the table of methods."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeAlias, TypeVar

from cellgauge.v1 import common_pb2 as common
from cellgauge_services.calibration.sections import Section
from cellgauge_services.core.call import Call
from cellgauge_services.methods.answer import Answer
from cellgauge_services.methods.evidence import Evidence
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.signals.log import Log, Session

Code: TypeAlias = common.Method.ValueType
Given = TypeVar("Given")
Result = TypeVar("Result")


def always(_: object) -> bool:
    return True


def never(_: object) -> bool:
    return False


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
    applies: Callable[[Given], bool] = always
    """Whether to use it for a caller who named no method."""
    warm_up: Callable[[], None] = _nothing
    """Runs each of its kernels once."""


@dataclass(frozen=True, kw_only=True, eq=False)
class LogMethod(Method[Evidence, Answer]):
    """A method that tells a battery's present state from its log.

    `estimate` reads the whole log. `estimate_session` reads one charge or discharge, and its
    answers are pooled. A method may have both; then `estimate` gives the first of `gives`.
    """

    estimate_session: Callable[[Log, Session, Pack, Call], Answer] | None = None
    shared_fraction: float = 0.9
    """The part of one session's half-width that no number of sessions averages away. The default
    is assumed: most of an error is the sensor's, or how this battery differs from a profile."""
    section: Section | None = None
    """The part of the profile that it reads. Without it, the method is not chosen."""
    has_resistance: Callable[[Pack], bool] = never
    """Whether the profile calibrates its resistance, for which no other may then stand in."""
    is_scaled_by_fleet: Callable[[Pack], bool] = never
    """Whether its section took its capacities from the SOC that a fleet's BMSs reported."""
    yields_to: tuple[Code, ...] = ()
    """The methods that read all that it reads, and more. Beside their answer it is only a check,
    and where they find the log suspect it is not run."""
    overruled_by: tuple[Code, ...] = ()
    """The methods that exist to check it. Where they find the battery unlike its profile, it is not
    run: a battery worn beyond all that they know is the likeliest to have a stale BMS."""
    leads: Callable[[Evidence], bool] = never
    """Whether this log suits it so well that, if it answers, those in `yields_to` are not run."""
    is_incidental: bool = False
    """Whether few logs show what it reads, so that its declining is no news."""
    resumes: bool = False
    """Whether it also reads the earlier rows of the session under way, from a resume token."""
