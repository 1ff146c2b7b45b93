"""The posterior of a cell's wear, given one run.

The unknowns are the four of `cell`'s wear, the lithium held in the middle of the run, and the size
of each disturbance. All but the losses and the lithium held add to the voltage linearly.
"""

import math

import numpy as np

from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.compiled import kernel, vector_kernel
from cellgauge_services.models.electrodes.cell import (
    GROWTH,
    LITHIUM,
    NEGATIVE,
    POSITIVE,
    Balance,
    Ends,
    capacity,
    potential,
    voltage,
    worn,
)

HELD = GROWTH + 1  # The index of the lithium held. Those of the disturbances follow.
MOST_STEPS = 8
CONVERGED_GAIN = 0.1  # A step that promises less, in chi-square, is the last.
STARTING_PLACES = 32
LARGEST_LOSS = 0.85
DEGREES = 4.0  # Assumed: of Student's t, so that a large misfit widens the posterior.


@kernel
def posterior(
    curves_v: Floats,
    new: Balance,
    run: Floats,
    shapes_v: Floats,
    means: Floats,
    spreads: Floats,
    log_priors: Floats,
    noises_v: Floats,
    correlation: float,
) -> tuple[Floats, Floats, float, int, Floats]:
    """The mean and covariance of the unknowns, the best chi-square for each segment, and the
    likeliest stage with its own unknowns.

    `run` has three rows: position from the middle, voltage less the expected drop, and the error
    of that. `shapes_v` has a row for each unknown, with what a unit of it adds, if that is linear.
    The other arrays have a row for each stage of life. Each stage is fitted apart, by Gauss-Newton
    steps, and they are mixed by their evidence.
    """
    stages, size = means.shape
    segments = run.shape[1]
    values, inverses = means.copy(), np.zeros((stages, size, size))
    weights, evidence, misfits = np.empty(segments), log_priors.copy(), np.empty(stages)
    for stage in range(stages):
        for segment in range(segments):
            weights[segment] = 1 / math.sqrt(noises_v[stage] ** 2 + run[2, segment] ** 2)
            evidence[stage] += math.log(weights[segment])
        for index in range(size):
            evidence[stage] -= math.log(spreads[stage, index])
        stage_v, found, spread = curves_v[stage], values[stage], spreads[stage]
        found[HELD] = _first_place(stage_v, new, run, shapes_v, found, spread, noises_v[stage])
        cost, log_determinant = _descend(
            stage_v, new, run, shapes_v, weights, correlation, spread, found, inverses[stage]
        )
        misfits[stage] = (DEGREES + cost) / (DEGREES + segments)
        evidence[stage] -= (log_determinant + (DEGREES + segments) * math.log(misfits[stage])) / 2
    mean, covariance, misfit = _mixed(values, inverses, evidence, misfits)
    best = 0
    for stage in range(stages):
        best = stage if evidence[stage] > evidence[best] else best
    return mean, covariance, misfit, best, values[best]


@kernel
def _descend(
    curves_v: Floats,
    new: Balance,
    run: Floats,
    shapes_v: Floats,
    weights: Floats,
    correlation: float,
    spreads: Floats,
    values: Floats,
    covariance: Floats,
) -> tuple[float, float]:
    """Move `values` from the prior's mean to the posterior's mode, and fill in `covariance`.

    Returns the chi-square there, and the logarithm of the determinant of its curvature.
    """
    size, segments = shapes_v.shape
    means, tried, step = values.copy(), values.copy(), np.zeros(size)
    rows, pulls = np.empty((size + 1, segments)), np.empty(size)
    least, log_determinant, reach = np.inf, 0.0, 1.0
    for _ in range(MOST_STEPS):
        _linearise(curves_v, new, run, shapes_v, tried, weights, correlation, rows)
        cost = _dot(rows, size, size)
        for index in range(size):
            cost += ((tried[index] - means[index]) / spreads[index]) ** 2
            pulls[index] = (
                _dot(rows, index, size) - (tried[index] - means[index]) / spreads[index] ** 2
            )
        reach /= 3
        if cost < least:
            least, reach = cost, 1.0
            for index in range(size):
                values[index] = tried[index]
            log_determinant, promised = _newton_step(rows, spreads, pulls, covariance, step)
            if promised < CONVERGED_GAIN:
                break
        for index in range(size):
            tried[index] = values[index] + reach * step[index]
        for index in range(GROWTH):
            tried[index] = min(tried[index], LARGEST_LOSS)
    return least, log_determinant


@kernel
def _newton_step(
    rows: Floats, spreads: Floats, pulls: Floats, covariance: Floats, step: Floats
) -> tuple[float, float]:
    """Fill in `covariance` and `step`. Returns as `invert` does, and the gain in chi-square."""
    for index in range(len(step)):
        for other in range(index + 1):
            covariance[index, other] = covariance[other, index] = _dot(rows, index, other)
        covariance[index, index] += 1 / spreads[index] ** 2
    log_determinant, promised = invert(covariance), 0.0
    for index in range(len(step)):
        step[index] = 0.0
        for other in range(len(step)):
            step[index] += covariance[index, other] * pulls[other]
        promised += step[index] * pulls[index]
    return log_determinant, promised


@kernel
def _mixed(
    values: Floats, inverses: Floats, evidence: Floats, misfits: Floats
) -> tuple[Floats, Floats, float]:
    stages, size = values.shape
    mean, covariance = np.zeros(size), np.zeros((size, size))
    top, total, misfit = -np.inf, 0.0, 0.0
    for stage in range(stages):
        top = max(top, evidence[stage])
    for stage in range(stages):
        total += math.exp(evidence[stage] - top)
    for stage in range(stages):
        share = math.exp(evidence[stage] - top) / total
        misfit += share * misfits[stage]
        for row in range(size):
            mean[row] += share * values[stage, row]
            for column in range(size):
                own = max(misfits[stage], 1.0) * inverses[stage, row, column]
                covariance[row, column] += share * (
                    own + values[stage, row] * values[stage, column]
                )
    for row in range(size):
        for column in range(size):
            covariance[row, column] -= mean[row] * mean[column]
    return mean, covariance, misfit


@kernel
def _first_place(
    curves_v: Floats,
    new: Balance,
    run: Floats,
    shapes_v: Floats,
    values: Floats,
    spreads: Floats,
    noise_v: float,
) -> float:
    """Where a cell with this wear is most like the run, in shape and less strictly in level."""
    cell, segments = worn(new, values), run.shape[1]
    level_variance = noise_v**2
    for index in range(len(values)):
        level_variance += (spreads[index] * shapes_v[index, segments // 2]) ** 2
    reach = abs(run[0, 0])
    low = max(cell.lithium - cell.positive, 0.0) + reach
    best, least = low, np.inf
    for place in range(STARTING_PLACES):
        held = low + (cell.lithium - reach - low) * place / (STARTING_PLACES - 1)
        total = squares = count = 0.0
        for segment in range(0, segments, max((segments - 1) // 4, 1)):
            left_v = run[1, segment] - values[GROWTH] * shapes_v[GROWTH, segment]
            left_v -= voltage(curves_v, cell, held + run[0, segment])
            total, squares, count = total + left_v, squares + left_v**2, count + 1
        level_v = total / count
        cost = (squares / count - level_v**2) / noise_v**2 + level_v**2 / level_variance
        if cost < least:
            best, least = held, cost
    return float(best)


@vector_kernel
def _linearise(
    curves_v: Floats,
    new: Balance,
    run: Floats,
    shapes_v: Floats,
    values: Floats,
    weights: Floats,
    correlation: float,
    rows: Floats,
) -> None:
    """Fill `rows` with the voltage's derivative by each unknown, and lastly with the residual.

    All are whitened for an error that follows its neighbour's with the given correlation.
    """
    cell, (size, segments) = worn(new, values), shapes_v.shape
    for segment in range(segments):
        held = values[HELD] + run[0, segment]
        in_negative, in_positive = held / cell.negative, (cell.lithium - held) / cell.positive
        negative_v, negative_slope = potential(curves_v, 0, in_negative)
        positive_v, positive_slope = potential(curves_v, 1, in_positive)
        left_v = run[1, segment] - positive_v + negative_v
        for index in range(GROWTH, size):
            rows[index, segment] = shapes_v[index, segment]
            left_v -= values[index] * shapes_v[index, segment]
        rows[LITHIUM, segment] = -positive_slope * new.lithium / cell.positive
        rows[NEGATIVE, segment] = -negative_slope * in_negative * new.negative / cell.negative
        rows[POSITIVE, segment] = positive_slope * in_positive * new.positive / cell.positive
        rows[HELD, segment] = -positive_slope / cell.positive - negative_slope / cell.negative
        rows[size, segment] = left_v
    gain = 1 / math.sqrt(1 - correlation**2)
    for index in range(size + 1):
        before = rows[index, 0] = rows[index, 0] * weights[0]
        for segment in range(1, segments):
            scaled = rows[index, segment] * weights[segment]
            rows[index, segment], before = (scaled - correlation * before) * gain, scaled


@vector_kernel
def _dot(rows: Floats, first: int, second: int) -> float:
    total = 0.0
    for column in range(rows.shape[1]):
        total += rows[first, column] * rows[second, column]
    return total


@vector_kernel
def invert(matrix: Floats) -> float:
    """Invert a positive definite matrix in place. Returns the logarithm of its determinant."""
    size, determinant = len(matrix), 1.0
    for pivot in range(size):
        determinant *= matrix[pivot, pivot]
        scale, matrix[pivot, pivot] = 1 / matrix[pivot, pivot], 1.0
        for column in range(size):
            matrix[pivot, column] *= scale
        for row in range(size):
            if row != pivot:
                factor, matrix[row, pivot] = matrix[row, pivot], 0.0
                for column in range(size):
                    matrix[row, column] -= factor * matrix[pivot, column]
    return math.log(determinant)


@kernel
def capacity_of(
    curves_v: Floats, new: Balance, ends: Ends, mean: Floats, covariance: Floats
) -> tuple[float, float]:
    """The capacity and its standard deviation, from a step each way along each axis of wear."""
    left, wear = covariance.copy(), mean.copy()
    middle, variance = capacity(curves_v, new, ends, mean), 0.0
    for axis in range(HELD):
        deviation = math.sqrt(max(left[axis, axis], 1e-12))
        for side in (-1.0, 1.0):
            for index in range(HELD):
                wear[index] = mean[index] + side * left[axis, index] / deviation
            variance += (capacity(curves_v, new, ends, wear) - middle) ** 2 / 2
        # What is left once this axis is known, as in a Cholesky factor.
        for row in range(axis + 1, HELD):
            for column in range(HELD):
                left[row, column] -= left[axis, row] * left[axis, column] / deviation**2
    return middle, math.sqrt(variance)
