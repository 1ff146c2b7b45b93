"""The methods' hand-written linear algebra, searches and interpolation, against NumPy and SciPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import interpolate, optimize

from cellgauge_services.methods.cell_spread import curves as cell_curves
from cellgauge_services.methods.curve_match import fit, regression
from cellgauge_services.methods.curve_match.regression import COLUMNS, ORDERS, TERMS
from cellgauge_services.methods.curve_match.tables import tables_of
from cellgauge_services.methods.curve_match.transfer import Curves
from cellgauge_services.methods.curve_match.window import SEGMENTS
from cellgauge_services.methods.incremental_capacity import curve, gaussians
from cellgauge_services.methods.lifetime.similarity import monte_carlo
from cellgauge_services.methods.lifetime.similarity.weights import SimilarityModel
from cellgauge_services.methods.thermal import heat

WIDTH = 0.3
MIDDLES = (np.arange(SEGMENTS) + 0.5) / SEGMENTS * WIDTH


@pytest.fixture
def random():
    return np.random.default_rng(0)


def charge_v(soc, soh):
    return 3.4 + 0.5 * soc + 0.2 * soc**3 + 0.3 * (1 - soh) + 0.01 * np.sin(12 * soc)


@pytest.fixture(scope="module")
def tables():
    soh = np.random.default_rng(1).uniform(0.7, 1, 120)
    curves_v = charge_v(np.linspace(0, 1, 161), soh[:, None])
    return tables_of(Curves(curves_v, soh, 0 * soh, np.ones(120), soh), -2 * soh)


def test_the_projection_is_a_matrix_product(random):
    basis, table = (random.random(shape, np.float32) for shape in ((5, SEGMENTS), (SEGMENTS, 37)))
    assert_allclose(regression._project(basis, table), basis @ table, rtol=1e-5)


def test_the_binary_search_places_a_value_among_the_levels(random):
    levels = np.sort(random.uniform(size=50))
    for value in np.r_[-1, 2, levels, random.uniform(size=50)]:
        index, share = regression._locate(levels, value)
        assert index < len(levels) - 1
        assert index + share == pytest.approx(np.interp(value, levels, np.arange(50)))


@pytest.mark.parametrize("rank", [1, 17, 200])
def test_a_ranked_value_is_found_from_just_above(random, rank):
    values = 10 ** random.uniform(-12, 4, 200)
    assert 1 <= regression._smallest(values, rank) / np.sort(values)[rank - 1] < 1.003


@pytest.mark.parametrize("count", [40, 300])
def test_the_nearest_references_lie_outside_the_group_left_out(random, count):
    terms, groups = random.random((5, count), np.float32), np.arange(count) // 10
    chosen, usable = regression._nearest(terms, groups, 2)
    order = np.argsort(ORDERS[:4] ** 2 @ terms[:4] ** 2)
    order = order[groups[order] != 2]
    assert usable == len(order)
    assert 0 <= len(chosen) - min(usable, regression.NEIGHBOURS) <= 2
    assert chosen.tolist() == sorted(order[: len(chosen)])


def test_references_are_compared_with_a_window_by_interpolation(tables):
    window, lengths = charge_v(0.3 + MIDDLES / 0.85, 0.85), tables.labels[regression.LENGTH]
    terms, _ = regression._compare_charges(window, WIDTH, 0.005, tables.levels, tables.reached)
    reached = np.array([np.interp(window, tables.levels, column) for column in tables.reached.T])
    assert_allclose(terms[:4], regression.BASIS[:4] @ (reached - MIDDLES).T / WIDTH, atol=1e-5)

    chosen, starts = np.arange(0, 120, 7), terms[4]
    gaps, _ = regression._compare_voltages(window, WIDTH, tables.curves, chosen, lengths, starts)
    places = (starts[:, None] + MIDDLES) / lengths[:, None]
    shown_v = [np.interp(places[j], np.linspace(0, 1, 161), tables.curves[j]) for j in chosen]
    assert_allclose(gaps, regression.VOLTAGE_BASIS @ (shown_v - window).T, atol=1e-5)


def test_the_scatter_is_a_weighted_covariance_with_its_penalties(random):
    own, moved = random.normal(size=(2, COLUMNS, 30))
    weights, cells = random.dirichlet(np.ones(30)), np.arange(30) // 8
    mean, scatter = regression._scatter(own.copy(), moved, cells, weights, 0.2)
    members = (cells == np.arange(4)[:, None]) * weights
    sums = members @ (own.T - own @ weights)
    expected = np.cov(own, aweights=weights, ddof=0)
    expected -= regression.BETWEEN_CELLS * sums.T / members.sum(axis=1) @ sums
    ridge = regression.RIDGE + regression.SCARCITY_RIDGE * weights @ weights
    expected[:TERMS, :TERMS] += ridge * np.trace(expected[:TERMS, :TERMS]) * np.eye(TERMS)
    stretched = 0.2 * np.r_[regression.UNIT_STRETCH, own[TERMS] @ weights, 0, 0]
    expected += np.outer(stretched, stretched) + moved * weights @ moved.T
    assert_allclose(mean, own @ weights)
    assert_allclose(scatter, np.triu(expected), atol=1e-10)


def test_elimination_conditions_the_targets_on_no_difference(tables):
    window = charge_v(0.3 + MIDDLES / 0.85, 0.85)
    span, references = np.ptp(window), (*tables[:4], np.arange(120) // 20, -1)
    found = regression.regress(window, WIDTH, 100, 1e-4, 0.005, 0.02, *references)
    own, moved, cells, usable = regression._gather(window, WIDTH, span, 0.005, *references)
    mean, upper = regression._scatter(own, moved, cells, regression._weigh(own, usable)[0], 0.02)
    scatter = upper + np.triu(upper, 1).T
    among = scatter[:TERMS, :TERMS] + np.diag((1e-4 / span * regression.NOISE_GAINS) ** 2)
    slopes = np.linalg.solve(among, scatter[:TERMS, TERMS:])
    left = scatter[TERMS:, TERMS:] - scatter[TERMS:, :TERMS] @ slopes
    distance = np.sqrt(mean[:TERMS] @ np.linalg.solve(among, mean[:TERMS]))
    expected = np.r_[mean[TERMS:] - mean[:TERMS] @ slopes, np.sqrt(np.diag(left)), distance]
    assert_allclose(found[:-1], expected, rtol=1e-6)
    assert found[0] == pytest.approx(0.85, abs=0.01)


def test_the_voltage_after_a_time_is_interpolated(random):
    time_s, voltage_v = np.cumsum(random.uniform(1, 30, 40)), random.normal(size=40)
    seconds = np.linspace(0, np.ptp(time_s), 25)
    found = [fit._voltage_after(time_s, voltage_v, each) for each in seconds]
    assert_allclose(found, np.interp(time_s[0] + seconds, time_s, voltage_v))


@pytest.mark.parametrize("damping", [0.0, 0.1, 50.0])
def test_the_cholesky_step_solves_the_damped_equations(random, damping):
    slopes, start = random.normal(size=(19, 48)), random.normal(size=18)
    system = slopes @ slopes.T
    damped = system[:18, :18] * (1 + damping * np.eye(18))
    stepped = gaussians._damped_step(np.tril(system), damping, start)
    assert_allclose(stepped - start, np.linalg.solve(damped, system[18, :18]))


def test_the_gaussians_normal_equations_match_finite_differences(random):
    x, y = np.linspace(0, 1, 48), random.uniform(size=48)
    start = np.r_[np.full(6, -1.0), np.linspace(0.1, 0.9, 6), np.full(6, -1.5)]
    tried, system = start + random.normal(0, 0.05, 18), np.zeros((19, 19))
    scales = np.r_[np.ones(6), np.exp(start[12:]) / 3, np.ones(6)]

    def residuals(at):
        heights, centres, widths = at.reshape(3, 6, 1)
        peaks = np.exp(heights) * 0.5 ** (2 * (x - centres) / np.exp(widths)) ** 2
        return np.r_[y - peaks.sum(axis=0), gaussians.GAUSSIAN_PULL * (start - at) / scales]

    gaussians._linearise(x, y, tried, start, system, np.empty((19, 48)))
    columns = np.c_[-optimize.approx_fprime(tried, residuals), residuals(tried)]
    assert_allclose(system, np.tril(columns.T @ columns), atol=1e-4)


def test_pooling_dips_is_isotonic_regression():
    charge_ah = np.linspace(0, 1, 195)
    # Each dip turns between two equal samples, as a lone peak would be dropped for a glitch.
    steps_v = np.resize([3e-3, 2e-3, 1.1e-3, 0, -1e-3, -0.7e-3, 0, 1.3e-3], 195)
    voltage_v = 3.5 + np.cumsum(steps_v)
    pooled_v = np.unique(optimize.isotonic_regression(voltage_v).x)
    assert len(pooled_v) < len(voltage_v)
    assert_allclose(curve.clean(charge_ah, voltage_v).voltage_v, pooled_v)


def test_the_ic_curve_differences_the_mean_voltages(random):
    charge_ah, voltage_v = np.cumsum(random.uniform(0.001, 0.02, (2, 100)), axis=1)
    centres_v, ic_ah_per_v = curve._differences(charge_ah, voltage_v, 0.2)
    steps, reach = curve.STEPS_PER_SPAN, curve.SMOOTHING_STEPS
    edges = np.arange(charge_ah[0], charge_ah[-1], 0.2 / steps)
    areas = interpolate.make_interp_spline(charge_ah, voltage_v, k=1).antiderivative()(edges)
    means_v = (areas[reach:] - areas[:-reach]) / (edges[reach] - edges[0])
    assert_allclose(centres_v, (means_v[steps:] + means_v[:-steps]) / 2)
    assert_allclose(ic_ah_per_v, 0.2 / (means_v[steps:] - means_v[:-steps]))


@pytest.mark.parametrize(("scale", "shift"), [(1.0, 0.0), (0.8, 0.05), (1.2, -0.1)])
def test_a_cell_is_laid_on_the_typical_one_by_interpolation(random, scale, shift):
    own, typical = random.normal(size=(2, 48))
    places = (np.arange(48) - 23.5) * scale + 47 * (0.5 + shift)
    misses = own - np.interp(places, np.arange(48), typical, left=np.nan, right=np.nan)
    expected = np.nanvar(misses), np.nanmean(misses)
    assert cell_curves._misfit(own, typical, scale, shift) == pytest.approx(expected)


@pytest.mark.parametrize(("current_a", "row"), [(2.0, 1), (-2.0, 2)])
def test_the_thermal_curves_are_read_both_ways(random, current_a, row):
    grid = np.linspace(0, 1, 26)
    curves = np.array([charge_v(grid, 1), 0.05 + 0.01 * grid, 0.08 - 0.02 * grid])
    for soc in np.r_[-0.1, 0, 1, 1.1, random.uniform(size=10)]:
        voltage_v = np.interp(soc, grid, curves[0] + current_a * curves[row])
        assert heat._voltage(curves, soc, current_a) == pytest.approx(voltage_v)
        assert heat._place(curves, current_a, voltage_v) == pytest.approx(soc.clip(0, 1), abs=3e-4)


def test_folded_similarity_weights_match_the_papers(random):
    known, queries = random.uniform(size=(12, 4)), random.uniform(size=(30, 4))
    model, losses = SimilarityModel.of(known, 2.0), random.uniform(1e-4, 1e-3, 12)
    arrays = queries.T, known, model.fold(losses), model.fold(np.ones(12))
    inputs, rows, folded, totals = map(monte_carlo._singles, arrays)
    found = monte_carlo._weigh(inputs, rows, np.float32(2), folded, totals, 30)
    assert_allclose(found, model.weights(queries) @ losses, rtol=1e-4)
