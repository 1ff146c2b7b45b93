"""What an estimating method returns. Values describe the whole battery; None is unknown."""

from typing import NamedTuple

from cellgauge.v1.indicator_model_pb2 import INDICATOR_UNSPECIFIED, Indicator
from cellgauge_services.core.intervals import Interval


class StateAnswer(NamedTuple):
    soc: Interval | None = None
    soh: Interval | None = None
    age_cycles: Interval | None = None
    resume_token: bytes = b""


class Resistance(NamedTuple):
    """A resistance, with what it holds for."""

    ohm: Interval
    pulse_duration_s: float | None = None
    soc: float | None = None
    temperature_c: float | None = None


class CapacityAnswer(NamedTuple):
    capacity_ah: Interval | None = None
    resistance: Resistance | None = None
    energy_wh: Interval | None = None
    indicator: Indicator.ValueType = INDICATOR_UNSPECIFIED
    end_soc: Interval | None = None
    """The SOC at the end of the session read, where the method finds that too."""
    relative_capacity: Interval | None = None
    """For one cell of a string: its capacity over the median cell's."""
