"""Tries methods that may decline, and keeps their reasons for the caller."""

from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar

from cellgauge.v1 import common_pb2 as common
from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge_services.core.call import Call, Notes
from cellgauge_services.core.errors import DeclinedError, InvalidInputError

Answer = TypeVar("Answer")
Method: TypeAlias = common.Method.ValueType

VETOES = frozenset(
    (
        codes.ERROR_REASON_OUTSIDE_CALIBRATION,
        codes.ERROR_REASON_UNLIKE_PROFILE,
        codes.ERROR_REASON_IMPLAUSIBLE_DATA,
    )
)
"""Reasons that say something is wrong with the log, not only that it is short."""


def attempt(call: Call, method: Callable[..., Answer], *arguments: Any) -> Answer | DeclinedError:
    """The method's answer or its refusal. A method that declines leaves no warnings behind."""
    kept, call.notes = call.notes, Notes()
    try:
        answer = method(*arguments)
    except DeclinedError as refusal:
        return refusal.with_traceback(None)
    else:
        kept.adopt(call.notes)
        return answer
    finally:
        call.notes = kept


def most_telling(refusals: list[DeclinedError]) -> DeclinedError:
    """Of refusals in order of the methods' merit: the first veto, else the first."""
    return next((refusal for refusal in refusals if refusal.reason in VETOES), refusals[0])


def warn_unset(notes: Notes, field: str, cause: object) -> None:
    notes.warn(codes.WARNING_CODE_RESULT_UNAVAILABLE, field, f"No {field}: {cause}.")


def warn_of_veto(notes: Notes, refusal: DeclinedError) -> None:
    """Tell the caller that a method objected to a log that another method answered."""
    unlike = refusal.reason != codes.ERROR_REASON_OUTSIDE_CALIBRATION
    code = codes.WARNING_CODE_UNLIKE_PROFILE if unlike else codes.WARNING_CODE_OUTSIDE_CALIBRATION
    notes.warn(code, refusal.field, f"One method declined and was left out: {refusal}.")


def warn_of_disagreement(notes: Notes, field: str, parties: str) -> None:
    message = f"The {parties} disagree on {field}, and the interval is wider for it."
    notes.warn(codes.WARNING_CODE_ESTIMATES_DISAGREE, field, message)


def wrong_method(allowed: list[Method]) -> InvalidInputError:
    names = ", ".join(common.Method.Name(method) for method in allowed)
    return InvalidInputError("method", f"does not apply to this RPC; leave it unset or use {names}")
