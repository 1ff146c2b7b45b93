"""The capacity, given that the BMS is either sound or counts against a wrong capacity.

Bayes' rule is applied on a grid of the true capacity over the BMS's. `policy` has the priors.
"""

import math
from typing import NamedTuple

import numpy as np

from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.intervals import Z90, Interval
from cellgauge_services.estimation import policy
from cellgauge_services.models.soc_corrections import Corrections
from cellgauge_services.profiles.pack import Pack

LOG_RATIOS = np.linspace(-0.9, 0.4, 521)
RATIOS = np.exp(LOG_RATIOS)


class Weighed(NamedTuple):
    capacity_ah: Interval
    fault_chance: float
    """That the BMS counts against a wrong capacity."""


def weigh(
    bms_ah: Interval,
    pack: Pack,
    corrections: Corrections | None,
    voltage_ah: Interval | None = None,
) -> Weighed:
    """The BMS's capacity, held against its own corrections and the capacity from voltage."""
    share = policy.faulty_share(bms_ah, pack)
    sound = (1 - share) * _density(bms_ah.scaled(1 / bms_ah.value), RATIOS)
    faulty = share * _density(policy.FAULTY_LOG_RATIO, LOG_RATIOS)
    if corrections:
        if_sound, if_faulty = _likelihoods(corrections)
        sound, faulty = sound * if_sound, faulty * if_faulty
    if voltage_ah:
        ratio = voltage_ah.scaled(1 / bms_ah.value)
        blunder = Interval.around(ratio.value, policy.BLUNDER_FACTOR * ratio.half_width)
        likelihood = (1 - policy.BLUNDER_SHARE) * _density(ratio, RATIOS)
        likelihood += policy.BLUNDER_SHARE * _density(blunder, RATIOS)
        sound, faulty = sound * likelihood, faulty * likelihood
    both = sound + faulty
    below = (np.cumsum(both) - both / 2) / both.sum()
    found = Interval(*np.interp((0.5, 0.05, 0.95), below, RATIOS).tolist()).scaled(bms_ah.value)
    if voltage_ah:
        # Both share the current sensor's error, and a fleet's scale, which no weighing removes.
        least = min(bms_ah.half_width, voltage_ah.half_width)
        found = found.widened(math.sqrt(max(least**2 - found.half_width**2, 0.0)))
    return Weighed(found, float(faulty.sum() / both.sum()))


def _likelihoods(corrections: Corrections) -> tuple[float, Floats]:
    """Of the corrections: from a sound BMS, and from a faulty one at each of `RATIOS`."""
    # A logger that loses part of each drive would pass for a BMS that counts against too little.
    seen, excess = max(corrections.share, 0.0), 1 / RATIOS - 1
    error = np.hypot(corrections.error, policy.SOUND_CORRECTIONS)
    spread = np.hypot(error, policy.CORRECTED_SHARE_ERROR * excess)
    sound = -((seen / error) ** 2) / 2 - np.log(error)
    faulty = -(((seen - policy.CORRECTED_SHARE * excess) / spread) ** 2) / 2 - np.log(spread)
    most = max(sound, faulty.max())
    return math.exp(sound - most), np.exp(faulty - most)


def _density(interval: Interval, at: Floats) -> Floats:
    """Half a normal curve on each side of the value, with a sum of 1."""
    value, lower, upper = interval
    deviation = np.maximum(np.where(at < value, value - lower, upper - value) / Z90, 1e-3)
    density = np.exp(-(((at - value) / deviation) ** 2) / 2)
    return np.asarray(density / density.sum())
