"""Simulated BMSs that count charge. They are our own invention, and copy no maker's."""

from abc import ABC, abstractmethod

import numpy as np

from benchmarks.accuracy.simulator.electrodes import Equilibrium
from benchmarks.accuracy.simulator.units import HOUR_S

SETTLING_S = 2 * HOUR_S
REST_SOC_ERROR = 0.01
"""The standard deviation of an honest BMS's SOC after a rest."""
RESERVE_BY_SOH = ((0.8, 1), (0.02, 0.12))
RESERVE_SHARE_BELOW = 0.6
"""The share of a reserve that lies below a shown SOC of 0. The rest lies above 1."""


def trusts_voltage(rest_s: float, voltage_v: float, plateau_v: tuple[float, float]) -> bool:
    return rest_s >= SETTLING_S and not plateau_v[0] < voltage_v < plateau_v[1]


def hidden_reserve(soh: float) -> float:
    """The share of the capacity that is kept from the driver. It is released to hide wear."""
    return float(np.interp(soh, *RESERVE_BY_SOH))


class Bms(ABC):
    """Counts against the capacity that it believes, and shows the SOC without its reserve."""

    def __init__(self, capacity_ah: float, soc: float, reserve: float = 0) -> None:
        self.capacity_ah, self.soc, self.reserve = capacity_ah, soc, reserve

    @property
    def shown_soc(self) -> float:
        return (self.soc - RESERVE_SHARE_BELOW * self.reserve) / (1 - self.reserve)

    def count(self, current_a: float, step_s: float) -> None:
        self.soc += current_a * step_s / HOUR_S / self.capacity_ah

    def mark_full(self) -> None:
        self.soc = 1

    @abstractmethod
    def correct_at_rest(self, voltage_v: float, true_soc: float) -> None: ...


class HonestBms(Bms):
    """Knows the worn cell, so a rest tells it the true SOC but for a small error."""

    def __init__(
        self, capacity_ah: float, soc: float, random: np.random.Generator, reserve: float = 0
    ) -> None:
        super().__init__(capacity_ah, soc, reserve)
        self._random = random

    def correct_at_rest(self, voltage_v: float, true_soc: float) -> None:
        self.soc = true_soc + self._random.normal(0, REST_SOC_ERROR)


class StaleBms(Bms):
    """Takes the pack for new, in its capacity and in its open-circuit curve."""

    def __init__(self, rated_ah: float, soc: float, new_cell: Equilibrium) -> None:
        super().__init__(rated_ah, soc)
        self._new_cell = new_cell

    def correct_at_rest(self, voltage_v: float, true_soc: float) -> None:
        self.soc = self._new_cell.soc_at(voltage_v)
