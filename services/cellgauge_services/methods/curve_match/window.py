"""Reduces a stretch of charge or discharge to one rising curve.

The curve is the cell's voltage less its resistive drop, against the charge moved. It keeps rising
through a constant-voltage phase, a taper or a step in current, so one method serves them all.
Charge is in nominal capacities and current in C-rates; on discharge, voltage changes sign.
"""

import numpy as np

from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.compiled import kernel
from cellgauge_services.models.settled_curve import LOWEST_C_RATE

SEGMENTS = 24


@kernel
def mean_noise_v(position: Floats, voltage_v: Floats, c_rate: Floats, drop_v: float) -> float:
    """The error that noise, coarse samples or coarse readings leave in the curve's mean."""
    count = len(position)
    bends = np.empty(count)
    quantum, repeats, moves, total = np.inf, 0, 0, 0.0
    for row in range(1, count):
        step = abs(voltage_v[row] - voltage_v[row - 1])
        if step > 0:
            quantum, moves = min(quantum, step), moves + 1
        elif c_rate[row] > 0.999 * c_rate[row - 1]:
            repeats += 1
        if row < count - 1:
            share = (position[row] - position[row - 1]) / (position[row + 1] - position[row - 1])
            volts = voltage_v[row - 1] + share * (voltage_v[row + 1] - voltage_v[row - 1])
            rate = c_rate[row - 1] + share * (c_rate[row + 1] - c_rate[row - 1])
            bends[row] = abs(voltage_v[row] - volts - drop_v * (c_rate[row] - rate))
            total += bends[row]
    noise = 0.0
    for row in range(1, count - 1):
        # Capped, so that the curve's own sharp ends do not count as noise.
        noise += min(bends[row], 2 * total / (count - 2)) / (count - 2) / np.sqrt(count)
    if repeats and moves:
        noise = max(noise, quantum / np.sqrt(12 * moves) / 2)
    return noise


@kernel
def rate_excess(
    level_v: Floats, c_rate: Floats, lowest: float, highest: float, end_v: float, drop_v: float
) -> tuple[Floats, float]:
    """By how much each segment's current exceeds what a reference carries at the same level.

    Also returns the mean size of that excess, as the logarithm of a ratio.
    """
    excess = np.empty(len(c_rate))
    ratio = 0.0
    for segment in range(len(c_rate)):
        held = max((end_v - level_v[segment]) / drop_v, LOWEST_C_RATE)
        usual = min(max(c_rate[segment], min(lowest, held)), min(highest, held))
        excess[segment] = c_rate[segment] - usual
        # Against a floor, since small currents at the end of a taper matter little.
        ratio += abs(np.log((c_rate[segment] + lowest / 4) / (usual + lowest / 4)))
    return excess, ratio / len(c_rate)
