"""`Client.assess`, which turns one `AssessBattery` response into plain attributes."""

import json

import numpy as np
import pytest

import cellgauge
from cellgauge import Method, WarningCode
from cellgauge.v1.capacity_service_pb2 import Session
from tests.support.cells import NOMINAL_AH, SimulatedCell
from tests.support.estimates import RATED
from tests.support.logs import holds
from tests.support.scripted_server import scripted
from tests.support.vans import day, joined

TWO_SAMPLES = {"time_s": [0, 30], "current_a": [-1.1, -1.1], "voltage_v": [3.7545, 3.75]}


@pytest.fixture
def client(stack):
    with cellgauge.Client(stack.address) as opened:
        yield opened


def cycled(count, fade_per_cycle):
    """A cell on a tester, cycled without a pause."""
    runs, time_s = [], 0.0
    for number in range(count):
        cell = SimulatedCell(1 - fade_per_cycle * number, seed=number)
        cell.time_s = time_s
        runs.append(cell.cycle().columns())
        time_s = runs[-1]["time_s"][-1]
    return joined(runs)


def test_each_estimate_has_its_method_and_its_time(client):
    result = client.assess(day(0, step_s=10, c_rate=0.5), RATED)
    assert holds(result.soh, 0.9)
    assert result.state.soh == result.capacity.soh == result.soh
    assert result.methods["soc"] == result.methods["soh"] == Method.METHOD_REPORTED_SOC
    assert result.methods["resistance_ohm"] == Method.METHOD_CURRENT_STEP
    assert result.times_s["soh"] == result.sessions[-1].end_time_s
    assert (result.fade, result.lifetime, result.history, result.errors) == (None, None, None, {})
    relies = WarningCode.WARNING_CODE_RELIES_ON_REPORTED_SOC
    for holder in (result, result.capacity, result.state):
        assert [warning.code for warning in holder.warnings].count(relies) == 1


def test_two_samples_give_a_state_with_a_profile(client):
    battery = cellgauge.Battery(profile_name="calce-cs2")
    result, state = client.assess(TWO_SAMPLES, battery), client.estimate_state(TWO_SAMPLES, battery)
    assert (result.soc, result.soh) == (state.soc, state.soh)
    assert result.methods["soc"] == Method.METHOD_VOLTAGE_SLOPE


def test_a_result_prints_in_one_line_and_as_json(client):
    result = client.assess(day(0), RATED)
    assert str(result).startswith("<Assessment soc=0.9")
    assert "\n" not in str(result)
    document = json.loads(json.dumps(result.to_dict()))
    assert document["soh"]["value"] == result.soh.value
    assert document["verdict"] == "VERDICT_SOME_WEAR"
    assert not {"lifetime", "energy_soh", "record"} & document.keys()


def test_a_log_that_tells_only_its_soc_has_an_error_for_the_rest(client):
    result = client.assess({"time_s": [0, 60], "soc": [0.5, 0.5]}, RATED)
    assert list(result.methods) == ["soc"]
    assert isinstance(result.errors["capacity"], cellgauge.DeclinedError)


def test_a_log_that_tells_nothing_raises_and_so_does_a_wrong_one(client):
    with pytest.raises(cellgauge.DeclinedError, match="cannot tell a capacity"):
        client.assess(TWO_SAMPLES, RATED)
    with pytest.raises(cellgauge.InvalidArgumentError, match="soc"):
        client.assess(day(0) | {"soc": 100 * day(0)["soc"]}, RATED)


def test_a_server_without_the_assessment_service_is_named(client):
    with (
        scripted() as address,
        cellgauge.Client(address) as other,
        pytest.raises(cellgauge.CellgaugeError, match="assessment service"),
    ):
        other.assess(day(0), RATED)


@pytest.mark.parametrize("services", [["capacity"], ["state"], ["capacity", "state", "lifetime"]])
def test_it_works_with_any_embedded_services_that_it_once_called(services):
    with cellgauge.embedded(services=services) as client:
        assert holds(client.assess(day(0), RATED).soh, 0.9)


def test_a_record_carries_on_to_the_next_log(client):
    first = client.assess(day(0), RATED, battery_id="van")
    second = client.assess(day(1), record=first.record)
    assert second.use.equivalent_full_cycles > 1.9 * first.use.equivalent_full_cycles


def test_a_cell_on_a_tester_gets_its_life_in_cycles(client):
    result = client.assess(cycled(30, 0.004), cellgauge.Battery(nominal_capacity_ah=NOMINAL_AH))
    assert result.history.cycles[-1] == pytest.approx(30, abs=1.5)
    assert np.polyfit(result.history.cycles, result.history.soh, 1)[0] == pytest.approx(
        -0.004, rel=0.1
    )
    assert holds(result.lifetime.remaining_cycles, 21)
    assert result.fade.age_axis == cellgauge.AgeAxis.AGE_AXIS_CYCLES


def test_no_fade_is_made_up(client):
    result = client.assess(cycled(30, 0.0), RATED)
    assert (result.history, result.fade, result.lifetime) == (None, None, None)


def sessions_of(fade_per_cycle):
    """Charges that read 3 points high and vaguely, and discharges that read true."""
    return [
        Session(
            kind=kind,
            start_time_s=cycle * 7200 + (kind - 1) * 3600,
            end_time_s=cycle * 7200 + kind * 3600 - 600,
            soh={"value": soh, "lower": soh - half_width, "upper": soh + half_width},
        )
        for cycle in range(20)
        for kind, bias, half_width in ((1, 0.03, 0.04), (2, 0.0, 0.01))
        for soh in [1 - fade_per_cycle * cycle + bias]
    ]


def test_a_history_from_sessions_keeps_to_the_better_kind():
    history = cellgauge.history_from_sessions(sessions_of(0.005))
    assert history.soh == pytest.approx([1 - 0.005 * cycle for cycle in range(20)])
    assert history.shared_soh_error == pytest.approx(0.01)
    assert not cellgauge.history_from_sessions([]).soh


def test_a_history_from_sessions_reaches_today_unless_by_a_stale_bms():
    sessions = sessions_of(0.005)
    for session in sessions[-6:]:
        session.method = Method.METHOD_REPORTED_SOC
    assert cellgauge.history_from_sessions(sessions).soh[-1] == pytest.approx(0.905)
    for session in sessions[:-6]:
        session.bms_disagrees = True
    assert cellgauge.history_from_sessions(sessions).soh[-1] == pytest.approx(0.92)
