"""Life from the battery's history: alone, or held against a profile's reference lives."""

import math
from typing import NamedTuple

import numpy as np

from cellgauge.v1 import common_pb2
from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge.v1.fade_history_pb2 import SOH_BASIS_FIRST_CAPACITY
from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.errors import DeclinedError
from cellgauge_services.methods.fade import forecast as regression
from cellgauge_services.methods.fade import lives, trend
from cellgauge_services.methods.fade.compact import crossings
from cellgauge_services.methods.fade.history import CYCLES, DAYS, THROUGHPUT, Axis, choose_axis
from cellgauge_services.methods.fade.noise import NEW_SOH
from cellgauge_services.methods.lifetime.forecast import (
    CELL_SPREAD,
    KNEE,
    MEASUREMENT,
    PATH_COUNT,
    Forecast,
)
from cellgauge_services.methods.lifetime.question import Question

SOURCES = (CELL_SPREAD, KNEE, MEASUREMENT)
WEAK_RATIO = 10.0
"""An interval for the life left that spans more than this factor is weak evidence."""
EARLY_START_SHARE = 0.05
SHAPE_SHARES = np.linspace(0.0, 4.0, 81)
FORESEEN_SHARE = 0.5
YOUNG_AGES = {DAYS: 90.0, CYCLES: 30.0}
YOUNG_LOSS_ERROR = 0.025


class Cell(NamedTuple):
    """The battery on the reference lives' terms."""

    ages: Floats
    soh: Floats
    threshold: float
    shared_error: float
    age_unit: float
    soh_unit: float


def own_trend(question: Question) -> Forecast:
    if not (len(question.soh) and question.ages):
        raise DeclinedError(
            "history", "is needed; send one, or current_soh with current_age, or name a profile"
        )
    axis = choose_axis(question.request.age_axis, question.axes, question.call)
    futures = _futures(question.ages_on(axis), question.soh, question.shared_error, axis, question)
    ends = futures.age_at(question.threshold)
    _warn_if_weak(ends - futures.age, question)
    shown = trend.Futures(futures.age, *(column[:PATH_COUNT] for column in futures[1:]))
    return Forecast(common_pb2.METHOD_OWN_TREND, axis, futures.age, ends, shown.soh_at, SOURCES)


def reference_axes(question: Question) -> list[Axis]:
    """The axes that both the battery and the profile's reference lives are counted on."""
    known = question.pack.model("fade", lives.load, "CalibrateFade").lives
    return [axis for axis in question.axes if axis in known]


def reference_lives(question: Question) -> Forecast:
    population = question.pack.model("fade", lives.load, "CalibrateFade")
    axis = choose_axis(question.request.age_axis, reference_axes(question), question.call)
    known = population.lives[axis]
    if question.basis == SOH_BASIS_FIRST_CAPACITY != population.basis:
        known = known.relative
    rebase = population.basis == SOH_BASIS_FIRST_CAPACITY != question.basis
    cell = _cell(question, known, axis, rebase)
    endings, age = known.endings(cell.threshold), float(cell.ages[-1])
    if len(cell.soh) and age > 0:
        outlook = regression.outlook(known, endings, *cell[:4])
    else:
        outlook = regression.outlook_by_age(endings, age)
    if outlook is None:
        return _stretched(question, known, cell, axis)
    if outlook.nearness @ (endings.variances[outlook.peers] > 0) > FORESEEN_SHARE:
        text = (
            "Most like cells of the profile never reached this threshold; their ends are foreseen."
        )
        question.call.notes.warn(codes.WARNING_CODE_EXTRAPOLATED, "end_of_life_soh", text)
    ends = np.maximum(outlook.draw(question.sample_count, question.random), age)
    _warn_if_weak(ends - age, question)

    def paths(ages: Floats) -> Floats:
        on_terms = ages / cell.age_unit
        return cell.soh_unit * _paths(question, known, endings, outlook, cell, ends, on_terms)

    return Forecast(
        common_pb2.METHOD_REFERENCE_LIVES,
        axis,
        age * cell.age_unit,
        ends * cell.age_unit,
        paths,
        SOURCES if len(cell.soh) else (CELL_SPREAD, KNEE),
        best_age=max(outlook.best_age, age) * cell.age_unit,
    )


def _futures(
    ages: Floats, soh: Floats, shared_error: float, axis: Axis, question: Question
) -> trend.Futures:
    measured = trend.measure(ages, soh, shared_error) if ages[-1] > 0 else None
    if measured is not None and ages[-1] < YOUNG_AGES.get(axis, 0) and soh[0] <= NEW_SOH:
        # Worn at its first point and yet so young: the ages may not count from its first day.
        measured = measured._replace(loss=min(measured.loss, soh[0] - soh[-1]))
        measured = measured._replace(loss_error=max(measured.loss_error, YOUNG_LOSS_ERROR))
    if measured is None or not measured.is_measurable:
        raise DeclinedError(
            "history",
            "shows no fade that stands out from its own scatter, so it cannot tell a life; send a "
            "longer one, count its ages from the battery's first day, or name a fitting profile",
        )
    return trend.draw_futures(measured, question.sample_count, question.random)


def _warn_if_weak(left: Floats, question: Question) -> None:
    lower, upper = np.quantile(left, [0.05, 0.95])
    if upper > WEAK_RATIO * lower > 0:
        text = "The history tells little of the life left; read the interval, not the value."
        question.call.notes.warn(codes.WARNING_CODE_WEAK_EVIDENCE, "history", text)


def _cell(question: Question, known: lives.Lives, axis: Axis, rebase: bool) -> Cell:
    age_unit = question.pack.parallel if axis is THROUGHPUT else 1.0
    soh_unit, error = 1.0, question.shared_error
    if question.ages:
        ages = question.ages_on(axis) / age_unit
    else:
        reached = crossings(known.ages, known.soh, float(question.soh[-1]))
        ages = np.array([np.median(np.minimum(reached, known.ages[:, -1]))])
        question.call.notes.default(f"current_age.{axis.name}", ages[0] * age_unit)
    if rebase and ages[0] <= EARLY_START_SHARE * ages[-1]:
        soh_unit = float(question.soh[: len(question.soh) // 50 + 1].mean())
    elif rebase:
        error = math.hypot(error, trend.NEW_SOH_DEVIATION)
        text = "The profile is relative to first capacity, which is taken to have been the nominal."
        question.call.notes.warn(codes.WARNING_CODE_ASSUMPTION_MADE, "history.soh_basis", text)
    soh, threshold = question.soh / soh_unit, question.threshold / soh_unit
    return Cell(ages, soh, threshold, error, age_unit, soh_unit)


def _stretched(question: Question, known: lives.Lives, cell: Cell, axis: Axis) -> Forecast:
    """For a cell that no reference resembles: their shapes, at its own pace."""
    if not len(cell.soh):
        raise DeclinedError(
            "current_age",
            "lies past the lives of nearly all the profile's cells; give current_soh or a history",
            codes.ERROR_REASON_OUTSIDE_CALIBRATION,
        )
    text = "Few of the profile's cells were this healthy, or this worn, at this age."
    question.call.notes.warn(codes.WARNING_CODE_UNLIKE_PROFILE, "history", text)
    futures = _futures(cell.ages, cell.soh, cell.shared_error, axis, question)
    soh = max(float(np.median(futures.soh)), cell.threshold)
    left = known.life_left(futures, soh, cell.threshold)
    spans = question.random.lognormal(left.mean, math.sqrt(left.variance), question.sample_count)
    _warn_if_weak(spans, question)

    def paths(ages: Floats) -> Floats:
        shares = (ages / cell.age_unit - futures.age) / spans[:PATH_COUNT, None]
        return cell.soh_unit * (soh - (soh - cell.threshold) * shares)

    age, ends = futures.age * cell.age_unit, (futures.age + spans) * cell.age_unit
    return Forecast(common_pb2.METHOD_REFERENCE_LIVES, axis, age, ends, paths, SOURCES)


def _paths(
    question: Question,
    known: lives.Lives,
    endings: lives.Endings,
    outlook: regression.Outlook,
    cell: Cell,
    ends: Floats,
    ages: Floats,
) -> Floats:
    """Each path has the shape of a like cell's later life, stretched to end where its life does."""
    age, random, count = float(cell.ages[-1]), question.random, min(len(ends), PATH_COUNT)
    peers = random.choice(outlook.peers, count, p=outlook.nearness)
    shapes = {}
    for row in set(peers.tolist()):
        marks = age + SHAPE_SHARES * (endings.ages[row] - age)
        shapes[row] = np.minimum.accumulate(
            known.soh_at(row, marks, endings.ages[row], cell.threshold)
        )
    if len(cell.soh):
        today = random.normal(*question.today(), count) / cell.soh_unit
    else:
        today = np.array([shapes[row][0] for row in peers])
    paths = np.empty((count, len(ages)))
    for path, row, start, end in zip(paths, peers, today, ends, strict=False):
        shape = shapes[row]
        lost = (shape[0] - shape) / max(shape[0] - cell.threshold, 1e-3)
        shares = (ages - age) / max(end - age, 1e-9)
        path[:] = start - max(start - cell.threshold, 0.0) * np.interp(shares, SHAPE_SHARES, lost)
    return paths
