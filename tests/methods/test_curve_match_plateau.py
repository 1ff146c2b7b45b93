"""Curve matching on a simulated LFP cell, whose voltage is flat but for its steps and knees."""

import numpy as np
import pytest

from cellgauge.v1.capacity_service_pb2 import CalibrateCapacityRequest
from cellgauge.v1.profile_pb2 import Profile
from tests.support.estimates import capacity, declined, width
from tests.support.logs import holds
from tests.support.stack import call_rpc

NOMINAL_AH = 100.0
MATCH = {"method": "METHOD_CURVE_MATCH"}


def charge(soh, low=0.0, high=1.0, c_rate=0.5, offset_v=0.0, graphite_loss=0.5):
    """The graphite steps draw together with wear, but less than the capacity shrinks."""
    moved = np.arange(low * soh, high * soh, c_rate * 30 / 3600)
    graphite = moved / (1 - graphite_loss * (1 - soh))
    voltage_v = (
        3.29
        - 0.4 * np.exp(-moved / 0.025)
        + 0.04 * np.tanh((graphite - 0.2) / 0.05)
        + 0.008 * np.tanh((graphite - 0.58) / 0.03)
        + 0.06 * moved
        + 0.2 * np.exp((moved - soh) / 0.02)
        + 0.03 * c_rate * (2 - soh)
    )
    noise_v = np.random.default_rng(round(soh * 1000)).normal(offset_v, 0.0002, len(moved))
    return {
        "time_s": 30.0 * np.arange(len(moved)),
        "current_a": np.full(len(moved), c_rate * NOMINAL_AH),
        "voltage_v": voltage_v + noise_v,
    }


@pytest.fixture(scope="module")
def battery(channel):
    cycles = [
        {"telemetry": charge(soh), "capacity_ah": soh * NOMINAL_AH}
        for soh in np.linspace(1.0, 0.7, 30)
    ]
    rated = {"nominal_capacity_ah": NOMINAL_AH}
    request = CalibrateCapacityRequest(battery=rated, cells=[{"cycles": cycles}])
    return {"profile": call_rpc(channel, request).profile}


@pytest.mark.parametrize("offset_v", [-0.012, 0.0, 0.012])
@pytest.mark.parametrize("span", [(0.2, 0.75), (0.5, 1.0)], ids=["two steps", "step and full end"])
@pytest.mark.parametrize("soh", [0.95, 0.78])
def test_landmarks_tell_the_health_whatever_the_offset(channel, battery, soh, span, offset_v):
    answer = capacity(channel, battery, charge(soh, *span, offset_v=offset_v), **MATCH)
    assert answer.soh.value == pytest.approx(soh, abs=0.015)
    assert holds(answer.soh, soh)
    assert width(answer.soh) < 0.15 + 0.4 * (1 - soh)


@pytest.mark.parametrize("graphite_loss", [0.3, 0.6])
@pytest.mark.parametrize("span", [(0.2, 0.75), (0.5, 1.0)], ids=["two steps", "step and full end"])
def test_the_interval_holds_a_cell_that_wore_in_another_way(channel, battery, span, graphite_loss):
    answer = capacity(channel, battery, charge(0.75, *span, graphite_loss=graphite_loss), **MATCH)
    assert holds(answer.soh, 0.75)


def test_a_whole_charge_needs_no_allowance_for_the_way_of_wear(channel, battery):
    answer = capacity(channel, battery, charge(0.75, graphite_loss=0.3), **MATCH)
    assert holds(answer.soh, 0.75)
    assert width(answer.soh) < 0.11


def test_the_bare_plateau_is_declined(channel, battery):
    assert "plateau" in declined(capacity, channel, battery, charge(0.9, 0.4, 0.43), **MATCH)


def test_another_rate_is_declined(channel, battery):
    fast = charge(0.9, 0.2, 0.75, c_rate=1.0)
    assert "so flat a curve" in declined(capacity, channel, battery, fast, **MATCH)


def test_a_profile_with_no_drop_law_still_answers_on_the_plateau(channel, battery):
    profile = Profile.FromString(battery["profile"].SerializeToString())
    profile.curves.charge.ClearField("drop_law")
    answer = capacity(channel, {"profile": profile}, charge(0.9, 0.4, 0.43), **MATCH)
    assert holds(answer.soh, 0.9)
