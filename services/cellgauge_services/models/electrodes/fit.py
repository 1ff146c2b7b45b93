"""Refits the new cell's electrodes to a run of a worn one."""

import math
from typing import NamedTuple

import numpy as np

from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.room import ROOM_C
from cellgauge_services.models.electrodes import priors
from cellgauge_services.models.electrodes.cell import GROWTH, empty_at, potential, worn
from cellgauge_services.models.electrodes.model import NewCell
from cellgauge_services.models.electrodes.runs import Run
from cellgauge_services.models.electrodes.solver import HELD, capacity_of, posterior

OFFSET, TILT, LAG = range(HELD + 1, HELD + 4)
"""Indexes of the disturbances: a shift of the voltage, a slope, and the slow part of the drop."""
MEANS = np.c_[priors.WEAR_MEANS, np.zeros((len(priors.WORN), 4))]
SPREADS = np.c_[priors.WEAR_SPREADS, np.ones((len(priors.WORN), 4))]  # Shapes are scaled.
SPREADS[:, HELD] = 10.0  # The run may lie anywhere on the curve.

# Chosen on the one-curve cells of `priors`. The model's error in voltage: for a new cell; for each
# unit of wear, alone and per volt of drop; and per volt of departure.
NOISE_V, NOISE_PER_WEAR_V, NOISE_PER_WEAR, NOISE_PER_DEPARTURE = 0.002, 0.004, 0.025, 0.035
NOISE_REACH = 0.09  # The charge over which that error persists.
TILT_PER_WEAR, TILT_PER_DEPARTURE = 0.6, 0.4  # The slope added per volt of drop and of departure.
# Chosen on the same cells. The charge by which a feature may lie off, and the slope beyond which
# that grows: wear reshapes the knees more than the model can.
POSITION_ERROR, KNEE_SLOPE_V = 0.0015, 1.0
# Assumed: how the drop is corrected for the run's conditions.
KELVIN_PER_E_FOLD = 60.0  # The cooling that multiplies the whole drop by e.
SLOW_SHARE = 0.25  # The part that lags the current; it is as uncertain as it is large.
# Assumed standard deviations of what else moves the voltage. The fit does not read that as wear.
SENSOR_OFFSET_V = 0.004
HYSTERESIS_V = 0.03  # Where one direction is read by a run of the other.
MEASURED_DROP_ERROR, ASSUMED_DROP_ERROR = 0.2, 0.6  # Shares: the new cell ran both ways, or one.
FOOT_V, FOOT_REACH = 0.1, 0.003  # What the last discharge leaves, over this share next to empty.


class Wear(NamedTuple):
    """What one run tells of a cell, against the new one."""

    losses: Floats
    """Of lithium, of the negative electrode and of the positive one, as fractions."""
    covariance: Floats
    """Of `losses`, if the model is right. Compare it with the priors to see what the run told."""
    capacity: float
    capacity_deviation: float
    """Both are fractions of the new cell's capacity."""
    charge_below: float
    """The charge between the run's lower end and empty, in the same unit."""
    misfit: float
    """The chi-square for each segment: under 1 where the model fits as well as usual."""
    positive_rise_v: float
    """How far the positive electrode's potential moved. Only that shows the lithium left in it."""
    stage: int
    unknowns: Floats
    """The likeliest stage of life, and its own best fit."""
    added_v: Floats
    """What the load and the disturbances add to that fit's voltage in each segment."""


class Departure(NamedTuple):
    """How a run's conditions differ from the new cell's, as the change each makes in the drop."""

    current_v: float
    temperature_v: float
    drop_factor: float
    """What the temperature multiplies the drop by."""

    @property
    def size_v(self) -> float:
        return math.hypot(self.current_v, self.temperature_v)


def departure_of(cell: NewCell, run: Run) -> Departure:
    new_c = ROOM_C if cell.temperature_c is None else cell.temperature_c
    colder_k = 0.0 if run.temperature_c is None else new_c - run.temperature_c
    factor = math.exp(min(colder_k / KELVIN_PER_E_FOLD, 5.0))
    c_rate = float(np.abs(run.c_rate).max())
    change = abs(run.direction * c_rate - cell.direction * cell.c_rate)
    # The law of temperature is assumed, so its correction counts double.
    return Departure(
        cell.drop_v * factor * change, 2 * cell.drop_v * c_rate * abs(factor - 1), factor
    )


def fit_wear(
    cell: NewCell, run: Run, departure: Departure, spreads: Floats = SPREADS, is_plain: bool = False
) -> Wear:
    """A plain fit weighs all segments alike, where the usual one forgives the steep ends."""
    segments, departure_v = len(run.position), departure.size_v
    step = run.width / segments
    drop_v, lag_v = cell.drop_v * run.c_rate, SLOW_SHARE * cell.drop_v * run.lag
    usual_drop_v = abs(float(drop_v.sum())) / segments

    table = np.empty((3, segments))
    table[0] = run.position - (run.position.item(0) + run.position.item(-1)) / 2
    table[1] = run.voltage_v - departure.drop_factor * (drop_v + lag_v)
    table[2, 1:] = run.voltage_v[1:] - run.voltage_v[:-1]
    table[2, 0] = table[2, 1]
    table[2] *= POSITION_ERROR / step * np.hypot(1, table[2] / (KNEE_SLOPE_V * step))
    table[2] *= not is_plain

    drop_error = MEASURED_DROP_ERROR if cell.ran_both_ways else ASSUMED_DROP_ERROR
    hysteresis_v = HYSTERESIS_V * (run.direction != cell.direction)
    shapes_v = np.zeros((MEANS.shape[1], segments))
    shapes_v[GROWTH], shapes_v[TILT], shapes_v[LAG] = drop_v, table[0], lag_v
    shapes_v[OFFSET] = math.hypot(SENSOR_OFFSET_V, drop_error * departure_v, hysteresis_v)
    if is_plain:
        shapes_v[LAG] += FOOT_V * np.exp((run.position.min() - run.position) / FOOT_REACH)
    spreads = spreads.copy()
    tilt_v = math.hypot(SENSOR_OFFSET_V / 2, TILT_PER_DEPARTURE * departure_v, hysteresis_v)
    spreads[:, TILT] = np.hypot(tilt_v, TILT_PER_WEAR * usual_drop_v * priors.SIZE)
    noises_v = np.hypot(
        math.hypot(NOISE_V, NOISE_PER_DEPARTURE * departure_v, hysteresis_v / 4),
        (NOISE_PER_WEAR_V + NOISE_PER_WEAR * usual_drop_v) * priors.SIZE,
    )

    mean, covariance, misfit, stage, unknowns = posterior(
        cell.staged_curves_v,
        cell.balance,
        table,
        shapes_v,
        MEANS,
        spreads,
        priors.LOG_WEIGHTS,
        noises_v,
        0.0 if is_plain else math.exp(-step / NOISE_REACH),
    )
    curves_v = cell.splits_v[priors.SPLIT[stage]]
    capacity, deviation = capacity_of(curves_v, cell.balance, cell.ends, mean, covariance)
    return Wear(
        mean[:GROWTH],
        covariance[:GROWTH, :GROWTH],
        capacity / cell.span,
        deviation / cell.span,
        mean.item(HELD) - run.width / 2 - empty_at(curves_v, cell.balance, cell.ends, mean),
        misfit,
        _positive_rise_v(cell, mean, run.width),
        stage,
        unknowns,
        run.voltage_v - table[1] + unknowns @ shapes_v,
    )


def _positive_rise_v(cell: NewCell, mean: Floats, width: float) -> float:
    lithium, _, positive = worn(cell.balance, mean)
    middle, reach = (lithium - mean.item(HELD)) / positive, width / 2 / positive
    high_v, low_v = (potential(cell.curves_v, 1, middle + way * reach)[0] for way in (-1, 1))
    return high_v - low_v
