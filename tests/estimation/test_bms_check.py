"""A simulated BMS, sound or stale, beside a profile's reading of the voltage."""

import numpy as np
import pytest

from cellgauge.v1 import bms_check_pb2 as names
from cellgauge.v1 import common_pb2 as common
from cellgauge.v1.profile_pb2 import Profile
from tests.support.cells import SimulatedCell
from tests.support.estimates import RATED, between, capacity, state, warned
from tests.support.logs import holds


def charge(soh, believed_soh, offset=0.0):
    """Half a charge, with the SOC of a BMS that counts against `believed_soh`."""
    columns = between(SimulatedCell(soh).charge(), 0.2, 0.75, soc=True)
    counted = 0.2 + (columns["soc"] - 0.2) * soh / believed_soh + offset
    return {**columns, "soc": np.round(counted, 3)}


@pytest.mark.parametrize("ask", [state, capacity])
def test_a_stale_bms_is_caught_and_its_error_measured(channel, calibrated, ask):
    answer = ask(channel, calibrated, charge(0.8, 1.0))
    assert answer.soh.value == pytest.approx(0.8, abs=0.01)
    assert answer.soh.upper < 0.84
    assert holds(answer.bms_check.capacity_error, 0.25)
    assert answer.bms_check.disagrees
    assert answer.bms_check.dependence == names.BMS_DEPENDENCE_NONE
    assert "BMS_DISAGREES" in warned(answer)
    assert "RELIES_ON_REPORTED_SOC" not in warned(answer)


def test_energy_and_the_session_follow_the_voltage_too(channel, calibrated):
    sound, stale = (capacity(channel, calibrated, charge(0.8, said)) for said in (0.8, 1.0))
    assert stale.energy_wh.value == pytest.approx(sound.energy_wh.value, rel=0.03)
    assert stale.sessions[0].soh == stale.soh
    assert stale.method == common.METHOD_CURVE_MATCH
    said = {part.method: part.capacity_ah.value for part in stale.method_estimates}
    assert said[common.METHOD_REPORTED_SOC] == pytest.approx(2.0, rel=0.03)


def test_a_bms_that_is_too_little_off_to_be_caught_does_not_pull(channel, calibrated):
    columns = charge(0.9, 0.92)
    answer = capacity(channel, calibrated, columns)
    assert not answer.bms_check.disagrees
    assert answer.soh == capacity(channel, calibrated, {**columns, "soc": []}).soh


def test_a_profile_of_format_1_still_blends_a_bms_that_agrees(channel, calibrated):
    profile = Profile.FromString(calibrated["profile"].SerializeToString())
    profile.format_version = 1
    answer = capacity(channel, {"profile": profile}, charge(0.9, 0.92))
    assert answer.method == common.METHOD_COMBINED
    assert answer.bms_check.dependence == names.BMS_DEPENDENCE_THIS_BATTERY
    assert capacity(channel, {"profile": profile}, charge(0.8, 1.0)).soh.upper < 0.84


def test_an_offset_in_the_reported_soc_is_caught(channel, calibrated):
    answer = state(channel, calibrated, charge(0.9, 0.9, offset=0.12))
    assert answer.soc.value == pytest.approx(0.75, abs=0.015)
    assert holds(answer.bms_check.soc_error, 0.12)
    said = f"{answer.bms_check.soc_error.value * 100:.0f} points higher"
    assert any(said in warning.message for warning in answer.warnings)


def test_with_no_profile_the_response_says_that_it_rests_on_the_bms(channel):
    answer = capacity(channel, RATED, charge(0.8, 1.0))
    assert answer.bms_check.dependence == names.BMS_DEPENDENCE_THIS_BATTERY
    assert not answer.bms_check.HasField("capacity_error")


def test_a_full_cycle_checks_the_bms_with_no_profile(channel):
    columns = SimulatedCell(0.8).cycle().columns(soc=True)
    columns["soc"] = (0.15 + 0.85 * columns["soc"]).clip(0, 1)
    answer = capacity(channel, RATED, columns)
    assert holds(answer.soh, 0.8)
    assert answer.bms_check.disagrees
