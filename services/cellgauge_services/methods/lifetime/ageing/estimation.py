"""Forecasts life under a duty, splits the loss into time and use, and compares other duties."""

import math

import numpy as np

from cellgauge.v1 import common_pb2
from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge.v1.fade_history_pb2 import SOH_BASIS_FIRST_CAPACITY
from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.call import Notes
from cellgauge_services.core.errors import DeclinedError, InvalidInputError
from cellgauge_services.core.intervals import Interval
from cellgauge_services.methods.lifetime import LifeMethod
from cellgauge_services.methods.lifetime.ageing import changes, law, model
from cellgauge_services.methods.lifetime.ageing.coverage import extra_spreads
from cellgauge_services.methods.lifetime.ageing.exposure import Exposure, exposure_of
from cellgauge_services.methods.lifetime.ageing.fit import TEST_ERROR
from cellgauge_services.methods.lifetime.ageing.lives import (
    PARAMETER_DRAWS,
    Lives,
    deviates,
    draw_parameters,
    draw_traits,
    updated,
)
from cellgauge_services.methods.lifetime.ageing.model import Ageing
from cellgauge_services.models.fade.history import CYCLES, DAYS, YEAR_DAYS, choose_axis
from cellgauge_services.models.fade.noise import scatter
from cellgauge_services.models.fade.trend import NEW_SOH_DEVIATION
from cellgauge_services.models.life.forecast import Forecast, Gain, Uncertainty, UnderDuty
from cellgauge_services.models.life.inputs import LifeInputs
from cellgauge_services.models.life.seasons import seasons
from cellgauge_services.models.life.usage import Change
from cellgauge_services.signals.duty import Duty, warm_up

FIELD = "usage.duty"

# Assumed spreads of the loss's logarithm, which widen the life: for a duty with no temperature, as
# about 7 K would; and for charges of unknown rate, once they pass this share.
CLIMATE_SPREAD, UNKNOWN_RATE_SPREAD, UNKNOWN_RATE_SHARE = 0.25, 0.4, 0.3
UNTESTED_SHARE = 0.1  # Assumed: from this share of the loss, untested ageing is warned of.
# Assumed errors that limit how far a history narrows the life.
STRAY_SHARE = 0.04  # Of its loss, by which a battery strays from a smooth curve.
DRIFTING_SHARE = 0.5  # Of its shared error, the part that drifts with the seasons.


def estimate(inputs: LifeInputs) -> Forecast:
    duty, call = inputs.usage.duty, inputs.call
    if duty is None:
        problem = "is required for this method; send one period of SOC and temperature"
        raise InvalidInputError(FIELD, problem, codes.ERROR_REASON_MISSING_FIELD)
    made_by = "CalibrateAgeing (ListProfiles has one each for an LFP, an NMC and an NCA cell)"
    ageing = inputs.pack.model("ageing", model.load, made_by)
    choose_axis(inputs.age_axis, [DAYS] if DAYS in inputs.axes else [], call)
    exposure, count = exposure_of(duty), max(inputs.sample_count, PARAMETER_DRAWS)
    basis = inputs.basis if len(inputs.soh) else SOH_BASIS_FIRST_CAPACITY
    parameters = draw_parameters(ageing, count, inputs.random)
    sizes = law.log_sizes(parameters, law.stresses_of([exposure]))[:, 0]
    spreads, own_past_tests = _spreads(ageing, duty, exposure, call.notes)
    traits = draw_traits(
        sizes,
        law.shapes_of(parameters),
        spreads,
        TEST_ERROR if basis == SOH_BASIS_FIRST_CAPACITY else NEW_SOH_DEVIATION,
        count,
        inputs.random,
    )
    paces = law.clocks_at(1.0, exposure.cycles_per_day)
    lives, age = _today(Lives(traits, ageing.tested_loss, 0 * paces, paces), ageing, inputs)
    left = lives.days_to(inputs.threshold, call)
    some, horizon = lives.first(len(parameters)), _days_followed(inputs, age)
    share = _calendar_share(some, np.minimum(left[: len(parameters)], horizon))
    _warn_of_untested(ageing, exposure, share, inputs)

    doubts = deviates((len(parameters), 1), inputs.random)

    def gain(change: Change, field: str) -> Interval:
        if change.duty is not None and change.duty.has_temperature != duty.has_temperature:
            raise DeclinedError(field, "one duty has a temperature and the other none; send both")
        other = changes.changed(change, duty, exposure)
        notes = call.notes if inputs.usage.changes else Notes()
        past_tests = np.array(extra_spreads(ageing, other, notes, field))
        gains = law.log_sizes(parameters, law.stresses_of([other]))[:, 0] - sizes
        # What the law may miss cancels, as far as both duties lie equally far past the tests.
        gains += np.abs(past_tests - own_past_tests).repeat(2) * doubts
        then = some._replace(paces=law.clocks_at(1.0, other.cycles_per_day), gains=gains)
        return _years_gained(
            left[: len(gains)], then.days_to(inputs.threshold, call), horizon, field
        )

    asked = inputs.usage.changes or [c for c in changes.USUAL if changes.alters(c, duty, exposure)]
    gains = []
    for index, change in enumerate(asked):
        years = call.attempt(gain, change, f"what_ifs[{index}]")
        if isinstance(years, DeclinedError):
            call.notes.warn_unset("what_if_results.years_gained", years.problem)
        gains.append(
            Gain(change, changes.describe(change), years if isinstance(years, Interval) else None)
        )
    if not inputs.usage.changes:
        gains.sort(key=lambda each: -each.years.value if each.years else math.inf)
    return Forecast(
        DAYS,
        age,
        age + left[: inputs.sample_count],
        lambda ages: np.column_stack([some.soh(max(at - age, 0.0)) for at in ages]),
        _sources(ageing, inputs),
        horizon=math.inf if inputs.horizon else age + horizon,
        basis=basis,
        under_duty=UnderDuty(share, gains),
    )


def _spreads(ageing: Ageing, duty: Duty, exposure: Exposure, notes: Notes) -> tuple[Floats, Floats]:
    """For each term; and the duty's `extra_spreads`, which are part of them."""
    if ageing.other_type_spread:
        text = (
            "The profile is a guide to a chemistry, so the interval allows for another cell type. "
            "Send the battery's history, or calibrate on its own cell, to narrow it."
        )
        notes.warn(codes.WARNING_CODE_PROFILE_IS_A_GUIDE, "battery.profile", text)
    if not duty.has_temperature:
        text = "The duty has no temperature, so 25 °C is assumed, and the interval is wider."
        notes.warn(codes.WARNING_CODE_ASSUMPTION_MADE, f"{FIELD}.temperature_c", text)
    climate = 0.0 if duty.has_temperature else CLIMATE_SPREAD
    shared = math.hypot(ageing.cell_spread, ageing.other_type_spread, climate)
    by_time, by_use = past_tests = extra_spreads(ageing, exposure, notes, FIELD)
    if duty.blurred_share > UNKNOWN_RATE_SHARE:
        by_use = math.hypot(by_use, UNKNOWN_RATE_SPREAD * duty.blurred_share)
        text = (
            "Many charges begin and end within two samples, so they may be faster than they look "
            "and the life shorter. Sample every 15 minutes or more often."
        )
        notes.warn(codes.WARNING_CODE_WEAK_EVIDENCE, f"{FIELD}.time_s", text)
    spreads = np.repeat([math.hypot(shared, by_time), math.hypot(shared, by_use)], 2)
    return spreads, np.array(past_tests)


def _today(lives: Lives, ageing: Ageing, inputs: LifeInputs) -> tuple[Lives, float]:
    """The lives at today's age, and that age in days."""
    call, soh = inputs.call, inputs.soh
    if inputs.ages:
        days = inputs.ages_on(DAYS)
    else:
        typical = float(np.median(lives.first(PARAMETER_DRAWS).days_to(soh.item(-1), call)))
        days = np.array([min(typical, DAYS.greatest)])
    cycles = inputs.ages.get(CYCLES, days * inputs.usage.per_day[CYCLES])
    if days[-1] > 0:
        text = "The battery's past is taken to have been under the same conditions as the duty."
        call.notes.warn(codes.WARNING_CODE_ASSUMPTION_MADE, FIELD, text)
    lives = lives._replace(clocks=law.clocks_at(days[-1], cycles[-1]))
    if len(soh):
        ages, health = np.array(seasons(days, soh)).T
        noise = scatter(days, soh) * math.sqrt(len(ages) / len(soh)) if inputs.has_past else 0.0
        own = math.hypot(noise, TEST_ERROR, DRIFTING_SHARE * inputs.shared_error)
        errors = np.hypot(own, STRAY_SHARE * (health.max() - health))
        clocks = law.clocks_at(ages, np.interp(ages, days, cycles))
        order = np.argsort(ages)
        history = clocks[order], health[order], errors[order], inputs.shared_error
        lives = updated(lives, *history, ageing.cell_spread, inputs.random, call)
    return lives, float(days[-1])


def _days_followed(inputs: LifeInputs, age: float) -> float:
    return max(inputs.horizon.get(DAYS, age + DAYS.greatest) - age, 1.0)


def _calendar_share(lives: Lives, days_ahead: Floats) -> Interval:
    losses = lives.losses(np.maximum(days_ahead, 1.0))
    return Interval.of_draws(losses[:, law.BY_TIME].sum(axis=1) / losses.sum(axis=1))


def _years_gained(before: Floats, after: Floats, horizon: float, field: str) -> Interval:
    """Of the lives that end within the horizon as things are."""
    ends = before <= horizon
    if 2 * ends.sum() <= len(ends):
        raise DeclinedError(field, "most lives outlast the horizon already")
    return Interval.of_draws((np.minimum(after[ends], 2 * horizon) - before[ends]) / YEAR_DAYS)


def _warn_of_untested(
    ageing: Ageing, exposure: Exposure, by_time: Interval, inputs: LifeInputs
) -> None:
    notes = inputs.call.notes
    for kind, tested, share in (
        ("storage", ageing.storage, by_time.upper * exposure.parked_share),
        ("cycling", ageing.cycling, 1 - by_time.lower),
    ):
        if not tested and share > UNTESTED_SHARE:
            text = (
                f"The duty's {kind} matters, and the profile was fitted to no {kind} test. That "
                "part rests on how cells usually age."
            )
            notes.warn(codes.WARNING_CODE_AGEING_UNTESTED, "battery.profile", text)
    if 1 - inputs.threshold > ageing.tested_loss:
        text = (
            f"The profile's tests lost about {100 * ageing.tested_loss:.0f} % of their capacity. "
            "Past that, the interval allows for fade that speeds up."
        )
        notes.warn(codes.WARNING_CODE_EXTRAPOLATED, "end_of_life_soh", text)


def _sources(ageing: Ageing, inputs: LifeInputs) -> tuple[Uncertainty, ...]:
    sources = [Uncertainty.PARAMETERS, Uncertainty.CELL_SPREAD, Uncertainty.KNEE]
    sources += [Uncertainty.CELL_TYPE] * bool(ageing.other_type_spread)
    return (*sources, *[Uncertainty.MEASUREMENT] * bool(len(inputs.soh)))


METHOD = LifeMethod(code=common_pb2.METHOD_CALENDAR_AND_CYCLE, estimate=estimate, warm_up=warm_up)
