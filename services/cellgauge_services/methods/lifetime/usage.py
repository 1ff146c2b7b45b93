"""How a battery will be used from today."""

from collections.abc import Callable
from dataclasses import dataclass

from cellgauge_services.core.arrays import Floats
from cellgauge_services.methods.fade.history import HIGHEST_C_RATE, Axis

TEMPERATURE_RANGE_C = (-60.0, 120.0)  # Assumed: wider than any battery is used in.
# Derived.
RANGE_LIMITS = {
    "discharge_c_rate": (0.0, HIGHEST_C_RATE),
    "start_soc": (0.0, 1.0),
    "end_soc": (0.0, 1.0),
    "temperature_c": TEMPERATURE_RANGE_C,
}
"""The conditions of a cycle, in the order of their columns, with the values that each may take."""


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

    @property
    def states_conditions(self) -> bool:
        return bool(self.cycle_count or self.ranges)
