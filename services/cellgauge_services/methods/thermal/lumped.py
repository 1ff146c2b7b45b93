"""One heat capacity and Newton's cooling: dT/dt = −k(T − T_room) + c·g (Kong et al., Eq. 4)."""

import numpy as np

from cellgauge_services.core.arrays import Bools, Floats
from cellgauge_services.core.recurrence import recur


class Cooling:
    """Solves the equation exactly over a log's uneven steps, for a heat that is linear in each."""

    def __init__(self, time_s: Floats, gap_before: Bools, cooling_per_h: float) -> None:
        self.time_constant_s = 3600 / cooling_per_h
        # How long a clock stood still before it restarted is unknown; it counts as no time.
        ratio = np.maximum(np.diff(time_s, prepend=time_s[0]), 0) / self.time_constant_s
        self.kept = np.exp(-ratio)
        lost = -np.expm1(-ratio)
        later = 1 - np.divide(lost, ratio, out=np.ones(len(ratio)), where=ratio > 0)
        self._later = np.where(gap_before, 0, later)
        self._earlier = np.where(gap_before, 0, lost - later)

    def smoothed(self, values: Floats) -> Floats:
        """What the cell feels of a signal that is zero before the log and in its gaps."""
        return recur(self.kept, self._later * values + self._earlier * np.roll(values, 1))

    def rise_k(self, heat_w: Floats, heat_capacity_j_per_k: float) -> Floats:
        """Eq. 7: the warming that the heat causes."""
        return self.smoothed(heat_w) * (self.time_constant_s / heat_capacity_j_per_k)

    def remaining(self) -> Floats:
        """Eq. 6: the share that is left of the first difference from the room."""
        return np.cumprod(self.kept, dtype=np.float64)
