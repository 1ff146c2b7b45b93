"""Fits one shape to one history by least squares, with intervals that allow for correlation."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.intervals import Z90, Interval, student_t90
from cellgauge_services.models.fade.noise import ASSUMED_SCATTER, independent_share
from cellgauge_services.models.fade.polyline import group_means
from cellgauge_services.models.fade.shapes import KNEE, Shape

SEARCH_POINTS = 200  # Settings are searched on so many group means; weights use every point.
KNEE_STARTS = 24
SEARCH_STEPS = 25
DIFFERENCE_STEP = 1e-6
FEWEST_DEGREES = 2.0  # Of freedom, however correlated the residuals.


class Points(NamedTuple):
    ages: Floats
    soh: Floats
    c_rate: Floats

    def first(self, count: int) -> "Points":
        return Points(self.ages[:count], self.soh[:count], self.c_rate[:count])

    def thinned(self, count: int) -> "Points":
        if len(self.soh) <= count:
            return self
        starts = np.arange(count) * len(self.soh) // count
        return Points(*(group_means(column, starts) for column in self))


@dataclass(frozen=True)
class FadeCurve:
    """A shape with its values, which are in shares of `last_age`."""

    shape: Shape
    values: Floats
    last_age: float

    def health(self, ages: Floats, c_rate: Floats | float) -> Floats:
        return self.shape.health(ages / self.last_age, c_rate * np.ones_like(ages), self.values)

    def sensitivities(self, ages: Floats, c_rate: Floats | float) -> Floats:
        """How the health at each age changes with each value."""
        health, columns = self.health(ages, c_rate), []
        for step in DIFFERENCE_STEP * np.eye(len(self.values)):
            moved = FadeCurve(self.shape, self.values + step, self.last_age)
            columns.append((moved.health(ages, c_rate) - health) / DIFFERENCE_STEP)
        return np.column_stack(columns)

    @property
    def units(self) -> Floats:
        return self.last_age ** np.array(list(self.shape.parameters.values()), dtype=np.float64)


class FadeFit(NamedTuple):
    curve: FadeCurve
    factor: Floats
    """Times its own transpose, the covariance of the values."""
    deviation: float
    """The scatter of points about the curve."""
    reach: float
    """Half the width of a 90 % interval, in standard errors."""

    def parameters(self) -> dict[str, Interval]:
        curve, errors = self.curve, np.linalg.norm(self.factor, axis=1)
        return {
            name: Interval.around(float(value), self.reach * float(error)).scaled(float(unit))
            for name, value, error, unit in zip(
                curve.shape.parameters, curve.values, errors, curve.units, strict=True
            )
        }

    def half_widths(self, ages: Floats, c_rate: float) -> Floats:
        """Of the 90 % band for a measurement, were the shape right."""
        errors = np.linalg.norm(self.curve.sensitivities(ages, c_rate) @ self.factor, axis=1)
        return np.asarray(self.reach * np.hypot(errors, self.deviation))


def fit_curve(shape: Shape, points: Points) -> FadeCurve:
    last_age = float(points.ages[-1])
    scaled = points._replace(ages=points.ages / last_age)
    settings = _search(shape, scaled.thinned(SEARCH_POINTS)) if shape.bounds else np.empty(0)
    return FadeCurve(shape, np.append(_solve(shape, scaled, settings)[0], settings), last_age)


def mean_curve(curves: Sequence[FadeCurve]) -> FadeCurve | None:
    """Singh's batch average. None for a shape whose mean parameters are not its mean curve."""
    shape = curves[0].shape
    if shape.bounds:
        return None
    values = np.mean([curve.values * curve.units for curve in curves], axis=0)
    mean = FadeCurve(shape, values, max(curve.last_age for curve in curves))
    return FadeCurve(shape, values / mean.units, mean.last_age)


def fit(shape: Shape, points: Points) -> FadeFit:
    curve = fit_curve(shape, points)
    residuals = points.soh - curve.health(points.ages, points.c_rate)
    spare, share = len(residuals) - len(curve.values), independent_share(residuals)
    if spare > 0:
        independent = len(residuals) * share
        degrees = max(independent - len(curve.values), min(spare, FEWEST_DEGREES))
        deviation, reach = math.sqrt(residuals @ residuals / spare), student_t90(degrees)
    else:
        deviation, reach = ASSUMED_SCATTER, Z90
    slopes = curve.sensitivities(points.ages, points.c_rate)
    sizes = np.maximum(np.linalg.norm(slopes, axis=0), 1e-9)
    # A value that the points cannot tell gets an enormous interval, not a singular matrix.
    _, strengths, directions = np.linalg.svd(slopes / sizes, full_matrices=False)
    factor = directions.T / np.maximum(strengths, 1e-7) / sizes[:, None]
    return FadeFit(curve, factor * deviation / math.sqrt(share), deviation, reach)


def _solve(shape: Shape, points: Points, settings: Floats) -> tuple[Floats, Floats]:
    """The best weights for these settings, and their residuals."""
    design = shape.design(points.ages, points.c_rate, settings)
    sizes = np.maximum(np.abs(design).max(axis=0), 1e-9)
    weights = np.linalg.lstsq(design / sizes, points.soh - shape.base, rcond=1e-10)[0] / sizes
    return weights, points.soh - shape.base - design @ weights


def _search(shape: Shape, points: Points) -> Floats:
    from scipy.optimize import least_squares  # slow to import, and most workers never fit

    def residuals(settings: Floats) -> Floats:
        return _solve(shape, points, settings)[1]

    lowest, highest = np.array(shape.bounds).T
    starts = np.array(shape.starts)
    if shape is KNEE:  # each line needs points of its own
        ages = np.unique(points.ages)
        lowest, highest = ages[[min(1, len(ages) - 1)]], ages[[max(len(ages) - 2, 0)]]
        starts = np.linspace(lowest, highest, KNEE_STARTS)
    start: Floats = min(starts, key=lambda settings: float(np.sum(residuals(settings) ** 2)))
    if (highest - lowest < 1e-9).any():
        return start
    best = least_squares(
        residuals,
        start,
        bounds=(lowest, highest),
        max_nfev=SEARCH_STEPS,
        ftol=1e-5,
        gtol=1e-14,
        x_scale=np.abs(start) + 0.05,
    )
    return np.asarray(best.x, dtype=np.float64)
