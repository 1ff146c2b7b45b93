"""How wide a match's intervals must be, learnt from errors on held-out cells.

A half-width is the exponential of a weighted sum of terms: the window's length and place, the
battery's health, the scatter of the local fit, and how far the window lies from the references.
"""

import numpy as np

from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.compiled import kernel
from cellgauge_services.methods.curve_match.regression import TARGETS

SPREAD_TERMS = 9  # The length of a row of `terms`.
SCATTER, LEVERAGE = 7, 8  # Their places in that row.
DISTANCE = TARGETS
"""The row of the distance, after those of the targets."""
SHORTEST_WINDOW = 0.005
LEAST_SCATTER = 0.001
SPREAD_RIDGE = 0.02  # Assumed: per case, it pulls the weights of `spread` to their prior.


@kernel
def terms(match: Floats, width: float, direction: int) -> Floats:
    """A row of terms for each target, and one for the distance."""
    length = np.log(min(max(width, SHORTEST_WINDOW), 1.0) / 0.1) / 2
    soh = min(max(match[0], 0.3), 1.2)
    place = 2 * min(max(match[1] - direction * width / soh / 2, 0.0), 1.0) - 1
    rows = np.zeros((TARGETS + 1, SPREAD_TERMS))
    for target in range(TARGETS + 1):
        row = rows[target]
        row[0], row[1], row[2], row[3] = 1.0, length, length * length, place
        row[4], row[5], row[6] = place * place, place * length, 3 * (soh - 0.85)
        if target < TARGETS:
            row[SCATTER] = np.log((match[TARGETS + target] + LEAST_SCATTER) / 0.01)
            row[LEVERAGE] = np.log(1 + match[2 * TARGETS] ** 2 / 4) / 2
    return rows


@kernel
def sizes(match: Floats, width: float, direction: int, weights: Floats) -> Floats:
    """The 90 % half-width of each target, and the distance that held-out windows kept within."""
    rows = terms(match, width, direction)
    result = np.zeros(TARGETS + 1)
    for target in range(TARGETS + 1):
        total = 0.0
        for term in range(SPREAD_TERMS):
            total += rows[target, term] * weights[target, term]
        result[target] = np.exp(min(max(total, -20.0), 3.0))
    return result


def fit_weights(rows: Floats, errors: Floats, share: float) -> Floats:
    """Weights whose sizes exceed `share` of the errors: a gamma regression, then a quantile."""
    errors = np.abs(errors) + 1e-3 * np.mean(np.abs(errors)) + 1e-9
    prior = np.zeros(SPREAD_TERMS)
    prior[[SCATTER, LEVERAGE]] = 0.5
    pull = np.full(SPREAD_TERMS, SPREAD_RIDGE * len(errors))
    pull[0] = 1e-9
    weights = prior.copy()
    weights[0] = np.log(np.mean(errors / np.exp(rows @ prior)))
    for _ in range(12):
        surprise = np.minimum(errors / np.exp(rows @ weights), 8.0) - 1
        slope = rows.T @ surprise - pull * (weights - prior)
        weights += np.linalg.solve(rows.T @ rows + np.diag(pull), slope)
    # More scatter, or a stranger window, must never narrow an interval.
    weights[[SCATTER, LEVERAGE]] = np.maximum(weights[[SCATTER, LEVERAGE]], 0.2)
    weights[0] += np.log(np.quantile(errors / np.exp(rows @ weights), share))
    return weights
