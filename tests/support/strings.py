"""Simulated series strings whose cells differ in capacity and in charge."""

from typing import NamedTuple

import numpy as np

from tests.support.cells import NOMINAL_AH, SimulatedCell


class String(NamedTuple):
    columns: dict
    cells_v: np.ndarray
    mean_ah: float
    usable_ah: float
    recoverable_ah: float

    def telemetry(self, each_cell=True):
        if each_cell:
            return self.columns | {"cell_voltages": [{"voltage_v": v} for v in self.cells_v]}
        lowest_v, highest_v = self.cells_v.min(axis=0), self.cells_v.max(axis=0)
        return self.columns | {"cell_voltage_min_v": lowest_v, "cell_voltage_max_v": highest_v}


def string(soh=0.9, behind=0.0, start=1.0, end=0.0, count=6):
    """Its first cell has this health, and is `behind` in SOC when the others are full.

    It rests, and then runs at C/2 from the share `start` of its usable capacity to `end`.
    """
    capacities_ah = NOMINAL_AH * np.r_[soh, np.full(count - 1, 0.9)]
    held_ah = capacities_ah * np.r_[1 - behind, np.ones(count - 1)]
    usable_ah = held_ah.min()
    socs = (held_ah - (1 - start) * usable_ah) / capacities_ah
    cells = [
        SimulatedCell(capacity_ah / NOMINAL_AH, soc, seed=seed).rest()
        for seed, (capacity_ah, soc) in enumerate(zip(capacities_ah, socs, strict=True))
    ]
    steps = 200
    for cell in cells:
        for _ in range(steps):
            cell.step(np.sign(end - start), abs(end - start) * usable_ah * 3600 / steps)
        cell.rest()
    cells_v = np.array([cell.columns()["voltage_v"] for cell in cells])
    columns = cells[0].columns() | {"voltage_v": cells_v.sum(axis=0)}
    recoverable_ah = capacities_ah.min() - usable_ah
    return String(columns, cells_v, capacities_ah.mean(), usable_ah, recoverable_ah)
