"""A line through a running count, of charge or energy, at each tick of the reported SOC.

A whole-percent reading is up to half a point off, but the moment it changes is sharp.
"""

import math
from typing import NamedTuple

import numpy as np

from cellgauge_services.core.arrays import Bools, Floats
from cellgauge_services.core.compiled import kernel

POINT = 0.01
COARSE_STEP = 0.05  # Some dashboards and cloud services report the SOC in fives.

# Assumed: ticks nearer an end are left out. There a BMS holds its SOC, and then jumps.
LOWEST_SOC, HIGHEST_SOC = 0.025, 0.975
# Assumed: SOC that the count leaves unexplained is a jump, and is left out, beyond both this size
# and so many of the ticks' own scatter. A correction may be spread over this many ticks.
SMALLEST_JUMP, JUMP_SCATTERS, JUMP_TICKS = 0.012, 5.0, 4


class TickFit(NamedTuple):
    per_soc: float
    """The count over one whole unit of SOC."""
    span: float
    """The SOC that the fit covers, without its jumps."""
    error: float
    """The standard error of `span`, from rounding and scatter."""
    middle_soc: float
    unexplained: float
    """The SOC that the whole session's count implies, less that reported, beyond rounding."""
    jumps: int
    resets: int


def fit_ticks(soc: Floats, count: Floats, direction: int) -> TickFit:
    """Fit one session. Both columns may have NaN. With too few ticks, `span` is 0."""
    return TickFit(*_fit(soc, count, float(direction)))


@kernel
def _fit(
    soc: Floats, count: Floats, direction: float
) -> tuple[float, float, float, float, float, int, int]:
    resolution, gain, moved = _scan(soc, count, direction)
    levels, counts, rounding = _ticks(soc, count, direction, resolution)
    rough = _typical_slope(levels, counts)
    if not rough > 0:
        return 0.0, 0.0, 0.0, 0.0, 0.0, 0, 0
    smallest_jump = SMALLEST_JUMP
    for tick in range(len(levels)):
        # The SOC crossed into this reading somewhere within the last sample's count.
        rounding[tick] = min(abs(rounding[tick]) / rough, resolution)
        levels[tick] += (rounding[tick] - resolution) / 2
        smallest_jump = max(smallest_jump, rounding[tick] * SMALLEST_JUMP / POINT)
    broken, jumps, resets = _breaks(levels, counts, rough, smallest_jump)
    per_soc, span, error, middle = _fit_runs(levels, counts, rounding, broken)
    unexplained = 0.0 if resets else moved / per_soc - gain
    beyond_rounding = math.copysign(max(abs(unexplained) - resolution, 0.0), unexplained)
    return per_soc, span, error, middle * direction, beyond_rounding, jumps, resets


@kernel
def _scan(soc: Floats, count: Floats, direction: float) -> tuple[float, float, float]:
    """The SOC's resolution, and the SOC and count gained from first to last."""
    first = last = -1
    smallest, holds, readings, on_grid = 1.0, 0, 0, True
    for row in range(len(soc)):
        if not math.isfinite(soc[row] + count[row]):
            continue
        if first < 0:
            first = row
        elif abs(soc[row] - soc[last]) > 1e-7:
            smallest = min(smallest, abs(soc[row] - soc[last]))
            holds -= 1
        else:
            holds += 1
        last, readings = row, readings + 1
        on_grid = on_grid and abs((soc[row] / COARSE_STEP + 0.5) % 1 - 0.5) < 1e-4
    if first < 0:
        return POINT, 0.0, 0.0
    # Where most samples differ, the smallest change shows the sampling and not the resolution.
    coarsest = COARSE_STEP if on_grid and readings > 3 else POINT
    resolution = smallest if holds > 0 else min(smallest, coarsest)
    gain, moved = soc[last] - soc[first], count[last] - count[first]
    return resolution, gain * direction, moved * direction


@kernel
def _ticks(
    soc: Floats, count: Floats, direction: float, resolution: float
) -> tuple[Floats, Floats, Floats]:
    """Level, count and last step in count wherever the SOC first advances by another point.

    Levels and counts are signed so that both rise.
    """
    levels, counts, steps = np.empty(len(soc)), np.empty(len(soc)), np.empty(len(soc))
    found, previous = 0, -1
    for row in range(len(soc)):
        if not math.isfinite(soc[row] + count[row]):
            continue
        level = soc[row] * direction
        change = level - soc[previous] * direction if previous >= 0 else 0.0
        if found == 0 and change > 1.5 * resolution and LOWEST_SOC < soc[previous] < HIGHEST_SOC:
            # In a sparse log no tick is seen, and the first reading is as good as the others.
            levels[0], counts[0], steps[0] = level - change, count[previous] * direction, np.inf
            found = 1
        advance = level - levels[found - 1] if found else change
        fell_back = advance < -max(1.5 * resolution, SMALLEST_JUMP)
        # An end is used only when the samples are too far apart to do without it.
        inside = LOWEST_SOC < soc[row] < HIGHEST_SOC or (found == 1 and change > 10 * POINT)
        if change > 1e-7 and inside and (found == 0 or advance > 0.99 * POINT or fell_back):
            levels[found], counts[found] = level, count[row] * direction
            steps[found] = count[row] - count[previous]
            found += 1
        previous = row
    return levels[:found], counts[:found], steps[:found]


@kernel
def _median(values: Floats) -> float:
    """The lower median, by Hoare's selection, which compiles far faster than NumPy's."""
    low, high, middle = 0, len(values) - 1, (len(values) - 1) // 2
    while low < high:
        pivot, left, right = values[middle], low, high
        while left <= right:
            while values[left] < pivot:
                left += 1
            while values[right] > pivot:
                right -= 1
            if left <= right:
                values[left], values[right] = values[right], values[left]
                left, right = left + 1, right - 1
        low, high = (left if right < middle else low), (right if middle < left else high)
    return float(values[middle])


@kernel
def _typical_slope(levels: Floats, counts: Floats) -> float:
    """The median slope over short strides, which jumps do not move."""
    stride = min(max(len(levels) // 8, 1), JUMP_TICKS)
    slopes, found = np.empty(len(levels)), 0
    for tick in range(stride, len(levels)):
        gain, moved = levels[tick] - levels[tick - stride], counts[tick] - counts[tick - stride]
        if gain > 0 and moved > 0:
            slopes[found] = moved / gain
            found += 1
    return _median(slopes[:found]) if found else 0.0


@kernel
def _breaks(
    levels: Floats, counts: Floats, slope: float, smallest: float
) -> tuple[Bools, int, int]:
    """Which ticks follow a jump in the SOC or a reset of the count, and how many of each."""
    size = len(levels)
    broken, misses = np.zeros(size, np.bool_), np.empty(size - 1)
    resets = 0
    for tick in range(1, size):
        moved = counts[tick] - counts[tick - 1]
        misses[tick - 1] = abs(levels[tick] - levels[tick - 1] - moved / slope)
        if moved < -SMALLEST_JUMP * slope:
            # A register that dropped out comes back at the next tick.
            broken[tick] = broken[min(tick + 1, size - 1)] = True
            resets += 1
    limit = max(smallest, JUMP_SCATTERS * _median(misses))
    jumps = 0
    # Where rounding alone exceeds a point, a run of ticks shows no more than one does.
    for length in range(1, 2 if smallest > 2 * SMALLEST_JUMP else JUMP_TICKS + 1):
        intact = 0
        for tick in range(1, size):
            intact = 0 if broken[tick] else intact + 1
            if intact < length:
                continue
            gain = levels[tick] - levels[tick - length]
            miss = gain - (counts[tick] - counts[tick - length]) / slope
            # Energy per point changes with voltage, so long strides may miss by a tenth.
            if abs(miss) > max(limit, 0.1 * gain + POINT):
                # The ticks on either side may hold the start and the end of the jump.
                spill = 1 if abs(gain) < 2 * JUMP_TICKS * POINT and size > 4 * JUMP_TICKS else 0
                for inside in range(tick - length + 1 - spill, min(tick + 1 + spill, size)):
                    broken[inside] = True
                jumps, intact = jumps + 1, 0
    return broken, jumps, resets


@kernel
def _fit_runs(
    levels: Floats, counts: Floats, rounding: Floats, broken: Bools
) -> tuple[float, float, float, float]:
    """A least-squares line through each unbroken run, averaged by the SOC that each covers."""
    moved = span = variance = middle = 0.0
    start = 0
    for stop in range(1, len(levels) + 1):
        if stop < len(levels) and not broken[stop]:
            continue
        size, width = stop - start, levels[stop - 1] - levels[start]
        x = y = xx = xy = yy = rounded = 0.0
        for tick in range(start, stop):
            level, count = levels[tick] - levels[start], counts[tick] - counts[start]
            x, y, rounded = x + level, y + count, rounded + rounding[tick] ** 2 / 12
            xx, xy, yy = xx + level * level, xy + level * count, yy + count * count
        xx, xy, yy = xx - x * x / size, xy - x * y / size, yy - y * y / size
        if width > 0 and xy > 0:
            slope = xy / xx
            scatter = max(yy / slope**2 - xx, rounded) / size
            moved, span = moved + slope * width, span + width
            # Neighbouring ticks err alike, so a run is trusted no more than its two ends.
            variance += 2 * scatter
            middle += width * (levels[start] + width / 2)
        start = stop
    if span == 0:
        return 1.0, 0.0, 0.0, 0.0
    return moved / span, span, math.sqrt(variance), middle / span
