"""Turns a forecast into a `PredictLifetime` response."""

import math

import numpy as np

from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge.v1 import lifetime_service_pb2 as messages
from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.intervals import Z90, Interval
from cellgauge_services.methods.fade.band import Band
from cellgauge_services.methods.fade.compact import corner_starts, crossing, group_means
from cellgauge_services.methods.fade.history import AXES, DAYS, choose_axis
from cellgauge_services.methods.lifetime.clock import Clock
from cellgauge_services.methods.lifetime.forecast import MEASUREMENT, Forecast
from cellgauge_services.methods.lifetime.question import Question

HORIZON_MEDIANS = 20.0
"""With no horizon given, lives are followed to this multiple of the median end."""
HISTOGRAM_BINS = 40
FAN_AGES = 50
FAN_MEDIANS = 3.0
"""The fan runs to the interval's end, but no further than this multiple of the life left."""


def write_forecast(question: Question, forecast: Forecast) -> messages.PredictLifetimeResponse:
    response = messages.PredictLifetimeResponse(
        age_axis=forecast.axis.code,
        start_age=forecast.age,
        soh_basis=question.basis,
        interval_includes=forecast.includes,
        end_of_life_soh=question.threshold,
        method=forecast.method,
    )
    clock = Clock(question, forecast.axis, forecast.age)
    horizon = _horizon(forecast, clock)
    outlasting = int(np.count_nonzero(forecast.lives > horizon))
    lives = np.sort(np.minimum(forecast.lives, horizon))
    median, lower, upper = np.quantile(lives, [0.5, 0.05, 0.95]).tolist()
    best = median if forecast.best_age is None else min(max(forecast.best_age, lower), upper)
    if 2 * outlasting < len(lives):
        _write_ends(Interval(best, lower, upper), clock, response)
    _warn_of_outlasting(outlasting, len(lives), horizon, clock)
    _write_distribution(lives, outlasting, horizon, question, response.distribution)
    _write_risks(lives[: len(lives) - outlasting], len(lives), horizon, clock, response)
    span = max(min(upper - forecast.age, FAN_MEDIANS * (median - forecast.age)), 0.0)
    ages = np.linspace(forecast.age, forecast.age + span, FAN_AGES if span > 0 else 1)
    Band.of_paths(ages, forecast.paths(ages)).write(response.fan)
    return response


def has_ended(question: Question) -> bool:
    """Whether today's health is below the threshold by more than its own error."""
    if not len(question.soh):
        return False
    soh, error = question.today()
    return soh + Z90 * error <= question.threshold


def write_ended(question: Question) -> messages.PredictLifetimeResponse:
    """No life is left. The end is where the history crossed the threshold, if it shows that."""
    notes, threshold = question.call.notes, question.threshold
    response = messages.PredictLifetimeResponse(
        end_of_life_reached=True, end_of_life_soh=threshold, interval_includes=[MEASUREMENT]
    )
    text = "Health is already below the threshold, so no life is left."
    notes.warn(codes.WARNING_CODE_END_OF_LIFE_REACHED, "end_of_life_soh", text)
    for axis in AXES:
        Interval(0.0, 0.0, 0.0).write(getattr(response, f"remaining_{axis.name}"))
    axis = choose_axis(question.request.age_axis, question.axes, question.call)
    response.age_axis, response.soh_basis = axis.code, question.basis
    response.start_age = float(question.ages_on(axis)[-1]) if question.ages else 0.0
    clock = Clock(question, axis, response.start_age)
    starts = corner_starts(len(question.soh))
    soh = group_means(question.soh, starts)
    ended = response.start_age if question.ages else math.inf
    if soh.max() > threshold:
        for each, column in question.ages.items():
            end = _crossing(group_means(column, starts), soh, threshold, question.today()[1])
            end.write(getattr(response, f"end_of_life_{each.name}"))
            ended = end.value if each is axis else ended
    else:
        text = "No point lies above the threshold, so the age at which life ended is unknown."
        notes.warn(codes.WARNING_CODE_RESULT_UNAVAILABLE, f"end_of_life_{axis.name}", text)
    for asked in question.request.risk_ages:
        risk, age = response.risks.add(age=asked), clock.on_axis(asked)
        if age is not None and (age >= ended or soh.max() > threshold):
            risk.probability = float(age >= ended)
        else:
            text = "The input does not tell whether life had ended by this age."
            notes.warn(codes.WARNING_CODE_RESULT_UNAVAILABLE, "risk_ages", text)
    return response


def _crossing(ages: Floats, soh: Floats, threshold: float, error: float) -> Interval:
    """The interval takes in the error in health, and the gap between the points on each side."""
    value, lower, upper = (
        min(crossing(ages, soh, threshold + shift * Z90 * error), float(ages[-1]))
        for shift in (0, 1, -1)
    )
    after = min(int(np.searchsorted(ages, value)), len(ages) - 1)
    gap = float(ages[after] - ages[max(after - 1, 0)])
    return Interval(value, lower, upper).widened(gap / 4).clipped(0.0, float(ages[-1]))


def _horizon(forecast: Forecast, clock: Clock) -> float:
    horizon = forecast.horizon
    if math.isinf(horizon) and (asked := clock.horizon()) is not None:
        horizon = asked
    if math.isinf(horizon):
        horizon = HORIZON_MEDIANS * max(float(np.median(forecast.lives)), forecast.age)
        horizon = max(min(horizon, 1000 * forecast.axis.greatest), forecast.age)
    if not clock.question.request.horizon.ListFields():
        clock.question.call.notes.default(f"horizon.{forecast.axis.name}", float(f"{horizon:.4g}"))
    return horizon


def _write_ends(end: Interval, clock: Clock, response: messages.PredictLifetimeResponse) -> None:
    question = clock.question
    for axis, scale in clock.scales.items():
        if math.isinf(scale.pace):
            continue
        converted = Interval(*map(scale.convert, end))
        converted.write(getattr(response, f"end_of_life_{axis.name}"))
        left = Interval(*(age - float(scale.other[-1]) for age in converted)).clipped()
        left.write(getattr(response, f"remaining_{axis.name}"))
        if scale.assumed:
            question.warn_same_pace()
    if question.per_day.get(clock.axis) == 0:
        text = "A battery that is not used never gets there, and ageing at rest is not modelled."
        question.call.notes.warn(codes.WARNING_CODE_RESULT_UNAVAILABLE, "end_of_life_days", text)
    elif clock.axis is DAYS and len(question.per_day) > 1:
        text = "A forecast by days takes the use to go on as before, whatever its amount per day."
        question.call.notes.warn(codes.WARNING_CODE_FIELD_IGNORED, "usage", text)


def _warn_of_outlasting(outlasting: int, count: int, horizon: float, clock: Clock) -> None:
    notes, where = clock.question.call.notes, f"{horizon:.6g} {clock.axis.name}"
    if outlasting:
        text = f"{outlasting:,} of {count:,} lives outlasted {where}, and count as ending there."
        if outlasting > 0.05 * count:
            text += " The interval's upper end is therefore only a lower bound."
        notes.warn(codes.WARNING_CODE_HORIZON_REACHED, "horizon", text, outlasting)
    if 2 * outlasting >= count:
        text = f"Most lives outlast {where}, so only that is known; set a later horizon."
        notes.warn(codes.WARNING_CODE_RESULT_UNAVAILABLE, f"end_of_life_{clock.axis.name}", text)


def _write_distribution(
    lives: Floats,
    outlasting: int,
    horizon: float,
    question: Question,
    message: messages.LifeDistribution,
) -> None:
    message.mean, message.standard_deviation = float(lives.mean()), float(lives.std())
    message.sample_count, message.outlasting_count = len(lives), outlasting
    message.horizon_age = horizon
    for level, age in zip(question.levels, np.quantile(lives, question.levels), strict=True):
        message.quantiles.add(level=level, age=age)
    if len(ended := lives[: len(lives) - outlasting]):
        edges = _bin_edges(ended)
        message.histogram_edges.extend(edges.tolist())
        message.histogram_counts.extend(np.histogram(ended, edges)[0].tolist())


def _bin_edges(ended: Floats) -> Floats:
    """Even bins, of whole cycles where lives are whole. The last one widens to hold a long tail."""
    first, last = float(ended[0]), float(ended[-1])
    width = (float(np.quantile(ended, 0.99)) - first) / HISTOGRAM_BINS
    if width <= 1e-9 * last or (ended - first == np.round(ended - first)).all():
        width = max(math.ceil((last - first + 1) / HISTOGRAM_BINS), 1e-9 * last)
        start = max(first - 0.5, 0.0)
        return start + width * np.arange(math.floor((last - start) / width) + 2.0)
    edges = first + width * np.arange(HISTOGRAM_BINS + 1.0)
    edges[-1] = max(edges[-1], last)
    return edges


def _write_risks(
    ended: Floats,
    count: int,
    horizon: float,
    clock: Clock,
    response: messages.PredictLifetimeResponse,
) -> None:
    for asked in clock.question.request.risk_ages:
        risk, age = response.risks.add(age=asked), clock.on_axis(asked)
        if age is None:
            text = f"The input does not tell this age in {clock.axis.name}; give the use per day."
        elif age > horizon and len(ended) < 0.99 * count:
            text = "This age lies past the horizon, which some lives outlast; set a later one."
        else:
            risk.probability = int(np.searchsorted(ended, age, side="right")) / count
            continue
        clock.question.call.notes.warn(codes.WARNING_CODE_RESULT_UNAVAILABLE, "risk_ages", text)
