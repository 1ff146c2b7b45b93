"""The samples of a charge or discharge at which the voltage has settled, and their means.

Charge is in nominal capacities and current in C-rates; on discharge, voltage changes sign.
"""

from typing import NamedTuple

import numpy as np

from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.compiled import kernel
from cellgauge_services.signals.log import Log
from cellgauge_services.signals.steady import is_step

# Assumed: which samples a curve is read from, and how their current is taken.
LOWEST_C_RATE = 0.01  # Less is a rest.
SETTLING_S = 150.0  # Left out after each step in current.
RELAXATION_S = 500.0  # The time constant of the slow part of the drop, which is corrected for.
JITTER_SHARE = 0.015  # A current within this share of its level is replaced by its mean.
HELD_V = 0.004  # If the voltage moves less while the current falls, that is a CV phase and no step.


class Trace(NamedTuple):
    """The settled samples of a stretch."""

    position: Floats
    voltage_v: Floats
    c_rate: Floats
    lag: Floats
    """By how much the slow part of the drop still trails the steps in current, as a C-rate."""


def settled_trace(
    log: Log,
    direction: int,
    series: int,
    nominal_ah: float,
    from_rest: bool = False,
    skip_s: float = 0.0,
) -> Trace:
    """Leave out the first `skip_s` seconds, rests, and the moments after each step in current."""
    table = _settle(
        log.time_s,
        log.current_a,
        log.voltage_v,
        log.charge_ah,
        direction / series,
        direction / nominal_ah,
        from_rest,
        skip_s,
    )
    return Trace(table[0], table[1], table[2], table[3])


@kernel
def _settle(
    time_s: Floats,
    current_a: Floats,
    voltage_v: Floats,
    charge_ah: Floats,
    per_volt: float,
    per_ah: float,
    from_rest: bool,
    skip_s: float,
) -> Floats:
    table = np.empty((4, len(time_s)))
    lag = -current_a[0] * per_ah * from_rest
    count = 0
    settled_s = time_s[0] + skip_s
    for row in range(len(time_s)):
        rate, before = current_a[row] * per_ah, current_a[max(row - 1, 0)] * per_ah
        if lag:
            lag *= np.exp((time_s[max(row - 1, 0)] - time_s[row]) / RELAXATION_S)
        if is_step(before, rate):
            held = abs((voltage_v[row] - voltage_v[row - 1]) * per_volt) < HELD_V
            if not (held and 0 < rate < before):
                settled_s = max(settled_s, time_s[row - 1] + SETTLING_S)
                lag -= rate - before
        position = charge_ah[row] * per_ah
        advances = count == 0 or position > table[0, count - 1] + 1e-9
        if rate > LOWEST_C_RATE and time_s[row] >= settled_s and advances:
            table[0, count], table[1, count] = position, voltage_v[row] * per_volt
            table[2, count], table[3, count] = rate, lag
            count += 1
    _even_out(table[2, :count])
    return table[:, :count].copy()


@kernel
def _even_out(c_rate: Floats) -> None:
    """Replace a constant current's readings by their mean: their jitter is the sensor's."""
    early = len(c_rate) // 4 + 1
    level = total = count = 0.0
    for row in range(min(early, len(c_rate))):
        level += c_rate[row] / early
    for rate in c_rate:
        if abs(rate - level) < JITTER_SHARE * level:
            total, count = total + rate, count + 1
    for row in range(len(c_rate)):
        if abs(c_rate[row] - level) < JITTER_SHARE * level:
            c_rate[row] = total / count


@kernel
def segment_means(position: Floats, values: Floats, count: int) -> Floats:
    """The mean of the line through the samples, over each of `count` equal segments."""
    means = np.empty(count)
    width = (position[-1] - position[0]) / count
    row, left, left_value = 1, position[0], values[0]
    for segment in range(count):
        right = position[0] + (segment + 1) * width
        area = 0.0
        while row < len(position) - 1 and position[row] < right:
            area += (position[row] - left) * (values[row] + left_value)
            left, left_value = position[row], values[row]
            row += 1
        slope = (values[row] - values[row - 1]) / (position[row] - position[row - 1])
        right_value = values[row - 1] + slope * (right - position[row - 1])
        means[segment] = (area + (right - left) * (right_value + left_value)) / (2 * width)
        left, left_value = right, right_value
    return means
