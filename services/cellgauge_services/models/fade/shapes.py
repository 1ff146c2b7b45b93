"""The shapes of fade curve. Each is a weighted sum of columns that a few settings bend.

Ages here are shares of the history's last age, which keeps every problem well scaled.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np

from cellgauge_services.core.arrays import Floats

LARGEST_GROWTH = 50.0  # Caps an exponent, far below zero health, so that it cannot overflow.


@dataclass(frozen=True, eq=False)
class Shape:
    name: str
    """As in the contract's `FadeCurve`, without the prefix."""
    parameters: dict[str, int]
    """The weights and then the settings, each with the power of age in its unit."""
    columns: Callable[[Floats, Floats, Floats], list[Floats]]
    """From the ages, the C-rates and the settings."""
    base: float = 0.0
    bounds: tuple[tuple[float, float], ...] = ()
    starts: tuple[tuple[float, ...], ...] = ()

    @property
    def fewest_points(self) -> int:
        """Singh's law may pass exactly through its points; the others need one to spare."""
        return 3 if self is QUADRATIC else len(self.parameters) + 1

    def design(self, ages: Floats, c_rate: Floats, settings: Floats) -> Floats:
        return np.column_stack(self.columns(ages, c_rate, settings))

    def health(self, ages: Floats, c_rate: Floats, values: Floats) -> Floats:
        weights, settings = np.split(values, [len(values) - len(self.bounds)])
        return self.base + self.design(ages, c_rate, settings) @ weights


def _quadratic(ages: Floats, c_rate: Floats, settings: Floats) -> list[Floats]:
    return [-(ages**2) / 2, -ages, -c_rate]


def _linear(ages: Floats, c_rate: Floats, settings: Floats) -> list[Floats]:
    return [np.ones_like(ages), -ages]


def _power_law(ages: Floats, c_rate: Floats, settings: Floats) -> list[Floats]:
    return [np.ones_like(ages), -(ages ** settings[0])]


def _double_exponential(ages: Floats, c_rate: Floats, settings: Floats) -> list[Floats]:
    return [np.exp(np.minimum(rate * ages, LARGEST_GROWTH)) for rate in settings]


def _knee(ages: Floats, c_rate: Floats, settings: Floats) -> list[Floats]:
    return [np.ones_like(ages), -np.minimum(ages, settings[0]), -np.maximum(ages - settings[0], 0)]


LINEAR = Shape("LINEAR", {"initial_soh": 0, "rate": -1}, _linear)
# From Singh et al. 2019, Eq. 3.
QUADRATIC = Shape("QUADRATIC", {"k1": -2, "k2": -1, "k3": 0}, _quadratic, base=1)
# The bounds and the starts run from film growth to a sharp knee.
POWER_LAW = Shape(
    "POWER_LAW",
    {"initial_soh": 0, "loss": 0, "exponent": 0},
    _power_law,
    bounds=((0.1, 12.0),),
    starts=((0.3,), (0.6,), (1.0,), (2.0,), (5.0,)),
)
KNEE = Shape(
    "KNEE",
    {"initial_soh": 0, "early_rate": -1, "late_rate": -1, "knee_age": 1},
    _knee,
    bounds=((0.0, 1.0),),
)
# The bounds and the starts are for one slow term and one fast.
DOUBLE_EXPONENTIAL = Shape(
    "DOUBLE_EXPONENTIAL",
    {"a": 0, "c": 0, "b": -1, "d": -1},
    _double_exponential,
    bounds=((-2.0, 1.0), (-100.0, 15.0)),
    starts=tuple(product((-0.3, -0.1, -0.02), (-50.0, -20.0, -9.0, -4.0, 1.5, 4.0, 9.0))),
)
SHAPES = (LINEAR, QUADRATIC, POWER_LAW, KNEE, DOUBLE_EXPONENTIAL)
"""Simplest first."""
