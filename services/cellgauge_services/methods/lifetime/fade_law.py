"""Life by the fade law of Singh et al. 2019: fitted to the history, or the profile's own."""

import math

import numpy as np

from cellgauge.v1 import common_pb2
from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.errors import DeclinedError
from cellgauge_services.methods.lifetime import LifeMethod
from cellgauge_services.models.fade import fitting, law, model, shapes, trend
from cellgauge_services.models.fade.history import CYCLES, Axis, choose_axis, distinct_ages
from cellgauge_services.models.life import forecast
from cellgauge_services.models.life.forecast import PATH_COUNT, Forecast, Uncertainty
from cellgauge_services.models.life.inputs import LifeInputs

OWN_FIT_SPREAD = 0.3  # Assumed: what a quadratic's misses add to the spread of the log of life.


def estimate(inputs: LifeInputs) -> Forecast:
    if inputs.has_past:
        return _fitted(inputs)
    batch = model.law_of(inputs.pack)
    if batch is None:
        raise DeclinedError(
            "battery.profile",
            "has no fade law; calibrate it on histories in cycles",
            codes.ERROR_REASON_NOT_CALIBRATED,
        )
    choose_axis(inputs.age_axis, [CYCLES] if CYCLES in inputs.axes else [], inputs.call)
    own = batch.law._replace(k3=batch.law.k3 * batch.c_rate)
    age = float(inputs.ages_on(CYCLES)[-1]) if inputs.ages else _end(own, inputs.soh[-1])
    if len(inputs.soh):  # move the curve through today's health
        own = own._replace(
            k3=own.k3 + float(own.state_of_health(np.array(age), 1) - inputs.soh[-1])
        )
    end = _end(own, inputs.threshold)
    if end > batch.last_cycle:
        text = f"The law was measured up to cycle {batch.last_cycle:g}, and is extended past it."
        inputs.call.notes.warn(codes.WARNING_CODE_EXTRAPOLATED, "end_of_life_cycles", text)
    misfit = batch.mean_absolute_error / (1 - inputs.threshold)
    spread = math.hypot(forecast.LIKE_CELL_SPREAD, min(misfit, 1.0))
    start = age if len(inputs.soh) else 0.0
    return _spread(inputs, own, CYCLES, (age, start, batch.last_cycle), spread)


def _fitted(inputs: LifeInputs) -> Forecast:
    axis = choose_axis(inputs.age_axis, inputs.axes, inputs.call)
    ages, soh = inputs.ages_on(axis), inputs.soh
    if distinct_ages(ages) < shapes.QUADRATIC.fewest_points:
        raise DeclinedError("history", "needs three points at different ages for this method")
    measured = trend.measure(ages, soh, inputs.shared_error)
    if not (measured.is_measurable or (np.diff(soh) < 0).all()):
        raise DeclinedError("history", "shows no fade beyond its own scatter; send a longer one")
    curve = fitting.fit_curve(shapes.QUADRATIC, fitting.Points(ages, soh, np.ones(len(soh))))
    recent = measured.recent
    uncertainty = recent.rate_error / max(recent.rate, recent.rate_error)
    own, age = law.Law(*(curve.values * curve.units).tolist()), float(ages[-1])
    return _spread(inputs, own, axis, (age, age, age), math.hypot(OWN_FIT_SPREAD, uncertainty))


def _end(own: law.Law, threshold: float) -> float:
    end = own.end_of_life(float(threshold), 1.0)
    if end is None or end > 1e15:
        raise DeclinedError(
            "method",
            "the fade law levels out above the threshold, so it gives no end of life; leave the "
            "method unset",
        )
    return end


def _spread(
    inputs: LifeInputs, own: law.Law, axis: Axis, marks: tuple[float, float, float], spread: float
) -> Forecast:
    """`marks` are today's age, the age up to which health is known, and the last age measured."""
    age, start, measured = marks
    left = max(_end(own, inputs.threshold) - start, 0.0)
    count = inputs.sample_count
    stretch = forecast.stretches(left, start, measured, spread, count, inputs.random)

    def paths(ages: Floats) -> Floats:
        own_ages = start + (ages - start) / stretch[:PATH_COUNT, None]
        return own.state_of_health(np.minimum(own_ages, max(own.turn, start)), 1.0)

    includes = (Uncertainty.CELL_SPREAD, Uncertainty.KNEE)
    lives = start + left * stretch
    return Forecast(axis, age, lives, paths, includes, best_age=start + left)


METHOD = LifeMethod(code=common_pb2.METHOD_FADE_LAW, estimate=estimate)
