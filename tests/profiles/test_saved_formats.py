"""A profile of each released format opens whole, and every section of it still answers.

The files in saved/ were calibrated on simulated cells. They are never rewritten.
"""

import json
from pathlib import Path

import numpy as np
import pytest
from google.protobuf.json_format import MessageToDict

import cellgauge
from cellgauge.profiles import FORMAT_VERSION
from cellgauge.v1.lifetime_service_pb2 import PredictLifetimeRequest
from cellgauge.v1.thermal_service_pb2 import PredictTemperatureRequest
from cellgauge_services.profiles import format as profile_format
from tests.support.cells import NOMINAL_AH, SimulatedCell
from tests.support.drives import driving, part, simulate
from tests.support.duties import commute, true_life_days
from tests.support.estimates import capacity, state
from tests.support.stack import call_rpc

SAVED = sorted(Path(__file__).with_name("saved").glob("format-*.json"))


def test_each_format_has_a_saved_profile_and_the_newest_has_every_section():
    versions = [json.loads(path.read_text())["format_version"] for path in SAVED]
    assert versions == list(range(1, FORMAT_VERSION + 1))
    sections = {field.name for field in cellgauge.Profile.DESCRIPTOR.fields if field.message_type}
    assert sections <= json.loads(SAVED[-1].read_text()).keys()


@pytest.mark.parametrize("path", SAVED, ids=lambda path: path.name)
def test_it_opens_whole_in_the_client_and_the_server(path):
    profile = cellgauge.load_profile(path)
    assert MessageToDict(profile, preserving_proto_field_name=True) == json.loads(path.read_text())
    assert profile_format.from_json(path.read_bytes()) == profile


@pytest.fixture(params=SAVED, ids=lambda path: path.name)
def battery(request):
    return {"profile": cellgauge.load_profile(request.param)}


@pytest.mark.parametrize("method", ["CURVE_MATCH", "VOLTAGE_SLOPE", "INITIAL_VOLTAGE"])
def test_its_state_sections_answer(channel, battery, method):
    columns = SimulatedCell(0.9, soc=0.9).charge().rest().discharge(until_soc=0.6).columns()
    answer = state(channel, battery, columns, method=f"METHOD_{method}")
    assert answer.soh.value == pytest.approx(0.9, abs=0.05)


@pytest.mark.parametrize("method", ["CURVE_MATCH", "IC_PEAK"])
def test_its_capacity_sections_answer(channel, battery, method):
    cell = SimulatedCell(0.9).rest().charge()
    answer = capacity(channel, battery, cell.columns(), method=f"METHOD_{method}")
    assert answer.soh.value == pytest.approx(0.9, abs=0.01)
    assert answer.resistance_ohm.value == pytest.approx(cell.resistance_ohm, rel=0.05)


def test_its_circuit_answers(channel, battery):
    run = simulate(driving(400, 5), step_s=5.0)
    answer = state(channel, battery, part(run, without=("soc",)), method="METHOD_CIRCUIT_FILTER")
    assert answer.soc.value == pytest.approx(run["soc"][-1], abs=0.03)


def test_its_thermal_section_answers(channel, battery):
    run = simulate(NOMINAL_AH * np.r_[0, np.ones(150)], soc=0.05, step_s=20.0, room_c=25)
    load = part(run, without=("temperature_c",))
    request = PredictTemperatureRequest(battery=battery, telemetry=load, initial_temperature_c=25)
    predicted = call_rpc(channel, request).temperature_c
    assert predicted == pytest.approx(run["temperature_c"], abs=1.0)


@pytest.mark.parametrize(
    ("fields", "cycles"),
    [
        ({"method": "METHOD_REFERENCE_LIVES"}, 845),
        ({"method": "METHOD_FADE_LAW"}, 845),
        ({"method": "METHOD_SIMILARITY", "usage": {"discharge_c_rate": {"min": 2, "max": 2}}}, 500),
    ],
)
def test_its_life_sections_answer(channel, battery, fields, cycles):
    answer = call_rpc(channel, PredictLifetimeRequest(battery=battery, **fields))
    assert answer.end_of_life_cycles.value == pytest.approx(cycles, rel=0.1)


@pytest.mark.parametrize("method", ["ELECTRODE_FIT", "FLEET_CHARGE"])
@pytest.mark.parametrize("path", SAVED[1:], ids=lambda path: path.name)
def test_the_sections_of_format_2_answer(channel, path, method):
    columns = SimulatedCell(0.9, soc=0.2).rest().charge(until_soc=0.85).columns()
    battery = {"profile": cellgauge.load_profile(path)}
    answer = capacity(channel, battery, columns, method=f"METHOD_{method}")
    assert answer.soh.value == pytest.approx(0.9, abs=0.04)
    assert answer.soh.lower < 0.9 < answer.soh.upper


@pytest.mark.parametrize("path", SAVED[1:], ids=lambda path: path.name)
def test_its_ageing_section_answers(channel, path):
    battery = {"profile": cellgauge.load_profile(path)}
    answer = call_rpc(channel, PredictLifetimeRequest(battery=battery, usage={"duty": commute()}))
    assert answer.end_of_life_days.value == pytest.approx(true_life_days(commute()), rel=0.2)
