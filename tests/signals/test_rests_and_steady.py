import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cellgauge_services.profiles.pack import Pack
from cellgauge_services.signals.rests import find_rests
from cellgauge_services.signals.steady import constant_current, steady_run
from tests.support.cells import NOMINAL_AH, SimulatedCell
from tests.support.logs import read

PACK = Pack(NOMINAL_AH)


def test_a_rest_knows_how_long_it_has_lasted():
    cell = SimulatedCell(soc=0.8).rest(60).discharge(until_soc=0.6).rest(600).charge(until_soc=0.7)
    log, _ = read(cell.columns(), PACK)
    first, second = find_rests(log, PACK)
    assert first == (0, 2, 30)
    assert (second.stop - second.start, second.rested_s) == (20, 600)


def test_the_first_sample_after_parking_has_rested_all_night():
    cell = SimulatedCell(soc=0.8).discharge(until_soc=0.6).step(0.0, 30000).discharge(until_soc=0.5)
    log, _ = read(cell.columns(), PACK)
    (rest,) = find_rests(log, PACK)
    assert rest.rested_s == pytest.approx(30000)


@given(before=st.integers(1, 9), length=st.integers(1, 30), after=st.integers(1, 9))
def test_a_steady_stretch_is_the_same_from_either_end(before, length, after):
    noise = np.random.default_rng(length).uniform(-0.02, 0.02, length)
    current_a = np.r_[np.zeros(before), -2 + noise, np.full(after, -1.0)]
    no_gaps, last = np.zeros(len(current_a), bool), before + length - 1
    mean_a = pytest.approx(-2 + noise.mean())
    assert constant_current(current_a, no_gaps, before, len(current_a) - 1) == (last, mean_a)
    assert constant_current(current_a, no_gaps, last, 0) == (before, mean_a)


def test_a_gap_ends_a_stretch_and_a_glitch_need_not():
    current_a, gap_before = np.array([1, 1, 9, 1, 1, 1.0]), np.arange(6) == 5
    assert constant_current(current_a, gap_before, 0, 5)[0] == 1
    assert steady_run(current_a, current_a[:0], gap_before, 0, 5, 0.05, 0.0, 1) == (4, 1)


def test_constant_power_is_steady_where_the_voltage_is_given():
    voltage_v, no_gaps = np.linspace(3, 4.2, 50), np.zeros(50, bool)
    assert steady_run(10 / voltage_v, voltage_v, no_gaps, 0, 49, 0.05, 0.0, 0)[0] == 49
    assert constant_current(10 / voltage_v, no_gaps, 0, 49)[0] < 20
