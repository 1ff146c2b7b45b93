"""The closest estimate of the true IC curve that a charge's noise allows.

The paper's difference over a long span is steady, which suits an indicator, but it blunts every
peak. Here charge is shared out over bins of voltage and then smoothed, no more than needed.
"""

import numpy as np

from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.compiled import kernel
from cellgauge_services.methods.incremental_capacity.curve import Rise

PILOT_SPAN = 0.08  # Of the charge, for a first look at how sharp the highest peak is.
BANDWIDTH = 0.26
"""Chosen on simulated curves with three peaks, from 7 to 100 mV wide."""
NOISE_EXPONENT = 2 / 11
"""Derived: how the best bandwidth grows with noise, for a slope from a fourth-order filter."""
LEAST_NOISE = 1e-5
BINS_PER_BANDWIDTH = 3
MOST_BINS = 2000

_OFFSETS = np.arange(-4 * BINS_PER_BANDWIDTH, 4 * BINS_PER_BANDWIDTH + 1) / BINS_PER_BANDWIDTH
_SHAPE = (3 - _OFFSETS**2) * np.exp(-(_OFFSETS**2) / 2)
FILTER = _SHAPE / _SHAPE.sum()
"""A Gaussian corrected to fourth order, which leaves the top of a parabola where it is."""


def detailed_curve(rise: Rise) -> tuple[Floats, Floats]:
    """Evenly spaced voltages and the IC at each; empty unless the voltage rises."""
    return _smoothed_density(*rise)


@kernel
def _smoothed_density(
    charge_ah: Floats, voltage_v: Floats, noise_v: float, sample_ah: float
) -> tuple[Floats, Floats]:
    size = len(charge_ah)
    if size < 2:
        return np.empty(0), np.empty(0)
    moved_ah, range_v = charge_ah[-1] - charge_ah[0], voltage_v[-1] - voltage_v[0]
    # The voltage over which all of the charge would move, at the rate of the highest peak.
    scale_v, low = range_v, 0
    for high in range(1, size):
        while charge_ah[high] - charge_ah[low + 1] >= PILOT_SPAN * moved_ah:
            low += 1
        share = (charge_ah[high] - charge_ah[low]) / moved_ah
        if share >= PILOT_SPAN:
            scale_v = min(scale_v, (voltage_v[high] - voltage_v[low]) / share)
    noise = max(noise_v / scale_v * np.sqrt(abs(sample_ah) / moved_ah), LEAST_NOISE)
    wanted = range_v * BINS_PER_BANDWIDTH / (BANDWIDTH * scale_v * noise**NOISE_EXPONENT)
    bins = int(max(wanted, len(FILTER))) if wanted < MOST_BINS else MOST_BINS
    bin_v, reach = range_v / bins, len(FILTER) // 2
    density = np.empty(bins + 2 * reach)
    row, below_ah = 0, charge_ah[0]
    for index in range(bins):
        edge_v = voltage_v[0] + (index + 1) * bin_v
        while row < size - 2 and voltage_v[row + 1] < edge_v:
            row += 1
        share = (edge_v - voltage_v[row]) / (voltage_v[row + 1] - voltage_v[row])
        edge_ah = charge_ah[row] + share * (charge_ah[row + 1] - charge_ah[row])
        density[reach + index], below_ah = (edge_ah - below_ah) / bin_v, edge_ah
    for index in range(reach):
        density[reach - 1 - index] = density[reach + index]
        density[reach + bins + index] = density[reach + bins - 1 - index]
    centres_v, ic_ah_per_v = np.empty(bins), np.empty(bins)
    for index in range(bins):
        total = 0.0
        for tap in range(len(FILTER)):
            total += FILTER[tap] * density[index + tap]
        centres_v[index], ic_ah_per_v[index] = voltage_v[0] + (index + 0.5) * bin_v, max(total, 0.0)
    return centres_v, ic_ah_per_v
