"""Integrates the current, and marks the gaps across which that cannot be done.

A gap is a step over which the charge moved is too uncertain, however long or short it is.
"""

import math

import numpy as np

from cellgauge_services.core.arrays import Bools, Floats
from cellgauge_services.core.compiled import kernel, row_kernel

REST_C_RATE = 0.005  # A smaller current counts as rest.
FAST_C_RATE = 0.5  # A faster charge counts as fast: no on-board AC charger gives a car or van this.
UNCERTAINTY_IN_A_HOLE = 0.01
"""A step much longer than its neighbours is a gap if its charge is less sure than this share of the
capacity."""
UNCERTAINTY_IN_A_STEP = 0.04
"""The same for an ordinary step of a coarse log, where the errors of many steps average out."""
LARGEST_STEP = 0.5
"""Of capacity. A step that would move more is a gap, however steady the current looks."""
ORDINARY_STEP_S = 65.0
"""No shorter step is a hole: testers that log on change still log each minute."""
LONG_PAUSE_S = 600.0  # A longer hole may hide more charge, so it is more readily taken as a gap.


@row_kernel
def _usual_step_s(time_s: Floats, row: int) -> float:
    """The second longest of the four steps around `row`, so that one more hole does not count."""
    longest = second = 0.0
    count = 0
    for near in range(max(row - 2, 1), min(row + 3, len(time_s))):
        if near != row:
            step = time_s[near] - time_s[near - 1]
            longest, second = max(longest, step), max(second, min(longest, step))
            count += 1
    return second if count > 1 else longest if count else np.inf


@row_kernel
def is_taper(time_s: Floats, current_a: Floats, voltage_v: Floats, row: int) -> bool:
    """Whether the step continues a constant-voltage phase, whose current decays smoothly."""
    if row < 2 or not len(voltage_v):
        return False
    step, before = time_s[row] - time_s[row - 1], time_s[row - 1] - time_s[row - 2]
    return bool(
        0 < current_a[row] < current_a[row - 1] < current_a[row - 2]
        and abs(voltage_v[row] - voltage_v[row - 1]) < 0.001 * voltage_v[row]
        and step < min(7200.0, 10 * before)
    )


@row_kernel
def _is_gap(
    time_s: Floats, current_a: Floats, voltage_v: Floats, soc: Floats, row: int, capacity_ah: float
) -> bool:
    step = time_s[row] - time_s[row - 1]
    share = step / 3600 / capacity_ah
    change = abs(current_a[row] - current_a[row - 1]) * share / 2
    moved = abs(current_a[row] + current_a[row - 1]) * share / 2
    if step <= 0 or moved > LARGEST_STEP:
        return True
    usual = _usual_step_s(time_s, row) if step > ORDINARY_STEP_S else step
    if step <= 3 * usual:
        return bool(change > UNCERTAINTY_IN_A_STEP)
    # Something may have happened unseen: the more so the longer the hole and the livelier the load.
    unseen = moved * (1.0 if step > LONG_PAUSE_S and step > 20 * usual else 0.25)
    if row > 1:
        unseen += abs(current_a[row - 1] - current_a[row - 2]) * share / 4
    if len(soc) and abs(soc[row] - soc[row - 1]) > 0.025 + 1.5 * (moved + change):
        return True
    if step > LONG_PAUSE_S and len(voltage_v):
        unseen += max(abs(voltage_v[row] / voltage_v[row - 1] - 1) - moved, 0.0)
    return bool(change + unseen > UNCERTAINTY_IN_A_HOLE)


@kernel
def integrate(
    time_s: Floats, current_a: Floats, voltage_v: Floats, soc: Floats, scale_ah: Floats
) -> tuple[Floats, Bools, int, float]:
    """The running charge, the gaps, their number, and the widest swing of charge between gaps.

    Testers log the last sample of a step at its end, so a step into or out of rest, or from one
    direction to the other, takes the later current. Elsewhere the current is taken to move evenly.
    """
    charge_ah = np.zeros(len(time_s))
    gap_before = np.ones(len(time_s), np.bool_)
    gaps = 0
    low = high = swing = 0.0
    for row in range(1, len(time_s)):
        earlier, later = current_a[row - 1], current_a[row]
        capacity_ah, gap = scale_ah[row], False
        rest = REST_C_RATE * capacity_ah
        if earlier > 1.001 * later > rest and is_taper(time_s, current_a, voltage_v, row):
            mean = (earlier - later) / math.log(earlier / later)
            gap = time_s[row] <= time_s[row - 1]
        else:
            gap = _is_gap(time_s, current_a, voltage_v, soc, row, capacity_ah)
            running = earlier * later > 0 and min(abs(earlier), abs(later)) > rest
            mean = (earlier + later) / 2 if running else later
        gap_before[row] = gap
        charge_ah[row] = charge_ah[row - 1]
        if gap:
            gaps += 1
            low = high = charge_ah[row]
        else:
            charge_ah[row] += mean * (time_s[row] - time_s[row - 1]) / 3600
            low, high = min(low, charge_ah[row]), max(high, charge_ah[row])
            swing = max(swing, high - low)
    return charge_ah, gap_before, gaps, swing
