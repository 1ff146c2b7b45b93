"""Finds a window's offset in voltage from the steps and knees in its shape.

On a plateau, a few millivolts between two cells or two sensors would move the window a long way
along the references. The graphite steps and the knees at each end do not move. So the window is
slid along some references, and the offset is read where the shapes agree.
"""

from typing import NamedTuple

import numpy as np

from cellgauge_services.core.arrays import Floats, Ints
from cellgauge_services.core.compiled import vector_kernel
from cellgauge_services.methods.curve_match.regression import BEYOND_V, Singles
from cellgauge_services.methods.curve_match.window import SEGMENTS

TEMPLATES = 20
STEP = 0.004  # How far the window slides at a time, in nominal capacities.
OVERHANG = 5  # The steps by which a window may reach past either end of a reference.

# Assumed: no two cells' shapes agree more closely than the first, which caps a place's weight. An
# offset is taken off up to so many usual ones; a larger one is a fault, and must stay to be seen.
MISMATCH_V, MOST_USUAL_OFFSETS = 0.0002, 4.0


class Templates(NamedTuple):
    """Some references of every age, as voltages at each `STEP` of charge."""

    voltage_v: Singles
    sizes: Ints
    """How many of each row's voltages belong to the reference and its overhangs."""
    references: Ints


def templates_of(curves: Floats, lengths: Floats, soh: Floats) -> Templates:
    ranks = np.linspace(0, len(soh) - 1, min(TEMPLATES, len(soh))).round().astype(int)
    chosen = np.argsort(soh)[ranks]
    sizes = (lengths[chosen] / STEP).astype(np.int64) + 2 * OVERHANG
    places = (np.arange(sizes.max() + 2) - OVERHANG) * STEP
    rows = [
        np.interp(places, np.linspace(0, length, len(curve)), curve)
        + BEYOND_V * (places - places.clip(0, length))
        for curve, length in zip(curves[chosen], lengths[chosen], strict=True)
    ]
    return Templates(np.array(rows, np.float32), sizes, chosen.astype(np.int64))


@vector_kernel
def find_offset(
    window: Floats, width: float, noise_v: float, usual_v: float, voltage_v: Singles, sizes: Ints,
    references: Ints, groups: Ints, left_out: int,
) -> tuple[float, float]:  # fmt: skip
    """The offset's mean and standard deviation, over every place on every template.

    A place weighs by how well its shape agrees, and by how near its offset is to `usual_v` or
    less. Both weights have heavy tails. A featureless window leaves the offset near zero.
    """
    floor = MISMATCH_V**2 + SEGMENTS * noise_v**2
    sums = np.empty((2, voltage_v.shape[1]), np.float32)
    total = first = second = 0.0
    for row in range(len(sizes)):
        starts = sizes[row] - int(width / STEP)
        if groups[references[row]] == left_out or starts < 1:
            continue
        for j in range(starts):
            sums[0, j] = sums[1, j] = 0.0
        for k in range(SEGMENTS):
            place = (k + 0.5) / SEGMENTS * width / STEP
            at, share, level = np.uint64(place), np.float32(place % 1), np.float32(window[k])
            for j in range(starts):
                low = voltage_v[row, at + np.uint64(j)]
                gap = level - low - share * (voltage_v[row, at + np.uint64(j + 1)] - low)
                sums[0, j] += gap
                sums[1, j] += gap * gap
        for j in range(starts):
            offset = sums[0, j] / SEGMENTS
            misfit = max(sums[1, j] / SEGMENTS - offset * offset, 0.0) + floor
            rarity = 1 + (offset / usual_v) ** 2 / 4
            weight = 1 / (misfit * misfit * rarity * rarity * rarity)
            total, first = total + weight, first + weight * offset
            second += weight * offset * offset
    if not total > 0:
        return 0.0, usual_v
    mean, limit = first / total, MOST_USUAL_OFFSETS * usual_v
    return min(max(mean, -limit), limit), min(np.sqrt(max(second / total - mean**2, 0.0)), limit)
