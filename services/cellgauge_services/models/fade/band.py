"""A fitted curve with its band, inside the history and past its end."""

import math
from typing import NamedTuple

import numpy as np

from cellgauge_services.core.arrays import Floats, quantiles
from cellgauge_services.core.intervals import student_t90
from cellgauge_services.models.fade import trend
from cellgauge_services.models.fade.fitting import FadeCurve, FadeFit, Points
from cellgauge_services.models.fade.history import HIGHEST_SOH
from cellgauge_services.models.fade.noise import scatter

# In multiples of the last age.
TURN_GRID = np.append(np.linspace(0.0, 1.0, 201)[:-1], np.geomspace(1.0, 1000.0, 1500))
FUTURE_DRAWS = 400
FUTURE_AGES = 64


class Band(NamedTuple):
    ages: Floats
    soh: Floats
    lower: Floats
    upper: Floats

    @classmethod
    def of_paths(cls, ages: Floats, paths: Floats) -> "Band":
        """The median and the middle 90 % of the rows."""
        return cls(ages, *quantiles(np.sort(paths.T), 0.5, 0.05, 0.95))

    def until(self, age: float) -> "Band":
        return Band(*(column[self.ages <= age] for column in self))

    def through(self, soh: Floats) -> "Band":
        """About another centre, and wide enough to hold it."""
        return Band(self.ages, soh, np.minimum(self.lower, soh), np.maximum(self.upper, soh))

    def clipped(self) -> "Band":
        """Within the health that a battery can have."""
        return Band(self.ages, *(np.clip(column, 0.0, HIGHEST_SOH) for column in self[1:]))


def turn(curve: FadeCurve) -> float:
    """The age, no earlier than the last point, past which a curve that fell would be rising."""
    steps = np.diff(curve.health(TURN_GRID * curve.last_age, 1.0))
    rising = (steps > 1e-12) & np.logical_or.accumulate(steps < -1e-12) & (TURN_GRID[:-1] >= 1)
    return float(TURN_GRID[np.argmax(rising)]) * curve.last_age if rising.any() else math.inf


def course(curve: FadeCurve, ages: Floats, c_rate: Floats | float) -> Floats:
    """The curve, except that health never rises after the last point."""
    health = curve.health(np.minimum(ages, turn(curve)), c_rate)
    ceiling = curve.health(np.minimum(ages, curve.last_age), c_rate)
    return np.clip(np.minimum(health, ceiling), 0.0, HIGHEST_SOH)


def band(fit: FadeFit, points: Points, ages: Floats, c_rate: float, shared_error: float) -> Band:
    """Past the last point no shape is sure to hold, so the band takes in every likely trend."""
    curve = fit.curve
    soh = course(curve, ages, c_rate)
    half_width = fit.half_widths(np.minimum(ages, curve.last_age), c_rate)
    lower, upper = soh - half_width, soh + half_width
    if (later := ages > points.ages[-1]).any():
        shift = curve.health(points.ages, c_rate) - curve.health(points.ages, points.c_rate)
        future = _future(points.ages, points.soh + shift, float(ages.max()))
        lower[later] = np.minimum(lower, np.interp(ages, future.ages, future.lower))[later]
        upper[later] = np.maximum(upper, np.interp(ages, future.ages, future.upper))[later]
    below, above = np.hypot(soh - lower, shared_error), np.hypot(upper - soh, shared_error)
    return Band(ages, soh, soh - below, soh + above)


def batch_band(bands: list[Band]) -> Band:
    """The mean of cells' curves, with a band for one more cell of their batch."""
    ages, soh, lower, upper = np.array(bands).transpose(1, 0, 2)
    mean, count = soh.mean(axis=0), len(bands)
    spread = student_t90(count - 1) * soh.std(axis=0, ddof=1) * math.sqrt(1 + 1 / count)
    below = np.hypot(spread, (soh - lower).mean(axis=0))
    above = np.hypot(spread, (upper - soh).mean(axis=0))
    return Band(ages[0], mean, mean - below, mean + above)


def _future(ages: Floats, soh: Floats, last_age: float) -> Band:
    random = np.random.default_rng(0)
    futures = trend.draw_futures(trend.measure(ages, soh), FUTURE_DRAWS, random)
    grid = np.geomspace(ages[-1], last_age, FUTURE_AGES)
    errors = random.normal(0.0, scatter(ages, soh), (FUTURE_DRAWS, 1))
    return Band.of_paths(grid, futures.soh_at(grid) + errors)
