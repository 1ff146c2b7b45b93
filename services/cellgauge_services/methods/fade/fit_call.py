"""`FitFade`: from the request's histories to curves, bands and knees."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge.v1 import fade_service_pb2 as messages
from cellgauge_services.core.arrays import Floats, floats
from cellgauge_services.core.call import Call
from cellgauge_services.core.errors import DeclinedError, InvalidInputError, LimitError
from cellgauge_services.core.intervals import Interval, student_t90
from cellgauge_services.methods.fade import band, choice, fitting, law, shapes
from cellgauge_services.methods.fade import history as histories
from cellgauge_services.methods.fade.fitting import Fit, Points
from cellgauge_services.methods.fade.history import Axis, History
from cellgauge_services.methods.fade.knee import find_knee
from cellgauge_services.methods.fade.lives import MOST_LIVES, profile_basis
from cellgauge_services.profiles.store import ProfileStore

MOST_AGES = 10_000
MOST_BAND_POINTS = 1_000_000
DEFAULT_BAND_AGES = 50
DEFAULT_BAND_REACH = 1.25
MOST_CROSS_JUDGED = 32
SAME_CURRENT = 1.02
"""C-rates within this ratio count as one."""


class Cell(NamedTuple):
    history: History
    """The points that are judged: old enough, and no outliers."""
    points: Points
    fitted: Points
    outliers: list[int]


def fit_fade(
    request: messages.FitFadeRequest, profiles: ProfileStore, call: Call
) -> messages.FitFadeResponse:
    pack = profiles.pack(request.battery, call.notes)
    _check_sizes(request)
    given = histories.read_histories(request.histories, call, profile_basis(pack))
    shared = [axis for axis in histories.AXES if all(axis in each.ages for each in given)]
    axis = histories.choose_axis(request.age_axis, shared, call)
    _check_ages(request, axis)
    cells = _prepare_all(given, axis, request, call)
    response = messages.FitFadeResponse(age_axis=axis.code, soh_basis=given[0].basis)
    shape = _choose_shape(request, cells, response, call)
    response.curve = shape.code
    fits = []
    for cell in cells:
        call.check_wanted()
        fits.append(fitting.fit(shape, cell.fitted))
        _write_fit(fits[-1], cell, cells, request, response.fits.add(), call)
    if len(cells) > 1:
        _write_average(fits, cells, request, response.batch_average, call)
    batch = pack.model("fade", law.load, "CalibrateFade") if pack.has("fade") else None
    if batch is not None and axis is histories.CYCLES:
        for cell in cells:
            gaps = batch.law.state_of_health(cell.points.ages, batch.c_rate) - cell.points.soh
            _write_errors(cell.history.id, gaps, response.profile_law_errors.add())
    return response


def _check_sizes(request: messages.FitFadeRequest) -> None:
    if request.curve and request.curve not in shapes.SHAPES:
        raise InvalidInputError("curve", "is not a value of FadeCurve")
    if len(request.histories) > MOST_LIVES:
        raise LimitError("histories", f"holds more than {MOST_LIVES:,}; send them in parts")
    for name in ("fit_ages", "band_ages"):
        count = len(getattr(request, name))
        if count > MOST_AGES or count * len(request.histories) > MOST_BAND_POINTS:
            raise LimitError(
                name, f"may hold {MOST_AGES:,} ages, and {MOST_BAND_POINTS:,} over all histories"
            )


def _check_ages(request: messages.FitFadeRequest, axis: Axis) -> None:
    for name in ("fit_ages", "band_ages", "skip_before_age"):
        ages = np.asarray(getattr(request, name))
        if not ((ages >= 0) & (ages <= axis.greatest)).all():
            raise InvalidInputError(name, f"must lie from 0 to {axis.greatest:g} {axis.name}")


def _prepare_all(
    given: Sequence[History], axis: Axis, request: messages.FitFadeRequest, call: Call
) -> list[Cell]:
    cells = []
    for history in given:
        call.check_wanted()
        try:
            cells.append(_prepare(history, axis, request, call))
        except DeclinedError as error:
            if not cells and history is given[-1]:
                raise
            histories.warn_skipped(call, "histories", history.id, error)
    return cells


def _prepare(whole: History, axis: Axis, request: messages.FitFadeRequest, call: Call) -> Cell:
    needed = shapes.SHAPES.get(request.curve, shapes.LINEAR).fewest_points
    old_enough = whole.take(whole.ages[axis] >= request.skip_before_age)
    history = histories.without_outliers(old_enough, axis, call)
    history.require_points(axis, needed)
    fitted = points = Points(history.ages[axis], history.soh, history.c_rate)
    if request.fit_ages:
        ages = np.unique(floats(request.fit_ages).round(histories.AGE_DECIMALS))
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
    request: messages.FitFadeRequest,
    cells: Sequence[Cell],
    response: messages.FitFadeResponse,
    call: Call,
) -> shapes.Shape:
    if request.curve:
        return shapes.SHAPES[request.curve]
    if request.HasField("discharge_c_rate") or not all(_has_one_current(c) for c in cells):
        shape = shapes.QUADRATIC  # no other shape knows of current
    else:
        scores = choice.score_shapes([cell.fitted for cell in cells], call)
        for tried, error in sorted(scores.items(), key=lambda item: item[1]):
            response.curve_scores.add(curve=tried.code, mean_absolute_error=error)
        shape = choice.best_shape(scores)
        if not scores:
            text = "There are too few points to compare shapes, so a line was fitted."
            call.notes.warn(codes.WARNING_CODE_WEAK_EVIDENCE, "histories", text)
    call.notes.default("curve", messages.FadeCurve.Name(shape.code))
    return shape


def _has_one_current(cell: Cell) -> bool:
    return bool(cell.fitted.c_rate.max() <= SAME_CURRENT * cell.fitted.c_rate.min())


def _c_rate(request: messages.FitFadeRequest, cell: Cell) -> float:
    measured = cell.fitted.c_rate
    if not request.HasField("discharge_c_rate"):
        return float(measured[-1])
    if not 0 < request.discharge_c_rate <= histories.HIGHEST_C_RATE:
        raise InvalidInputError("discharge_c_rate", "must be a C-rate above zero")
    if (
        not measured.min() / SAME_CURRENT
        <= request.discharge_c_rate
        <= measured.max() * SAME_CURRENT
    ):
        raise DeclinedError(
            "discharge_c_rate",
            f"lies outside the history's {measured.min():g} to {measured.max():g}C. With one "
            "current k3 is only an offset; send points measured at currents on both sides",
            codes.ERROR_REASON_OUTSIDE_CALIBRATION,
        )
    return request.discharge_c_rate


def _band_ages(request: messages.FitFadeRequest, cells: Sequence[Cell]) -> Floats:
    if request.band_ages:
        return floats(request.band_ages)
    first, last = np.median([cell.points.ages[[0, -1]] for cell in cells], axis=0)
    return np.linspace(first, first + DEFAULT_BAND_REACH * (last - first), DEFAULT_BAND_AGES)


def _band(fit: Fit, cell: Cell, ages: Floats, request: messages.FitFadeRequest) -> band.Band:
    return band.band(fit, cell.fitted, ages, _c_rate(request, cell), cell.history.shared_error)


def _write_fit(
    fit: Fit,
    cell: Cell,
    cells: Sequence[Cell],
    request: messages.FitFadeRequest,
    message: messages.FadeFit,
    call: Call,
) -> None:
    message.id, message.last_age = cell.history.id, fit.curve.last_age
    message.outlier_indices.extend(cell.outliers)
    for name, interval in fit.parameters().items():
        interval.write(message.parameters.add(name=name).estimate)
    _write_errors(message.id, _gaps(fit.curve, cell), message.errors)
    for other in cells if len(cells) <= MOST_CROSS_JUDGED else ():
        if other is not cell:
            _write_errors(other.history.id, _gaps(fit.curve, other), message.batch_errors.add())
    _write_band(_band(fit, cell, _band_ages(request, [cell]), request), fit.curve, message, call)
    if knee := find_knee(cell.points):
        knee.age.write(message.knee.age)
        message.knee.soh, message.knee.early_rate, message.knee.late_rate = knee[1:]
    if fit.curve.shape is shapes.QUADRATIC and _has_one_current(cell):
        text = "Every point has one current, so k3 is only an offset and tells nothing of others."
        call.notes.warn(codes.WARNING_CODE_SINGLE_CURRENT, "histories", text)
    if len(cell.fitted.soh) == len(fit.curve.values):
        text = (
            "The curve passes through every point, so its intervals assume 0.5 points of scatter."
        )
        call.notes.warn(codes.WARNING_CODE_ASSUMPTION_MADE, "histories", text)


def _write_band(
    whole: band.Band, curve: fitting.Curve | None, message: messages.FadeFit, call: Call
) -> None:
    turn = math.inf if curve is None else band.turn(curve)
    if (whole.ages > turn).any():
        text = f"The curve would rise after age {turn:.4g}, so its band stops there."
        call.notes.warn(codes.WARNING_CODE_CURVE_TURNS, "band_ages", text)
    whole.until(turn).write(message.band)


def _write_average(
    fits: Sequence[Fit],
    cells: Sequence[Cell],
    request: messages.FitFadeRequest,
    message: messages.FadeFit,
    call: Call,
) -> None:
    message.last_age = max(fit.curve.last_age for fit in fits)
    ages, bands = _band_ages(request, cells), []
    for fit, cell in zip(fits, cells, strict=True):
        call.check_wanted()
        bands.append(_band(fit, cell, ages, request))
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
            Interval.around(value, error).write(message.parameters.add(name=name).estimate)
        c_rate = float(np.mean([_c_rate(request, cell) for cell in cells]))
        average = average.through(band.course(curve, ages, c_rate))
        gaps = [_gaps(curve, cell) for cell in cells]
    _write_band(average, curve, message, call)
    _write_errors("", np.concatenate(gaps), message.errors)
    for cell, cell_gaps in zip(cells, gaps, strict=True):
        _write_errors(cell.history.id, cell_gaps, message.batch_errors.add())


def _gaps(curve: fitting.Curve, cell: Cell) -> Floats:
    return band.course(curve, cell.points.ages, cell.points.c_rate) - cell.points.soh


def _write_errors(name: str, gaps: Floats, message: messages.FadeErrors) -> None:
    message.id, message.point_count = name, len(gaps)
    message.mean_absolute_error = float(np.abs(gaps).mean())
    message.root_mean_square_error = math.sqrt(np.mean(gaps**2))
    message.max_absolute_error = float(np.abs(gaps).max())
