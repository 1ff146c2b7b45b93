"""How far the current moves a cell's voltage from rest, and how that depends on its conditions."""

from typing import NamedTuple, TypeVar

import numpy as np

from cellgauge_services.core.arrays import Floats

Value = TypeVar("Value", float, Floats)

EXPONENT = 0.75
"""Chosen on the LG M50 discharges of PyBOP's examples, 0.1C to 2C at 25 °C. Hysteresis and charge
transfer grow less than in proportion to the current."""
FALL_PER_KELVIN = 0.012
"""Chosen on the same cell, which shows 0.007 to 0.015 between 10 and 45 °C."""


class DropLaw(NamedTuple):
    """The drop as a power of the current. It meets the straight line at `c_rate`."""

    exponent: float
    c_rate: float

    def linear_rate(self, c_rate: Value) -> Value:
        """The current at which a plain resistance would have the same drop."""
        rate: Value = self.c_rate * (c_rate / self.c_rate) ** self.exponent
        return rate


def cold_factor(warmer_k: Floats) -> Floats:
    """The drop of a cell that is so much warmer than usual, over the usual drop."""
    return np.exp(-FALL_PER_KELVIN * warmer_k)
