"""The voltage and the capacity of a cell that has lost lithium and active material.

Amounts are in capacities of the new cell. The state of a cell is the lithium `held` in its
negative electrode; the rest of its lithium is in the positive one.
"""

from typing import NamedTuple

from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.compiled import kernel

LITHIUM, NEGATIVE, POSITIVE, GROWTH = range(4)
"""Indexes of a cell's wear: the three losses, and the growth of its resistance, as fractions."""
HALVINGS = 14  # Finds an end to a ten-thousandth of the capacity.


class Balance(NamedTuple):
    """The lithium that can move, and what each electrode can hold."""

    lithium: float
    negative: float
    positive: float


class Ends(NamedTuple):
    """The new cell's voltage at each end, less its drop; and the drop there, which wear grows."""

    empty_v: float
    empty_drop_v: float
    full_v: float
    full_drop_v: float


@kernel
def worn(new: Balance, wear: Floats) -> Balance:
    return Balance(
        new.lithium * (1 - wear[LITHIUM]),
        new.negative * (1 - wear[NEGATIVE]),
        new.positive * (1 - wear[POSITIVE]),
    )


@kernel
def potential(curves_v: Floats, electrode: int, stoichiometry: float) -> tuple[float, float]:
    """An electrode's potential and its slope. Past either end, its curve goes straight on."""
    steps = curves_v.shape[1] - 1
    place = stoichiometry * steps
    index = int(min(place, steps - 1.0)) if place > 0 else 0
    rise_v = curves_v[electrode, index + 1] - curves_v[electrode, index]
    return curves_v[electrode, index] + (place - index) * rise_v, rise_v * steps


@kernel
def voltage(curves_v: Floats, cell: Balance, held: float) -> float:
    """`curves_v` has the negative electrode's curve, and then the positive one's."""
    positive_v, _ = potential(curves_v, 1, (cell.lithium - held) / cell.positive)
    return positive_v - potential(curves_v, 0, held / cell.negative)[0]


@kernel
def capacity(curves_v: Floats, new: Balance, ends: Ends, wear: Floats) -> float:
    """The charge between the voltage limits, at the currents that the new cell ended at."""
    cell = worn(new, wear)
    full = _held_at(curves_v, cell, ends.full_v - wear[GROWTH] * ends.full_drop_v)
    return full - empty_at(curves_v, new, ends, wear)


@kernel
def empty_at(curves_v: Floats, new: Balance, ends: Ends, wear: Floats) -> float:
    """The lithium held where a discharge ends."""
    return _held_at(curves_v, worn(new, wear), ends.empty_v + wear[GROWTH] * ends.empty_drop_v)


@kernel
def _held_at(curves_v: Floats, cell: Balance, voltage_v: float) -> float:
    # The negative electrode sets no upper bound: lithium plates on it once it is full.
    low, high = max(cell.lithium - cell.positive, 0.0) - 0.05, cell.lithium + 0.1
    for _ in range(HALVINGS):
        middle = (low + high) / 2
        if voltage(curves_v, cell, middle) < voltage_v:
            low = middle
        else:
            high = middle
    return (low + high) / 2
