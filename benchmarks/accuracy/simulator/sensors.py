"""A vehicle's simulated sensors and logger. Every error here is assumed."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

CURRENT_NOISE_A = 0.15
VOLTAGE_NOISE_V = 0.05


class Sample(NamedTuple):
    """The true values at one moment, and what each BMS showed."""

    time_s: float
    current_a: float
    voltage_v: float
    temperature_c: float
    soc_true: float
    soc_honest: float
    soc_stale: float


@dataclass(frozen=True)
class Sensors:
    period_s: int
    current_gain: float
    current_offset_a: float
    voltage_gain: float
    voltage_step_v: float
    temperature_offset_k: float

    @classmethod
    def draw(cls, random: np.random.Generator) -> Self:
        return cls(
            period_s=int(random.choice([10, 20, 30])),
            current_gain=random.normal(1, 0.007),
            current_offset_a=random.normal(0, 0.15),
            voltage_gain=random.normal(1, 0.001),
            voltage_step_v=float(random.choice([0.1, 0.25, 0.5, 1])),
            temperature_offset_k=random.normal(0, 1),
        )

    def read_current_a(self, current_a: float) -> float:
        return current_a * self.current_gain + self.current_offset_a

    def log(self, samples: Sequence[Sample], random: np.random.Generator) -> pd.DataFrame:
        """The samples as they are logged: biased, noisy and rounded."""
        true, count = pd.DataFrame(samples), len(samples)
        current_a = true.current_a.map(self.read_current_a)
        voltage_v = true.voltage_v * self.voltage_gain + random.normal(0, VOLTAGE_NOISE_V, count)
        return true.assign(
            time_s=true.time_s.astype("int64"),
            current_a=(current_a + random.normal(0, CURRENT_NOISE_A, count)).round(1),
            voltage_v=(voltage_v / self.voltage_step_v).round() * self.voltage_step_v,
            temperature_c=(true.temperature_c + self.temperature_offset_k).round(),
            soc_true=true.soc_true.round(4),
            soc_honest=true.soc_honest.clip(0, 1).round(2),
            soc_stale=true.soc_stale.clip(0, 1).round(2),
        )
