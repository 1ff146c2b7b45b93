"""A cell at equilibrium, and how wear shifts its electrodes against each other."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from benchmarks.accuracy.simulator.units import Array

STOICHIOMETRIES: Array = (1 - np.cos(np.linspace(0.01, np.pi - 0.01, 3000))) / 2
"""Where the potentials are tabulated: closest at the ends, where they are steep."""
PLATING_STOICHIOMETRY = 0.94
"""No worn cell fills its negative electrode further than this."""
MOST_LITHIUM_LOSS = 0.45
MOST_DRAWS = 1000


class Wear(NamedTuple):
    """The shares lost of the lithium, and of each electrode's active material."""

    lithium_loss: float = 0
    negative_loss: float = 0
    positive_loss: float = 0

    def scaled(self, factor: float) -> "Wear":
        return Wear(*(factor * loss for loss in self))


NEW = Wear()


class Equilibrium(NamedTuple):
    """From the cell's lower voltage limit to its upper."""

    charge_ah: Array
    ocv_v: Array
    negative_stoichiometry: Array
    positive_stoichiometry: Array

    @property
    def capacity_ah(self) -> float:
        return float(np.ptp(self.charge_ah))

    def soc_at(self, voltage_v: float) -> float:
        soc = (self.charge_ah - self.charge_ah[0]) / self.capacity_ah
        return float(np.interp(voltage_v, np.maximum.accumulate(self.ocv_v), soc))


@dataclass(frozen=True)
class Electrodes:
    """Those of a new cell."""

    negative_ah: float
    positive_ah: float
    lithium_ah: float
    negative_v: Array
    positive_v: Array
    lowest_v: float
    highest_v: float

    def equilibrium(self, wear: Wear) -> Equilibrium:
        charge_ah = STOICHIOMETRIES * self.negative_ah * (1 - wear.negative_loss)
        left_ah = self.lithium_ah * (1 - wear.lithium_loss) - charge_ah
        positive = left_ah / (self.positive_ah * (1 - wear.positive_loss))
        positive_v = np.interp(positive, STOICHIOMETRIES, self.positive_v, np.inf, -np.inf)
        ocv_v = positive_v - self.negative_v
        kept = (self.lowest_v <= ocv_v) & (ocv_v <= self.highest_v)
        return Equilibrium(charge_ah[kept], ocv_v[kept], STOICHIOMETRIES[kept], positive[kept])

    def draw_wear(self, soh: float, random: np.random.Generator) -> Wear:
        """A random mix of losses that leaves this share of the capacity, and plates no lithium."""
        if soh >= 1:
            return NEW
        wanted_ah = soh * self.equilibrium(NEW).capacity_ah

        def excess_ah(size: float, mix: Wear) -> float:
            return self.equilibrium(mix.scaled(size)).capacity_ah - wanted_ah

        for _ in range(MOST_DRAWS):
            mix = Wear(1, random.uniform(0, 1.2), random.uniform(0, 1.4))
            wear = mix.scaled(brentq(excess_ah, 0, MOST_LITHIUM_LOSS, args=(mix,)))
            if self.equilibrium(wear).negative_stoichiometry.max() < PLATING_STOICHIOMETRY:
                return wear
        raise ValueError(f"every mix of losses that gives an SOH of {soh:.2f} plates lithium")
