"""Carries an SOC on from where a method read it to the request's last sample, by counting."""

import math

import numpy as np

from cellgauge_services.core.intervals import Interval
from cellgauge_services.methods.answer import Answer
from cellgauge_services.methods.reported_soc import CARRY_ERROR, SOC_ERROR
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.signals.intake import capacity_scale_ah
from cellgauge_services.signals.log import Log, Session
from cellgauge_services.signals.sampling import count_error

SENSOR_OFFSET_C_RATE = 0.002  # Assumed: the current sensor's offset, which counting adds up.
WIDEST_CARRY = 0.15  # Assumed: an SOC that counting leaves less certain than this is not given.


def soc_after_session(
    soc: Interval, session: Session, capacity_ah: Interval, log: Log
) -> Interval | None:
    """The SOC at a session's end, counted on to the last sample; None if a gap lies between."""
    end = session.stop - 1
    if end == len(log) - 1:
        return soc
    if log.gap_before[end + 1 :].any() or capacity_ah.value <= 0:
        return None
    moved = float(log.charge_ah[-1] - log.charge_ah[end]) / capacity_ah.value
    loaded_s = np.diff(log.time_s[end:]) @ (log.current_a[end + 1 :] != 0)
    error = math.hypot(
        moved * capacity_ah.half_width / capacity_ah.value,
        SENSOR_OFFSET_C_RATE * loaded_s / 3600,
        count_error(log, end, len(log))[0] / capacity_ah.value,
    )
    return Interval(*(part + moved for part in soc)).widened(error).clipped(0, 1)


def soc_after_tail(answer: Answer, reads_soc: bool, log: Log, pack: Pack) -> Interval | None:
    """The SOC at the end of the rows that the intake dropped; None if too much is unknown."""
    soc, known_ah, tail = answer.soc, answer.capacity_ah, log.tail
    if soc is None or tail is None:
        return soc
    if reads_soc and not math.isnan(tail.soc):
        return Interval.around(tail.soc, SOC_ERROR).clipped(0, 1)
    if known_ah and known_ah.value > 0:
        capacity_ah, share = known_ah.value, known_ah.half_width / known_ah.value
    else:
        capacity_ah = capacity_scale_ah(log.time_s, log.current_a, pack)
        share = CARRY_ERROR if pack.nominal_capacity_ah else 1.0
    moved = tail.moved_ah / capacity_ah
    error = abs(moved) * share + tail.unknown_ah / capacity_ah
    if not error <= WIDEST_CARRY:
        return None
    return Interval(
        soc.value + moved, soc.lower + moved - error, soc.upper + moved + error
    ).clipped(0, 1)
