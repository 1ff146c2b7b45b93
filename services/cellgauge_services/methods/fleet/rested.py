"""SOC from a rested voltage, and capacity from the charge moved between two of them."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge_services.calibration.ranges import distance_past, outside
from cellgauge_services.core.arrays import Floats, Ints
from cellgauge_services.core.call import Notes
from cellgauge_services.core.errors import DeclinedError
from cellgauge_services.core.intervals import Z90, Interval, student_t90
from cellgauge_services.core.room import ROOM_RANGE_C
from cellgauge_services.methods.answer import Answer
from cellgauge_services.methods.evidence import Evidence
from cellgauge_services.methods.fleet.format_2 import fleet_of
from cellgauge_services.methods.fleet.model import FleetModel, RestedCurve
from cellgauge_services.models.plausibility import CAPACITY, check_against_rating
from cellgauge_services.signals.charge import LONG_PAUSE_S
from cellgauge_services.signals.log import Log
from cellgauge_services.signals.rests import RESTED_S, STANDBY_C_RATE, rested_rows

SENSOR_ERROR_V = 0.004  # Assumed: how far one battery's rested voltage lies from the fleet's.
VAGUEST_SOC = 0.03  # Assumed: a rest whose SOC has a larger standard deviation is on a plateau.
SHORTEST_LEG = 0.2  # Assumed: the SOC between two rests from which a capacity is taken.
RECENT_S, RECENT_LEGS = 45 * 86400.0, 20  # Assumed: what still tells of the log's end.
SHARED_ERROR = 0.02
"""Assumed, as a 90 % share: what parking drains unlogged, hysteresis, and wear over those legs."""
COUNT_ERROR = 0.005  # Assumed: a count's standard deviation, as a share of the throughput.
DROP_V, UNSEEN_V = 0.1, 0.04
"""Assumed: a cell's drop at 1C, and the change beyond it that shows use during a silence."""
PAST_EMPTY_V, PAST_FULL_V = 1.0, 0.5
"""Assumed: how far a cell's rested voltage may run on past the curve, for each unit of SOC that it
leaves out; a tenth of a unit is always allowed."""
FARTHEST_K = 20.0  # Assumed: past the fleet's temperatures, a rest takes too long to settle.
OUTLIER_DEVIATIONS, UNLIKE_SCATTER = 3.0, 4.0  # Assumed: they drop a leg, and decline a log.
UNKNOWN_CAPACITY = 0.25  # Assumed: its 90 % error, where the fleet's has to stand in.
LEAST_SOH = 0.01  # A leg that implies less has no usable count of charge.
WIDEST_ERROR = 0.25  # Assumed: a share of the capacity, or of the SOC.


class Count(NamedTuple):
    """Running totals at each row, in nominal capacities."""

    moved: Floats
    variance: Floats
    """Of what the samples missed."""
    throughput: Floats
    breaks: Ints
    """The number of silences so far in which the battery was used, or the clock restarted."""

    def deviation(self, first: int, last: int) -> float:
        """The standard deviation of the charge moved between two rows."""
        missed = math.sqrt(max(self.variance[last] - self.variance[first], 0.0))
        return math.hypot(missed, COUNT_ERROR * (self.throughput[last] - self.throughput[first]))


class Reading(NamedTuple):
    row: int
    soc: float
    deviation: float


def may_show_rests(given: Evidence) -> bool:
    """A quick look for a rest, since most logs are one charge."""
    log, standby_a = given.log, STANDBY_C_RATE * (given.pack.nominal_capacity_ah or 0.0)
    if log.time_s.item(-1) - log.time_s.item(0) < RESTED_S and len(given.sessions) < 2:
        return False
    return fleet_of(given.pack).rested is not None and np.abs(log.current_a).min() <= standby_a


def estimate(given: Evidence) -> Answer:
    log, pack, notes = given.log, given.pack, given.call.notes
    fleet, nominal_ah = fleet_of(pack), pack.cell_capacity_ah * pack.parallel
    if fleet.rested is None:
        raise DeclinedError(
            "battery.profile",
            "has no rested curve; give CalibrateFleet logs that show the battery parked",
            codes.ERROR_REASON_NOT_CALIBRATED,
        )
    readings = _readings(log, rested_rows(log, pack), pack.series, fleet, fleet.rested)
    count = _count(log, nominal_ah, pack.series)
    soh = _health(log, readings, count, fleet, notes)
    soc = _last_soc(readings, count, soh, fleet)
    if soh:
        check_against_rating(soh.value * nominal_ah, nominal_ah, CAPACITY, given.call)
    elif not soc:
        raise DeclinedError(
            "telemetry",
            f"holds no two rests of {RESTED_S / 60:.0f} minutes, {SHORTEST_LEG * 100:.0f} points "
            "of SOC apart, where the rested voltage is steep; send a longer log, with no gaps",
        )
    return Answer(soh and soh.scaled(nominal_ah), soc=soc)


def _readings(
    log: Log, rows: Ints, series: int, fleet: FleetModel, curve: RestedCurve
) -> list[Reading]:
    """The rests that tell an SOC. A log whose rests the fleet could not have shown is declined."""
    voltage_v = log.voltage_v[rows] / series
    lowest_v = curve.voltage_v[0] - PAST_EMPTY_V * (curve.soc[0] + 0.1)
    highest_v = curve.voltage_v[-1] + PAST_FULL_V * (1.1 - curve.soc[-1])
    if 10 * np.count_nonzero((voltage_v < lowest_v) | (voltage_v > highest_v)) > len(rows):
        raise _unlike("lies off the fleet's rested curve")
    if log.temperature_c.size and rows.size:
        known_c = fleet.conditions.temperature_c or ROOM_RANGE_C
        mild = [not distance_past(c, known_c) > FARTHEST_K for c in log.temperature_c[rows]]
        if not any(mild):
            raise outside(
                "telemetry.temperature_c",
                f"is more than {FARTHEST_K:.0f} K from the fleet's at every rest; add logs of this "
                "season to CalibrateFleet",
            )
        rows, voltage_v = rows[mild], voltage_v[mild]
    reach_v = Z90 * math.hypot(curve.error_v, SENSOR_ERROR_V)
    low, soc, high = (
        np.interp(voltage_v + side * reach_v, curve.voltage_v, curve.soc) for side in (-1, 0, 1)
    )
    deviation = np.maximum(high - soc, soc - low) / Z90
    told = (deviation <= VAGUEST_SOC) & (voltage_v > curve.voltage_v[0])
    told &= voltage_v < curve.voltage_v[-1]
    return list(map(Reading, rows[told].tolist(), soc[told].tolist(), deviation[told].tolist()))


def _count(log: Log, nominal_ah: float, series: int) -> Count:
    """The intake's count, carried over short gaps, and over parking in which nothing happened."""
    step_s, rate = np.diff(log.time_s), log.current_a / nominal_ah
    is_silent = step_s > LONG_PAUSE_S
    is_bridged = log.gap_before[1:] & ~is_silent
    bridged = np.where(is_bridged, (rate[1:] + rate[:-1]) * step_s / 7200, 0.0)
    moved = np.diff(log.charge_ah) / nominal_ah + bridged
    # The current changed at an unknown moment between two samples.
    variance = np.where(is_silent, 0.0, (np.diff(rate) * step_s / 3600) ** 2 / 12) + bridged**2 / 4
    is_lost = is_silent & (log.gap_before[1:] | (np.abs(moved) < STANDBY_C_RATE))
    is_lost &= np.abs(np.diff(log.voltage_v / series - DROP_V * rate)) > UNSEEN_V
    steps = moved, variance, np.abs(moved), is_lost | (step_s <= 0)
    return Count(*(np.r_[0, np.cumsum(step)] for step in steps))


def _legs(readings: list[Reading], count: Count) -> list[tuple[Reading, Reading]]:
    """From each turning point of the rested SOC to the next, with no break between them."""
    turns: list[Reading] = []
    low: Reading | None = None
    high: Reading | None = None
    direction = 0
    for reading in readings:
        if not (low and high) or count.breaks[reading.row] != count.breaks[low.row]:
            low = high = reading
            direction = 0
        low, high = min(reading, low, key=_soc), max(reading, high, key=_soc)
        if direction <= 0 and reading.soc - low.soc >= SHORTEST_LEG:
            turns += [reading] if direction else [low, reading]
            direction, high = 1, reading
        elif direction >= 0 and high.soc - reading.soc >= SHORTEST_LEG:
            turns += [reading] if direction else [high, reading]
            direction, low = -1, reading
        elif direction:
            turns[-1] = high if direction > 0 else low
    return [(a, b) for a, b in pairwise(turns) if count.breaks[a.row] == count.breaks[b.row]]


def _soc(reading: Reading) -> float:
    return reading.soc


def _health(
    log: Log, readings: list[Reading], count: Count, fleet: FleetModel, notes: Notes
) -> Interval | None:
    """The weighted mean of the recent legs, without those that lie far from their median."""
    since_s = log.time_s[-1] - RECENT_S
    legs = [leg for leg in _legs(readings, count) if log.time_s[leg[1].row] >= since_s]
    cases = []
    for first, last in legs[-RECENT_LEGS:]:
        moved, gained = count.moved[last.row] - count.moved[first.row], last.soc - first.soc
        if moved / gained > LEAST_SOH:
            in_soc = math.hypot(first.deviation, last.deviation) / gained
            deviation = math.hypot(in_soc, count.deviation(first.row, last.row) / moved)
            cases.append((math.log(moved / gained), deviation))
    if not cases:
        return None
    level, deviation = np.array(cases).T
    off = np.abs(level - np.median(level)) / deviation
    if np.median(off) > UNLIKE_SCATTER:
        raise _unlike("does not follow the charge moved as the fleet's rested curve does")
    kept = off <= OUTLIER_DEVIATIONS * max(float(np.median(off)), 1.0)
    level, weight = level[kept], deviation[kept] ** -2
    mean = float(np.average(level, weights=weight))
    scatter = math.sqrt((1 + weight @ (level - mean) ** 2) / len(level))
    # Neighbouring legs share a rest, so there are half as many independent ones.
    own = max(Z90, student_t90(len(level) + 2) * scatter) * math.sqrt(
        min(len(level), 2) / sum(weight)
    )
    if not own <= WIDEST_ERROR:
        return None
    soh = math.exp(mean)
    error = math.hypot(own, SHARED_ERROR, fleet.shared_error(soh, notes))
    return Interval(1.0, math.exp(-error), math.exp(error)).scaled(soh)


def _last_soc(
    readings: list[Reading], count: Count, soh: Interval | None, fleet: FleetModel
) -> Interval | None:
    """The last rest's SOC, carried to the end of the log."""
    if not readings or count.breaks[-1] != count.breaks[readings[-1].row]:
        return None
    row, soc, deviation = readings[-1]
    usual = sum(fleet.soh_range) / 2
    soh = soh or Interval.around(usual, UNKNOWN_CAPACITY * usual)
    gained = float(count.moved[-1] - count.moved[row]) / soh.value
    counted = count.deviation(row, -1) / soh.value
    error = math.hypot(Z90 * deviation, Z90 * counted, gained * soh.half_width / soh.value)
    if not error <= WIDEST_ERROR:
        return None
    soc += gained
    return Interval.around(soc, math.hypot(error, fleet.shared_soc_error(soc))).clipped(0, 1)


def _unlike(sign: str) -> DeclinedError:
    return DeclinedError(
        "telemetry.voltage_v",
        f"at rest {sign}; check the battery's profile and series count",
        codes.ERROR_REASON_UNLIKE_PROFILE,
    )
