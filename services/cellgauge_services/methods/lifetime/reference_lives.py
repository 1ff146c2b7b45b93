"""Life from what became of a profile's reference cells that were like this battery."""

import math
from typing import NamedTuple

import numpy as np

from cellgauge.v1 import common_pb2
from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge.v1.fade_history_pb2 import SOH_BASIS_FIRST_CAPACITY
from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.errors import DeclinedError
from cellgauge_services.methods.lifetime import LifeMethod
from cellgauge_services.models.fade import like_cells as regression
from cellgauge_services.models.fade import lives, model, trend
from cellgauge_services.models.fade.history import THROUGHPUT, Axis, choose_axis
from cellgauge_services.models.fade.polyline import crossings
from cellgauge_services.models.life.forecast import PATH_COUNT, Forecast, Uncertainty
from cellgauge_services.models.life.futures import SOURCES, futures_of, warn_if_weak
from cellgauge_services.models.life.inputs import LifeInputs

SHAPE_SHARES = np.linspace(0.0, 4.0, 81)  # In multiples of a peer's life left.
EARLY_START_SHARE = 0.05  # Assumed: a history that starts by then gives the first capacity.
FORESEEN_SHARE = 0.5  # Assumed: with more of the peers unfinished, the caller is warned.


class Cell(NamedTuple):
    """The battery on the reference lives' terms."""

    ages: Floats
    soh: Floats
    threshold: float
    shared_error: float
    age_unit: float
    soh_unit: float


def shared_axes(inputs: LifeInputs) -> list[Axis]:
    """The axes that both the battery and the profile's reference lives are counted on."""
    known = model.population_of(inputs.pack).lives
    return [axis for axis in inputs.axes if axis in known]


def estimate(inputs: LifeInputs) -> Forecast:
    population = model.population_of(inputs.pack)
    axis = choose_axis(inputs.age_axis, shared_axes(inputs), inputs.call)
    known = population.lives[axis]
    if inputs.basis == SOH_BASIS_FIRST_CAPACITY != population.basis:
        known = known.relative
    rebase = population.basis == SOH_BASIS_FIRST_CAPACITY != inputs.basis
    cell = _cell(inputs, known, axis, rebase)
    endings, age = known.endings(cell.threshold), float(cell.ages[-1])
    if len(cell.soh) and age > 0:
        outlook = regression.outlook(known, endings, *cell[:4])
    else:
        outlook = regression.outlook_by_age(endings, age)
    if outlook is None:
        return _stretched(inputs, known, cell, axis)
    if outlook.nearness @ (endings.variances[outlook.peers] > 0) > FORESEEN_SHARE:
        text = (
            "Most like cells of the profile never reached this threshold; their ends are foreseen."
        )
        inputs.call.notes.warn(codes.WARNING_CODE_EXTRAPOLATED, "end_of_life_soh", text)
    ends = np.maximum(outlook.draw(inputs.sample_count, inputs.random), age)
    warn_if_weak(ends - age, inputs)

    def paths(ages: Floats) -> Floats:
        on_terms = ages / cell.age_unit
        return cell.soh_unit * _paths(inputs, known, endings, outlook, cell, ends, on_terms)

    return Forecast(
        axis,
        age * cell.age_unit,
        ends * cell.age_unit,
        paths,
        SOURCES if len(cell.soh) else (Uncertainty.CELL_SPREAD, Uncertainty.KNEE),
        best_age=max(outlook.best_age, age) * cell.age_unit,
    )


def _cell(inputs: LifeInputs, known: lives.Lives, axis: Axis, rebase: bool) -> Cell:
    age_unit = inputs.pack.parallel if axis is THROUGHPUT else 1.0
    soh_unit, error = 1.0, inputs.shared_error
    if inputs.ages:
        ages = inputs.ages_on(axis) / age_unit
    else:
        reached = crossings(known.ages, known.soh, float(inputs.soh[-1]))
        ages = np.array([np.median(np.minimum(reached, known.ages[:, -1]))])
        inputs.call.notes.default(f"current_age.{axis.name}", ages[0] * age_unit)
    if rebase and ages[0] <= EARLY_START_SHARE * ages[-1]:
        soh_unit = float(inputs.soh[: len(inputs.soh) // 50 + 1].mean())
    elif rebase:
        error = math.hypot(error, trend.NEW_SOH_DEVIATION)
        text = "The profile is relative to first capacity, which is taken to have been the nominal."
        inputs.call.notes.warn(codes.WARNING_CODE_ASSUMPTION_MADE, "history.soh_basis", text)
    soh, threshold = inputs.soh / soh_unit, inputs.threshold / soh_unit
    return Cell(ages, soh, threshold, error, age_unit, soh_unit)


def _stretched(inputs: LifeInputs, known: lives.Lives, cell: Cell, axis: Axis) -> Forecast:
    """For a cell that no reference resembles: their shapes, at its own pace."""
    if not len(cell.soh):
        raise DeclinedError(
            "current_age",
            "lies past the lives of nearly all the profile's cells; give current_soh or a history",
            codes.ERROR_REASON_OUTSIDE_CALIBRATION,
        )
    text = "Few of the profile's cells were this healthy, or this worn, at this age."
    inputs.call.notes.warn(codes.WARNING_CODE_UNLIKE_PROFILE, "history", text)
    futures = futures_of(cell.ages, cell.soh, cell.shared_error, axis, inputs)
    soh = max(float(np.median(futures.soh)), cell.threshold)
    left = known.life_left(futures, soh, cell.threshold)
    spans = inputs.random.lognormal(left.mean, math.sqrt(left.variance), inputs.sample_count)
    warn_if_weak(spans, inputs)

    def paths(ages: Floats) -> Floats:
        shares = (ages / cell.age_unit - futures.age) / spans[:PATH_COUNT, None]
        return cell.soh_unit * (soh - (soh - cell.threshold) * shares)

    age, ends = futures.age * cell.age_unit, (futures.age + spans) * cell.age_unit
    return Forecast(axis, age, ends, paths, SOURCES)


def _paths(
    inputs: LifeInputs,
    known: lives.Lives,
    endings: lives.Endings,
    outlook: regression.Outlook,
    cell: Cell,
    ends: Floats,
    ages: Floats,
) -> Floats:
    """Each path has the shape of a like cell's later life, stretched to end where its life does."""
    age, random, count = float(cell.ages[-1]), inputs.random, min(len(ends), PATH_COUNT)
    peers = random.choice(outlook.peers, count, p=outlook.nearness)
    shapes = {}
    for row in set(peers.tolist()):
        marks = age + SHAPE_SHARES * (endings.ages[row] - age)
        shapes[row] = np.minimum.accumulate(
            known.soh_at(row, marks, endings.ages[row], cell.threshold)
        )
    if len(cell.soh):
        today = random.normal(*inputs.today(), count) / cell.soh_unit
    else:
        today = np.array([shapes[row][0] for row in peers])
    paths = np.empty((count, len(ages)))
    for path, row, start, end in zip(paths, peers, today, ends, strict=False):
        shape = shapes[row]
        lost = (shape[0] - shape) / max(shape[0] - cell.threshold, 1e-3)
        shares = (ages - age) / max(end - age, 1e-9)
        path[:] = start - max(start - cell.threshold, 0.0) * np.interp(shares, SHAPE_SHARES, lost)
    return paths


METHOD = LifeMethod(code=common_pb2.METHOD_REFERENCE_LIVES, estimate=estimate)
