"""The similarity database: the efficiency of each cycle under each set of conditions.

Every cycle has the same rows of conditions, so one small similarity model serves them all.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cellgauge_services.core.arrays import Floats, Ints
from cellgauge_services.methods.lifetime.similarity.weights import SimilarityModel

KELVIN_PER_UNIT = 10.0  # Assumed: in weighing the rows, this many kelvin count as far as 1C.


class Conditions(NamedTuple):
    c_rate: float
    start_soc: float
    end_soc: float
    temperature_c: float
    """NaN if not stated."""


@dataclass(frozen=True)
class Database:
    conditions: Floats
    """A row of `Conditions` for each row of the database."""
    curves: list[Callable[[Floats], Floats]]
    curve_of_row: Ints
    thresholds: Floats
    factors: Floats
    """Each row's factor at each threshold."""
    scales: Floats
    model: SimilarityModel
    last_cycle: float
    last_measured: Floats
    log_life_spread: float | None

    def efficiencies(self, cycles: Floats, threshold: float) -> Floats:
        """The paper's output matrix, with a row for each cycle. Factors hold past their ends."""
        shares = [
            np.interp(threshold, self.thresholds, unit) for unit in np.eye(len(self.thresholds))
        ]
        by_curve = np.column_stack([curve(cycles) for curve in self.curves])
        efficiencies: Floats = by_curve[:, self.curve_of_row] * (self.factors @ shares)
        return efficiencies


def inputs_of(conditions: Floats) -> Floats:
    """The paper's C-rate, swing and mean SOC, and the temperature, for each row of conditions."""
    c_rate, start, end, temperature = conditions.T
    return np.column_stack([c_rate, start - end, (start + end) / 2, np.nan_to_num(temperature)])


def scales_of(inputs: Floats) -> Floats:
    """An input that the database never varies can tell nothing, and is given no weight."""
    scales: Floats = np.array([1, 1, 1, 1 / KELVIN_PER_UNIT]) * (np.ptp(inputs, axis=0) > 1e-9)
    return scales


def formula_efficiency(
    alpha: float, beta: float, gamma: float, delta: float, cycles: Floats
) -> Floats:
    """Perez et al., section 3.1."""
    slow, fast = np.minimum(beta * cycles, 50.0), np.minimum(delta * cycles, 50.0)
    return alpha * np.exp(slow) + gamma * np.exp(fast)


def table_efficiency(ages: Floats, soh: Floats, cycles: Floats) -> Floats:
    """Each cycle's capacity over that of the cycle before."""
    log_soh = np.log(soh)
    last_slope = (log_soh[-1] - log_soh[-2]) / (ages[-1] - ages[-2])

    def log_capacity(at: Floats) -> Floats:
        return np.asarray(np.interp(at, ages, log_soh) + last_slope * np.maximum(at - ages[-1], 0))

    return np.exp(np.minimum(log_capacity(cycles) - log_capacity(cycles - 1), 1.0))
