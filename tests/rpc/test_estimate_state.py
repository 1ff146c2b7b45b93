"""The default method through the gateway, on simulated cells."""

import numpy as np
import pytest

from cellgauge.v1 import common_pb2 as common
from tests.support.cells import SimulatedCell
from tests.support.estimates import RATED, between, declined, refused, state, warned
from tests.support.logs import holds


def discharged_to(soc, soh=0.9):
    return SimulatedCell(soh, soc=1, seed=3).discharge(until_soc=soc)


@pytest.mark.parametrize("soc", [0.25, 0.5, 0.75])
def test_five_minutes_of_discharge_tell_charge_and_health(channel, calibrated, soc):
    cell = discharged_to(soc)
    answer = state(channel, calibrated, between(cell, 0, soc + 0.09))
    assert holds(answer.soc, cell.soc)
    assert holds(answer.soh, 0.9)
    assert answer.soc.value == pytest.approx(cell.soc, abs=0.01)


def test_a_charge_tells_them_too(channel, calibrated):
    cell = SimulatedCell(0.8).charge(until_soc=0.7)
    answer = state(channel, calibrated, between(cell, 0.4, 1))
    assert answer.method == common.METHOD_CURVE_MATCH
    assert answer.soc.value == pytest.approx(cell.soc, abs=0.01)


def test_soc_is_counted_on_to_the_last_sample(channel, calibrated):
    cell = discharged_to(0.5).rest(600)
    for current_a in np.random.default_rng(0).normal(0.5, 1.5, 30):
        cell.step(current_a)
    assert state(channel, calibrated, cell.columns()).soc.value == pytest.approx(cell.soc, abs=0.02)


def test_soc_is_left_unset_after_a_gap(channel, calibrated):
    columns = discharged_to(0.5).columns()
    later = {"time_s": 90000.0, "current_a": 0.0, "voltage_v": 4.1}
    answer = state(channel, calibrated, {k: np.r_[v, later[k]] for k, v in columns.items()})
    assert answer.HasField("soh")
    assert not answer.HasField("soc")
    assert "RESULT_UNAVAILABLE" in warned(answer)


def test_a_sensor_that_fails_at_the_end_gives_no_stale_soc(channel, calibrated):
    cell = discharged_to(0.35)
    columns = between(cell, 0, 0.9)
    columns["voltage_v"][-25:] = np.nan
    assert holds(state(channel, calibrated, columns).soc, cell.soc)
    columns["current_a"][-25:] = np.nan
    assert not state(channel, calibrated, columns).HasField("soc")


def test_each_method_is_listed(channel, calibrated):
    cell = SimulatedCell(0.9, soc=0.9).charge().rest().discharge(until_soc=0.6)
    answer = state(channel, calibrated, between(cell, 0, 2, soc=True))
    assert answer.method == common.METHOD_COMBINED
    assert {each.method for each in answer.method_estimates} >= {
        common.METHOD_CURVE_MATCH,
        common.METHOD_INITIAL_VOLTAGE,
        common.METHOD_REPORTED_SOC,
    }
    assert holds(answer.soc, cell.soc)


def test_with_no_profile_it_leans_on_the_reported_soc(channel):
    cell = SimulatedCell(0.9, soc=0.2).charge(until_soc=0.8)
    answer = state(channel, RATED, between(cell, 0, 1, soc=True))
    assert answer.method == common.METHOD_REPORTED_SOC
    assert holds(answer.soc, cell.soc)
    assert holds(answer.soh, 0.9)


def test_with_neither_it_says_what_is_needed(channel):
    assert "profile" in declined(state, channel, RATED, between(discharged_to(0.5), 0, 0.7))


@pytest.mark.parametrize("chunk_rows", [2, 25])
def test_chunks_of_a_steady_charge_match_one_request(channel, calibrated, chunk_rows):
    columns = between(SimulatedCell(0.87, step_s=15).charge(), 0.2, 0.75)
    token = b""
    for start in range(0, len(columns["time_s"]), chunk_rows):
        rows = slice(max(start - (0 if token else 8), 0), start + chunk_rows + 8 * (not token))
        chunk = {name: values[rows] for name, values in columns.items()}
        answer = state(channel, calibrated, chunk, resume_token=token)
        token = answer.resume_token
    whole = state(channel, calibrated, columns)
    assert len(token) < 4200
    assert answer.soc.value == pytest.approx(whole.soc.value, abs=0.002)
    assert answer.soh.value == pytest.approx(whole.soh.value, abs=0.002)


@pytest.mark.parametrize("token", [b"\x01", b"not a token", b"\x01\x00\x00" + bytes(33)])
def test_a_foreign_token_is_refused(channel, calibrated, token):
    columns = between(discharged_to(0.5), 0, 0.7)
    assert "resume_token" in refused(state, channel, calibrated, columns, resume_token=token)
