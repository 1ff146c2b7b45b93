"""The heat that a log gives off: I(IR + η), Eq. 5 of Kong et al., in watts.

IR + η is the distance of the logged voltage from the rest voltage, so a worn or cold cell shows its
greater heat itself. A small Kalman filter finds where on the rest curve the log lies.
"""

import math
from typing import NamedTuple

import numpy as np

from cellgauge_services.core.arrays import Bools, Floats, Ints
from cellgauge_services.core.compiled import kernel, long_kernel
from cellgauge_services.core.recurrence import recur
from cellgauge_services.methods.thermal.model import VoltageGap, at_soc
from cellgauge_services.signals.log import Log

UNKNOWN_SOC = 0.5

# Assumed: this share of the overpotential follows the current with this lag, which delays the heat.
SETTLING_S, SETTLING_SHARE = 60.0, 0.45
# Assumed standard deviations of the filter that places a log on the rest curve. The band grows with
# the uncertainty that it leaves in the SOC.
SOC_SPREAD, CAPACITY_SPREAD, RESISTANCE_SPREAD = 0.3, 0.12, 0.3  # Before the log is read.
REST_ERROR_V, LOAD_ERROR = 0.02, 0.2  # The second is a share of the overpotential.
ERROR_MEMORY_S = 120.0  # Those two persist this long, so denser samples tell no more.
SURE_SOC = 0.1  # At this one, the forward and the backward pass count equally.
# Assumed: leads and wear cause this share of a modest excess or lack of heat, so it is taken off.
DISCOUNT, MODEST_DEPARTURE = 0.3, 0.3


class Heat(NamedTuple):
    watts: Floats
    soc: Floats
    uncertainty_w: Floats
    """The standard deviation that comes of not knowing the SOC."""


def effective_current(log: Log) -> Floats:
    """The steady current that would give the overpotential of the moment."""
    kept = np.exp(-np.abs(np.diff(log.time_s, prepend=log.time_s[0])) / SETTLING_S)
    kept[log.gap_before] = 0
    settled = recur(kept, (1 - kept) * log.current_a)
    return (1 - SETTLING_SHARE) * log.current_a + SETTLING_SHARE * settled


def reads_voltage(log: Log, gap: VoltageGap) -> bool:
    return bool(log.voltage_v.size and gap.rest_voltage_v.size)


def heat(log: Log, gap: VoltageGap) -> Heat:
    """From the voltage where log and profile have one; else from the profile's resistance."""
    effective_a = effective_current(log)
    if not reads_voltage(log, gap):
        soc = _counted_soc(log, gap.capacity_ah)
        uncertainty_ohm = 0 if np.isfinite(log.soc).any() else gap.discharge_resistance_ohm.std()
        return Heat(
            _usual_watts(log, effective_a, soc, gap), soc, log.current_a**2 * uncertainty_ohm
        )
    soc, uncertainty_v, factor = _located(log, effective_a, gap)
    watts = log.current_a * (log.voltage_v - at_soc(gap.rest_voltage_v, soc))
    usual = _usual_watts(log, effective_a, soc, gap)
    discount = DISCOUNT / (1 + (np.log(factor) / MODEST_DEPARTURE) ** 4)
    watts += discount * np.clip(usual - watts, -np.abs(usual) / 2, np.abs(usual) / 2)
    return Heat(watts, soc, np.abs(log.current_a) * uncertainty_v)


def warm_up() -> None:
    ones = np.ones(2)
    recur(ones, ones)
    _follow(np.ones((3, 2)), ones, ones, ones, ones, np.zeros(2, np.bool_))


def _usual_watts(log: Log, effective_a: Floats, soc: Floats, gap: VoltageGap) -> Floats:
    charge_ohm = at_soc(gap.charge_resistance_ohm, soc)
    ohm = np.where(effective_a > 0, charge_ohm, at_soc(gap.discharge_resistance_ohm, soc))
    return log.current_a * effective_a * ohm


def _located(log: Log, effective_a: Floats, gap: VoltageGap) -> Floats:
    """The first three rows of `_follow`. Hindsight counts where foresight was unsure."""
    curves = np.stack([gap.rest_voltage_v, gap.charge_resistance_ohm, gap.discharge_resistance_ohm])
    rows, forward, backward, fresh = _there_and_back(log.gap_before)
    moved = log.charge_ah[rows] / gap.capacity_ah
    found = _follow(curves, log.time_s[rows], moved, effective_a[rows], log.voltage_v[rows], fresh)
    hindsight = found[3, forward] / (found[3, forward] + SURE_SOC**2)
    return np.asarray(found[:3, forward] * (1 - hindsight) + found[:3, backward] * hindsight)


def _there_and_back(gap_before: Bools) -> tuple[Ints, Ints, Ints, Bools]:
    """Each stretch between gaps forward and then backward, so that its end informs its start.

    Returns the rows in that order, where each is met there and back, and where stretches begin.
    """
    rows = np.arange(len(gap_before))
    starts = np.flatnonzero(gap_before | (rows == 0))
    stops = np.r_[starts[1:], len(rows)]
    start, stop = np.repeat(starts, stops - starts), np.repeat(stops, stops - starts)
    forward, backward = rows + start, 2 * stop - 1 - (rows - start)
    order, fresh = np.empty(2 * len(rows), np.int64), np.zeros(2 * len(rows), np.bool_)
    order[forward] = order[backward] = rows
    fresh[2 * starts] = True
    return order, forward, backward, fresh


def _counted_soc(log: Log, capacity_ah: float) -> Floats:
    """Counted on from the latest reported SOC; with none, placed about the middle."""
    moved = log.charge_ah / capacity_ah
    known = np.isfinite(log.soc)
    if not known.any():
        return np.asarray(moved - (moved.min() + moved.max()) / 2 + UNKNOWN_SOC)
    latest = np.maximum.accumulate(np.where(known, np.arange(len(log)), known.argmax()))
    return np.asarray(log.soc[latest] + moved - moved[latest])


@kernel
def _read(curves: Floats, which: int, soc: float) -> float:
    """Past its ends a curve holds its value."""
    place = min(soc, 1.0) * (curves.shape[1] - 1) if soc > 0 else 0.0
    left = min(int(place), curves.shape[1] - 2)
    return float(
        curves[which, left] * (left + 1 - place) + curves[which, left + 1] * (place - left)
    )


@kernel
def _voltage(curves: Floats, soc: float, current_a: float) -> float:
    return _read(curves, 0, soc) + current_a * _read(curves, 1 if current_a > 0 else 2, soc)


@kernel
def _place(curves: Floats, current_a: float, voltage_v: float) -> float:
    """The SOC at which the curves give this voltage."""
    low, high = 0.0, 1.0
    for _ in range(12):
        middle = (low + high) / 2
        too_low = _voltage(curves, middle, current_a) < voltage_v
        low, high = (middle, high) if too_low else (low, middle)
    return low


@long_kernel
def _follow(
    curves: Floats,
    time_s: Floats,
    moved: Floats,
    effective_a: Floats,
    voltage_v: Floats,
    gaps: Bools,
) -> Floats:
    """Rows of SOC, the rest voltage's error, resistance over the usual, and the SOC's variance.

    The states are the SOC, its pace per unit of charge, and a factor on the resistance.
    """
    found = np.empty((4, len(time_s)))
    covariance, gains = np.zeros((3, 3)), np.zeros(3)
    covariance[1, 1], covariance[2, 2] = CAPACITY_SPREAD**2, RESISTANCE_SPREAD**2
    soc, pace, factor = 0.0, 1.0, 1.0
    for row in range(len(time_s)):
        current_a, step_s = factor * effective_a[row], ERROR_MEMORY_S
        if gaps[row] or row == 0:
            soc = _place(curves, current_a, voltage_v[row])
            for other in range(3):
                covariance[0, other] = covariance[other, 0] = 0.0
            covariance[0, 0] = SOC_SPREAD**2
        else:
            step, step_s = moved[row] - moved[row - 1], abs(time_s[row] - time_s[row - 1])
            soc = min(max(soc + pace * step, 0.0), 1.0)
            for other in range(3):
                covariance[0, other] += step * covariance[1, other]
            for other in range(3):
                covariance[other, 0] += step * covariance[other, 1]
            covariance[0, 0] += 1e-4 * abs(step) + 1e-9 * step_s
            covariance[1, 1] += 1e-4 * abs(step)
            covariance[2, 2] += 0.2 * abs(step)
        reach = 0.03 + math.sqrt(max(covariance[0, 0], 0.0))
        low, high = max(soc - reach, 0.0), min(soc + reach, 1.0)
        by_soc = (_voltage(curves, high, current_a) - _voltage(curves, low, current_a)) / (
            high - low
        )
        rest_v = _read(curves, 0, soc)
        by_factor = _voltage(curves, soc, effective_a[row]) - rest_v
        variance = REST_ERROR_V**2 + (LOAD_ERROR * by_factor) ** 2
        variance *= max(ERROR_MEMORY_S / max(step_s, 1e-6), 1.0)
        for state in range(3):
            gains[state] = covariance[state, 0] * by_soc + covariance[state, 2] * by_factor
        variance += max(gains[0] * by_soc + gains[2] * by_factor, 0.0)
        miss = (voltage_v[row] - rest_v - factor * by_factor) / variance
        soc = min(max(soc + gains[0] * miss, 0.0), 1.0)
        pace = min(max(pace + gains[1] * miss, 0.5), 3.0)
        factor = min(max(factor + gains[2] * miss, 0.1), 20.0)
        for state in range(3):
            for other in range(3):
                covariance[state, other] -= gains[state] * gains[other] / variance
        slope_v = (_read(curves, 0, high) - _read(curves, 0, low)) / (high - low)
        found[0, row], found[2, row], found[3, row] = soc, factor, max(covariance[0, 0], 0.0)
        found[1, row] = slope_v * math.sqrt(found[3, row])
    return found
