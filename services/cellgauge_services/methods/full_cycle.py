"""Capacity and energy counted over a session that runs from full to empty, or back."""

import math

import numpy as np

from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge_services.core.call import Call
from cellgauge_services.core.errors import DeclinedError
from cellgauge_services.core.intervals import Interval
from cellgauge_services.methods.answer import CapacityAnswer
from cellgauge_services.methods.plausibility import (
    CAPACITY,
    ENERGY,
    LOWEST_SHARE,
    check_against_rating,
)
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.signals import end_points
from cellgauge_services.signals.end_points import NICKEL, PHOSPHATE, Marks, Trace
from cellgauge_services.signals.log import CHARGE, DISCHARGE, Log, Session

SHARED_FRACTION = 0.9
"""The part of a session's half-width that every session of one battery shares."""

# 90 % errors of the count. A charge also feeds side reactions, and its long tail is logged thinly.
COUNT_ERROR = {DISCHARGE: 0.015, CHARGE: 0.03}
HIGHEST_CELL_V = 4.6
FEWEST_ROWS = 10
SHORTEST_HOURS = 0.05
# Iron phosphate: the highest charging limit, the plateau under load each way, and its flatness.
PHOSPHATE_TOP_V = 3.8
PHOSPHATE_PLATEAU_V = {DISCHARGE: (2.9, 3.34), CHARGE: (3.25, 3.5)}
PHOSPHATE_FLAT_V = 0.12
# Capacity is rated at room temperature and up to 1C. These shares of it may be out of reach
# for each kelvin colder, and for each C faster.
COOLEST_RATED_C, LOSS_PER_KELVIN = 18.0, 0.012
FASTEST_RATED_RATE, LOSS_PER_RATE = 1.2, 0.06
# A BMS's SOC shows a full cycle if it moves this far, and rules one out if less than the next.
FULL_SOC_SWING, PARTIAL_SOC_SWING = 0.985, 0.8
REPORTED_ENDS_ERROR = 0.03

_NEEDED = (
    "the session does not run between full and empty; send a whole discharge to the cut-off "
    "voltage with the end of the charge before it, and for a pack give battery.series_cell_count"
)


def estimate(log: Log, session: Session, pack: Pack, call: Call) -> CapacityAnswer:
    """The session's charge and energy, if the log shows that both of its ends were reached."""
    beyond = _beyond_ends(log, session, pack)
    swing = _soc_swing(log, session)
    by_voltage = beyond >= 0 and not swing < PARTIAL_SOC_SWING
    if not (by_voltage or (swing >= FULL_SOC_SWING and session.moved_ah > 0)):
        raise DeclinedError("telemetry", _NEEDED)
    error = COUNT_ERROR[session.direction]
    # Where the voltage shows both ends in a believable time, a small count may be a worn cell.
    worn = by_voltage and _hours(log, session) > SHORTEST_HOURS
    check_against_rating(session.moved_ah, pack.nominal_capacity_ah, CAPACITY, call, worn)
    if not by_voltage:
        error, beyond = math.hypot(error, REPORTED_ENDS_ERROR), 0.0
        message = "full and empty are as the BMS reports them"
        call.notes.warn(codes.WARNING_CODE_RELIES_ON_REPORTED_SOC, "telemetry.soc", message)
    beyond += _out_of_reach(log, session, pack, call)
    share = Interval(1.0, 1 - error, 1 + math.hypot(error, beyond))
    capacity_ah = share.scaled(session.moved_ah)
    if not log.voltage_v.size:
        return CapacityAnswer(capacity_ah)
    rows = slice(session.start, session.stop)
    charge_ah = log.charge_ah[rows]
    mean_v = float(np.trapezoid(log.voltage_v[rows], charge_ah) / (charge_ah[-1] - charge_ah[0]))
    check_against_rating(session.moved_ah * mean_v, pack.nominal_energy_wh, ENERGY, call, worn)
    return CapacityAnswer(capacity_ah, energy_wh=capacity_ah.scaled(mean_v))


def is_full(log: Log, session: Session, pack: Pack) -> bool:
    """Whether the voltage shows that the session runs between full and empty."""
    return _beyond_ends(log, session, pack) >= 0


def delivers_to_empty(log: Log, session: Session, pack: Pack) -> bool:
    """Whether the session is a discharge that ends empty, wherever it began."""
    trace = _trace(log, session, pack) if session.direction == DISCHARGE else None
    if trace is None:
        return False
    marks = _marks(trace, session, pack)
    return end_points.discharged_empty(trace, session.stop - 1, marks) >= 0


def _beyond_ends(log: Log, session: Session, pack: Pack) -> float:
    """The most capacity that may lie beyond the session's ends, or NaN if one is not shown."""
    trace = _trace(log, session, pack)
    if trace is None:
        return math.nan
    marks, start, end = _marks(trace, session, pack), session.start, session.stop - 1
    if session.direction == CHARGE:
        left, began = end_points.charged_full(trace, end, marks), end_points.began_empty
    else:
        left, began = end_points.discharged_empty(trace, end, marks), end_points.began_full
    if not left >= 0:
        return math.nan
    # The shares were of the rated capacity, of which a worn cell has only part.
    return math.hypot(left, began(trace, start, marks)) * trace.capacity_ah / session.moved_ah


def _trace(log: Log, session: Session, pack: Pack) -> Trace | None:
    """None where the log plainly cannot show the session's last end. This test is cheap."""
    end = session.stop - 1
    if not (log.current_a.size and log.voltage_v.size) or end - session.start < FEWEST_ROWS:
        return None
    capacity_ah = pack.nominal_capacity_ah or session.moved_ah
    end_v = log.voltage_v.item(end) / pack.series
    if session.direction == CHARGE:
        possible = log.current_a.item(end) <= end_points.FINISHED_RATE * capacity_ah
    else:
        resting = -log.current_a.item(end) < end_points.NOISE_RATE * capacity_ah
        possible = end_v <= NICKEL.knee_v or resting or pack.profile is not None
    if not (possible and end_v < HIGHEST_CELL_V and session.moved_ah > 0):
        return None
    if log.charge_ah[end] == log.charge_ah[session.start]:
        return None
    columns = log.current_a, log.voltage_v, log.charge_ah, log.gap_before
    return Trace(*columns, float(capacity_ah), float(pack.series))


def _marks(trace: Trace, session: Session, pack: Pack) -> Marks:
    """The landmarks of the chemistry that the curve shows, moved to a profile's limits."""
    limits = pack.profile.voltage_limits_v if pack.profile else None
    if limits is None:
        return PHOSPHATE if _looks_like_phosphate(trace, session) else NICKEL
    empty_v, full_v = limits
    marks = PHOSPHATE if PHOSPHATE.lowest_full_v <= full_v < PHOSPHATE_TOP_V else NICKEL
    if marks is NICKEL:
        shift_v = full_v - marks.full_v
        marks = marks._replace(
            full_v=full_v,
            lowest_full_v=full_v - 2 * end_points.HELD_V,
            rested_full_v=marks.rested_full_v + shift_v,
        )
    cut_off_v = empty_v + 2 * end_points.HELD_V
    if full_v < PHOSPHATE.lowest_full_v:
        # A low-voltage chemistry, such as titanate, shares no landmark with the others.
        return marks._replace(
            rested_empty_v=cut_off_v, knee_v=cut_off_v, cut_off_v=cut_off_v, floor_v=empty_v
        )
    return marks._replace(
        knee_v=max(marks.knee_v, cut_off_v),
        cut_off_v=max(marks.cut_off_v, cut_off_v),
        floor_v=max(marks.floor_v, empty_v),
    )


def _looks_like_phosphate(trace: Trace, session: Session) -> bool:
    """Whether the session opens with a sharp bend onto a flat plateau of the right height.

    The last tenth of a nickel cell's discharge covers the same voltages, but bends the other way.
    """
    start, stop = session.start, session.stop
    first_v, tenth_v, fifth_v, middle_v = (
        end_points.voltage_at(trace, start, stop, part) for part in (0.0, 0.1, 0.2, 0.5)
    )
    lowest_v, highest_v = PHOSPHATE_PLATEAU_V[session.direction]
    return bool(
        lowest_v < middle_v < highest_v
        and abs(fifth_v - middle_v) < min(PHOSPHATE_FLAT_V, abs(first_v - tenth_v))
        and session.moved_ah > LOWEST_SHARE * max(trace.capacity_ah, -trace.current_a[stop - 1])
        and trace.voltage_v[max(start - 1, 0) : stop].max() < PHOSPHATE_TOP_V * trace.series
    )


def _soc_swing(log: Log, session: Session) -> float:
    """How far the reported SOC moved the session's way; NaN if unknown."""
    if not log.soc.size or session.stop - session.start < FEWEST_ROWS:
        return math.nan
    first, last = log.soc.item(session.start - session.from_rest), log.soc.item(session.stop - 1)
    return (last - first) * session.direction


def _hours(log: Log, session: Session) -> float:
    return (log.time_s.item(session.stop - 1) - log.time_s.item(session.start)) / 3600


def _out_of_reach(log: Log, session: Session, pack: Pack, call: Call) -> float:
    """The share of the capacity that cold, or a fast discharge, may have kept back."""
    temperature_c = log.mean_temperature_c(session.start, session.stop)
    cold = 0.0 if temperature_c is None else max(COOLEST_RATED_C - temperature_c, 0.0)
    rate = -log.current_a.item(session.stop - 1) / (pack.nominal_capacity_ah or session.moved_ah)
    share = LOSS_PER_KELVIN * cold + LOSS_PER_RATE * max(rate - FASTEST_RATED_RATE, 0.0)
    if share > COUNT_ERROR[DISCHARGE]:
        call.notes.warn(
            codes.WARNING_CODE_WEAK_EVIDENCE,
            "telemetry",
            "the cycle was colder or faster than a rating test, which would find more capacity",
        )
    return share
