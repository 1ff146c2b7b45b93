"""Holds a cell against the others of its string, which come in modules."""

import numpy as np

from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.intervals import MAD_TO_DEVIATION

SMALLEST_MODULE = 4
CELLS_PER_ODD_ONE = 24  # Assumed: more alike than one in so many are a group, and not odd cells.
# Chosen on simulated sound packs, to add about one false alarm in a hundred. A cell lies apart if
# it is this far below the median cell, this many times as far as the next, and so many deviations.
APART_V, APART_RATIO, APART_DEVIATIONS = 0.024, 1.75, 3.25


def most_odd(count: int) -> int:
    """How many of `count` cells can be odd in the same way."""
    return max(count // CELLS_PER_ODD_ONE, 2 if count >= 6 else 1)


def peer_level(values: Floats) -> float:
    """The highest value that more cells reach than can be odd."""
    return float(np.sort(values)[-most_odd(len(values)) - 1]) if len(values) > 1 else 0.0


def far_below(low_v: Floats) -> list[int]:
    """The few cells that a clear gap parts from the rest, given how low each one usually lies."""
    if len(low_v) < CELLS_PER_ODD_ONE:
        return []  # Among so few, a gap comes by chance.
    order = np.argsort(-low_v)[: most_odd(len(low_v)) + 1]
    least_v = max(APART_V, APART_DEVIATIONS * MAD_TO_DEVIATION * float(np.median(np.abs(low_v))))
    gaps = np.flatnonzero(low_v[order[:-1]] >= np.maximum(least_v, APART_RATIO * low_v[order[1:]]))
    return [int(cell) for cell in order[: gaps.max(initial=-1) + 1]]


def median_cell(cells_v: Floats) -> Floats:
    """For each row of the log, of the cells that were read. NaN unless half of them were."""
    counts, columns = np.isfinite(cells_v).sum(axis=0), np.arange(cells_v.shape[1])
    ordered_v = np.sort(cells_v, axis=0)
    middle_v = (ordered_v[(counts - 1) // 2, columns] + ordered_v[counts // 2, columns]) / 2
    return np.where(2 * counts >= np.isfinite(cells_v).any(axis=1).sum(), middle_v, np.nan)


def busbar_excess(excess: Floats) -> Floats:
    """For each cell, the resistance that it shares with those in its place in every module.

    The sense wires of a module's first or last cell take in the busbar to the next module.
    """
    count, shared = len(excess), np.zeros(len(excess))
    for size in range(SMALLEST_MODULE, count // 3 + 1):
        if count % size == 0:
            for places in (slice(size - 1, -1, size), slice(size, None, size)):
                known = np.sort(excess[places][np.isfinite(excess[places])])
                if len(known) > 1:
                    shared[places] = np.maximum(shared[places], known[(len(known) - 1) // 2])
    return shared
