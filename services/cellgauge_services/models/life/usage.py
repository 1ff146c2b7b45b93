"""How a battery will be used from today."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from cellgauge_services.core.arrays import Floats
from cellgauge_services.models.fade.history import CYCLES, DAYS, HIGHEST_C_RATE, THROUGHPUT, Axis
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.signals.duty import Duty

TEMPERATURE_RANGE_C = (-60.0, 120.0)
# The conditions of a cycle, in the order of their columns, with the values that each may take.
RANGE_LIMITS = {
    "discharge_c_rate": (0.0, HIGHEST_C_RATE),
    "start_soc": (0.0, 1.0),
    "end_soc": (0.0, 1.0),
    "temperature_c": TEMPERATURE_RANGE_C,
}


class Change(NamedTuple):
    """A change of duty to compare. `kind` names the field of the contract's `WhatIf`."""

    kind: str
    amount: float = 0.0
    duty: Duty | None = None


@dataclass(frozen=True)
class Usage:
    per_day: dict[Axis, float]
    """The pace on each axis that is known."""
    ranges: dict[str, tuple[float, float]]
    """The lowest and the highest of each condition that was stated."""
    cycle_count: int
    """How many cycles were listed one by one."""
    read_cycles: Callable[[], Floats]
    """Checks the listed cycles and gives a row for each, with NaN for an unstated temperature.

    The list may be very long, so only a method that uses it has it read.
    """
    duty: Duty | None
    changes: list[Change]
    is_stated: bool = False
    """Whether the request has a usage at all."""

    @property
    def states_conditions(self) -> bool:
        return bool(self.cycle_count or self.ranges)


def paces_of(duty: Duty, pack: Pack) -> dict[Axis, float]:
    """A duty's amounts per day."""
    per_day = {DAYS: 1.0, CYCLES: duty.cycles_per_day}
    if pack.nominal_capacity_ah:
        per_day[THROUGHPUT] = 2 * per_day[CYCLES] * pack.nominal_capacity_ah
    return per_day
