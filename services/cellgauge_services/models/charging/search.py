"""The posterior of one battery's state, given all of its charges together.

The prior is a mixture of normal components, each a narrow band of capacity. Each is fitted apart by
Gauss-Newton steps, and they are mixed by their evidence. A flat curve fits in many bands, and so do
different mixes of wear, so the answer is as wide as what fits.
"""

import math
from typing import NamedTuple

import numpy as np

from cellgauge_services.core.arrays import Floats, Ints
from cellgauge_services.core.compiled import kernel, vector_kernel
from cellgauge_services.models.charging.cell import (
    CAPACITY,
    OUTPUTS,
    RESIDUAL,
    START,
    STATES,
    Curves,
    linearise,
)
from cellgauge_services.models.charging.table import ROWS
from cellgauge_services.models.electrodes.solver import invert

TAIL_DEGREES = 5.0  # Of Student's law, so that a stray point counts for little.
FULL_ERROR, OVERHANG = 0.006, 0.02
"""Standard deviations of SOC: of a charge that ended full, and by which any may pass full."""
SHARED_ERROR = 0.25
"""Assumed: the correlation between the errors of one battery's charges, which repeat its habits.
At 0.25, no number of them counts for more than four."""
MOST_STEPS, SETTLED, PRUNE_COST_MARGIN, SCAN_STEP, LONGEST_STEP = 9, 0.03, 30.0, 0.04, 0.08
ANY_START = 12.0  # No SOC is less certain than a uniform one, whose variance is a twelfth.
WIDTH = RESIDUAL + 1


class Charges(NamedTuple):
    """Arrays by charge: `cell.loads`, `table.whiteners`, and a `Table`'s counts and ends."""

    loads: Floats
    whiteners: Floats
    n_points: Ints
    ends: Floats

    def part(self, chosen: slice | Ints) -> "Charges":
        return Charges(
            self.loads[chosen], self.whiteners[chosen], self.n_points[chosen], self.ends[chosen]
        )


class Prior(NamedTuple):
    """Arrays by component."""

    means: Floats
    precisions: Floats
    log_weights: Floats
    """With half the logarithm of the precision's determinant."""
    stages: Ints
    """Which of the electrodes' curves each uses."""


class Fits(NamedTuple):
    """Arrays by component."""

    log_evidence: Floats
    states: Floats
    starts: Floats
    """The SOC at the start of each charge."""
    moments: Floats
    """The variance of `CAPACITY`, the SOC at the last charge's end, its variance, and the mean
    square of the whitened residuals."""


def charge_weight(count: int) -> float:
    """What each of one battery's `count` charges counts for."""
    return 1 / (1 + (count - 1) * SHARED_ERROR)


def search(stages_v: Floats, curves: Curves, charges: Charges, prior: Prior) -> Fits:
    """`stages_v` holds the `Curves.potentials_v` of each stage."""
    weight = charge_weight(len(charges.n_points))
    return Fits(*_search(stages_v, curves, charges, prior, weight))


@kernel
def end_residual(ends: Floats, log_capacity: float, start: float) -> tuple[float, float, float]:
    """How far a charge ends from full, where that matters, in standard deviations; and the
    derivatives of its end by `CAPACITY` and by the start, in the same unit."""
    gained = ends[0] * math.exp(-log_capacity)
    weight = 1 / FULL_ERROR if ends[1] else (start + gained > 1) / OVERHANG
    return weight * (1 - start - gained), -weight * gained, weight


@vector_kernel
def _scan(curves: Curves, charges: Charges, charge: int, state: Floats, out: Floats) -> float:
    """The start at which the charge is most like the model, in shape and less strictly in level."""
    count, room = charges.n_points[charge], 1 - charges.ends[charge, 0] * math.exp(-state[CAPACITY])
    best, least, tries = room, np.inf, int(max(room, 0.0) / SCAN_STEP) + 2
    for step in range(0 if charges.ends[charge, 1] else tries):
        start = room * step / (tries - 1)
        linearise(curves, charges.loads[charge], count, state, start, out)
        total = squares = 0.0
        for row in range(count):
            total += out[RESIDUAL, row]
        for row in range(count):
            squares += abs(out[RESIDUAL, row] - total / count)
        cost = squares + 0.25 * abs(total)
        if cost < least:
            best, least = start, cost
    return float(best)


@vector_kernel
def _products(
    out: Floats, charges: Charges, charge: int, state: Floats, start: float, products: Floats
) -> float:
    """Fill in the lower triangle of the whitened derivatives' and residual's products, robustly
    weighted. Returns the charge's cost."""
    count, whitener = charges.n_points[charge], charges.whiteners[charge]
    white, cost = np.zeros(WIDTH), 0.0
    products[:] = 0.0
    for row in range(count + 1):
        if row < count:
            for index in range(WIDTH):
                total = 0.0
                for other in range(row + 1):
                    total += whitener[row, other] * out[index, other]
                white[index] = total
        else:
            white[:] = 0.0
            end = end_residual(charges.ends[charge], state[CAPACITY], start)
            white[RESIDUAL], white[CAPACITY], white[START] = end
        spread = 1 + white[RESIDUAL] ** 2 / TAIL_DEGREES
        cost += (TAIL_DEGREES + 1) * math.log(spread)
        weight = (TAIL_DEGREES + 1) / TAIL_DEGREES / spread
        for index in range(WIDTH):
            for other in range(index + 1):
                products[index, other] += weight * white[index] * white[other]
    products[START, START] += ANY_START
    return cost


@kernel
def _newton_step(
    products: Floats, weight: float, precision: Floats, pull: Floats, inverse: Floats, step: Floats
) -> tuple[float, float]:
    """Fill in the state's covariance, and the step of the state and then of each start. `pull` is
    the prior's. Returns the log determinant of the curvature, and the gain that is promised."""
    log_determinant = promised = 0.0
    for i in range(STATES):
        for j in range(STATES):
            inverse[i, j] = precision[i, j]
    for own in products:
        log_determinant += weight * math.log(own[START, START])
        promised += weight * own[RESIDUAL, START] ** 2 / own[START, START]
        for i in range(STATES):
            share = own[START, i] / own[START, START]
            pull[i] += weight * (own[RESIDUAL, i] - share * own[RESIDUAL, START])
            for j in range(i + 1):
                inverse[i, j] += weight * (own[i, j] - share * own[START, j])
                inverse[j, i] = inverse[i, j]
    log_determinant += invert(inverse)
    for i in range(STATES):
        step[i] = 0.0
        for j in range(STATES):
            step[i] += inverse[i, j] * pull[j]
        promised += step[i] * pull[i]
    for charge, own in enumerate(products):
        left = own[RESIDUAL, START]
        for i in range(STATES):
            left -= own[START, i] * step[i]
        step[STATES + charge] = min(max(left / own[START, START], -LONGEST_STEP), LONGEST_STEP)
    return log_determinant, promised


@kernel
def _descend(
    curves: Curves,
    charges: Charges,
    weight: float,
    mean: Floats,
    precision: Floats,
    hopeless: float,
    values: Floats,
    moments: Floats,
) -> float:
    """Move `values`, the state and then each start, to the posterior's mode, and fill in `moments`.
    Returns twice the evidence's negative logarithm. It stops early if that cannot beat `hopeless`.
    """
    count, out = len(charges.n_points), np.empty((OUTPUTS, ROWS))
    products, inverse = np.empty((count, WIDTH, WIDTH)), np.empty((STATES, STATES))
    for charge in range(count):
        values[STATES + charge] = _scan(curves, charges, charge, values, out)
    tried, step, pull = values.copy(), np.zeros(len(values)), np.empty(STATES)
    least, log_determinant, reach = np.inf, 0.0, 1.0
    for turn in range(MOST_STEPS):
        cost = misfit = 0.0
        for charge in range(count):
            start, points = tried[STATES + charge], charges.n_points[charge]
            linearise(curves, charges.loads[charge], points, tried, start, out)
            own = _products(out, charges, charge, tried, start, products[charge])
            cost, misfit = cost + weight * own, misfit + own / points / count
        for i in range(STATES):
            pull[i] = 0.0
            for j in range(STATES):
                pull[i] += precision[i, j] * (mean[j] - tried[j])
            cost += pull[i] * (mean[i] - tried[i])
        reach /= 3
        if cost < least:
            least, reach = cost, 1.0
            for i in range(len(values)):
                values[i] = tried[i]
            log_determinant, promised = _newton_step(
                products, weight, precision, pull, inverse, step
            )
            _note_moments(products[-1], inverse, charges.ends[-1, 0], values, moments)
            moments[3] = misfit
            if promised < SETTLED or (turn > 1 and cost - 3 * promised > hopeless):
                break
        for i in range(len(values)):
            tried[i] = values[i] + reach * step[i]
    return least + log_determinant


@kernel
def _note_moments(last: Floats, inverse: Floats, moved: float, values: Floats, out: Floats) -> None:
    gained, variance = moved * math.exp(-values[CAPACITY]), 1 / last[START, START]
    for i in range(STATES):
        by_i = last[START, i] / last[START, START] + gained * (i == CAPACITY)
        for j in range(STATES):
            by_j = last[START, j] / last[START, START] + gained * (j == CAPACITY)
            variance += by_i * inverse[i, j] * by_j
    out[0], out[1], out[2] = inverse[CAPACITY, CAPACITY], values[-1] + gained, variance


@kernel
def _search(
    stages_v: Floats, shared: Curves, charges: Charges, prior: Prior, weight: float
) -> tuple[Floats, Floats, Floats, Floats]:
    components, longest = len(prior.means), 0.0
    values = np.zeros((components, STATES + len(charges.n_points)))
    evidence, moments = np.full(components, -np.inf), np.ones((components, 4))
    for moved in charges.ends[:, 0]:
        longest = max(longest, moved)
    best = np.inf
    for index in range(components):
        mean = prior.means[index]
        for i in range(STATES):
            values[index, i] = mean[i]
        if longest > 1.15 * math.exp(mean[CAPACITY]):
            continue
        curves = Curves(
            stages_v[prior.stages[index]],
            shared.by_soc_v,
            shared.usual,
            shared.lowest,
            shared.highest,
        )
        hopeless, precision = best + PRUNE_COST_MARGIN, prior.precisions[index]
        cost = _descend(
            curves, charges, weight, mean, precision, hopeless, values[index], moments[index]
        )
        if math.isfinite(cost):
            evidence[index] = prior.log_weights[index] - cost / 2
            best = min(best, moments[index, 3] * weight * charges.n_points.sum() + 2 * STATES)
    return evidence, values[:, :STATES], values[:, STATES:], moments
