"""How far a BMS corrects its own count of charge, for each unit of SOC that it counts.

A BMS resets its SOC from the voltage after a long rest, and near full. If it counts against too
large a capacity, it must then step up after charging and down after driving. A leg is the time from
one long rest to the next.
"""

from typing import NamedTuple

import numpy as np

from cellgauge_services.core.arrays import Bools, Floats, median
from cellgauge_services.core.compiled import kernel
from cellgauge_services.core.intervals import MAD_TO_DEVIATION
from cellgauge_services.signals.charge import REST_C_RATE
from cellgauge_services.signals.log import Log

STEADY_AH, STEADY_SOC, DRIVEN_AH, DRIVEN_SOC = range(4)
"""A leg's columns: the charge and the reported SOC gained at a steady current, and in driving."""
NO_LEGS: Floats = np.empty((0, 4))
FEWEST_LEGS, MOST_LEGS = 4, 40  # The most is two to four weeks of a car's use.

LONG_REST_S = 7200.0  # Assumed: a BMS trusts the voltage after so long.
DRIVING_S = 300.0  # Charge that goes in so soon after a discharge may be braking.
DRIVE_COUNT_ERROR = 0.15
"""From six cars and buses logged every 10 s: the share of a drive's charge that a logger can miss.
Only what the SOC does beyond that counts as a correction."""
RESET_ERROR, DRAIN_ERROR = 0.015, 0.01
"""Assumed standard deviations, in SOC: of a leg's two resets, and of the mean loss asleep."""
LARGEST_STEP, LARGEST_SHARE_ON, LARGEST_SHARE_BACK = 0.04, 0.7, 0.15
"""Assumed: a step across a gap is use that was not logged, if it exceeds the first by more than
these shares of the leg's SOC, in the leg's own direction or against it."""
HUBER_DEVIATIONS, HUBER_ROUNDS = 2.0, 4


class Corrections(NamedTuple):
    share: float
    """The SOC corrected for each unit counted. Positive shows less capacity than counted on."""
    error: float
    """Its standard error."""


def add_legs(legs: Floats, log: Log, capacity_ah: float) -> Floats:
    """The latest legs, with the log's after those given. The last is still under way.

    The log's first row must be the last that `legs` has seen. A rough `capacity_ah` will do.
    """
    if not (log.soc.size and log.current_a.size):
        return legs
    rest_a = REST_C_RATE * capacity_ah
    found = _legs(legs, log.time_s, log.current_a, log.charge_ah, log.soc, log.gap_before, rest_a)
    return found[-MOST_LEGS - 1 :]


def fit_corrections(legs: Floats, capacity_ah: float) -> Corrections | None:
    """For a BMS that counts against `capacity_ah`. None with too few finished legs."""
    if len(legs) <= FEWEST_LEGS:
        return None
    steady_ah, steady_soc, driven_ah, driven_soc = legs[:-1].T
    doubt = DRIVE_COUNT_ERROR * np.abs(driven_ah) / capacity_ah
    missed = driven_soc - driven_ah / capacity_ah
    corrected = steady_soc - steady_ah / capacity_ah + missed - np.clip(missed, -doubt, doubt)
    counted = steady_soc + driven_soc - corrected
    design, weights = np.column_stack((counted, np.ones(len(counted)))), np.ones(len(counted))
    scatter = RESET_ERROR
    for _ in range(HUBER_ROUNDS):
        weighted = design.T * weights / scatter**2
        covariance = np.linalg.inv(weighted @ design + np.diag((1.0, DRAIN_ERROR**-2)))
        line = covariance @ (weighted @ corrected)
        misses = np.abs(corrected - design @ line)
        scatter = max(RESET_ERROR, MAD_TO_DEVIATION * median(misses))
        weights = 1 / np.maximum(misses / (HUBER_DEVIATIONS * scatter), 1)
    return Corrections(float(line[0]), float(np.sqrt(covariance[0, 0])))


@kernel
def _legs(
    earlier: Floats,
    time_s: Floats,
    current_a: Floats,
    charge_ah: Floats,
    soc: Floats,
    gap_before: Bools,
    rest_a: float,
) -> Floats:
    count = len(earlier)
    legs = np.zeros((count + 1 + _most_resets(time_s), 4))
    for leg in range(count):
        for column in range(4):
            legs[leg, column] = earlier[leg, column]
    last, is_cut, active_s, driven_s = -1, False, time_s[0], -np.inf
    for row in range(len(time_s)):
        is_cut = is_cut or gap_before[row]
        driven_s = time_s[row] if current_a[row] < -rest_a else min(driven_s, time_s[row])
        if not np.isfinite(soc[row]):
            continue
        step = soc[row] - soc[last] if last >= 0 else 0.0
        is_active = abs(current_a[row]) > rest_a
        is_reset = (is_active or is_cut) and time_s[row] - active_s >= LONG_REST_S
        if count and last >= 0:
            leg = count - 1
            if not is_cut:
                column = DRIVEN_AH if time_s[row] - driven_s < DRIVING_S else STEADY_AH
                legs[leg, column] += charge_ah[row] - charge_ah[last]
                legs[leg, column + 1] += step
            elif is_reset and _is_correction(step, legs[leg, STEADY_SOC] + legs[leg, DRIVEN_SOC]):
                legs[leg, STEADY_SOC] += step
            elif is_reset:
                count -= 1
        if is_reset:
            for column in range(4):
                legs[count, column] = 0.0
            count += 1
        active_s = time_s[row] if is_active or is_reset else min(active_s, time_s[row])
        last, is_cut = row, False
    return legs[:count]


@kernel
def _most_resets(time_s: Floats) -> int:
    resets = 0.0
    for row in range(1, len(time_s)):
        resets += min(max(time_s[row] - time_s[row - 1], 0.0) / LONG_REST_S, 1.0)
    return int(resets) + 1


@kernel
def _is_correction(step: float, moved: float) -> bool:
    share = LARGEST_SHARE_ON if step * moved > 0 else LARGEST_SHARE_BACK
    return abs(step) <= LARGEST_STEP + share * abs(moved)
