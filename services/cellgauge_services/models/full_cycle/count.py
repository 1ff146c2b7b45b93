"""Counts a session's charge, and allows for what the session did not reach."""

import math
from typing import NamedTuple

import numpy as np

from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge_services.core.call import Call
from cellgauge_services.core.errors import DeclinedError
from cellgauge_services.core.intervals import Z90, Interval
from cellgauge_services.models.full_cycle.approach import is_drive
from cellgauge_services.models.full_cycle.ends import Beyond, Ends, cold_share, find_ends
from cellgauge_services.models.plausibility import (
    CAPACITY,
    ENERGY,
    LOWEST_SHARE,
    check_against_rating,
)
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.signals.end_points import MOST_LEFT
from cellgauge_services.signals.full_sessions import (
    FEWEST_ROWS,
    is_full,
    is_reported_full,
    soc_swing,
)
from cellgauge_services.signals.log import CHARGE, DISCHARGE, Log, Session

CLOCK_JITTER = 0.5  # Samples were taken by the clock if their steps differ by a smaller share.

# Assumed 90 % errors of the count, and so the floor of the interval. A charge also feeds side
# reactions, and its long tail is logged thinly.
COUNT_ERROR = {DISCHARGE: 0.015, CHARGE: 0.03}
REPORTED_ENDS_ERROR = 0.03  # Added where only the BMS shows the ends.
FASTEST_RATED_RATE, LOSS_PER_RATE = 1.2, 0.06  # There, also for each C above a rating test's.
PARTIAL_SOC_SWING = 0.8  # Assumed: a BMS's SOC that moves less overrules the voltage.
SHORTEST_HOURS = 0.05  # Assumed: in less time, a small count is declined and not taken for wear.
# Chosen on the LG M50 at 0 °C and the most worn CALCE cells, which stay below it. If cold and load
# probably kept back more than this share, the count is only a lower bound.
MOST_KEPT_BACK = 0.16
# So it is if the cold may have kept back more than this. NASA's and PyBaMM's cells then deliver
# from 0.4 to 0.95 of their capacity, and their logs do not show which.
MOST_KEPT_BY_COLD = 0.35

_NEEDED = (
    "the session does not run between full and empty; send a whole discharge to the cut-off "
    "voltage with the rest or the charge before it, and for a pack give battery.series_cell_count"
)


class FullCycle(NamedTuple):
    capacity_ah: Interval
    energy_wh: Interval | None
    relies_on_bms: bool
    """Whether only the reported SOC showed that the session reached its ends."""


def count_full_cycle(log: Log, session: Session, pack: Pack, call: Call) -> FullCycle:
    """The capacity and energy, if the log shows that the session reached both of its ends."""
    swing, error = soc_swing(log, session), COUNT_ERROR[session.direction]
    ends = None if swing < PARTIAL_SOC_SWING else _ends_by_voltage(log, session, pack)
    # Where the voltage shows both ends in a believable time, a small count may be a worn cell.
    worn = ends is not None and _hours(log, session) > SHORTEST_HOURS
    relies_on_bms = ends is None
    if ends is None:
        if not is_reported_full(log, session):
            raise DeclinedError("telemetry", _NEEDED)
        ends, error = _reported_ends(log, session, pack), math.hypot(error, REPORTED_ENDS_ERROR)
    is_unbounded = ends.cold.most > MOST_KEPT_BY_COLD or math.isinf(ends.load.most)
    if is_unbounded or ends.load.likely + ends.cold.likely > MOST_KEPT_BACK:
        raise DeclinedError(
            "telemetry",
            f"the cycle was so cold or so fast that the cut-off came well before empty, and its "
            f"{session.moved_ah:.3g} Ah is only a lower bound; send a gentler or warmer discharge",
        )
    check_against_rating(session.moved_ah, pack.nominal_capacity_ah, CAPACITY, call, worn)
    counted_ah, sampling_error = _count(log, session)
    error = math.hypot(error, sampling_error)
    capacity_ah = _allowing_for(ends, error, pack, call).scaled(counted_ah).clipped()
    rows = slice(session.start, session.stop)
    charge_ah = log.charge_ah[rows]
    if not log.voltage_v.size or charge_ah[-1] == charge_ah[0]:
        return FullCycle(capacity_ah, None, relies_on_bms)
    mean_v = float(np.trapezoid(log.voltage_v[rows], charge_ah) / (charge_ah[-1] - charge_ah[0]))
    check_against_rating(session.moved_ah * mean_v, pack.nominal_energy_wh, ENERGY, call, worn)
    return FullCycle(capacity_ah, capacity_ah.scaled(mean_v), relies_on_bms)


def _ends_by_voltage(log: Log, session: Session, pack: Pack) -> Ends | None:
    if not (log.voltage_v.size and session.moved_ah > 0):
        return None
    if session.stop - session.start <= FEWEST_ROWS:
        return None
    # So small a count is believed only if both ends are plain.
    is_small = session.moved_ah < LOWEST_SHARE * (pack.nominal_capacity_ah or 0.0)
    return None if is_small and not is_full(log, session, pack) else find_ends(log, session, pack)


def _reported_ends(log: Log, session: Session, pack: Pack) -> Ends:
    """A BMS may allow for cold and load itself, so they only widen the interval."""
    rate = -log.current_a.item(session.stop - 1) / (pack.nominal_capacity_ah or session.moved_ah)
    load = Beyond(0.0, LOSS_PER_RATE * max(rate - FASTEST_RATED_RATE, 0.0))
    return Ends(Beyond(), Beyond(), load, Beyond(0.0, cold_share(log, session).most))


def _allowing_for(ends: Ends, error: float, pack: Pack, call: Call) -> Interval:
    """The capacity over the count. The count itself stays inside, as the lower bound that it is."""
    if pack.profile is not None:
        # Capacity is then as the reference cells were measured, which may be at this very load.
        ends = ends._replace(load=Beyond(0.0, ends.load.most / 2))
    likely = sum(part.likely for part in ends)
    above = math.hypot(error, *(part.most - part.likely for part in ends))
    if ends.load.most + ends.cold.most > 2 * MOST_LEFT:
        message = (
            "the cycle was colder or faster than a gentle test at room temperature, and the "
            "capacity allows for what that kept back"
        )
        call.notes.warn(codes.WARNING_CODE_WEAK_EVIDENCE, "telemetry", message)
    if math.hypot(ends.top.most, ends.bottom.most) > 2 * MOST_LEFT:
        message = "the cycle may stop short of full or empty, and the interval allows for the rest"
        call.notes.warn(codes.WARNING_CODE_ASSUMPTION_MADE, "telemetry.voltage_v", message)
    return Interval(1 + likely, 1 - error, 1 + likely + above)


def _count(log: Log, session: Session) -> tuple[float, float]:
    """The charge moved, and its 90 % error as a share, from when in a step the current changed.

    The intake takes the current to switch just after a sample, as on a tester. In a drive it
    switches at any moment, and over many reversals that rule would count about 2 % too little.
    """
    if not is_drive(log, session):
        return session.moved_ah, 0.0
    rows = slice(session.start, session.stop)
    current_a, steps_h = log.current_a[rows], np.diff(log.time_s[rows]) / 3600
    counted_ah = session.moved_ah
    if np.ptp(steps_h) < CLOCK_JITTER * steps_h.mean():
        counted_ah = abs(float(steps_h @ (current_a[1:] + current_a[:-1]))) / 2
    unknown_ah = np.diff(current_a) * steps_h
    return counted_ah, Z90 * math.sqrt(unknown_ah @ unknown_ah / 12) / session.moved_ah


def _hours(log: Log, session: Session) -> float:
    return (log.time_s.item(session.stop - 1) - log.time_s.item(session.start)) / 3600
