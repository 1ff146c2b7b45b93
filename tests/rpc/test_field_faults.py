"""Faults that users of other battery tools have reported in public, through the gateway."""

import numpy as np
import pytest

from tests.support.cells import SimulatedCell
from tests.support.estimates import RATED, between, capacity, declined, refused, warned, width
from tests.support.logs import holds

SOH = 0.88
CELL = SimulatedCell(SOH, seed=5).charge()
CLEAN = between(CELL, 0.2, 0.8, soc=True)
COUNT = len(CLEAN["time_s"])
MIDDLE = np.arange(COUNT) == COUNT // 2
LATER = np.arange(COUNT) >= COUNT // 2


@pytest.fixture(params=["curve", "reported SOC"])
def estimate(request, channel, calibrated):
    """The default method: with a profile and no SOC, or with the SOC and no profile."""
    if request.param == "curve":
        return lambda columns: capacity(channel, calibrated, {**columns, "soc": []})
    return lambda columns: capacity(channel, RATED, columns)


def stepped_down():
    cell = SimulatedCell(SOH, seed=5).charge(until_soc=0.55).charge(0.3, until_soc=0.8)
    return between(cell, 0.2, 0.8, soc=True)


def held_at_the_limit():
    cell = SimulatedCell(SOH, seed=5, noise_v=0, step_s=3).charge()
    columns = between(cell, 0.2, 1.1, soc=True)
    assert np.count_nonzero(columns["voltage_v"].round(3) == 4.2) >= 200
    return columns


@pytest.mark.parametrize(
    "columns",
    [
        stepped_down(),
        held_at_the_limit(),
        {**CLEAN, "current_a": np.where(MIDDLE, -0.002, CLEAN["current_a"])},
        {**CLEAN, "soc": CLEAN["soc"] + 0.025 * LATER},
    ],
    ids=["step down", "200 samples at 4.2 V", "one sample at -2 mA", "SOC jump"],
)
def test_a_blemish_gives_the_clean_estimate(estimate, columns):
    answer, clean = estimate(columns), estimate(CLEAN)
    assert holds(answer.soh, clean.soh.value)
    assert answer.soh.value == pytest.approx(SOH, abs=0.03)


def test_two_sessions_in_one_request_are_both_used(estimate):
    twice = {name: np.r_[values, values] for name, values in CLEAN.items()}
    twice["time_s"][COUNT:] += 86400
    answer = estimate(twice)
    assert [session.HasField("capacity_ah") for session in answer.sessions] == [True, True]
    assert holds(answer.soh, SOH)


def test_a_gap_across_a_jump_in_current_is_cut_and_both_parts_are_used(estimate):
    columns = stepped_down()
    columns["time_s"] += 1800 * (columns["current_a"] < 0.9)
    answer = estimate(columns)
    assert "GAP_CUT" in warned(answer)
    assert [session.HasField("capacity_ah") for session in answer.sessions] == [True, True]
    assert holds(answer.soh, SOH)


def test_a_clock_that_restarts_is_cut(estimate):
    time_s = CLEAN["time_s"] - LATER * (CLEAN["time_s"][MIDDLE] - CLEAN["time_s"][0])
    answer = estimate({**CLEAN, "time_s": time_s})
    assert "CLOCK_RESTARTED" in warned(answer)
    assert len(answer.sessions) == 2
    assert holds(answer.soh, SOH)


def test_a_window_past_every_peak_is_declined_by_the_peak_method_only(channel, calibrated):
    window = between(CELL, 0.58, 0.74)
    assert "peak" in declined(capacity, channel, calibrated, window, method="METHOD_IC_PEAK")
    assert holds(capacity(channel, calibrated, window).soh, SOH)


def test_pure_rest_is_declined(estimate):
    rest = SimulatedCell(soc=0.5).rest(3600).columns(soc=True)
    assert "no charge or discharge" in declined(estimate, rest)


def test_four_points_of_soc_are_declined(channel):
    cell = SimulatedCell(SOH, soc=0.5).rest().charge(until_soc=0.54)
    assert "10 points or more" in declined(capacity, channel, RATED, between(cell, 0, 1, soc=True))


@pytest.mark.parametrize("method", ["METHOD_IC_PEAK", "METHOD_CHARGE_INDICATOR"])
def test_a_discharge_is_declined_by_a_charge_method(channel, calibrated, method):
    discharge = SimulatedCell(SOH, soc=1).discharge().columns()
    assert "needs a charge" in declined(capacity, channel, calibrated, discharge, method=method)


def test_a_cool_charge_is_widened_and_a_freezing_one_declined(channel, calibrated):
    def at(temperature_c):
        columns = {**between(CELL, 0.2, 0.8), "temperature_c": np.full(COUNT, temperature_c)}
        return capacity(channel, calibrated, columns)

    assert "OUTSIDE_CALIBRATION" in warned(at(12.0)) - warned(at(25.0))
    assert width(at(12.0).soh) > 2 * width(at(25.0).soh)
    assert "temperature_c" in declined(at, 0.0)


def test_kelvin_is_refused(estimate):
    assert "temperature_c" in refused(estimate, {**CLEAN, "temperature_c": np.full(COUNT, 298.0)})
