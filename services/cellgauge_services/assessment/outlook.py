"""One forecast, and what it tells: the life left, today's trend and every warranty risk."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cellgauge.core.ratings import AS_NEW_SOH
from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge.v1.battery_record_pb2 import BatteryRecord
from cellgauge.v1.fade_history_pb2 import SOH_BASIS_NOMINAL
from cellgauge_services.assessment import history as histories
from cellgauge_services.assessment.warranty import Limit, Risk, term_of
from cellgauge_services.core.arrays import quantiles, resample
from cellgauge_services.core.call import Call, Notes
from cellgauge_services.core.errors import DeclinedError
from cellgauge_services.core.intervals import Z90, Interval
from cellgauge_services.estimation import life as lifetime
from cellgauge_services.estimation.health import Health
from cellgauge_services.estimation.life import Life
from cellgauge_services.models.fade.history import DAYS, YEAR_DAYS, History, without_outliers
from cellgauge_services.models.fade.trend import recent_line
from cellgauge_services.models.life.age_conversion import AgeConverter
from cellgauge_services.models.life.inputs import LifeInputs
from cellgauge_services.models.life.seasons import SEASON_DAYS
from cellgauge_services.profiles.pack import Pack

HISTORY_SLACK, OTHER_BASIS_SLACK = 0.02, 0.05
"""Assumed: how far a history's last SOH may lie outside the logs' interval with no warning. One
that may be a share of the first capacity gets the second, as new batteries exceed their rating."""
TREND_STEP_SHARE = 0.01
"""Today's trend is the forecast's slope over this share of the age, and over a day at least."""
TREND_SAMPLES = 4000
NOT_IN_DAYS = "is not in days; give a usage, or the days with the history"


class Stated(NamedTuple):
    """The threshold, and whatever the caller said of the battery's past and future."""

    inputs: LifeInputs | DeclinedError
    notes: Notes
    """Those that arose in reading it, to be given with the forecast."""


class Outlook(NamedTuple):
    history: History | DeclinedError
    """The record's, with today's health as its last point."""
    life: Life | DeclinedError
    life_notes: Notes
    shows_fade: bool
    """Whether the record's history has a trend, from which a life could be told."""
    change_per_year: Interval | None
    risks: list[Risk]


def look_ahead(
    record: BatteryRecord,
    health: Health,
    pack: Pack,
    stated: Stated,
    limits: Sequence[Limit],
    call: Call,
) -> Outlook:
    """The trend is the history's own slope where no forecast can be made and no age is known."""
    notes, life_notes = call.notes, Notes()
    age_days = call.attempt(histories.age_days, record)
    history = call.attempt(histories.history_of, record, health, pack)
    life = call.run_apart(life_notes, call.attempt, _predict, stated, history, health, age_days)
    notes.adopt(life_notes)
    if isinstance(life, DeclinedError) or DAYS not in life.summary.remaining:
        cause = life if isinstance(life, DeclinedError) else f"the forecast {NOT_IN_DAYS}"
        notes.warn_unset("remaining_days", cause)
    risks = [term_of(limit, record, age_days, notes) for limit in limits]
    ahead = call.run_apart(Notes(), call.attempt, _trend_and_risks, life, risks)
    trend = change = None
    if isinstance(history, History) and not health.is_rating_in_doubt:
        trend = history if histories.shows_a_trend(history) else None
    if not isinstance(ahead, DeclinedError):
        change, risks = ahead
    else:
        if any(map(_is_running, risks)):
            notes.warn_unset("warranty_risks.probability", ahead)
        if trend and isinstance(age_days, DeclinedError):
            per_day = recent_line(trend.ages[DAYS], trend.soh).change
            change = per_day and per_day.scaled(YEAR_DAYS)
        else:
            notes.warn_unset("soh_change_per_year", ahead)
    shows_fade = trend is not None and isinstance(life, Life)
    return Outlook(history, life, life_notes, shows_fade, change, risks)


def _predict(
    given: Stated,
    history: History | DeclinedError,
    health: Health,
    age_days: float | DeclinedError,
) -> Life:
    if isinstance(given.inputs, DeclinedError):
        raise given.inputs
    given.inputs.call.notes.adopt(given.notes)
    stated = replace(given.inputs, is_in_service=not isinstance(age_days, DeclinedError))
    if stated.is_history:
        _warn_if_contradicted(stated, health)
        return lifetime.predict(_at_age(stated, age_days))
    if isinstance(history, DeclinedError):
        raise history
    if health.is_rating_in_doubt:
        raise DeclinedError("battery", "has a rating that the log does not bear out")
    return lifetime.predict(_from_record(stated, history, health))


def _from_record(stated: LifeInputs, history: History, health: Health) -> LifeInputs:
    """As much of the record's history as can carry a forecast."""
    notes, days = stated.call.notes, history.ages[DAYS]
    is_today = history.rows == history.rows[-1]
    history = history.take(is_today | (days < days[-1]))
    has_trend = histories.shows_a_trend(history)
    counts_from_new = stated.is_in_service or bool(history.soh.max() >= AS_NEW_SOH)
    if stated.is_in_service:
        history = histories.without_overtaken_season(history, health)
        if stated.has_model_of_usage and not has_trend:
            history = history.take(history.rows == history.rows[-1])
    elif stated.has_model_of_usage and not (has_trend and counts_from_new):
        message = "The life forecast starts from the SOH's best value, and leaves out its interval."
        notes.warn(codes.WARNING_CODE_INTERVAL_INCOMPLETE, "current_soh", message)
        return replace(stated, ages={}, soh=history.soh[-1:])
    elif has_trend:
        message = "The history comes from the logs, so ages count from the first log's start."
        notes.warn(codes.WARNING_CODE_ASSUMPTION_MADE, "history", message)
        history = without_outliers(history, next(iter(history.ages)), stated.call)
    else:
        problem = f"is unset, and the record shows no trend, which takes {SEASON_DAYS:.0f} days"
        raise DeclinedError("in_service_time_s", problem)
    return replace(
        stated,
        is_history=True,
        ages=history.ages,
        soh=history.soh,
        basis=history.basis,
        shared_error=history.shared_error / Z90,
        is_from_record=True,
        counts_from_new=counts_from_new,
    )


def _at_age(stated: LifeInputs, age_days: float | DeclinedError) -> LifeInputs:
    """The caller's history, whose last point stands for a battery so many days in service."""
    if isinstance(age_days, DeclinedError):
        return stated
    if DAYS in stated.ages:
        if abs((last_day := stated.ages[DAYS][-1]) - age_days) > SEASON_DAYS:
            message = (
                f"The history ends on day {last_day:.0f}, and the battery is {age_days:.0f} days "
                "old. The forecast takes the history's last point for today."
            )
            stated.call.notes.warn(codes.WARNING_CODE_ASSUMPTION_MADE, "history.days", message)
        return stated
    counted = next(iter(stated.ages.values()))
    if DAYS in stated.axes or not counted[-1]:
        return stated
    stated.warn_same_pace()
    return replace(stated, ages={**stated.ages, DAYS: counted * (age_days / counted[-1])})


def _warn_if_contradicted(stated: LifeInputs, health: Health) -> None:
    slack = HISTORY_SLACK if stated.basis == SOH_BASIS_NOMINAL else OTHER_BASIS_SLACK
    if (soh := health.soh) and not soh.lower - slack <= stated.soh[-1] <= soh.upper + slack:
        message = (
            f"The history ends at an SOH of {stated.soh[-1] * 100:.0f} %, but the log gives "
            f"{soh.value * 100:.0f} %. The forecast follows the history; check that it is this "
            "battery's and up to date, and that the rating is right."
        )
        stated.call.notes.warn(codes.WARNING_CODE_HISTORY_DISAGREES, "history", message)


def _trend_and_risks(life: Life | DeclinedError, terms: list[Risk]) -> tuple[Interval, list[Risk]]:
    """Both are read from the same simulated lives as the life left."""
    if isinstance(life, DeclinedError):
        raise life
    inputs, forecast = life.inputs, life.forecast
    if forecast is None:  # Past its end of life it goes on fading, and may yet break a lower limit.
        _, forecast = lifetime.simulate(replace(inputs, threshold=0.9 * inputs.today()[0]))
    days = AgeConverter(inputs, forecast.axis, forecast.age).scales.get(DAYS)
    if days is None or not 0 < days.pace < math.inf:
        raise DeclinedError("", f"the forecast {NOT_IN_DAYS}")
    step_days = max(TREND_STEP_SHARE * float(days.other[-1]), 1.0)
    days_left = [max(term.days_left or 0.0, 0.0) for term in terms]
    ahead, columns = np.unique([0.0, step_days, *days_left], return_inverse=True)
    paths, weights = forecast.weighted_paths or (forecast.paths, None)
    soh_by_age = paths(forecast.age + ahead / days.pace).T
    today, next_step, *at_ends = (soh_by_age[column] for column in columns)
    weights = np.full(len(today), 1 / len(today)) if weights is None else weights
    risks = [
        term._replace(probability=min(float(weights @ (soh <= term.limit.min_soh)), 1.0))
        if _is_running(term)
        else term
        for term, soh in zip(terms, at_ends, strict=True)
    ]
    if forecast.measured_change:
        return forecast.measured_change.scaled(YEAR_DAYS / days.pace), risks
    changes = np.sort((next_step - today)[resample(weights, TREND_SAMPLES)])
    change = Interval(*map(float, quantiles(changes, 0.5, 0.05, 0.95)))
    return change.scaled(YEAR_DAYS / step_days), risks


def _is_running(term: Risk) -> bool:
    return term.days_left is not None and not term.is_expired
