"""Finds the steady phase of a charge, and the constant-voltage (CV) phase after it."""

import numpy as np

from cellgauge_services.core.arrays import Bools, Floats
from cellgauge_services.core.compiled import kernel
from cellgauge_services.signals.steady import steady_run

CV_SHARE = 0.0012
"""From Oyarbide et al. 2020, section 3.1: CV begins within this share of the top voltage, which is
5 mV at 4.15 V."""
GLITCH_ROWS = 2  # So many stray rows in succession are a glitch; more are a new phase.

# Assumed: which rows make up the steady phase, and when a CV phase counts as finished.
STEADY_SHARE = 0.06  # By which the current, or else the power, may stray from its mean.
SETTLING_S = 120.0  # Left out after a step down, whose relaxation would pass for a peak.
REST_SHARE, TAPER_SHARE = 0.002, 0.5  # Of the steady current: a rest, and the end of CV.
CUT_OFF_SLACK = 1.15  # With a profile, CV ends within this factor of its last current.


@kernel
def cv_onset(voltage_v: Floats) -> int:
    """The first row held at the top voltage, or the length of a charge that ends still rising."""
    size, top_v = len(voltage_v), 0.0
    for row in range(size - 2):
        top_v = max(top_v, min(voltage_v[row], voltage_v[row + 1], voltage_v[row + 2]))
    for row in range(size - 3):
        if min(voltage_v[row], voltage_v[row + 1]) >= top_v * (1 - CV_SHARE):
            return row
    return size


@kernel
def steady_phase(
    time_s: Floats,
    current_a: Floats,
    voltage_v: Floats,
    charge_ah: Floats,
    gap_before: Bools,
    stop: int,
    wanted_v: float,
) -> tuple[int, int, float]:
    """The start, stop and mean current of a run at constant current or constant power.

    Of the runs before row `stop` it takes the largest, favouring one that passes `wanted_v`.
    """
    best, best_score = (0, 0, 0.0), 0.0
    start = 0
    while start < stop:
        last, mean_a = steady_run(
            current_a, voltage_v, gap_before, start, stop - 1, STEADY_SHARE, 0.0, GLITCH_ROWS
        )
        first = start
        if start > 0 and current_a[start - 1] > mean_a:
            while first < last and time_s[first] - time_s[start] < SETTLING_S:
                first += 1
        score = charge_ah[last] - charge_ah[first]
        if voltage_v[first] < wanted_v < voltage_v[last]:
            score *= 3
        if score > best_score and mean_a > 0:
            best, best_score = (first, last + 1, mean_a), score
        start = last + 1
    return best


@kernel
def cv_phase(
    time_s: Floats,
    current_a: Floats,
    voltage_v: Floats,
    charge_ah: Floats,
    onset: int,
    steady_a: float,
    end_a: float,
) -> tuple[float, float, float, float]:
    """The CV phase's duration, charge, voltage and last current; NaN unless it was logged whole.

    It runs until the current falls to `end_a`, and leaves out rests. The charge is counted from
    where the current starts to fall.
    """
    duration_s = moved_ah = sum_v = 0.0
    count, falling = 0, False
    last_a = steady_a
    for row in range(onset + 1, len(time_s)):
        now_a = current_a[row]
        falling = falling or abs(now_a - current_a[onset]) > 0.02 * steady_a
        if now_a <= REST_SHARE * steady_a:
            continue
        share = (last_a - end_a) / (last_a - now_a) if now_a < end_a < last_a else 1.0
        duration_s += share * (time_s[row] - time_s[row - 1])
        moved_ah += share * (charge_ah[row] - charge_ah[row - 1]) if falling else 0.0
        sum_v += voltage_v[row]
        count, last_a = count + 1, now_a
        if now_a <= end_a:
            break
    finished = last_a <= (end_a * CUT_OFF_SLACK if end_a else TAPER_SHARE * steady_a)
    if count < 2 or not finished or abs(sum_v / count / voltage_v[onset] - 1) > 4 * CV_SHARE:
        return np.nan, np.nan, np.nan, np.nan
    return duration_s, moved_ah, sum_v / count, last_a
