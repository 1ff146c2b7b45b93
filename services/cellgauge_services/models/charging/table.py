"""Lays charges out as one array, and describes the errors that a model leaves in them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cellgauge_services.core.arrays import Floats, Ints
from cellgauge_services.core.compiled import kernel
from cellgauge_services.models.charging.points import (
    COLUMNS,
    LAG,
    MOST_POINTS,
    MOVED,
    ONSET,
    POLARISATION_S,
    RATE,
    TEMPERATURE,
    VOLTAGE,
    Charge,
)

COLD = TEMPERATURE
SLOW_LAG, SWING, UNKNOWN_SWING, STEEPNESS, ROUNDING, AT_REST = range(COLUMNS, COLUMNS + 6)
"""A table's columns are a point's, with the temperature as 1000 K over it, less that at the usual
one. Then how far a slow polarisation trails the current; the hysteresis, from -1 after a discharge
to 0; the part of that which is a guess; the voltage's slope over the charge; how much of the
voltage's step a mean leaves; and 1 for a rest."""
ROWS = MOST_POINTS + 2
# Chosen on simulated fleets, cars and lab cells. A saved model holds only with these values.
SLOW_S, SWING_REACH = 1000.0, 0.06  # The slow time constant, and the charge that turns hysteresis.
USUAL_DRIVE_RATE = -0.3  # The C-rate taken to have flowed before the rest ahead of a charge.
RIPPLE_REACH, BEND_REACH = 0.06, 0.35  # The charge over which fine and broad errors persist.
KNEE_SLOPE_V = 2.0  # Beyond this slope, a point's mean is no longer the curve's value.
COLD_NOISE = 3.0  # The activation of the errors under load.
ROUNDING_REACH_V, ZERO_C_K = 0.002, 273.15


class Noise(NamedTuple):
    """Standard deviations of one charge's departure from the model, as `ChargeNoise` has them."""

    point_v: float
    offset_v: float
    load_v: float
    ripple_v: float
    bend_v: float
    position: float
    lag_v: float
    onset_v: float
    swing_v: float
    rest_v: float
    rounding: float


TERMS = len(Noise._fields)


class Table(NamedTuple):
    rows: Floats
    """By charge, point and column. Rests follow the points, and zeros fill up the rest."""
    counts: Ints
    ends: Floats
    """By charge: the charge moved at its last point, or at full; and 1 if it ended full."""


def lay_out(charges: Sequence[Charge], usual_c: float) -> Table:
    """`usual_c` is the temperature at which the dynamics hold, or NaN if that is unknown."""
    rows, ends = np.zeros((len(charges), ROWS, AT_REST + 1)), np.zeros((len(charges), 2))
    counts = np.zeros(len(charges), np.int64)
    for index, (points, before, after, full_moved, step_v) in enumerate(charges):
        pauses = np.array([pause or (0.0,) * 4 for pause in (before, after)], np.float64)
        counts[index] = _fill(points, pauses, usual_c, float(step_v), rows[index])
        ends[index] = full_moved or points[-1, MOVED], full_moved is not None
    return Table(rows, counts, ends)


@kernel
def _fill(points: Floats, pauses: Floats, usual_c: float, step_v: float, out: Floats) -> int:
    count, last = len(points), len(points) - 1
    is_opened = points[0, ONSET] != 0
    slow = USUAL_DRIVE_RATE * math.exp(-pauses[0, 3] / SLOW_S) * (pauses[0, 3] > 0)
    for row in range(count):
        for column in range(COLUMNS):
            out[row, column] = points[row, column]
        cold = 1e3 / (points[row, TEMPERATURE] + ZERO_C_K) - 1e3 / (usual_c + ZERO_C_K)
        out[row, COLD] = cold if math.isfinite(cold) else 0.0
        earlier, later, rate = max(row - 1, 0), min(row + 1, last), points[row, RATE]
        moved = max(points[row, MOVED] - (points[earlier, MOVED] if row else 0.0), 0.0)
        slow = rate + (slow - rate) * math.exp(-3600 * moved / rate / SLOW_S)
        swing = math.exp(-max(points[row, MOVED], 0.0) / SWING_REACH)
        # A log that opens under load may have opened with the charge, or long after.
        out[row, SLOW_LAG], out[row, SWING] = slow - rate, -swing * (1 - is_opened / 2)
        out[row, UNKNOWN_SWING] = swing * (1.0 if is_opened else 0.3)
        span = max(points[later, MOVED] - points[earlier, MOVED], 0.005)
        slope = abs(points[later, VOLTAGE] - points[earlier, VOLTAGE]) / span
        out[row, STEEPNESS] = slope * math.hypot(1.0, slope / KNEE_SLOPE_V)
        rise_v = slope * points[last, MOVED] / count
        out[row, ROUNDING] = step_v**2 / (step_v + 2 * rise_v + 1e-9)
    for side in range(2):
        moved, voltage_v, rate, rested_s = pauses[side]
        if rested_s > 0:
            near = side * last
            earlier_rate = points[last, RATE] if side else USUAL_DRIVE_RATE
            out[count, MOVED], out[count, VOLTAGE], out[count, RATE] = moved, voltage_v, rate
            out[count, LAG] = earlier_rate * math.exp(-rested_s / POLARISATION_S)
            out[count, SLOW_LAG] = earlier_rate * math.exp(-rested_s / SLOW_S)
            out[count, COLD], out[count, SWING] = out[near, COLD], side - 1.0
            out[count, UNKNOWN_SWING] = (1 - side) * 0.3
            out[count, STEEPNESS], out[count, AT_REST] = out[near, STEEPNESS] * side, 1.0
            out[count, ROUNDING] = step_v
            count += 1
    return count


@kernel
def noise_shapes(rows: Floats, counts: Ints) -> Floats:
    """By charge, the covariance of its points for a unit of each of `Noise`'s terms."""
    shapes = np.zeros((len(rows), TERMS, ROWS, ROWS))
    for charge in range(len(rows)):
        own, out = rows[charge], shapes[charge]
        for i in range(counts[charge]):
            for j in range(i + 1):
                apart = math.sqrt(3.0) * abs(own[i, MOVED] - own[j, MOVED])
                fine = (1 + apart / RIPPLE_REACH) * math.exp(-apart / RIPPLE_REACH)
                broad = (1 + apart / BEND_REACH) * math.exp(-apart / BEND_REACH)
                load = (
                    own[i, RATE]
                    * own[j, RATE]
                    * math.exp(COLD_NOISE * (own[i, COLD] + own[j, COLD]))
                )
                out[1, i, j], out[2, i, j] = 1.0, load * (1 + broad) / 2
                out[3, i, j], out[4, i, j] = fine * (0.3 + load), broad
                out[5, i, j] = own[i, STEEPNESS] * own[j, STEEPNESS] * (fine + (i == j)) / 2
                out[6, i, j] = own[i, LAG] * own[j, LAG] * (1 + (i == j)) / 2
                out[7, i, j] = own[i, ONSET] * own[j, ONSET]
                out[7, i, j] += own[i, SLOW_LAG] * own[j, SLOW_LAG] * (own[0, ONSET] != 0) / 4
                out[8, i, j] = own[i, UNKNOWN_SWING] * own[j, UNKNOWN_SWING]
                rounding = own[i, ROUNDING] * own[j, ROUNDING]
                if rounding > 0 and (i == j or not own[i, AT_REST]):
                    # Points that read the same voltage were rounded alike.
                    out[10, i, j] = (
                        rounding
                        * math.exp(-abs(own[i, VOLTAGE] - own[j, VOLTAGE]) / ROUNDING_REACH_V)
                        * (1 + (i == j))
                        / 2
                    )
                for term in range(TERMS):
                    out[term, j, i] = out[term, i, j]
            out[0, i, i] = 1.0
            out[9, i, i] = own[i, AT_REST] * (1 + 50 * own[i, SLOW_LAG] ** 2)
    return shapes


@kernel
def whiteners(shapes: Floats, counts: Ints, deviations: Floats) -> Floats:
    """By charge, the lower triangle that turns its errors into independent ones of size 1."""
    out, root = np.zeros((len(shapes), ROWS, ROWS)), np.zeros((ROWS, ROWS))
    for charge in range(len(shapes)):
        for i in range(counts[charge]):
            for j in range(i + 1):
                total = 0.0
                for term in range(len(deviations)):
                    total += deviations[term] ** 2 * shapes[charge, term, i, j]
                for k in range(j):
                    total -= root[i, k] * root[j, k]
                root[i, j] = total / root[j, j] if j < i else math.sqrt(max(total, 1e-12))
            for j in range(i + 1):
                total = 1.0 * (i == j)
                for k in range(j, i):
                    total -= root[i, k] * out[charge, k, j]
                out[charge, i, j] = total / root[i, i]
    return out
