"""A history as a short broken line."""

import numpy as np

from cellgauge_services.core.arrays import Floats, Ints

MOST_CORNERS = 40


def corner_starts(count: int) -> Ints:
    """Where each group of points begins. Groups are smallest at the ends, where fade bends."""
    if count <= MOST_CORNERS:
        return np.arange(count)
    even = np.linspace(0.0, 1.0, MOST_CORNERS, endpoint=False)
    shares = 0.2 * even + 0.8 * (1 - np.cos(np.pi * even)) / 2
    return np.unique((shares * count).astype(np.int64))


def group_means(values: Floats, starts: Ints) -> Floats:
    return np.add.reduceat(values, starts) / np.diff(starts, append=len(values))


def crossings(ages: Floats, soh: Floats, threshold: float) -> Floats:
    """The age at which each row falls below the threshold for good; infinite if it never does."""
    rows, width = np.arange(len(soh)), soh.shape[1]
    above = soh > threshold
    last = width - 1 - np.argmax(above[:, ::-1], axis=1)
    after = np.minimum(last + 1, width - 1)
    fall = np.maximum(soh[rows, last] - soh[rows, after], 1e-12)
    share = (soh[rows, last] - threshold) / fall
    found = ages[rows, last] + share * (ages[rows, after] - ages[rows, last])
    return np.where(above[:, -1], np.inf, np.where(above.any(axis=1), found, ages[:, 0]))


def crossing(ages: Floats, soh: Floats, threshold: float) -> float:
    return float(crossings(ages[None], soh[None], threshold)[0])
