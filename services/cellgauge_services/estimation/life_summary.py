"""Sums up a forecast's lives: the end and the life left, the distribution, risks and fan."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge_services.core.arrays import Floats, median, quantiles
from cellgauge_services.core.intervals import Z90, Interval
from cellgauge_services.models.fade.band import Band
from cellgauge_services.models.fade.history import AXES, DAYS, Axis, choose_axis
from cellgauge_services.models.fade.noise import scatter
from cellgauge_services.models.fade.polyline import corner_starts, crossing, group_means
from cellgauge_services.models.life.age_conversion import AgeConverter
from cellgauge_services.models.life.forecast import Forecast, Uncertainty
from cellgauge_services.models.life.inputs import Age, LifeInputs

HORIZON_MEDIANS = 20.0
"""With no horizon given, lives are followed to this multiple of the median end."""
FEW_OUTLASTING = 0.01  # So few past a horizon that nobody set are not worth a warning.
HISTOGRAM_BINS = 40
FAN_AGES = 50
# The fan runs to the interval's end, but no further than this multiple of the life left.
FAN_MEDIANS = 3.0


class Distribution(NamedTuple):
    mean: float
    standard_deviation: float
    sample_count: int
    outlasting_count: int
    horizon_age: float
    quantiles: list[tuple[float, float]]
    """Each level, with its age."""
    histogram_edges: list[float]
    histogram_counts: list[int]


@dataclass
class Summary:
    axis: Axis
    start_age: float
    includes: tuple[Uncertainty, ...]
    has_ended: bool = False
    end_of_life: dict[Axis, Interval] = field(default_factory=dict)
    remaining: dict[Axis, Interval] = field(default_factory=dict)
    risks: list[float | None] = field(default_factory=list)
    """The chance of ending by each of the risk ages; None where it cannot be told."""
    distribution: Distribution | None = None
    fan: Band | None = None
    health: Band | None = None
    """At the days that were asked for."""


def summarise(inputs: LifeInputs, forecast: Forecast) -> Summary:
    summary = Summary(forecast.axis, forecast.age, forecast.includes)
    converter = AgeConverter(inputs, forecast.axis, forecast.age)
    horizon = _horizon(forecast, converter)
    outlasting = int(np.count_nonzero(forecast.lives > horizon))
    lives = np.sort(np.minimum(forecast.lives, horizon))
    middle, lower, upper = map(float, quantiles(lives, 0.5, 0.05, 0.95))
    best = middle if forecast.best_age is None else min(max(forecast.best_age, lower), upper)
    if 2 * outlasting < len(lives):
        _add_ends(Interval(best, lower, upper), converter, summary)
    _warn_of_outlasting(outlasting, len(lives), horizon, converter)
    summary.distribution = _distribution(lives, outlasting, horizon, inputs.levels)
    ended = lives[: len(lives) - outlasting]
    summary.risks = [_risk(age, ended, len(lives), horizon, converter) for age in inputs.risk_ages]
    span = max(min(upper - forecast.age, FAN_MEDIANS * (middle - forecast.age)), 0.0)
    ages = np.linspace(forecast.age, forecast.age + span, FAN_AGES if span > 0 else 1)
    summary.fan = Band.of_paths(ages, forecast.paths(ages)).clipped()
    summary.health = _health_at_days(forecast, converter)
    return summary


def has_ended(inputs: LifeInputs) -> bool:
    """Whether today's health is below the threshold by more than its own error."""
    if not len(inputs.soh) or inputs.soh.min() > inputs.threshold:
        return False
    soh, error = inputs.today()
    return soh + Z90 * error <= inputs.threshold


def summarise_ended(inputs: LifeInputs) -> Summary:
    """No life is left. The end is where the history crossed the threshold, if it shows that."""
    notes, threshold = inputs.call.notes, inputs.threshold
    text = "Health is already below the threshold, so no life is left."
    notes.warn(codes.WARNING_CODE_END_OF_LIFE_REACHED, "end_of_life_soh", text)
    if len(inputs.forecast_days):
        notes.warn_unset("forecast_soh", "no forecast is made past the end of life")
    if inputs.usage.changes:
        notes.warn_unset("what_if_results", "no forecast is made past the end of life")
    axis = choose_axis(inputs.age_axis, inputs.axes, inputs.call)
    today = float(inputs.ages_on(axis)[-1]) if inputs.ages else 0.0
    summary = Summary(axis, today, (Uncertainty.MEASUREMENT,), has_ended=True)
    summary.remaining = dict.fromkeys(AXES, Interval(0.0, 0.0, 0.0))
    converter = AgeConverter(inputs, axis, today)
    starts = corner_starts(len(inputs.soh))
    soh = group_means(inputs.soh, starts)
    ended = today if inputs.ages else math.inf
    if soh.max() > threshold:
        for each, column in inputs.ages.items():
            end = _crossing(group_means(column, starts), soh, threshold, inputs.today()[1])
            summary.end_of_life[each] = end
            ended = end.value if each is axis else ended
    else:
        cause = "no point lies above the threshold, so the age at which life ended is unknown"
        notes.warn_unset(f"end_of_life_{axis.name}", cause)
    for asked in inputs.risk_ages:
        age = converter.on_axis(asked)
        if age is not None and (age >= ended or soh.max() > threshold):
            summary.risks.append(float(age >= ended))
        else:
            summary.risks.append(None)
            text = "The input does not tell whether life had ended by this age."
            notes.warn(codes.WARNING_CODE_RESULT_UNAVAILABLE, "risk_ages", text)
    return summary


def _crossing(ages: Floats, soh: Floats, threshold: float, error: float) -> Interval:
    """The interval takes in the error in health, and the gap between the points on each side."""
    value, lower, upper = (
        min(crossing(ages, soh, threshold + shift * Z90 * error), float(ages[-1]))
        for shift in (0, 1, -1)
    )
    after = min(int(np.searchsorted(ages, value)), len(ages) - 1)
    gap = float(ages[after] - ages[max(after - 1, 0)])
    return Interval(value, lower, upper).widened(gap / 4).clipped(0.0, float(ages[-1]))


def _health_at_days(forecast: Forecast, converter: AgeConverter) -> Band | None:
    """A day that has passed is read from the history, or else lies between new and today."""
    inputs = converter.inputs
    if not len(inputs.forecast_days):
        return None
    if DAYS not in converter.scales or math.isinf(converter.scales[DAYS].pace):
        cause = f"the forecast is in {converter.axis.name}, not days; give the use per day"
        inputs.call.notes.warn_unset("forecast_soh", cause)
        return None
    ages = np.array(list(map(converter.scales[DAYS].invert, inputs.forecast_days)))
    ages = np.minimum(ages, 1000 * converter.axis.greatest)
    band = Band.of_paths(ages, forecast.paths(np.maximum(ages, forecast.age)))
    if (past := ages < forecast.age).any():
        _, soh, lower, upper = (column[past] for column in band)
        known_ages, known_soh, error = np.array([forecast.age]), soh[:1], 0.0
        if inputs.has_past and converter.axis in inputs.ages:
            known_ages, known_soh = inputs.ages[converter.axis], inputs.soh
            error = scatter(known_ages, known_soh)
        known_ages, known_soh = np.r_[0, known_ages], np.r_[max(known_soh[0], 1), known_soh]
        after = np.searchsorted(known_ages, ages[past], "right").clip(1, len(known_ages) - 1)
        sides = known_soh[after - 1], known_soh[after]
        band.soh[past] = np.interp(ages[past], known_ages, known_soh)
        band.lower[past] = np.minimum(*sides) - np.hypot(soh - lower, Z90 * error)
        band.upper[past] = np.maximum(*sides) + np.hypot(upper - soh, Z90 * error)
    return band.clipped()


def _horizon(forecast: Forecast, converter: AgeConverter) -> float:
    horizon = forecast.horizon
    if math.isinf(horizon) and (asked := converter.horizon()) is not None:
        horizon = asked
    if math.isinf(horizon):
        horizon = HORIZON_MEDIANS * max(median(forecast.lives), forecast.age)
        horizon = max(min(horizon, 1000 * forecast.axis.greatest), forecast.age)
    if not converter.inputs.horizon:
        converter.inputs.call.notes.default(
            f"horizon.{forecast.axis.name}", float(f"{horizon:.4g}")
        )
    return horizon


def _add_ends(end: Interval, converter: AgeConverter, summary: Summary) -> None:
    inputs = converter.inputs
    for axis, scale in converter.scales.items():
        if math.isinf(scale.pace):
            continue
        converted = Interval(*map(scale.convert, end))
        summary.end_of_life[axis] = converted
        left = Interval(*(age - float(scale.other[-1]) for age in converted))
        summary.remaining[axis] = left.clipped()
        if scale.assumed:
            inputs.warn_same_pace()
    if inputs.usage.per_day.get(converter.axis) == 0:
        cause = "a battery that is not used never gets there, and ageing at rest is not modelled"
        inputs.call.notes.warn_unset("end_of_life_days", cause)
    elif converter.axis is DAYS and len(inputs.usage.per_day) > 1 and inputs.usage.duty is None:
        text = "A forecast by days takes the use to go on as before, whatever its amount per day."
        inputs.call.notes.warn(codes.WARNING_CODE_FIELD_IGNORED, "usage", text)


def _warn_of_outlasting(
    outlasting: int, count: int, horizon: float, converter: AgeConverter
) -> None:
    notes, where = converter.inputs.call.notes, f"{horizon:.6g} {converter.axis.name}"
    if outlasting > (0 if converter.inputs.horizon else FEW_OUTLASTING * count):
        text = f"{outlasting:,} of {count:,} lives outlasted {where}, and count as ending there."
        if outlasting > 0.05 * count:
            text += " The interval's upper end is therefore only a lower bound."
        notes.warn(codes.WARNING_CODE_HORIZON_REACHED, "horizon", text, outlasting)
    if 2 * outlasting >= count:
        cause = f"most lives outlast {where}, so only that is known; set a later horizon"
        notes.warn_unset(f"end_of_life_{converter.axis.name}", cause)


def _distribution(
    lives: Floats, outlasting: int, horizon: float, levels: tuple[float, ...]
) -> Distribution:
    edges, counts = [], []
    if len(ended := lives[: len(lives) - outlasting]):
        bins = _bin_edges(ended)
        edges, counts = (
            bins.tolist(),
            np.diff([*np.searchsorted(ended, bins[:-1]), len(ended)]).tolist(),
        )
    return Distribution(
        mean=float(lives.mean()),
        standard_deviation=float(lives.std()),
        sample_count=len(lives),
        outlasting_count=outlasting,
        horizon_age=horizon,
        quantiles=list(zip(levels, map(float, quantiles(lives, *levels)), strict=True)),
        histogram_edges=edges,
        histogram_counts=counts,
    )


def _bin_edges(ended: Floats) -> Floats:
    """Even bins, of whole cycles where lives are whole. The last one widens to hold a long tail."""
    first, last = float(ended[0]), float(ended[-1])
    width = (float(quantiles(ended, 0.99)[0]) - first) / HISTOGRAM_BINS
    if width <= 1e-9 * last or (ended - first == np.round(ended - first)).all():
        width = max(math.ceil((last - first + 1) / HISTOGRAM_BINS), 1e-9 * last)
        start = max(first - 0.5, 0.0)
        return start + width * np.arange(math.floor((last - start) / width) + 2.0)
    edges = first + width * np.arange(HISTOGRAM_BINS + 1.0)
    edges[-1] = max(edges[-1], last)
    return edges


def _risk(
    asked: Age, ended: Floats, count: int, horizon: float, converter: AgeConverter
) -> float | None:
    age = converter.on_axis(asked)
    if age is None:
        text = f"The input does not tell this age in {converter.axis.name}; give the use per day."
    elif age > horizon and len(ended) < 0.99 * count:
        text = "This age lies past the horizon, which some lives outlast; set a later one."
    else:
        return int(np.searchsorted(ended, age, side="right")) / count
    converter.inputs.call.notes.warn(codes.WARNING_CODE_RESULT_UNAVAILABLE, "risk_ages", text)
    return None
