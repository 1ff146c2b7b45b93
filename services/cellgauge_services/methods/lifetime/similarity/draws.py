"""The cycles that a battery will see, checked against those that its database knows."""

import math
from typing import NamedTuple

import numpy as np

from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.call import Call
from cellgauge_services.core.errors import DeclinedError
from cellgauge_services.core.room import ROOM_C
from cellgauge_services.methods.lifetime.similarity.database import (
    Database,
)
from cellgauge_services.models.life.usage import RANGE_LIMITS, Usage

# Assumed: usage past the database's draws a warning beyond a near limit. It is declined if more
# than `FAR_SHARE` of it lies beyond a far one. A gentler current errs on the safe side.
NEAR_KELVIN, NEAR_SWING = 2.0, 0.05
FAR_KELVIN, FAR_FASTER, FAR_SLOWER, FAR_SHARE = 12.0, 1.4, 2.5, 0.05
LOG_LIFE_PER_KELVIN = math.log(2) / 10  # The usual rule of half per 10 K; it only widens.


class Draws(NamedTuple):
    """Columns are the C-rate, the start SOC, the end SOC and the temperature."""

    ranges: Floats
    """The lowest and the highest of each. Unused if `listed` has rows."""
    listed: Floats

    @property
    def typical(self) -> Floats:
        if len(self.listed):
            return np.asarray(self.listed.mean(axis=0))
        c_rate, start, _, temperature = self.ranges.mean(axis=0)
        lowest_end, highest_end = self.ranges[:, 2]
        start = (max(self.ranges[0, 1], lowest_end) + self.ranges[1, 1]) / 2
        return np.array([c_rate, start, (lowest_end + min(highest_end, start)) / 2, temperature])


def read_draws(usage: Usage, database: Database, call: Call) -> Draws:
    c_rates, temperatures = database.conditions[:, 0], np.nan_to_num(database.conditions[:, 3])
    usual = temperatures[np.argmin(np.abs(temperatures - ROOM_C))]
    ranges = np.array([[c_rates.min(), 0, 0, usual], [c_rates.max(), 1, 1, usual]])
    if not (database.scales[1:3].any() or "start_soc" in usage.ranges or "end_soc" in usage.ranges):
        ranges[:, 1:3] = database.conditions[0, 1:3]  # the only SOC range that it knows
    listed = usage.read_cycles()
    unstated = np.isnan(listed[:, 3])
    knows_temperature = not np.isnan(database.conditions[0, 3])
    for column, name in enumerate(RANGE_LIMITS):
        if name in usage.ranges:
            ranges[:, column] = usage.ranges[name]
        elif not usage.cycle_count and (knows_temperature or name != "temperature_c"):
            call.notes.default(f"usage.{name}", "{:g} to {:g}".format(*ranges[:, column]))
    if not knows_temperature and ("temperature_c" in usage.ranges or not unstated.all()):
        text = "The database states no temperature, so the usage's has no effect."
        call.notes.warn(codes.WARNING_CODE_FIELD_IGNORED, "usage.temperature_c", text)
    listed[unstated, 3] = ranges[:, 3].mean()
    return Draws(ranges, listed)


def extrapolation_error(draws: Draws, database: Database, call: Call) -> float:
    """Warns of usage outside the database, and returns the error it adds to the log of life."""
    extremes = draws.listed if len(draws.listed) else draws.ranges
    known = database.conditions
    lowest, highest = known[:, 0].min(), known[:, 0].max()
    c_rate = np.maximum(extremes[:, 0], 1e-9)
    excess = np.log(np.maximum(np.maximum(c_rate / highest, lowest / c_rate), 1.0))
    far = (c_rate > FAR_FASTER * highest) | (c_rate < lowest / FAR_SLOWER)
    uncertainty = _report(
        "discharge_c_rate", excess, far.mean(), f"{lowest:g} to {highest:g}C", call
    )
    if not np.isnan(known[0, 3]):
        lowest, highest = known[:, 3].min(), known[:, 3].max()
        kelvin = np.maximum(extremes[:, 3] - highest, lowest - extremes[:, 3])
        excess = LOG_LIFE_PER_KELVIN * kelvin * (kelvin > NEAR_KELVIN)
        span = f"{lowest:g} to {highest:g} °C"
        uncertainty += _report("temperature_c", excess, (kelvin > FAR_KELVIN).mean(), span, call)
    swings, swing = known[:, 1] - known[:, 2], draws.typical[1] - draws.typical[2]
    gap = max(swing - swings.max(), swings.min() - swing)
    span = f"swings of {swings.min():g} to {swings.max():g}"
    return uncertainty + _report("start_soc", np.array([gap * (gap > NEAR_SWING)]), 0.0, span, call)


def _report(name: str, excess: Floats, far_share: float, span: str, call: Call) -> float:
    field = f"usage.{name}"
    if far_share > FAR_SHARE:
        raise DeclinedError(
            field,
            f"lies far outside the database's {span}; add curves there with CalibrateLifetime",
            codes.ERROR_REASON_OUTSIDE_CALIBRATION,
        )
    if excess.max() > 1e-6:
        text = f"The usage lies outside the database's {span}, and wears as its nearest rows do."
        call.notes.warn(codes.WARNING_CODE_OUTSIDE_CALIBRATION, field, text)
    return float(np.maximum(excess, 0.0).mean())
