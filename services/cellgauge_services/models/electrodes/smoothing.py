"""Gaussian smoothing of an evenly spaced curve."""

import numpy as np

from cellgauge_services.core.arrays import Floats


def blurred(values: Floats, width: float) -> Floats:
    """Smoothed over `width` of their range. The ends stay where they are."""
    reach = len(values) // 2
    weights = np.exp(-0.5 * (np.arange(-reach, reach + 1) / (width * (len(values) - 1))) ** 2)
    before = 2 * values[0] - values[reach:0:-1]
    after = 2 * values[-1] - values[-2 : -reach - 2 : -1]
    padded = np.concatenate((before, values, after))
    return np.convolve(padded, weights / weights.sum(), "valid").astype(np.float64)
