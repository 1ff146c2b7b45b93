import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cellgauge.v1.capacity_service_pb2 import AnalyzeChargeRequest
from cellgauge.v1.indicator_model_pb2 import Indicator
from cellgauge_services.core.call import Call
from cellgauge_services.core.errors import DeclinedError, InvalidInputError
from cellgauge_services.methods.incremental_capacity.curve import (
    PAPER_SPAN,
    clean,
    incremental_capacity,
)
from cellgauge_services.methods.incremental_capacity.detailed_curve import detailed_curve
from cellgauge_services.rpc.capacity import analyze_charge
from tests.support.charges import VOLTS, charge, true_curve, with_cv
from tests.support.methods import PROFILES, select

TRUTH = true_curve()
CHARGE = charge(TRUTH)
ROWS = np.arange(len(CHARGE["time_s"]))
CHARGE_AH = 27 * CHARGE["time_s"] / 3600


def analyse(columns, battery=None, **fields):
    battery = {"nominal_capacity_ah": 54} if battery is None else battery
    request = AnalyzeChargeRequest(battery=battery, telemetry=columns, **fields)
    return analyze_charge(request, PROFILES, Call())


def indicators(columns, battery=None, **fields):
    return {
        Indicator.Name(found.indicator).removeprefix("INDICATOR_"): found.value
        for found in analyse(columns, battery, **fields).indicators
    }


def test_the_default_span_is_thirty_samples_of_thirty_seconds_at_half_c():
    assert pytest.approx(30 * 30 / 3600 * 0.5) == PAPER_SPAN
    voltage_v, response = CHARGE["voltage_v"], analyse(CHARGE)
    plain = (CHARGE_AH[30:] - CHARGE_AH[:-30]) / (voltage_v[30:] - voltage_v[:-30])
    expected = np.interp(response.voltage_v, (voltage_v[30:] + voltage_v[:-30]) / 2, plain)
    assert response.incremental_capacity_ah_per_v == pytest.approx(expected, rel=0.01)


def test_it_reads_every_indicator():
    found = indicators(with_cv(CHARGE), span_fraction=0.03)
    decay_s = 1500 / np.log(10)
    assert len(found) == 9
    assert found["PEAK_HEIGHT"] == pytest.approx(TRUTH.max(), rel=0.005)
    assert found["PEAK_VOLTAGE"] == pytest.approx(3.72, abs=0.002)
    assert found["LOCAL_PEAK_HEIGHT"] == pytest.approx(80, rel=0.01)
    assert found["LOCAL_PEAK_VOLTAGE"] == pytest.approx(3.5, abs=0.005)
    assert found["IC_AT_FOUR_VOLTS"] == pytest.approx(48, rel=0.01)
    assert found["CV_DURATION"] == pytest.approx(1500, abs=35)
    assert found["CV_CHARGE"] == pytest.approx((27 - 2.7) * decay_s / 3600, rel=0.02)


def test_six_gaussians_in_order_of_voltage_rebuild_the_curve():
    response = analyse(CHARGE)
    voltage_v, peaks = np.array(response.voltage_v), response.fitted_peaks
    halves = [0.5 ** (2 * (voltage_v - p.voltage_v) / p.width_v) ** 2 for p in peaks]
    rebuilt = np.dot([peak.amplitude_ah_per_v for peak in peaks], halves)
    assert len(peaks) == 6
    assert np.all(np.diff([peak.voltage_v for peak in peaks]) >= 0)
    assert np.abs(rebuilt - response.incremental_capacity_ah_per_v).max() < 0.03 * TRUTH.max()


def test_the_fitted_amplitudes_follow_their_peaks_over_life():
    lives = [
        indicators(
            charge(
                true_curve(
                    ((3.5 + s / 20, 0.13, 52 * (1 - s)), (3.72 + s / 20, 0.15, 134 * (1 - s)))
                )
            )
        )
        for s in np.linspace(0, 0.4, 6)
    ]
    for name in ("FITTED_PEAK_HEIGHT", "FITTED_LOCAL_PEAK_HEIGHT"):
        assert np.all(np.diff([found[name] for found in lives]) < 0)


def stepped_down():
    """The current halves after the peak, and the voltage dips."""
    later = CHARGE["voltage_v"] > 3.9
    return {
        "time_s": np.cumsum(np.where(later, 60.0, 30.0)),
        "current_a": np.where(later, 13.5, 27.0),
        "voltage_v": CHARGE["voltage_v"] - 0.025 * later,
    }


AT_PEAK = np.searchsorted(CHARGE["voltage_v"], 3.72) == ROWS
UNTIDY = {
    "one second": charge(TRUTH, step_s=1),
    "two minutes": charge(TRUTH, step_s=120),
    "uneven": select(CHARGE, np.random.default_rng(0).random(len(ROWS)) < 0.6),
    "constant power": charge(TRUTH, power_w=100),
    "a CV tail": with_cv(CHARGE, 6000),
    "repeated voltages": (fast := charge(TRUTH, step_s=2))
    | {"voltage_v": fast["voltage_v"].round(2)},
    "a step down": stepped_down(),
    "a stray current": CHARGE | {"current_a": np.where(AT_PEAK, 24, 27)},
}


@pytest.mark.parametrize("name", UNTIDY)
def test_the_peak_is_the_same_however_the_charge_was_logged(name):
    expected = indicators(CHARGE)["PEAK_HEIGHT"]
    assert indicators(UNTIDY[name])["PEAK_HEIGHT"] == pytest.approx(expected, rel=0.01)


@given(
    row=st.integers(0, len(ROWS) - 1), glitch_v=st.floats(0.02, 0.3), sign=st.sampled_from([-1, 1])
)
def test_a_short_span_peak_survives_a_glitch_that_intake_missed(row, glitch_v, sign):
    voltage_v = CHARGE["voltage_v"] + sign * glitch_v * (row == ROWS)
    curve = incremental_capacity(clean(CHARGE_AH, voltage_v), 0.02 * 54)
    assert curve.ic_ah_per_v.max() == pytest.approx(TRUTH.max(), rel=0.01)


def test_the_shoulders_threshold_scales_with_the_battery():
    cell = indicators(CHARGE)
    for series, parallel in ((1, 1 / 50), (96, 3)):
        columns = CHARGE | {
            "voltage_v": CHARGE["voltage_v"] * series,
            "current_a": CHARGE["current_a"] * parallel,
        }
        found = indicators(
            columns, {"nominal_capacity_ah": 54 * parallel, "series_cell_count": series}
        )
        for name in ("LOCAL_PEAK_HEIGHT", "IC_AT_FOUR_VOLTS", "FITTED_PEAK_HEIGHT"):
            assert found[name] == pytest.approx(cell[name] * parallel / series)


def test_it_needs_to_know_nothing_about_the_battery():
    assert indicators(CHARGE, {})["PEAK_VOLTAGE"] == pytest.approx(3.72, abs=0.003)


def test_what_the_charge_does_not_show_is_left_out():
    assert set(indicators(select(CHARGE, CHARGE["voltage_v"] > 3.76))) == {"IC_AT_FOUR_VOLTS"}


@pytest.mark.parametrize(
    ("columns", "named"),
    [
        (select(CHARGE, slice(100, 110)), "span_fraction"),
        (
            CHARGE | {"current_a": -CHARGE["current_a"], "voltage_v": CHARGE["voltage_v"][::-1]},
            "no charge",
        ),
    ],
)
def test_it_declines_what_holds_no_curve(columns, named):
    with pytest.raises(DeclinedError, match=named):
        analyse(columns)


@pytest.mark.parametrize("span", [0, -1, 12.5, float("nan")])
def test_an_impossible_span_is_refused(span):
    with pytest.raises(InvalidInputError, match="span_fraction"):
        analyse(CHARGE, span_fraction=span)


@pytest.mark.parametrize(("samples", "allowed"), [(300, 0.012), (3000, 0.007)])
def test_the_detailed_curve_is_close_to_the_truth_with_a_millivolt_of_noise(samples, allowed):
    columns = charge(TRUTH, step_s=CHARGE["time_s"][-1] / samples)
    noise_v = np.random.default_rng(1).normal(0, 0.001, len(columns["time_s"]))
    voltage_v, found = detailed_curve(
        clean(27 * columns["time_s"] / 3600, columns["voltage_v"] + noise_v)
    )
    errors = found - np.interp(voltage_v, VOLTS, TRUTH)
    assert np.sqrt(np.mean(errors**2)) < allowed * TRUTH.max()


def test_the_compiled_curve_matches_plain_numpy():
    curve = incremental_capacity(clean(CHARGE_AH, CHARGE["voltage_v"]), 6.75)
    step_ah = 6.75 / 16
    starts = np.arange(len(curve.voltage_v))[:, None] * step_ah
    window = starts + (np.arange(400) + 0.5) / 200 * step_ah
    low, high = (np.interp(window + by, CHARGE_AH, CHARGE["voltage_v"]).mean(1) for by in (0, 6.75))
    assert curve.ic_ah_per_v == pytest.approx(6.75 / (high - low), rel=1e-6)
    assert curve.voltage_v == pytest.approx((low + high) / 2)
