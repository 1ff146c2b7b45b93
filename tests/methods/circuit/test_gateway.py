import pytest

from tests.support.drives import driving, part, simulate
from tests.support.stack import fetch


def as_json(columns):
    return {name: values.tolist() for name, values in columns.items()}


def test_a_json_caller_calibrates_and_carries_on_with_the_token(stack, drive):
    runs = [as_json(simulate(driving(9000), room_c=18))]
    body = {"battery": {"nominal_capacity_ah": 2}, "runs": runs}
    profile = fetch(stack.url, "/v1/state:calibrateCircuit", body).json["profile"]

    def ask(rows, token=""):
        body = {"battery": {"profile": profile}, "telemetry": as_json(part(drive, rows))}
        return fetch(stack.url, "/v1/state:estimate", body | {"resume_token": token}).json

    whole, token = ask(slice(900)), ""
    for rows in (slice(1), slice(1, 500), slice(450, 899), slice(899, 900)):
        reply = ask(rows, token)
        token = reply["resume_token"]
    assert reply["method"] == "METHOD_CIRCUIT_FILTER"
    assert reply["soc"] == pytest.approx(whole["soc"], abs=1e-9)
    assert reply["soc"]["lower"] < drive["soc"][899] < reply["soc"]["upper"]
    assert "resume_token" in ask(slice(900, 901), token[:-8])["message"]
