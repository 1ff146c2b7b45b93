"""What a caller is told of the methods that declined."""

from collections.abc import Sequence

from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge_services.core.call import Notes
from cellgauge_services.core.errors import DeclinedError
from cellgauge_services.methods.evidence import Evidence

VETOES = frozenset(
    (
        codes.ERROR_REASON_OUTSIDE_CALIBRATION,
        codes.ERROR_REASON_UNLIKE_PROFILE,
        codes.ERROR_REASON_IMPLAUSIBLE_DATA,
    )
)
"""Reasons that say something is wrong with the log, not only that it is short."""
REAL_SHARE, REAL_C_RATE = 0.1, 0.05
"""Assumed: no standby load or sensor's offset moves this much of the capacity, this fast."""


def most_telling(refusals: Sequence[DeclinedError]) -> DeclinedError:
    """Of refusals in order of the methods' merit: the first veto, else the first."""
    return next((refusal for refusal in refusals if refusal.reason in VETOES), refusals[0])


def warn_of_veto(notes: Notes, refusal: DeclinedError) -> None:
    """Tell the caller that a method objected to a log that another method answered."""
    unlike = refusal.reason != codes.ERROR_REASON_OUTSIDE_CALIBRATION
    code = codes.WARNING_CODE_UNLIKE_PROFILE if unlike else codes.WARNING_CODE_OUTSIDE_CALIBRATION
    notes.warn(code, refusal.field, f"One method declined and was left out: {refusal}.")


def warn_of_disagreement(notes: Notes, field: str, parties: str) -> None:
    message = f"The {parties} disagree on {field}, and the interval is wider for it."
    notes.warn(codes.WARNING_CODE_ESTIMATES_DISAGREE, field, message)


def no_session() -> DeclinedError:
    return DeclinedError(
        "telemetry",
        "holds no charge or discharge, only rest or lone samples; send a stretch over which "
        "current_a flows, best 30 points of SOC or more",
    )


def soc_stands_still(given: Evidence) -> DeclinedError:
    """Either the battery is parked, or its SOC is stuck. Only a rating tells which."""
    time_s, nominal_ah = given.log.time_s, given.pack.nominal_capacity_ah
    for session in given.sessions:
        hours = (time_s[session.stop - 1] - time_s[session.start]) / 3600
        if nominal_ah and session.moved_ah / nominal_ah >= max(REAL_SHARE, REAL_C_RATE * hours):
            return DeclinedError(
                "telemetry.soc",
                f"is stuck: it hardly moves while {session.moved_ah:.3g} Ah flow; check the "
                "signal, or use a profile, which needs no SOC",
                codes.ERROR_REASON_IMPLAUSIBLE_DATA,
            )
    return DeclinedError(
        "telemetry",
        "holds no charge or discharge: the SOC hardly moves, as in a parked battery; send a "
        "stretch that moves it by 10 points or more, and 30 for a good estimate",
    )
