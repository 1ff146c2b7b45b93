"""Finds where the current holds steady, and where it steps."""

import numpy as np

from cellgauge_services.core.arrays import Bools, Floats
from cellgauge_services.core.compiled import kernel

STEADY_SHARE = 0.05
"""A current within this share of its mean counts as constant, as in a field log."""
STEP_SHARE = 0.15
"""A change of current by this share is a step, after which the voltage must settle."""


@kernel
def steady_run(
    current_a: Floats,
    voltage_v: Floats,
    gap_before: Bools,
    first: int,
    furthest: int,
    share: float,
    slack_a: float,
    glitches: int,
) -> tuple[int, float]:
    """The last row of the steady stretch that begins at row `first`, and its mean current.

    It is followed forwards or backwards, as far as row `furthest` or a gap. A row belongs to it if
    its current lies within `share` of the mean so far, plus `slack_a`. Unless `voltage_v` is empty,
    a steady power counts too. Up to `glitches` stray rows in succession are passed over.
    """
    step = 1 if furthest > first else -1
    last, count = first, 1
    mean_a = current_a[first]
    mean_w = mean_a * voltage_v[first] if len(voltage_v) else 0.0
    for row in range(first + step, furthest + step, step):
        if gap_before[max(row, row - step)]:
            break
        now_a = current_a[row]
        now_w = now_a * voltage_v[row] if len(voltage_v) else 0.0
        off_a, off_w = abs(now_a - mean_a), abs(now_w - mean_w)
        if off_a <= share * abs(mean_a) + slack_a or off_w < share * abs(mean_w):
            last, count = row, count + 1
            mean_a += (now_a - mean_a) / count
            mean_w += (now_w - mean_w) / count
        elif abs(row - last) > glitches:
            break
    return last, float(mean_a)


@kernel
def constant_current(
    current_a: Floats, gap_before: Bools, first: int, furthest: int
) -> tuple[int, float]:
    """`steady_run` for a plain constant current."""
    return steady_run(current_a, current_a[:0], gap_before, first, furthest, STEADY_SHARE, 0.0, 0)


@kernel
def is_step(before: float, after: float) -> bool:
    """Whether a current that flows the positive way has stepped between two samples."""
    return abs(after - before) > STEP_SHARE * max(before, after)


def is_near(current_a: Floats, usual_a: float, share: float) -> Bools:
    """Which samples, taken in any order, carry the `usual_a` of a constant-current phase."""
    return np.abs(current_a - usual_a) <= share * abs(usual_a)
