"""The figures of Kong et al., section 5."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cellgauge.v1.telemetry_pb2 import Telemetry
from cellgauge_services.core.call import Call
from cellgauge_services.methods.thermal.lumped import Cooling
from cellgauge_services.methods.thermal.model import at_soc
from cellgauge_services.methods.thermal.voltage_gap import measure_gap
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.profiles.store import ProfileStore
from cellgauge_services.signals.intake import read_log

PAPER = ProfileStore().named["panasonic-ncr18650b"].message.thermal


def test_k_is_per_hour_and_cools_in_13_minutes():
    assert PAPER.cooling_constant_per_h == 4.4924
    assert round(60 / PAPER.cooling_constant_per_h) == 13


def test_1000_wh_per_cubic_metre_and_kelvin_is_about_59_joules_per_kelvin():
    volume_m3 = math.pi * 0.009**2 * 0.065
    assert PAPER.heat_capacity_j_per_k == pytest.approx(1000 * 3600 * volume_m3, rel=1e-4)
    assert int(PAPER.heat_capacity_j_per_k) == 59


def test_the_profiles_resistance_is_the_papers_first_voltage_drop():
    assert PAPER.discharge_resistance_ohm == pytest.approx([(4.2 - 3.7831) / 3.2], rel=1e-4)


@given(st.lists(st.floats(0.001, 3000), min_size=1, max_size=30))
def test_equations_6_and_7_hold_over_any_steps(steps_s):
    time_s = np.r_[0, np.cumsum(steps_s)]
    cooling = Cooling(time_s, time_s == 0, 4.4924)
    k = 4.4924 / 3600
    np.testing.assert_allclose(cooling.remaining(), np.exp(-k * time_s))
    # The heat is 1 W and gains 1 mW a second.
    settled = -np.expm1(-k * time_s) / k
    expected_k = (settled + 0.001 * (time_s - settled) / k) / 59
    np.testing.assert_allclose(cooling.rise_k(1 + 0.001 * time_s, 59), expected_k, atol=1e-7)


def test_the_discharge_takes_all_of_the_gap_but_half_of_its_first_value():
    soc = np.linspace(0, 1, 361)
    gap_v = 0.2 + 0.3 * np.maximum(0.7 - soc, 0)
    charge_v = 3.4 + 0.7 * soc
    log = Telemetry(
        time_s=np.arange(722) * 10.0,
        current_a=np.repeat([2.0, -2.0], 361),
        voltage_v=np.r_[charge_v, (charge_v - gap_v)[::-1]],
    )
    gap = measure_gap([read_log(log, Pack(2.0), Call())], Pack(2.0))
    at = np.array([0.2, 0.4, 0.6])
    expected_v = np.interp(at, soc, gap_v) - 0.1
    np.testing.assert_allclose(2 * at_soc(gap.discharge_resistance_ohm, at), expected_v, atol=0.015)
    np.testing.assert_allclose(2 * at_soc(gap.charge_resistance_ohm, at), 0.1, atol=0.015)
