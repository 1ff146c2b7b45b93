"""The capacity, given that the BMS is either sound or counts against a wrong capacity.

Bayes' rule is applied on a grid of the true capacity over the BMS's. `policy` has the priors.
"""

from typing import NamedTuple

import numpy as np

from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.intervals import Z90, Interval
from cellgauge_services.estimation import policy
from cellgauge_services.models.soc_corrections import Corrections

LOG_RATIOS = np.linspace(-0.9, 0.4, 521)
RATIOS = np.exp(LOG_RATIOS)


class Weighed(NamedTuple):
    capacity_ah: Interval
    fault_chance: float
    """That the BMS counts against a wrong capacity."""


def weigh(bms_ah: Interval, rated_ah: float | None, corrections: Corrections) -> Weighed:
    """The BMS's capacity, held against its own corrections."""
    share = policy.faulty_share(bms_ah, rated_ah)
    sound = (1 - share) * _density(bms_ah.scaled(1 / bms_ah.value), RATIOS)
    faulty = share * _density(policy.FAULTY_LOG_RATIO, LOG_RATIOS)
    # A logger that loses part of each drive would pass for a BMS that counts against too little.
    seen, excess = max(corrections.share, 0.0), 1 / RATIOS - 1
    error = np.hypot(corrections.error, policy.SOUND_CORRECTIONS)
    spread = np.hypot(error, policy.CORRECTED_SHARE_ERROR * excess)
    sound_odds = -((seen / error) ** 2) / 2 - np.log(error)
    faulty_odds = -(((seen - policy.CORRECTED_SHARE * excess) / spread) ** 2) / 2 - np.log(spread)
    most = max(sound_odds, faulty_odds.max())
    sound, faulty = sound * np.exp(sound_odds - most), faulty * np.exp(faulty_odds - most)
    both = sound + faulty
    below = (np.cumsum(both) - both / 2) / both.sum()
    ratio = Interval(*np.interp((0.5, 0.05, 0.95), below, RATIOS).tolist())
    return Weighed(ratio.scaled(bms_ah.value), float(faulty.sum() / both.sum()))


def _density(interval: Interval, at: Floats) -> Floats:
    """Half a normal curve on each side of the value, with a sum of 1."""
    value, lower, upper = interval
    deviation = np.maximum(np.where(at < value, value - lower, upper - value) / Z90, 1e-3)
    density = np.exp(-(((at - value) / deviation) ** 2) / 2)
    return np.asarray(density / density.sum())
