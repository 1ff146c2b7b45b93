"""The closed form of a half-cell curve.

An electrode holds lithium in a few kinds of site, or galleries. Each fills along a logistic curve
as the potential falls, so their sum never turns back.
"""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from cellgauge_services.core.arrays import Floats

Gallery: TypeAlias = tuple[float, float, float]
"""The potential at which it is half full, its width in volts, and its share of the sites."""


class ClosedForm(NamedTuple):
    highest_v: float
    lowest_v: float
    """The potentials at stoichiometry 0 and 1."""
    galleries: Sequence[Gallery]

    def voltage_v(self, stoichiometry: Floats) -> Floats:
        centre_v, width_v, share = np.array(self.galleries).T
        # Dense around each gallery, since a plateau is only millivolts wide.
        near_v = centre_v + width_v * np.linspace(-12, 12, 97)[:, None]
        volts = np.r_[near_v.ravel(), np.linspace(self.lowest_v, self.highest_v, 200)]
        volts = np.unique(volts.clip(self.lowest_v, self.highest_v))[::-1]
        filled = (1 + np.tanh((centre_v - volts[:, None]) / (2 * width_v))) @ share
        scaled = (filled - filled[0]) / (filled[-1] - filled[0])
        return np.asarray(np.interp(stoichiometry, scaled, volts), np.float64)
