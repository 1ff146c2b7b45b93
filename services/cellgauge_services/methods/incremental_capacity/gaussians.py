"""Six Gaussian peaks fitted to an IC curve (Oyarbide et al. 2020, section 3.2.4).

Eighteen parameters fit a smooth curve in many ways. So that a peak means the same over a cell's
life, the fit starts with peaks 2 and 3 at the local peak and 4 and 5 at the highest, and a weak
pull keeps each near its start.
"""

import numpy as np

from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.compiled import kernel, vector_kernel
from cellgauge_services.methods.incremental_capacity.curve import IcCurve

PEAKS = 6  # From Oyarbide et al. 2020, Eq. 3.
HEIGHT, CENTRE, WIDTH = range(3)
FIT_GRID = np.linspace(0, 1, 48)
FEWEST_POINTS = 3 * PEAKS
HALF_HEIGHT = 4 * np.log(2)
"""Derived: with this in the exponent, a width is the full width at half height."""
ITERATIONS = 25
CONVERGED_SHARE = 1e-3

# Assumed: holds each Gaussian near its start. Moving a parameter by its whole scale costs as much
# as this error, as a share of the highest point, at one point.
GAUSSIAN_PULL = 0.02


def fit_peaks(curve: IcCurve, peak: int, local_peak: int) -> Floats:
    """A row for each peak, in order of voltage: its height, centre and width at half height.

    `peak` is the highest point. `local_peak` is -1 where there is none.
    """
    voltage_v, ic_ah_per_v = curve.voltage_v, curve.ic_ah_per_v
    low_v, range_v = voltage_v.item(0), voltage_v.item(-1) - voltage_v.item(0)
    top = ic_ah_per_v.item(peak)
    along, levels = (voltage_v - low_v) / range_v, ic_ah_per_v / top
    main = along.item(peak)
    local = along.item(local_peak) if local_peak >= 0 else _shoulder(along[:peak], levels[:peak])
    # Points spread over both voltage and charge, so that a narrow peak gets its share of them.
    x = np.interp(FIT_GRID, (along + np.linspace(0, 1, len(along))) / 2, along)
    y = np.interp(x, along, levels)
    tops = along[levels > 0.75]
    width = min(max(1.5 * (tops.item(-1) - tops.item(0)), 0.02), 0.5)
    gap, tail = max(main - local, 0.02), max(1 - main, 0.02)
    centres = [
        *(0.2 * local, local - 0.2 * gap, local + 0.2 * gap),
        *(main - 0.15 * min(width, gap), main + 0.3 * min(width, tail), main + 0.8 * tail),
    ]
    heights = np.interp(centres, x, y) * [0.7, 0.45, 0.45, 0.45, 0.45, 0.9]
    widths = [max(local, 0.1), gap, gap, 0.7 * width, 1.4 * width, max(tail, 0.1)]
    start = np.array([np.log(heights), centres, np.log(widths)])
    fitted = _levenberg_marquardt(x, y, start.ravel()).reshape(3, PEAKS)
    peaks = np.array(
        [
            top * np.exp(fitted[HEIGHT]),
            low_v + range_v * fitted[CENTRE],
            range_v * np.exp(fitted[WIDTH]),
        ]
    )
    return peaks.T[np.argsort(fitted[CENTRE])]


def _shoulder(along: Floats, levels: Floats) -> float:
    """Where a shoulder that never levels off is taken to lie: half way up to the highest peak."""
    return float(np.interp(0.5, np.maximum.accumulate(levels), along)) if along.size else 0.0


@vector_kernel
def _linearise(
    x: Floats, y: Floats, parameters: Floats, start: Floats, system: Floats, slopes: Floats
) -> float:
    """The cost, with the normal equations left in `system`, whose last row is their right side.

    Parameters are the logarithms of the heights, the centres, and the logarithms of the widths.
    """
    size = len(parameters)
    for point in range(len(x)):
        slopes[size, point] = y[point]
    for peak in range(PEAKS):
        per_width = np.exp(-parameters[WIDTH * PEAKS + peak])
        for point in range(len(x)):
            offset = (x[point] - parameters[CENTRE * PEAKS + peak]) * per_width
            value = np.exp(parameters[peak] - min(HALF_HEIGHT * offset * offset, 60.0))
            slopes[size, point] -= value
            slopes[HEIGHT * PEAKS + peak, point] = value
            slopes[CENTRE * PEAKS + peak, point] = 2 * HALF_HEIGHT * value * offset * per_width
            slopes[WIDTH * PEAKS + peak, point] = 2 * HALF_HEIGHT * value * offset * offset
    for row in range(size + 1):
        for column in range(row + 1):
            total = 0.0
            for point in range(len(x)):
                total += slopes[row, point] * slopes[column, point]
            system[row, column] = total
    for row in range(size):
        scale = np.exp(start[row + PEAKS]) / 3 if row // PEAKS == CENTRE else 1.0
        weight, moved = (GAUSSIAN_PULL / scale) ** 2, parameters[row] - start[row]
        system[row, row] += weight
        system[size, row] -= weight * moved
        system[size, size] += weight * moved * moved
    return float(system[size, size])


@kernel
def _damped_step(system: Floats, damping: float, parameters: Floats) -> Floats:
    """The parameters after one step, by Cholesky's method.

    Numba's own solver would load LAPACK at start-up, and is slower at this size.
    """
    size = len(parameters)
    factor, stepped = np.empty((size + 1, size)), np.empty(size)
    for row in range(size + 1):
        for column in range(min(row + 1, size)):
            total = system[row, column] * (1 + damping if row == column else 1.0)
            for inner in range(column):
                total -= factor[row, inner] * factor[column, inner]
            factor[row, column] = (
                np.sqrt(total) if row == column else total / factor[column, column]
            )
    for row in range(size - 1, -1, -1):
        for below in range(row + 1, size):
            factor[size, row] -= factor[below, row] * factor[size, below]
        factor[size, row] /= factor[row, row]
        stepped[row] = parameters[row] + factor[size, row]
    return stepped


@kernel
def _levenberg_marquardt(x: Floats, y: Floats, start: Floats) -> Floats:
    size = len(start)
    system, trial_system = np.empty((size + 1, size + 1)), np.empty((size + 1, size + 1))
    slopes = np.empty((size + 1, len(x)))
    parameters, damping = start, 0.1
    cost = _linearise(x, y, parameters, start, system, slopes)
    for _ in range(ITERATIONS):
        trial = _damped_step(system, damping, parameters)
        trial_cost = _linearise(x, y, trial, start, trial_system, slopes)
        if trial_cost < cost:
            if cost - trial_cost < CONVERGED_SHARE * cost:
                return trial
            parameters, cost, damping = trial, trial_cost, damping / 4
            system, trial_system = trial_system, system
        else:
            damping *= 8
    return parameters
