"""Reduces a charge or discharge to even segments of the charge that it moved."""

from typing import NamedTuple

import numpy as np

from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.errors import DeclinedError
from cellgauge_services.models.settled_curve import SETTLING_S, segment_means, settled_trace
from cellgauge_services.signals.log import Log

FEWEST_SAMPLES = 8
LARGEST_HOLE = 0.3  # The share of a run that may lie between two settled samples.


class Run(NamedTuple):
    """One cell's means over each segment, in the order of time.

    Charge is in capacities of the new cell, and current in those an hour. Both are signed.
    """

    direction: int
    position: Floats
    """The log's charge in the middle of the segment."""
    voltage_v: Floats
    c_rate: Floats
    lag: Floats
    """By how much the slow part of the drop still trails the current."""
    width: float
    """The size of the charge that all segments cover."""
    temperature_c: float | None


def read_run(
    rows: Log, direction: int, series: int, capacity_ah: float, from_rest: bool, segments: int
) -> Run:
    """`capacity_ah` is that of a new battery of the size that `rows` measures."""
    trace = settled_trace(rows, direction, series, capacity_ah, from_rest, SETTLING_S * from_rest)
    position = trace.position
    width = position.item(-1) - position.item(0) if len(position) >= FEWEST_SAMPLES else 0.0
    if not width or (position[1:] - position[:-1]).max() > LARGEST_HOLE * width:
        raise DeclinedError(
            "telemetry",
            f"the electrode fit needs {FEWEST_SAMPLES} or more samples of a steady, stepped or "
            "tapering current, spread over the run",
        )
    return Run(
        direction,
        direction * (position.item(0) + np.arange(0.5, segments) * (width / segments)),
        direction * segment_means(position, trace.voltage_v, segments),
        direction * segment_means(position, trace.c_rate, segments),
        direction * segment_means(position, trace.lag, segments),
        width,
        rows.mean_temperature_c(),
    )
