"""Life by the similarity model: as Perez et al. publish it, or with real cells' spread added."""

import math

import numpy as np

from cellgauge.v1 import common_pb2
from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.errors import DeclinedError
from cellgauge_services.methods.lifetime import LifeMethod
from cellgauge_services.methods.lifetime.similarity import database, model, monte_carlo
from cellgauge_services.methods.lifetime.similarity.draws import extrapolation_error, read_draws
from cellgauge_services.methods.lifetime.similarity.monte_carlo import Keys, Simulation, draw_keys
from cellgauge_services.models.fade.history import CYCLES, choose_axis
from cellgauge_services.models.life import forecast
from cellgauge_services.models.life.age_conversion import AgeConverter
from cellgauge_services.models.life.forecast import PATH_COUNT, Forecast, Uncertainty
from cellgauge_services.models.life.inputs import LifeInputs

DEFAULT_CYCLES = 20_000
MOST_CYCLES = 100_000
SPREAD_HEADROOM = 4  # Stretched lives end sooner, so the model must run past the horizon.
PILOT_LIVES = 64
PATH_MARKS = 48
PATH_REACH = 2.0  # Multiples of the median life left.

# Assumed: multiples of the database's last cycle past which today's age, or a life, is declined.
FAR_AGE, FAR_LIFE = 3.0, 10.0
SMALLEST_SPREAD = 0.05  # Assumed: no batch is more alike, so it is the floor of the spread.
# Assumed: a battery's past pace, over the model's, divides its life left to this power.
PACE_EXPONENT = 0.5
LEAST_LOSS_FOR_PACE = 0.02
UNLIKE_PACE, FASTEST_PACE = 1.5, 5.0  # The ratio that draws a warning, and its cap.


def as_published(inputs: LifeInputs) -> Forecast:
    text = "The interval reflects only the random usage. Real cells differ far more."
    inputs.call.notes.warn(codes.WARNING_CODE_INTERVAL_INCOMPLETE, "method", text)
    return estimate(inputs, with_spread=False)


def estimate(inputs: LifeInputs, with_spread: bool = True) -> Forecast:
    call, random = inputs.call, inputs.random
    known = inputs.pack.model("similarity", model.load, "CalibrateLifetime")
    choose_axis(inputs.age_axis, [CYCLES], call)
    draws = read_draws(inputs.usage, known, call)
    uncertainty = extrapolation_error(draws, known, call)
    simulation = Simulation(known, draws, inputs.threshold, call)
    keys = draw_keys(inputs.sample_count, random)
    soh, soh_error = inputs.today() if len(inputs.soh) else (1.0, 0.0)
    age = _age(inputs, simulation, keys, soh)
    start = age if len(inputs.soh) else 0.0  # with no health known, each life runs from new
    asked = AgeConverter(inputs, CYCLES, age).horizon()
    horizon = min(age + DEFAULT_CYCLES if asked is None else asked, age + MOST_CYCLES)
    cycles = horizon - start
    if with_spread and asked is not None:
        cycles = min(SPREAD_HEADROOM * cycles, MOST_CYCLES)
    left = simulation.lives(keys, start, soh, inputs.threshold, math.floor(cycles))
    typical = float(np.median(np.minimum(left, cycles)))
    _check_reach(start + left, start + min(typical, horizon - start), inputs, known)
    stretch, includes = np.ones(len(left)), [Uncertainty.USAGE]
    if with_spread:
        pace = _pace(inputs, simulation, keys, start, soh)
        stretch = _stretches(
            inputs, simulation, start, typical, math.hypot(uncertainty, math.log(pace))
        )
        stretch /= pace
        includes += [Uncertainty.CELL_SPREAD, Uncertainty.KNEE]
        if soh_error:
            margin = max(soh - inputs.threshold, soh_error)
            stretch *= np.maximum(random.normal(1.0, soh_error / margin, len(left)), 1e-3)
            includes.append(Uncertainty.MEASUREMENT)

    def paths(ages: Floats) -> Floats:
        reach = min(max(ages[-1] - start, PATH_REACH * typical * with_spread), cycles)
        marks = np.unique(np.ceil(np.linspace(0, 1, PATH_MARKS) ** 1.5 * max(reach, 1.0)))
        rows = simulation.paths(keys[:PATH_COUNT], start, soh, marks)
        pairs = zip(rows, stretch, strict=False)
        return np.array([_extended((ages - start) / factor, marks, row) for row, factor in pairs])

    return Forecast(CYCLES, age, start + left * stretch, paths, tuple(includes), horizon)


def _extended(at: Floats, marks: Floats, soh: Floats) -> Floats:
    rate = (soh[-2] - soh[-1]) / (marks[-1] - marks[-2])
    return np.asarray(np.interp(at, marks, soh) - rate * np.maximum(at - marks[-1], 0.0))


def _model_age(simulation: Simulation, keys: Keys, soh: float) -> float:
    """The age at which the model's own cell has this health."""
    if soh >= 1:
        return 0.0
    cycles = min(math.ceil(FAR_LIFE * simulation.database.last_cycle), MOST_CYCLES)
    return float(np.median(simulation.lives(keys[:PILOT_LIVES], 0.0, 1.0, soh, cycles)))


def _age(inputs: LifeInputs, simulation: Simulation, keys: Keys, soh: float) -> float:
    if inputs.ages and CYCLES in inputs.axes:
        age = float(inputs.ages_on(CYCLES)[-1])
    elif len(inputs.soh):
        age = _model_age(simulation, keys, soh)
        inputs.call.notes.default("current_age.cycles", min(age, CYCLES.greatest))
    else:
        raise DeclinedError("current_age", "needs cycles; give them, or usage.cycles_per_day")
    if age > FAR_AGE * simulation.database.last_cycle:
        raise DeclinedError(
            "current_age",
            f"lies far past the database's last cycle, {simulation.database.last_cycle:g}; "
            "send the battery's history with METHOD_OWN_TREND",
            codes.ERROR_REASON_OUTSIDE_CALIBRATION,
        )
    return age


def _check_reach(
    lives: Floats, typical: float, inputs: LifeInputs, known: database.Database
) -> None:
    ended = lives[np.isfinite(lives)]
    if typical > FAR_LIFE * known.last_cycle and 2 * len(ended) > len(lives):
        raise DeclinedError(
            "end_of_life_soh",
            f"is reached far past the database's last cycle, {known.last_cycle:g}; raise it, or "
            "calibrate with longer curves",
            codes.ERROR_REASON_OUTSIDE_CALIBRATION,
        )
    if max(typical, ended.max(initial=0.0)) > known.last_cycle:
        text = f"The database ends at cycle {known.last_cycle:g}; later cycles extend its curves."
        inputs.call.notes.warn(codes.WARNING_CODE_EXTRAPOLATED, "end_of_life_cycles", text)


def _pace(inputs: LifeInputs, simulation: Simulation, keys: Keys, age: float, soh: float) -> float:
    """How much faster than the model's cell this one will age, judged by its past."""
    if not (age and inputs.ages and CYCLES in inputs.axes):
        return 1.0
    expected = simulation.paths(
        keys[:PILOT_LIVES], 0.0, 1.0, np.array([0, min(age // 1 + 1, MOST_CYCLES)])
    )
    if 1 - min(soh, float(expected[:, 1].mean())) < LEAST_LOSS_FOR_PACE:
        return 1.0
    pace = min(max(_model_age(simulation, keys, soh) / age, 1 / FASTEST_PACE), FASTEST_PACE)
    if not 1 / UNLIKE_PACE <= pace <= UNLIKE_PACE:
        text = (
            f"The battery has aged {'faster' if pace > 1 else 'slower'} than the database's cells."
        )
        inputs.call.notes.warn(codes.WARNING_CODE_UNLIKE_PROFILE, "current_soh", text)
    return float(pace**PACE_EXPONENT)


def _stretches(
    inputs: LifeInputs, simulation: Simulation, age: float, left: float, uncertainty: float
) -> Floats:
    known = simulation.database
    typical = database.inputs_of(simulation.draws.typical[None]) * known.scales
    nearest = np.argmin(np.linalg.norm(known.model.inputs - typical, axis=1))
    spread = forecast.LIKE_CELL_SPREAD if known.log_life_spread is None else known.log_life_spread
    spread = math.hypot(max(spread, SMALLEST_SPREAD), uncertainty)
    measured = float(known.last_measured[nearest])
    return forecast.stretches(left, age, measured, spread, inputs.sample_count, inputs.random)


WITH_SPREAD = LifeMethod(
    code=common_pb2.METHOD_SIMILARITY_WITH_SPREAD, estimate=estimate, warm_up=monte_carlo.warm_up
)
AS_PUBLISHED = LifeMethod(
    code=common_pb2.METHOD_SIMILARITY, estimate=as_published, warm_up=monte_carlo.warm_up
)
