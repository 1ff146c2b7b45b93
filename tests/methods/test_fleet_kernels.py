"""The fleet search's factorisation, products and optimum, against plain NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

from cellgauge_services.methods.fleet import fit, search
from cellgauge_services.methods.fleet.points import COLUMNS, LAG, MOVED, ONSET, RATE, VOLTAGE
from cellgauge_services.methods.fleet.surface import (
    CURVE_KNOTS,
    RESISTANCE_KNOTS,
    SIZE,
    TERMS,
    Surface,
    lay_out,
)

COUNT, NOISE_V = 16, 0.002
KNOTS = np.linspace(0, 1, CURVE_KNOTS)
USUAL = np.r_[3.4 + 0.5 * KNOTS + 0.3 * KNOTS**3, np.full(RESISTANCE_KNOTS, 0.08), 0.03, 0, 0]
COVARIANCE = fit.ONE_CHARGE.covariance()
# Its range of health holds the whole search, so that no wear is unseen.
SURFACE = Surface(np.array([USUAL, 0 * USUAL, 0 * USUAL]), COVARIANCE, NOISE_V, 0.2, 1.3, np.nan)


def design(points, soc, soh, factors=1.0):
    """The weight of every coefficient at each point, for SOCs from 0 to 1."""
    hats = [
        np.maximum(1 - np.abs(soc[..., None] * (knots - 1) - np.arange(knots)), 0)
        for knots in (CURVE_KNOTS, RESISTANCE_KNOTS)
    ]
    rate, lag, onset = points[:, [RATE, LAG, ONSET]].T * factors / soh
    singles = np.c_[lag, onset, rate - points[:, RATE] / soh] + np.zeros((*soc.shape, 1))
    return np.concatenate((hats[0], hats[1] * rate[:, None], singles), axis=-1)


def charge(start_soc, soh, gain):
    random, points = np.random.default_rng(0), np.zeros((COUNT, COLUMNS))
    points[:, MOVED], points[:, RATE] = np.linspace(0, gain * soh, COUNT), 0.5
    points[:, [LAG, ONSET]] = random.uniform(-0.2, 0.2, (COUNT, 2))
    exact_v = design(points, start_soc + points[:, MOVED] / soh, soh) @ USUAL
    points[:, VOLTAGE] = random.normal(exact_v, NOISE_V)
    return points


@pytest.mark.parametrize("past", [0.0, 0.2])
def test_the_points_covariance_is_factorised(past):
    points, factors = charge(0.2, 0.9, 0.6), np.linspace(0.8, 1.2, COUNT)
    places, weights = np.empty((COUNT, TERMS), np.int64), np.empty((COUNT, TERMS))
    lay_out(points, factors, 0.2, 0.9, places, weights)
    root, unseen = np.zeros((COUNT, COUNT)), fit.UNSEEN_WEAR.covariance()
    found = search._factor(places, weights, COVARIANCE, unseen, past, NOISE_V, root, np.empty(SIZE))
    rows = design(points, 0.2 + points[:, MOVED] / 0.9, 0.9, factors)
    expected = rows @ (COVARIANCE + past**2 * unseen) @ rows.T + NOISE_V**2 * np.eye(COUNT)
    assert_allclose(root, np.linalg.cholesky(expected), atol=1e-12)
    assert found == pytest.approx(np.linalg.slogdet(expected).logabsdet)


def test_the_products_are_those_of_the_whitened_misses():
    random = np.random.default_rng(0)
    root = np.tril(random.uniform(size=(COUNT, COUNT))) + np.eye(COUNT)
    misses = random.normal(size=(3, COUNT + 1))
    columns = np.vstack((misses[0], (misses[1:] - misses[0]) / search.NUDGE)).T
    whitened = np.linalg.solve(linalg.block_diag(root, 1), columns)
    expected = whitened.T @ whitened + np.diag([0, 12, 1])
    assert_allclose(search._products(root, misses), expected[np.triu_indices(3)])


def brute_force(points):
    """The posterior's means and deviations of log health and of the last SOC, on a grid."""
    logs, starts, cells = np.linspace(np.log(0.4), np.log(1.3), 120), np.linspace(0, 0.7, 141), []
    for log_soh, soh in zip(logs, np.exp(logs), strict=True):
        soc = starts[:, None] + points[:, MOVED] / soh
        soc = soc[soc[:, -1] <= 1]
        rows = design(points, soc, soh)
        covariance = rows @ COVARIANCE @ rows.mT + NOISE_V**2 * np.eye(COUNT)
        miss = points[:, VOLTAGE] - rows @ USUAL
        square = np.vecdot(miss, np.linalg.solve(covariance, miss[..., None])[..., 0])
        cost = (search.TAIL_DEGREES + COUNT) * np.log1p(square / search.TAIL_DEGREES)
        cost += np.linalg.slogdet(covariance).logabsdet
        cells.append(np.c_[log_soh - cost / 2, np.full(len(soc), log_soh), soc[:, -1]])
    log_weights, *values = np.vstack(cells).T
    weights = np.exp(log_weights - log_weights.max())
    deviations = np.sqrt(np.diag(np.cov(values, aweights=weights, ddof=0)))
    return np.average(values, axis=1, weights=weights), deviations


@pytest.mark.parametrize("truth", [(0.1, 0.95, 0.7), (0.3, 0.8, 0.5), (0.55, 0.65, 0.25)])
def test_the_search_agrees_with_a_grid_over_health_and_soc(truth):
    points = charge(*truth)
    found, (means, deviations) = search.match(points, SURFACE), brute_force(points)
    assert_allclose(([found.log_soh, found.soc] - means) / deviations, 0, atol=0.25)
    assert_allclose([found.log_soh_sd, found.soc_sd], deviations, rtol=0.15)
