"""Fits one shape to a batch of histories, and gives each its parameters, band and knee."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.call import Call
from cellgauge_services.core.errors import DeclinedError, InvalidInputError
from cellgauge_services.core.intervals import Interval, student_t90
from cellgauge_services.methods.fade import selection
from cellgauge_services.methods.fade.knee import Knee, find_knee
from cellgauge_services.models.fade import band, fitting, model, shapes
from cellgauge_services.models.fade import history as histories
from cellgauge_services.models.fade.fitting import FadeFit, Points
from cellgauge_services.models.fade.history import Axis, History
from cellgauge_services.profiles.pack import Pack

DEFAULT_BAND_AGES = 50
DEFAULT_BAND_REACH = 1.25  # In spans of the history.
MOST_CROSS_JUDGED = 32  # Judging each curve on every cell costs their square.
SAME_CURRENT = 1.02  # C-rates within this ratio count as one.


@dataclass(frozen=True)
class FitOptions:
    axis: Axis
    shape: shapes.Shape | None
    """None to choose the one that forecasts best."""
    skip_before_age: float
    fit_ages: Floats
    """The ages to fit at; empty for every point."""
    band_ages: Floats
    """Empty for an even grid."""
    discharge_c_rate: float | None
    """The current to draw the band for; None for each history's latest."""


class FitErrors(NamedTuple):
    """A curve against the points of the history `id`."""

    id: str
    point_count: int
    mean_absolute_error: float
    root_mean_square_error: float
    max_absolute_error: float

    @classmethod
    def of(cls, name: str, gaps: Floats) -> "FitErrors":
        sizes = np.abs(gaps)
        root_mean_square = math.sqrt(np.mean(gaps**2))
        return cls(name, len(gaps), float(sizes.mean()), root_mean_square, float(sizes.max()))


class FittedCurve(NamedTuple):
    """One history's curve, or the average of a batch."""

    last_age: float
    parameters: dict[str, Interval]
    band: band.Band
    errors: FitErrors
    batch_errors: list[FitErrors]
    id: str = ""
    outliers: Sequence[int] = ()
    knee: Knee | None = None


class Analysis(NamedTuple):
    shape: shapes.Shape
    scores: dict[shapes.Shape, float]
    """The forecast error of each shape that was compared."""
    fits: list[FittedCurve]
    batch_average: FittedCurve | None
    profile_law_errors: list[FitErrors]


class Cell(NamedTuple):
    history: History
    """The points that are judged: old enough, and no outliers."""
    points: Points
    fitted: Points
    outliers: list[int]


def analyse(given: Sequence[History], options: FitOptions, pack: Pack, call: Call) -> Analysis:
    """A history that cannot be fitted is skipped with a warning, unless all are."""
    ids = [history.id for history in given]
    cells = histories.each_usable(
        lambda at: _prepare(given[at], options, call), ids, "histories", call
    )
    shape, scores = _choose_shape(cells, options, call)
    fits, curves = [], []
    for cell in cells:
        call.check_wanted()
        fits.append(fitting.fit(shape, cell.fitted))
        curves.append(_describe(fits[-1], cell, cells, options, call))
    average = _average(fits, cells, options, call) if len(cells) > 1 else None
    return Analysis(shape, scores, curves, average, _law_errors(cells, options.axis, pack))


def _prepare(whole: History, options: FitOptions, call: Call) -> Cell:
    axis, needed = options.axis, (options.shape or shapes.LINEAR).fewest_points
    old_enough = whole.take(whole.ages[axis] >= options.skip_before_age)
    history = histories.without_outliers(old_enough, axis, call)
    history.require_points(axis, needed)
    fitted = points = Points(history.ages[axis], history.soh, history.c_rate)
    if options.fit_ages.size:
        ages = np.unique(options.fit_ages.round(histories.AGE_DECIMALS))
        if histories.distinct_ages(ages) < needed:
            raise InvalidInputError("fit_ages", f"must hold at least {needed} different ages")
        if ages[0] < points.ages[0] or ages[-1] > points.ages[-1]:
            raise DeclinedError(
                "fit_ages",
                f"must lie within the history: {points.ages[0]:g} to {points.ages[-1]:g}",
            )
        fitted = Points(ages, *(np.interp(ages, points.ages, column) for column in points[1:]))
    return Cell(history, points, fitted, np.setdiff1d(old_enough.rows, history.rows).tolist())


def _choose_shape(
    cells: Sequence[Cell], options: FitOptions, call: Call
) -> tuple[shapes.Shape, dict[shapes.Shape, float]]:
    if options.shape is not None:
        return options.shape, {}
    if options.discharge_c_rate is not None or not all(map(_has_one_current, cells)):
        return shapes.QUADRATIC, {}  # no other shape knows of current
    scores = selection.score_shapes([cell.fitted for cell in cells], call)
    if not scores:
        text = "There are too few points to compare shapes, so a line was fitted."
        call.notes.warn(codes.WARNING_CODE_WEAK_EVIDENCE, "histories", text)
    return selection.best_shape(scores), scores


def _has_one_current(cell: Cell) -> bool:
    return bool(cell.fitted.c_rate.max() <= SAME_CURRENT * cell.fitted.c_rate.min())


def _c_rate(options: FitOptions, cell: Cell) -> float:
    measured = cell.fitted.c_rate
    if options.discharge_c_rate is None:
        return float(measured[-1])
    if not 0 < options.discharge_c_rate <= histories.HIGHEST_C_RATE:
        raise InvalidInputError("discharge_c_rate", "must be a C-rate above zero")
    if (
        not measured.min() / SAME_CURRENT
        <= options.discharge_c_rate
        <= measured.max() * SAME_CURRENT
    ):
        raise DeclinedError(
            "discharge_c_rate",
            f"lies outside the history's {measured.min():g} to {measured.max():g}C. With one "
            "current k3 is only an offset; send points measured at currents on both sides",
            codes.ERROR_REASON_OUTSIDE_CALIBRATION,
        )
    return options.discharge_c_rate


def _band_ages(options: FitOptions, cells: Sequence[Cell]) -> Floats:
    if options.band_ages.size:
        return options.band_ages
    first, last = np.median([cell.points.ages[[0, -1]] for cell in cells], axis=0)
    return np.linspace(first, first + DEFAULT_BAND_REACH * (last - first), DEFAULT_BAND_AGES)


def _band(fit: FadeFit, cell: Cell, ages: Floats, options: FitOptions) -> band.Band:
    return band.band(fit, cell.fitted, ages, _c_rate(options, cell), cell.history.shared_error)


def _describe(
    fit: FadeFit, cell: Cell, cells: Sequence[Cell], options: FitOptions, call: Call
) -> FittedCurve:
    curve = fit.curve
    shown = _until_turn(_band(fit, cell, _band_ages(options, [cell]), options), curve, call)
    if curve.shape is shapes.QUADRATIC and _has_one_current(cell):
        text = "Every point has one current, so k3 is only an offset and tells nothing of others."
        call.notes.warn(codes.WARNING_CODE_SINGLE_CURRENT, "histories", text)
    if len(cell.fitted.soh) == len(curve.values):
        text = (
            "The curve passes through every point, so its intervals assume 0.5 points of scatter."
        )
        call.notes.warn(codes.WARNING_CODE_ASSUMPTION_MADE, "histories", text)
    others = [each for each in cells if each is not cell] if len(cells) <= MOST_CROSS_JUDGED else []
    return FittedCurve(
        last_age=curve.last_age,
        parameters=fit.parameters(),
        band=shown,
        errors=FitErrors.of(cell.history.id, _gaps(curve, cell)),
        batch_errors=[FitErrors.of(other.history.id, _gaps(curve, other)) for other in others],
        id=cell.history.id,
        outliers=cell.outliers,
        knee=find_knee(cell.points),
    )


def _until_turn(whole: band.Band, curve: fitting.FadeCurve | None, call: Call) -> band.Band:
    turn = math.inf if curve is None else band.turn(curve)
    if (whole.ages > turn).any():
        text = f"The curve would rise after age {turn:.4g}, so its band stops there."
        call.notes.warn(codes.WARNING_CODE_CURVE_TURNS, "band_ages", text)
    return whole.until(turn).clipped()


def _average(
    fits: Sequence[FadeFit], cells: Sequence[Cell], options: FitOptions, call: Call
) -> FittedCurve:
    ages, bands, parameters = _band_ages(options, cells), [], {}
    for fit, cell in zip(fits, cells, strict=True):
        call.check_wanted()
        bands.append(_band(fit, cell, ages, options))
    average = band.batch_band(bands)
    curve = fitting.mean_curve([fit.curve for fit in fits])
    if curve is None:
        grid = np.linspace(0.0, max(cell.points.ages[-1] for cell in cells), 2000)
        mean = np.mean([band.course(fit.curve, grid, 1.0) for fit in fits], axis=0)
        gaps = [np.interp(cell.points.ages, grid, mean) - cell.points.soh for cell in cells]
    else:
        values = np.array([fit.curve.values * fit.curve.units for fit in fits])
        errors = student_t90(len(fits) - 1) * values.std(axis=0, ddof=1) / math.sqrt(len(fits))
        for name, value, error in zip(curve.shape.parameters, values.mean(0), errors, strict=True):
            parameters[name] = Interval.around(value, error)
        c_rate = float(np.mean([_c_rate(options, cell) for cell in cells]))
        average = average.through(band.course(curve, ages, c_rate))
        gaps = [_gaps(curve, cell) for cell in cells]
    return FittedCurve(
        last_age=max(fit.curve.last_age for fit in fits),
        parameters=parameters,
        band=_until_turn(average, curve, call),
        errors=FitErrors.of("", np.concatenate(gaps)),
        batch_errors=[
            FitErrors.of(cell.history.id, each) for cell, each in zip(cells, gaps, strict=True)
        ],
    )


def _law_errors(cells: Sequence[Cell], axis: Axis, pack: Pack) -> list[FitErrors]:
    """The profile's own law against each history."""
    batch = model.law_of(pack) if pack.has("fade") else None
    if batch is None or axis is not histories.CYCLES:
        return []
    return [
        FitErrors.of(history.id, batch.law.state_of_health(points.ages, batch.c_rate) - points.soh)
        for history, points, *_ in cells
    ]


def _gaps(curve: fitting.FadeCurve, cell: Cell) -> Floats:
    return band.course(curve, cell.points.ages, cell.points.c_rate) - cell.points.soh
