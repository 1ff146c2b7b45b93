"""Carries an SOC on from where a method read it to the request's last sample, by counting."""

import math

import numpy as np

from cellgauge.v1.common_pb2 import METHOD_CURVE_MATCH as CURVE
from cellgauge_services.core.intervals import Interval
from cellgauge_services.estimation.pooling import Survey, vetoes_since_last_answer
from cellgauge_services.methods.answer import StateAnswer
from cellgauge_services.methods.reported_soc.estimation import CARRY_ERROR, SOC_ERROR
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.signals.intake import capacity_scale_ah
from cellgauge_services.signals.log import Log

CURRENT_DOUBT_C_RATE = 0.002
"""The sensor offset allowed for when SOC is carried on by counting charge."""
WIDEST_CARRY = 0.15


def soc_after_match(result: Survey, soh: Interval, log: Log, pack: Pack) -> Interval | None:
    """The SOC at the end of the latest session matched, counted on to the last sample."""
    reading = next(r for r in reversed(result.readings) if CURVE in r.answers)
    soc, end = reading.answers[CURVE].end_soc, reading.session.stop - 1
    if soc is None or end == len(log) - 1:
        return soc
    if log.gap_before[end + 1 :].any() or soh.value <= 0 or vetoes_since_last_answer(result, CURVE):
        return None
    moved = (log.charge_ah[-1] - log.charge_ah[end]) / (soh.value * pack.parallel)
    moved = float(moved) / pack.cell_capacity_ah
    loaded_s = np.diff(log.time_s[end:]) @ (log.current_a[end + 1 :] != 0)
    doubt = math.hypot(moved * soh.half_width / soh.value, CURRENT_DOUBT_C_RATE * loaded_s / 3600)
    return Interval(*(part + moved for part in soc)).widened(doubt).clipped(0, 1)


def soc_after_tail(answer: StateAnswer, is_reported: bool, log: Log, pack: Pack) -> Interval | None:
    """The SOC at the end of the rows that the intake dropped; None if too much is unknown."""
    soc, soh, tail = answer.soc, answer.soh, log.tail
    if soc is None or tail is None:
        return soc
    if is_reported and not math.isnan(tail.soc):
        return Interval.around(tail.soc, SOC_ERROR).clipped(0, 1)
    capacity_ah = capacity_scale_ah(log.time_s, log.current_a, pack)
    error = CARRY_ERROR if pack.nominal_capacity_ah else 1.0
    if soh and soh.value > 0:
        capacity_ah, error = capacity_ah * soh.value, soh.half_width / soh.value
    moved = tail.moved_ah / capacity_ah
    doubt = abs(moved) * error + tail.unknown_ah / capacity_ah
    if not doubt <= WIDEST_CARRY:
        return None
    return Interval(
        soc.value + moved, soc.lower + moved - doubt, soc.upper + moved + doubt
    ).clipped(0, 1)
