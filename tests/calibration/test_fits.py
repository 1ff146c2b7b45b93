import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cellgauge.v1.common_pb2 import HOLDOUT_CELLS, HOLDOUT_STRETCHES, METHOD_IC_PEAK
from cellgauge.v1.empirical_fit_pb2 import ErrorBand, QuadraticFit
from cellgauge_services.calibration.fits import Band, Quadratic
from cellgauge_services.calibration.held_out import HeldOutQuadratic
from cellgauge_services.core.errors import InvalidProfileError

BAND = Band((1.0, 3.0), (0.1, 0.3), (0.4, 0.2))


def fitted(x, y, cells):
    fit, message = HeldOutQuadratic.fit(x, y, cells), QuadraticFit()
    fit.write(message)
    return fit, Quadratic.load(message, "fit")


@pytest.mark.parametrize(("at", "below", "above"), [(0, 0.1, 0.4), (2, 0.2, 0.3), (9, 0.3, 0.2)])
def test_a_band_is_linear_between_its_inputs_and_level_beyond(at, below, above):
    assert BAND.around(5, at) == pytest.approx((5, 5 - below, 5 + above))


@pytest.mark.parametrize(
    "band",
    [
        {},
        {"inputs": [1, 2], "below": [1], "above": [1, 1]},
        {"inputs": [2, 2], "below": [1, 1], "above": [1, 1]},
        {"inputs": [1], "below": [-1], "above": [1]},
    ],
)
def test_a_damaged_band_is_refused(band):
    with pytest.raises(InvalidProfileError, match="band"):
        Band.load(ErrorBand(**band), "band")


@given(st.floats(0.001, 0.3))
def test_past_its_range_a_parabola_never_turns_back_and_the_interval_grows(past):
    hill = Quadratic(0, 4, -1, (0.0, 2.5), BAND)
    edge, beyond = hill.estimate(2.5), hill.estimate(2.5 + past)
    assert beyond.value == edge.value
    assert beyond.half_width > edge.half_width


def test_errors_come_from_whole_cells_left_out():
    x, cells = np.tile(np.linspace(1, 2, 10), 2), np.repeat([0, 1], 10)
    fit, quadratic = fitted(x, x**2 + 0.2 * cells, cells)
    report = fit.folds.report(METHOD_IC_PEAK, "capacity_ah", fit.errors)
    assert (report.holdout, report.case_count) == (HOLDOUT_CELLS, 20)
    assert report.mean_absolute_error == pytest.approx(0.2)
    assert quadratic(1.5) == pytest.approx(2.35)


def test_one_cell_is_tested_on_stretches_and_keeps_a_wide_interval():
    x = np.linspace(1, 2, 20)
    fit, quadratic = fitted(x, x, np.zeros(20, int))
    assert fit.folds.report(METHOD_IC_PEAK, "", fit.errors).holdout == HOLDOUT_STRETCHES
    assert quadratic.estimate(1.5).half_width == pytest.approx(0.045)


def test_one_wild_label_does_not_bend_the_fit():
    x = np.linspace(1, 2, 60)
    _, quadratic = fitted(x, np.where(np.arange(60) == 30, 5, x), np.arange(60) % 3)
    assert quadratic(1.5) == pytest.approx(1.5)


def test_too_few_or_identical_cases_give_no_fit():
    assert HeldOutQuadratic.fit(np.arange(4.0), np.arange(4.0), np.arange(4)) is None
    assert HeldOutQuadratic.fit(np.ones(9), np.arange(9.0), np.arange(9)) is None
