"""The models' hand-written linear algebra, searches and interpolation, against NumPy and SciPy.

The circuit filter's matrix kernels are covered by `tests/methods/circuit/test_filter.py`.
"""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import interpolate, linalg, optimize, stats

from cellgauge_services.models import settled_curve, soc_ticks
from cellgauge_services.models.circuit import filter as kalman
from cellgauge_services.models.circuit import summary, track
from cellgauge_services.models.electrodes import cell, pairing, solver

GRID = np.linspace(0, 1, 301)
CURVES_V = np.array([0.1 + 0.8 * np.exp(-12 * GRID), 4.3 - 0.6 * GRID - 0.3 * GRID**6])
NEW = cell.Balance(lithium=1.15, negative=1.25, positive=1.2)
ENDS = cell.Ends(empty_v=3.0, empty_drop_v=0.05, full_v=4.1, full_drop_v=0.01)


@pytest.fixture
def random():
    return np.random.default_rng(0)


def positive_definite(random, size, condition=100.0):
    rotation = np.linalg.qr(random.normal(size=(size, size))).Q
    return rotation * np.geomspace(1, condition, size) @ rotation.T


@pytest.mark.parametrize("size", [1, 2, 8])
@pytest.mark.parametrize("condition", [10.0, 1e8])
def test_the_inverse_and_its_determinant(random, size, condition):
    matrix = positive_definite(random, size, condition)
    inverse = matrix.copy()
    assert solver.invert(inverse) == pytest.approx(np.linalg.slogdet(matrix).logabsdet, abs=1e-7)
    assert_allclose(inverse, np.linalg.inv(matrix), atol=1e-14 * condition)


def test_a_newton_step_solves_the_normal_equations(random):
    rows, pulls = random.normal(size=(9, 21)), random.normal(size=8)
    spreads, covariance, step = random.uniform(0.1, 2, 8), np.empty((8, 8)), np.empty(8)
    log_determinant, gain = solver._newton_step(rows, spreads, pulls, covariance, step)
    normal = rows[:8] @ rows[:8].T + np.diag(spreads**-2)
    assert_allclose(covariance, np.linalg.inv(normal), atol=1e-12)
    assert_allclose(step, np.linalg.solve(normal, pulls))
    assert (log_determinant, gain) == pytest.approx((np.linalg.slogdet(normal)[1], step @ pulls))


@pytest.mark.parametrize("correlation", [0.0, 0.8])
def test_the_jacobian_and_residual_are_whitened(random, correlation):
    run = np.array([np.linspace(-0.3, 0.3, 21), random.normal(3.8, 0.1, 21), np.zeros(21)])
    shapes_v, weights = random.normal(0, 0.01, (8, 21)), random.uniform(50, 200, 21)
    shapes_v[[cell.LITHIUM, cell.NEGATIVE, cell.POSITIVE, solver.HELD]] = 0
    values, rows = np.array([0.1, 0.07, 0.05, 0.2, 0.5123, 0.3, -0.4, 0.5]), np.empty((9, 21))

    def voltage_v(at):
        lithium, negative, positive = NEW * (1 - at[:3])
        held = at[solver.HELD] + run[0]
        positive_v = np.interp((lithium - held) / positive, GRID, CURVES_V[1])
        return positive_v - np.interp(held / negative, GRID, CURVES_V[0]) + at @ shapes_v

    solver._linearise(CURVES_V, NEW, run, shapes_v, values, weights, correlation, rows)
    plain = np.c_[optimize.approx_fprime(values, voltage_v), run[1] - voltage_v(values)]
    root = np.linalg.cholesky(linalg.toeplitz(correlation ** np.arange(21)))
    assert_allclose(rows.T, np.linalg.solve(root, plain * weights[:, None]), atol=1e-3)


def test_stages_are_mixed_by_their_evidence(random):
    values, evidence = random.normal(size=(5, 8)), random.normal(-2000, 1, 5)
    inverses = np.array([positive_definite(random, 8) for _ in values])
    misfits, shares = random.uniform(0.5, 2, 5), np.exp(evidence - np.logaddexp.reduce(evidence))
    mean, covariance, misfit = solver._mixed(values, inverses, evidence, misfits)
    within = np.tensordot(shares * misfits.clip(1), inverses, 1)
    assert_allclose(mean, shares @ values)
    assert_allclose(covariance, within + np.cov(values.T, aweights=shares, ddof=0))
    assert misfit == pytest.approx(shares @ misfits)


def test_the_capacity_varies_along_the_columns_of_a_cholesky_factor(random):
    mean, covariance = np.full(8, 0.1), 2e-5 * positive_definite(random, 8)
    steps = np.linalg.cholesky(covariance).T[: solver.HELD]
    middle = cell.capacity(CURVES_V, NEW, ENDS, mean)
    moved = np.array([cell.capacity(CURVES_V, NEW, ENDS, mean + s) for s in (*steps, *-steps)])
    expected = middle, np.linalg.norm(moved - middle) / np.sqrt(2)
    assert solver.capacity_of(CURVES_V, NEW, ENDS, mean, covariance) == pytest.approx(expected)


@pytest.mark.parametrize("voltage_v", [3.0, 3.7, 4.1])
def test_bisection_finds_the_lithium_held_at_a_voltage(voltage_v):
    root = optimize.brentq(lambda held: cell.voltage(CURVES_V, NEW, held) - voltage_v, -0.05, 1.25)
    assert cell._held_at(CURVES_V, NEW, voltage_v) == pytest.approx(root, abs=1e-4)


def test_curves_are_interpolated_and_go_straight_on_past_their_ends(random):
    places, curve_v = np.r_[-0.2, 0, 1, 1.2, random.uniform(size=20)], CURVES_V[1]
    line = interpolate.make_interp_spline(GRID, curve_v, k=1)
    found = [cell.potential(CURVES_V, 1, place) for place in places]
    assert_allclose(found, np.c_[line(places), line(places, nu=1)])
    assert_allclose(pairing.extended(curve_v, places), line(places))
    assert_allclose([kalman._rest_voltage(curve_v, place) for place in places], line(places))


@pytest.mark.parametrize(("samples", "segments"), [(2, 24), (7, 24), (300, 24), (50, 1)])
def test_segment_means_integrate_the_line_through_the_samples(random, samples, segments):
    position, values = np.sort(random.uniform(size=samples)), random.normal(size=samples)
    edges = np.linspace(position[0], position[-1], segments + 1)
    areas = interpolate.make_interp_spline(position, values, k=1).antiderivative()(edges)
    means = settled_curve.segment_means(position, values, segments)
    assert_allclose(means, np.diff(areas) / np.diff(edges), atol=1e-10)


@pytest.mark.parametrize("size", [1, 2, 3, 10, 101])
def test_selection_finds_the_lower_median(random, size):
    shuffled, tied = random.normal(size=(20, size)), random.integers(3, size=(20, size))
    for values in np.vstack((shuffled, tied, np.sort(shuffled), -np.sort(shuffled))):
        assert soc_ticks._median(values.copy()) == np.quantile(values, 0.5, method="lower")


def test_each_run_of_ticks_gets_its_least_squares_slope(random):
    levels = np.linspace(0.1, 0.9, 40)
    counts, runs = 50 * levels + random.normal(0, 0.2, 40), (slice(15), slice(15, None))
    per_soc, span, _, _ = soc_ticks._fit_runs(levels, counts, np.zeros(40), np.arange(40) == 15)
    slopes = [np.polyfit(levels[run], counts[run], 1)[0] for run in runs]
    widths = [np.ptp(levels[run]) for run in runs]
    assert (per_soc, span) == pytest.approx((np.average(slopes, weights=widths), sum(widths)))


@pytest.mark.parametrize("count", [1, 2, 5])
@pytest.mark.parametrize(("side", "share"), [(-1.0, 0.05), (1.0, 0.95)])
def test_the_quantiles_of_a_gaussian_mixture(random, count, side, share):
    bank = np.zeros(kalman.BANK_SHAPE)
    for _ in range(20):
        means, weights = random.uniform(size=count), random.dirichlet(np.ones(count))
        deviations = 10 ** random.uniform(-3, -1, count)
        bank[:count, kalman.MEAN, kalman.SOC], bank[:count, kalman.WEIGHT, 0] = means, weights
        bank[:count, kalman.SOC, kalman.SOC] = deviations**2
        below = stats.norm.cdf(summary._quantile(bank, count, side), means, deviations)
        assert weights @ below == pytest.approx(share, abs=1e-4)


@pytest.mark.parametrize("least", [-0.5, -0.01, 0.0, 0.01])
def test_elimination_tells_a_covariance_as_its_eigenvalues_do(random, least):
    bank, states = np.zeros(kalman.BANK_SHAPE), kalman.STATES
    matrix = positive_definite(random, states, 10.0)
    bank[0, :states] = matrix + (least - np.linalg.eigvalsh(matrix)[0]) * np.eye(states)
    assert track._is_gaussian(bank, 0, np.empty((states, states))) == (least >= 0)
