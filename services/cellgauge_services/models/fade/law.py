"""The semi-empirical fade law of Singh et al. 2019."""

import math
from typing import NamedTuple

from cellgauge_services.core.arrays import Floats


class Law(NamedTuple):
    k1: float
    k2: float
    k3: float

    def state_of_health(self, cycles: Floats, c_rate: Floats | float) -> Floats:
        """Singh et al. 2019, Eq. 3. The C-rate is the paper's i/Q."""
        return 1 - (self.k1 * cycles**2 / 2 + self.k2 * cycles) - self.k3 * c_rate

    @property
    def turn(self) -> float:
        """The age past which health would rise again; infinite if it never does."""
        return max(-self.k2 / self.k1, 0.0) if self.k1 < 0 else math.inf

    def end_of_life(self, threshold: float, c_rate: float) -> float | None:
        """Where health falls to the threshold; None if it turns, or stays level, before that."""
        margin = 1 - self.k3 * c_rate - threshold
        if margin <= 0:
            return 0.0
        discriminant = self.k2**2 + 2 * self.k1 * margin
        if discriminant < 0 or self.k2 + math.sqrt(discriminant) <= 0:
            return None
        return 2 * margin / (self.k2 + math.sqrt(discriminant))


class BatchLaw(NamedTuple):
    """A batch's law, with what it was measured on."""

    law: Law
    c_rate: float
    last_cycle: float
    mean_absolute_error: float
