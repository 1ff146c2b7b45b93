"""`POST /v1/ocpp:assess`, through the gateway."""

import json
from pathlib import Path

import pytest

import cellgauge

ROUTE = "/v1/ocpp:assess"
SIMULATED = (Path(__file__).resolve().parents[2] / "examples/data/charger-frames.json").read_text()


def visit(day, tag):
    """The simulated van's charge on a day of December, under an id tag."""
    text = SIMULATED.replace("2025-12-17", f"2025-12-{day}").replace('"VAN"', json.dumps(tag))
    return json.loads(text.replace('"transactionId": 7', f'"transactionId": {day}'))


def post(stack, body):
    reply = stack.http(ROUTE, body if isinstance(body, bytes) else json.dumps(body).encode())
    return reply.status, json.loads(reply.body)


@pytest.mark.parametrize("number", ["01", "06"])
def test_a_real_charge_as_it_came_gives_its_capacity(stack, data, number):
    status, answer = post(stack, next((data / "ocpp").glob(f"{number}*")).read_bytes())
    (transaction,) = answer["transactions"]
    assert status == 200
    assert transaction["assessment"]["capacity_ah"]["value"] == pytest.approx(136, rel=0.03)


def test_an_ac_session_with_no_soc_gets_its_own_error(stack, data):
    status, answer = post(stack, next((data / "ocpp").glob("03*")).read_bytes())
    assert status == 200
    assert "AC" in answer["transactions"][0]["error"]["message"]


def test_a_bare_list_reads_as_the_same_frames_in_an_object(stack):
    frames = visit(17, 'a "tag" \\ \t é')
    expected = post(stack, {"frames_json": json.dumps(frames)})
    assert expected[1]["transactions"][0]["assessment"]["capacity_ah"]["value"] > 100
    saved = json.dumps(frames, indent="\t", ensure_ascii=False).replace("\n", "\r\n")
    assert post(stack, saved.encode("utf-8-sig")) == expected
    assert post(stack, [json.dumps(frame) for frame in frames]) == expected


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (b"[[2, ", "JSON list"),
        (b"[]", "no transaction"),
        (b"{}", "empty"),
        (b"[" * 10**5, "JSON list"),
    ],
    ids=["cut short", "no frames", "no field", "nested"],
)
def test_a_body_that_holds_no_frames_is_told_why(stack, body, cause):
    status, answer = post(stack, body)
    assert status == 400
    assert cause in answer["message"]


def test_a_returning_cars_visits_are_combined(stack):
    van = cellgauge.Battery(nominal_capacity_ah=120)
    frames = [*visit(17, "VID:00:16:81:02:00:0A"), *visit(18, "VID:00168102000B")]
    with cellgauge.Client(stack.address) as client:
        first = client.assess_ocpp(frames, van)
        second = client.assess_ocpp(visit(19, "vid:00168102000a"), records=first.records)
    assert [record.battery_id for record in first.records] == [
        "VID:00168102000A",
        "VID:00168102000B",
    ]
    once, twice = first.transactions[0].assessment, second.transactions[0].assessment
    assert twice.use.throughput_ah == pytest.approx(2 * once.use.throughput_ah)
    assert twice.soh.value == pytest.approx(once.soh.value, abs=0.002)
    assert twice.soh.upper < once.soh.upper
    assert twice.soh.lower == pytest.approx(once.soh.lower, abs=0.01)
    assert [record.battery_id for record in second.records] == ["VID:00168102000A"]


def test_an_rfid_tag_names_no_car(stack):
    with cellgauge.Client(stack.address) as client:
        answer = client.assess_ocpp([*visit(17, "04A224C2F31080"), *visit(18, "04A224C2F31080")])
    first, second = (each.assessment for each in answer.transactions)
    assert not answer.records
    assert second.use.throughput_ah == pytest.approx(first.use.throughput_ah)


@pytest.mark.parametrize(
    ("token", "named"),
    [
        ({"type": "MacAddress", "idToken": "00:16:81:02:00:0a"}, "VID:00168102000A"),
        ({"type": "VIN", "idToken": "1XYZ2345678901234"}, "VIN:1XYZ2345678901234"),
        (
            {
                "type": "eMAID",
                "idToken": "DE8AA1234",
                "additionalInfo": [{"type": "EVCCID", "additionalIdToken": "A1B2"}],
            },
            "VID:A1B2",
        ),
        ({"type": "eMAID", "idToken": "DE8AA1234"}, ""),
        ({"type": "ISO14443", "idToken": "04A224C2F31080"}, ""),
        ({"type": "MacAddress", "idToken": "00:00:00:00:00:00"}, ""),
    ],
)
def test_which_tokens_name_a_car_in_ocpp_2(stack, token, named):
    stamp = "2025-12-17T06:00:00Z"
    values = [
        {"timestamp": stamp, "sampledValue": [{"value": 50, "measurand": "SoC"}, {"value": 1000}]}
    ]
    event = {"eventType": "Started", "timestamp": stamp, "transactionInfo": {"transactionId": "t"}}
    _, answer = post(
        stack, [[2, "1", "TransactionEvent", {**event, "idToken": token, "meterValue": values}]]
    )
    assert answer["transactions"][0]["vehicle_id"] == named
