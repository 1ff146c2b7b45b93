import json

import pytest
from grpc import StatusCode

import cellgauge
from cellgauge import Method, WarningCode
from cellgauge.histories import history_of_log
from cellgauge.v1.capacity_service_pb2 import Session
from tests.support.scripted_server import fail, scripted

LOG = {"time_s": [0, 1]}
BATTERY = cellgauge.Battery(nominal_capacity_ah=100)
REPAIR = {"code": WarningCode.WARNING_CODE_ROWS_SORTED, "message": "sorted", "count": 2}


def estimate(value, half_width):
    return {"value": value, "lower": value - half_width, "upper": value + half_width}


def capacity(*_):
    return {
        "soh": estimate(0.9, 0.02),
        "capacity_ah": estimate(90, 2),
        "method": Method.METHOD_FULL_CYCLE,
        "warnings": [REPAIR],
    }


def state(soh, half_width):
    answer = {"soc": estimate(0, 0), "soh": estimate(soh, half_width), "warnings": [REPAIR]}
    return lambda *_: answer | {"method": Method.METHOD_VOLTAGE_SLOPE}


def failing(code, reason=""):
    return lambda _, context: fail(context, code, reason, "telemetry.current_a")


def assess(capacity_answer, state_answer):
    with (
        scripted(EstimateCapacity=capacity_answer, EstimateState=state_answer) as address,
        cellgauge.Client(address, retries=0) as client,
    ):
        return client.assess(LOG, BATTERY)


def test_health_comes_from_capacity():
    result = assess(capacity, state(0.8, 0.01))
    assert (result.soh.value, result.soh.lower, result.capacity_ah.value) == (0.9, 0.88, 90)
    assert result.methods["soh"] == Method.METHOD_FULL_CYCLE
    assert [warning.message for warning in result.warnings] == ["sorted"]


def test_health_comes_from_state_where_capacity_gave_none():
    result = assess(failing(StatusCode.FAILED_PRECONDITION), state(0.8, 0.03))
    assert (result.soh.value, result.methods["soh"]) == (0.8, Method.METHOD_VOLTAGE_SLOPE)
    assert result.capacity_ah.lower == pytest.approx(77)


def test_a_result_prints_in_one_line():
    assert str(assess(capacity, state(0.9, 0.03))) == (
        "<Assessment soc=0 [0, 0], soh=0.9 [0.88, 0.92], capacity_ah=90 [88, 92]; "
        "sessions: 0, warnings: 1>"
    )


def test_json_keeps_zeros_and_leaves_out_the_unknown():
    document = json.loads(json.dumps(assess(capacity, state(0.9, 0.03)).to_dict()))
    assert document["soc"] == {"value": 0, "lower": 0, "upper": 0}
    assert "resistance_ohm" not in document


@pytest.mark.parametrize(
    "failure",
    [
        failing(StatusCode.FAILED_PRECONDITION),
        failing(StatusCode.UNAVAILABLE),
        failing(StatusCode.UNIMPLEMENTED),
        failing(StatusCode.INVALID_ARGUMENT, "MISSING_FIELD"),
    ],
)
def test_one_service_without_an_answer_leaves_a_warning(failure):
    result = assess(capacity, failure)
    assert result.soc is None
    assert result.soh.value == 0.9
    assert list(result.errors) == ["state"]
    assert result.warnings[-1].code == WarningCode.WARNING_CODE_RESULT_UNAVAILABLE


def test_wrong_input_raises_even_if_another_service_answers():
    with pytest.raises(cellgauge.InvalidArgumentError):
        assess(capacity, failing(StatusCode.INVALID_ARGUMENT, "WRONG_SIGN"))


def test_a_log_is_not_blamed_while_a_service_is_down():
    declined = failing(StatusCode.FAILED_PRECONDITION)
    with pytest.raises(cellgauge.DeclinedError):
        assess(declined, declined)
    with pytest.raises(cellgauge.UnavailableError):
        assess(declined, failing(StatusCode.UNAVAILABLE))


def cycling(fade_per_cycle, pause_s=0):
    """Charges that read 3 points high and vaguely, and discharges that read true."""
    sessions = []
    for cycle in range(20):
        soh = 1 - fade_per_cycle * cycle
        for kind, bias, half_width in ((1, 0.03, 0.04), (2, 0.0, 0.01)):
            start_s = cycle * (7200 + pause_s) + (kind - 1) * 3600
            sessions.append(
                Session(
                    kind=kind,
                    start_time_s=start_s,
                    end_time_s=start_s + 3000,
                    moved_ah=100 * soh,
                    soh=estimate(soh + bias, half_width),
                    capacity_ah=estimate(100 * (soh + bias), 100 * half_width),
                )
            )
    return sessions


def test_a_history_keeps_to_the_better_kind_of_session():
    history = history_of_log(cycling(0.005))
    assert history.soh == pytest.approx([1 - 0.005 * cycle for cycle in range(20)])
    assert history.cycles == pytest.approx(range(1, 21), rel=0.01)
    assert history.shared_soh_error == pytest.approx(0.01)


def test_a_history_reaches_today_when_the_method_changes():
    sessions = cycling(0.005)
    for session in sessions[-6:]:
        session.method = Method.METHOD_FULL_CYCLE
    assert history_of_log(sessions).soh[-1] == pytest.approx(0.905)


def test_no_history_is_made_up():
    assert history_of_log(cycling(0.0002)) is None
    assert not history_of_log(cycling(0.005, pause_s=500_000)).cycles
    assert not cellgauge.history_from_sessions([]).soh
