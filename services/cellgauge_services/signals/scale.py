"""The capacity that thresholds are shares of: the rating or, with none, what the log suggests."""

import numpy as np

from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.compiled import kernel
from cellgauge_services.profiles.pack import Pack

LONGEST_SILENCE_S = 3600.0  # With no current to judge by, a longer step is a gap.
LONGEST_COUNTED_S = 900.0  # Of a longer step, only so much adds to the swing of charge.
SLOWEST_USE_H = 20.0  # A battery holds no more hours of its typical current than this.
IDLE_RATIO = 50.0
"""Rows that suggest a battery this many times smaller than the next do were only idle."""


def running_scale_ah(time_s: Floats, current_a: Floats, pack: Pack) -> Floats:
    """For each row. It rests on the rows so far, so later data leaves earlier sessions alone."""
    if pack.nominal_capacity_ah:
        return np.full(len(time_s), pack.nominal_capacity_ah, np.float64)
    return _apparent_capacity_ah(time_s, current_a)


@kernel
def _apparent_capacity_ah(time_s: Floats, current_a: Floats) -> Floats:
    """Right within a few times. The rows of one unbroken flow share the value at its end."""
    scale_ah = np.zeros(len(time_s))
    charge = low = high = size = square = 0.0
    for row in range(len(time_s)):
        current = current_a[row]
        if current == current:
            size += abs(current)
            square += current * current
            if row:
                step_s = min(max(time_s[row] - time_s[row - 1], 0.0), LONGEST_COUNTED_S)
                charge += current * step_s / 3600
                low, high = min(low, charge), max(high, charge)
        if square > 0:
            scale_ah[row] = max(square / size, min(high - low, SLOWEST_USE_H * square / size))
    if not scale_ah[-1] > 0:
        scale_ah[-1] = 1.0
    for row in range(len(time_s) - 2, -1, -1):
        flows_on = current_a[row] * current_a[row + 1] > 0
        was_idle = IDLE_RATIO * scale_ah[row] < scale_ah[row + 1]
        is_unbroken = 0 < time_s[row + 1] - time_s[row] <= LONGEST_SILENCE_S
        if not scale_ah[row] > 0 or (is_unbroken and (flows_on or was_idle)):
            scale_ah[row] = scale_ah[row + 1]
    return scale_ah
