"""Fits the law to ageing tests: the mode of the posterior, and its curvature there."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.call import Call
from cellgauge_services.methods.lifetime.ageing import law
from cellgauge_services.methods.lifetime.ageing.exposure import Exposure
from cellgauge_services.models.fade.history import YEAR_DAYS

MOST_STEPS, CONVERGED_GAIN = 60, 0.01  # The gain is in chi-square.
NUDGE = 1e-5  # The step of the derivatives, in deviations of a prior.

# Chosen on the sets in docs/methods/ageing.md. Standard deviations of a capacity test, and of a
# cell's drift in a year; the shares by which the law misses a condition, and a cell its twin.
TEST_ERROR, DRIFT, CONDITION_ERROR, TWIN_ERROR = 0.002, 0.004, 0.1, 0.03
LINEAR_BELOW = 0.03  # Errors add to a loss well below this, and multiply one well above it.
LIKE_AGES = 2.0  # The law's miss is alike at ages within e to this power.
DEGREES = 4.0  # Assumed: of Student's t, so that an odd cell does not bend the fit.


class Curve(NamedTuple):
    """One cell's losses, after its first day."""

    days: Floats
    loss: Floats


class Condition(NamedTuple):
    exposure: Exposure
    curves: list[Curve]


class LawFit(NamedTuple):
    parameters: Floats
    covariance_factor: Floats


def compressed(loss: Floats) -> Floats:
    """The scale on which errors are about equal."""
    return np.arcsinh(loss / LINEAR_BELOW)


class Points:
    """Every point of some conditions, in one array."""

    def __init__(self, conditions: Sequence[Condition]) -> None:
        counts = [sum(len(curve.days) for curve in each.curves) for each in conditions]
        self.condition = np.repeat(np.arange(len(conditions)), counts)
        days, self.loss = np.hstack([curve for each in conditions for curve in each.curves])
        paces = np.array([each.exposure.cycles_per_day for each in conditions])
        self._clocks = law.clocks_at(days, days * paces[self.condition])
        self._stresses = law.stresses_of([each.exposure for each in conditions])

    def predict(self, parameters: Floats) -> Floats:
        """A row of losses for each row of `parameters`."""
        sizes = np.exp(law.log_sizes(parameters, self._stresses))[:, self.condition]
        return np.asarray(
            (sizes * law.growth(law.shapes_of(parameters)[:, None], self._clocks)).sum(2)
        )

    def slopes(self, parameters: Floats, directions: Floats) -> Floats:
        """Of each point's compressed loss, along each row of `directions`."""
        moved = compressed(self.predict(np.vstack((parameters, parameters + NUDGE * directions))))
        return np.asarray((moved[1:] - moved[0]).T / NUDGE)


def fit(conditions: Sequence[Condition], call: Call) -> LawFit:
    """By Levenberg and Marquardt's method, on parameters in units of their priors."""
    points, whiteners = Points(conditions), [_whitener(each.curves) for each in conditions]
    ends = np.cumsum([len(whitener) for whitener in whiteners])[:-1]
    measured, scales = compressed(points.loss), np.diag(law.PRIOR_DEVIATIONS)

    def whitened(values: Floats) -> Floats:
        return np.concatenate(list(map(np.matmul, whiteners, np.split(values, ends))))

    def misfit(place: Floats) -> tuple[float, Floats]:
        predicted = points.predict((law.PRIOR_MEANS + place @ scales)[None])[0]
        left = whitened(measured - compressed(predicted))
        return float((DEGREES + 1) * np.log1p(left**2 / DEGREES).sum() + place @ place), left

    place, identity, damping = np.zeros(len(scales)), np.eye(len(scales)), 1.0
    (cost, left), curvature = misfit(place), identity
    for _ in range(MOST_STEPS):
        call.check_wanted()
        slopes = whitened(points.slopes(law.PRIOR_MEANS + place @ scales, scales))
        weighted = slopes.T * (DEGREES + 1) / (DEGREES + left**2)
        curvature, pull, gain = weighted @ slopes + identity, weighted @ left - place, 0.0
        while gain <= 0 and damping < 1e9:
            tried = place + np.linalg.solve(curvature + damping * identity, pull)
            tried_cost, tried_left = misfit(tried)
            if tried_cost < cost:
                gain, place, cost, left = cost - tried_cost, tried, tried_cost, tried_left
            damping = damping / 5 if gain > 0 else 5 * damping + 0.1
        if gain < CONVERGED_GAIN:
            break
    factor = scales @ np.linalg.cholesky(np.linalg.inv(curvature))
    return LawFit(law.PRIOR_MEANS + place @ scales, factor)


def _whitener(curves: list[Curve]) -> Floats:
    """Makes one condition's errors independent. A cell's points share most of theirs, so a test
    counts for little more if it is measured more often."""
    days, loss = np.hstack(curves)
    cell = np.repeat(np.arange(len(curves)), [len(curve.days) for curve in curves])
    is_same, years = cell[:, None] == cell, days / YEAR_DAYS
    # Half of the size is a smooth curve's, so that a point that is low by chance gains no weight.
    root = np.sqrt(days / days.max())
    size = (np.abs(loss) + root * (np.abs(loss) @ root) / (root @ root)) / 2 + 0.005 * root
    likeness = np.exp(-np.abs(np.log(days[:, None] / days)) / LIKE_AGES)
    covariance = (
        TEST_ERROR**2 * (np.eye(len(days)) + is_same)
        + DRIFT**2 * np.minimum.outer(years, years) * is_same
        + np.outer(size, size) * (CONDITION_ERROR**2 * likeness + TWIN_ERROR**2 * is_same)
    )
    scale = np.hypot(size, LINEAR_BELOW)
    return np.asarray(np.linalg.inv(np.linalg.cholesky(covariance / np.outer(scale, scale))))
