"""Life from how vehicle batteries usually wear, updated by this battery's health at its age.

A week of estimates shows no trend, only noise. So the forecast starts from a population of lives,
and weights each by how well it explains the history: importance sampling. The draws are fixed, so
the answer moves smoothly with the input, and a healthier battery is never given the higher risk.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from cellgauge.v1 import common_pb2
from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge_services.core.arrays import Floats, Singles, resample
from cellgauge_services.core.errors import DeclinedError
from cellgauge_services.methods.lifetime import LifeMethod
from cellgauge_services.models.fade.history import DAYS, YEAR_DAYS
from cellgauge_services.models.fade.trend import NEW_SOH_DEVIATION, SMALLEST_ERROR
from cellgauge_services.models.life.forecast import PATH_COUNT, Forecast
from cellgauge_services.models.life.futures import SOURCES
from cellgauge_services.models.life.inputs import LifeInputs
from cellgauge_services.models.life.seasons import seasons

DRAWS = 20_000
FEWEST_FITTING_DRAWS = 20
"""With fewer lives that fit, the battery is not of this population, and is declined."""

# Assumed, and never fitted to a fleet: these set every life and risk that has no other evidence.
USUAL_YEARS, USUAL_LOSS, LOSS_SPREAD = 3.0, 0.07, 0.7
"""The loss after three years, and the spread of its logarithm. Nine batteries in ten have then
lost from 2 to 22 %, which takes in private cars and taxis."""
USUAL_EXPONENT, EXPONENT_SPREAD = 0.75, 0.3
"""Loss grows as age to a power: 0.5 where film growth rules, and 1 where cycling does."""
FUTURE_SPREAD = 0.45
"""Of the logarithm of future wear over what the past implies, for a change of use or a knee."""
SEASONAL_ERROR = 0.012
"""The standard deviation by which field estimates drift together, with season and use."""


class Lives(NamedTuple):
    """Possible lives of one battery; each array has a value for every one.

    They are in single precision, in which NumPy takes powers several times faster.
    """

    age_days: float
    soh: Singles
    loss: Singles
    """The health lost so far, as it will go on."""
    exponent: Singles
    weight: Floats
    """They sum to one."""

    def soh_at(self, days: Floats) -> Floats:
        """One row for each life."""
        log_ages = np.log(np.maximum(days / self.age_days, 1.0)).astype(np.float32)
        soh = np.exp(np.multiply.outer(log_ages, self.exponent))
        soh -= 1
        soh *= -self.loss
        soh += self.soh
        return np.asarray(np.maximum(soh, 0, out=soh).T)

    def days_at(self, soh: float) -> Floats:
        growth = 1 + np.maximum(self.soh.astype(np.float64) - soh, 0) / self.loss
        return np.asarray(self.age_days * growth ** (1 / self.exponent))

    def drawn(self, count: int) -> "Lives":
        """`count` lives of equal weight, by systematic resampling."""
        rows, weight = resample(self.weight, count), np.full(count, 1 / count)
        return Lives(self.age_days, self.soh[rows], self.loss[rows], self.exponent[rows], weight)


@cache
def _population() -> Singles:
    """Rows of each life's loss after `USUAL_YEARS`, exponent, future pace and normal deviate."""
    size, shape, future, level = np.random.default_rng(0).standard_normal((4, DRAWS))
    scale = USUAL_LOSS * np.exp(LOSS_SPREAD * size)
    exponent = USUAL_EXPONENT * np.exp(EXPONENT_SPREAD * shape)
    return np.array([scale, exponent, np.exp(FUTURE_SPREAD * future), level], np.float32)


def lives_of(days: Floats, soh: Floats, shared_error: float) -> Lives:
    """Given health at rising ages, the last of which is today's. `shared_error` is the standard
    deviation of an error that every point shares."""
    scale, exponent, pace, level = _population()

    def loss_at(age_days: float) -> Singles:
        log_age = math.log(max(age_days, 1.0) / YEAR_DAYS / USUAL_YEARS)
        return np.asarray(scale * np.exp(exponent * log_age))

    # What each life leaves unexplained is a level that all points share (the new battery's own
    # health, and the estimates' bias), and each season's drift.
    misses = [loss_at(age) + (mean - 1) for age, mean in seasons(days, soh)]
    mean_miss = sum(misses[1:], misses[0]) / len(misses)
    error = max(shared_error, SMALLEST_ERROR) ** 2 + SEASONAL_ERROR**2 / len(misses)
    variance = NEW_SOH_DEVIATION**2 + error
    surprise = mean_miss**2 / variance
    for miss in misses if len(misses) > 1 else ():
        surprise += ((miss - mean_miss) / SEASONAL_ERROR) ** 2
    # Capped, since numbers too small for full precision are slow.
    weight = np.exp(np.maximum((surprise.min() - surprise) / 2, -60)).astype(np.float64)
    weight /= weight.sum()
    if 1 / (weight @ weight) < FEWEST_FITTING_DRAWS or mean_miss @ weight > 4 * math.sqrt(variance):
        raise DeclinedError(
            "history",
            "is unlike the usual wear of a battery of this age; check the rating, and the day from "
            "which its age is counted",
        )
    share = NEW_SOH_DEVIATION**2 / variance
    new_soh = 1 + share * mean_miss + math.sqrt(share * error) * level
    loss = loss_at(float(days[-1]))
    return Lives(max(float(days[-1]), 1.0), new_soh - loss, loss * pace, exponent, weight)


def estimate(inputs: LifeInputs) -> Forecast:
    if not (inputs.knows_today and DAYS in inputs.axes and inputs.allows(DAYS)):
        raise DeclinedError(
            "history", "is needed, in days; send one, or current_soh with current_age.days"
        )
    lives = lives_of(inputs.ages_on(DAYS), inputs.soh, inputs.shared_error)
    text = "The forecast takes the battery to wear as vehicle batteries usually do."
    inputs.call.notes.warn(codes.WARNING_CODE_ASSUMPTION_MADE, "history", text)
    ends = lives.drawn(inputs.sample_count).days_at(inputs.threshold)
    paths, weighted = lives.drawn(PATH_COUNT).soh_at, (lives.soh_at, lives.weight)
    return Forecast(DAYS, lives.age_days, ends, paths, SOURCES, weighted_paths=weighted)


METHOD = LifeMethod(code=common_pb2.METHOD_USUAL_WEAR, estimate=estimate)
