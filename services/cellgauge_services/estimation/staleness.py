"""The time for which an estimate holds, where that is not the end of the log."""

import math

from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge_services.core.call import Notes
from cellgauge_services.estimation.pooling import FAST_WEAR
from cellgauge_services.estimation.results import MethodResults
from cellgauge_services.estimation.session_mean import WEAR_PER_SECOND
from cellgauge_services.methods.answer import Answer, Resistance

STALE_WEAR = 0.01
"""Assumed: an estimate is stale once a point of health may have gone since. That takes a month,
or 17 cycles."""


def health_time_s(results: MethodResults, end_s: float, notes: Notes) -> float:
    """The time of the sharpest answer, which the merged one follows. Warns if it is stale."""
    sharpest = min(results.answers.values(), key=_vagueness, default=Answer())
    time_s = end_s if sharpest.time_s is None else sharpest.time_s
    if is_stale(sharpest):
        _warn("health_time_s", "The estimate of health", time_s, end_s, notes)
    return time_s


def warn_if_old(resistance: Resistance, end_s: float, notes: Notes) -> None:
    time_s = resistance.time_s
    if time_s is not None and FAST_WEAR * WEAR_PER_SECOND * (end_s - time_s) > STALE_WEAR:
        _warn("resistance_time_s", "The resistance", time_s, end_s, notes)


def is_stale(answer: Answer) -> bool:
    return answer.wear > STALE_WEAR


def _vagueness(answer: Answer) -> tuple[bool, float]:
    size = answer.capacity_ah or answer.energy_wh
    return answer.capacity_ah is None, size.half_width if size else math.inf


def _warn(field: str, subject: str, time_s: float, end_s: float, notes: Notes) -> None:
    days = (end_s - time_s) / 86400
    when = f"{days:.0f} days" if days >= 2 else "many cycles"
    message = (
        f"{subject} holds for a time {when} before the log's end, since nothing later tells it. "
        "The battery may have aged since."
    )
    notes.warn(codes.WARNING_CODE_STALE_ESTIMATE, field, message)
