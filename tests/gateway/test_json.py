import json
import socket

import pytest
from google.api import annotations_pb2
from google.protobuf import json_format
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.arbitrary import messages
from tests.support.load import TWO_SAMPLES
from tests.support.stack import METHODS, error_reason

ROUTE = "/v1/state:estimate"
SOUND = json.dumps(TWO_SAMPLES)
SHIFTED = SOUND.replace("[0, 30]", "[0, null, 30]")
POSTS = {
    m.GetOptions().Extensions[annotations_pb2.http].post: m.input_type for m in METHODS.values()
}
del POSTS[""]


def test_answers_use_the_contracts_names_and_print_zeros(stack):
    reply = stack.http(ROUTE, TWO_SAMPLES)
    assert (reply.status, reply.headers["content-type"]) == (200, "application/json")
    assert {"soc", "applied_defaults", "warnings"} <= reply.json.keys()
    assert reply.json["resume_token"] == ""


def test_either_spelling_and_nan_are_accepted(stack):
    camel = {
        "battery": {"profileName": "calce-cs2", "nominalCapacityAh": None},
        "telemetry": {
            "timeS": [0, "15", 3e1],
            "currentA": [-1.1, -1.1, -1.1],
            "voltageV": [3.75, "NaN", 3.744],
        },
    }
    expected = stack.http(ROUTE, TWO_SAMPLES).json["soc"]["value"]
    assert stack.http(ROUTE, camel).json["soc"]["value"] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (SHIFTED, "telemetry.time_s[1]: is a null inside an array"),
        ('{"telemetry": {"soc": [1, [2, 3]]}}', "telemetry.soc[1]: is a nested array"),
        ('{"telemetry": {"cell_voltages": [null]}}', "cell_voltages[0]: is a null"),
        ('{"telemetry": {"voltage": [1]}}', "telemetry.voltage: is an unknown field"),
        ('{"telemetry": {"time_s": [1], "timeS": [2]}}', "time_s: is given twice"),
        ('{"telemetry": {"soc": [1], "\\u0073oc": [2]}}', "soc: is given twice"),
        ('{"telemetry": {"soc": 1}}', "is the number 1; send an array"),
        ('{"telemetry": {"soc": [true]}}', "is a boolean"),
        ('{"telemetry": {"soc": [""]}}', "is the string ''"),
        ('{"telemetry": {"soc": ["0x10"]}}', "is the string '0x10'"),
        ('{"telemetry": {"soc": [{}]}}', "is an object"),
        ('{"telemetry": {"soc": [1e999]}}', "telemetry.soc[0]: is the number 1e999"),
        ('{"telemetry": [{}]}', "telemetry: is an array; send an object"),
        ('{"battery": {"series_cell_count": 1.5}}', "whole number"),
        ('{"battery": {"series_cell_count": 3000000000}}', "whole number"),
        ('{"battery": {"profile_name": 5}}', "send a string"),
        ('{"battery": {"profile_name": "a", "profile": {}}}', "cannot go with profile_name"),
        ('{"method": "BEST"}', "method: is the string 'BEST'"),
        ('{"resume_token": "*"}', "resume_token: is the string '*'; send base64"),
        ('{"telemetry": {"soc": [NaN]}}', 'expected a number, or "NaN"'),
        ('{"telemetry": {"soc": [1,]}}', "not valid JSON"),
        ('{"telemetry": {"soc": [1,,2]}}', "not valid JSON"),
        ('{"telemetry": {"soc": [01]}}', "not valid JSON"),
        ('{"telemetry": {"soc": [1 2]}}', "not valid JSON"),
        ('{"telemetry": {},}', "not valid JSON"),
        ("{telemetry: {}}", "not valid JSON"),
        ("{'telemetry': {}}", "not valid JSON"),
        (SOUND[:-1], "ends early"),
        (SOUND + SOUND, "nothing after the object"),
        (f"[{SOUND}]", "one object"),
        ("", "one object"),
        ("[" * 100_000, "one object"),
        ('{"telemetry": {"soc": ' + "[" * 100_000, "nested array"),
        ('{"battery": ' * 100_000, "battery.battery: is an unknown field"),
        (b'{"battery": {"profile_name": "\xff"}}', "UTF-8"),
        ('{"battery": {"profile_name": "\\ud800"}}', "surrogate"),
        ('{"%DOWNSTREAM_LOCAL_ADDRESS%\\"<": 1}', "%DOWNSTREAM_LOCAL_ADDRESS%"),
    ],
    ids=lambda value: ascii(value[:40]),
)
def test_a_doubtful_body_is_refused_with_its_cause(stack, body, cause):
    reply = stack.http(ROUTE, body)
    assert (reply.status, error_reason(reply)) == (400, "MALFORMED_REQUEST")
    assert cause in reply.json["message"]


def test_a_refusal_names_the_field_as_the_services_do(stack):
    info, bad_request = stack.http(ROUTE, SHIFTED).json["details"]
    assert info["metadata"] == {"field": "telemetry.time_s[1]"}
    assert bad_request["field_violations"][0]["field"] == "telemetry.time_s[1]"


@pytest.mark.parametrize(
    "headers",
    [
        *(
            {"content-type": kind}
            for kind in (
                *("text/plain", "", "application/grpc", "application/grpc+json"),
                *("application/grpcx", "application/grpc;a=b", "APPLICATION/GRPC"),
                *("application/grpc-web", "application/grpc-web+json", "application/grpc-web-text"),
            )
        ),
        {"content-encoding": "gzip"},
        {"x-http-method-override": "GET"},
        {"x-envoy-original-path": "/v1/profiles", "x-envoy-original-method": "GET"},
        {"connection": "upgrade", "upgrade": "websocket"},
        {"connection": "upgrade", "upgrade": "h2c"},
        {"te": "trailers", "x-cellgauge-bytes": "0"},
    ],
    ids=str,
)
def test_no_header_gets_round_the_check(stack, headers):
    reply = stack.http(ROUTE, SHIFTED, headers=headers)
    assert reply.status in (400, 404) or reply.headers["grpc-status"] in ("3", "12")
    assert b'"soc"' not in reply.body


@pytest.mark.parametrize(
    "path",
    [
        *("/v1/state%3Aestimate", "/v1/%73tate:estimate", "//v1/state:estimate", f"{ROUTE}/"),
        *("/v1/./state:estimate", f"/v1/profiles/../..{ROUTE}", f"{ROUTE}?", f"{ROUTE}?a=b"),
        *(f"{ROUTE}#a", f"{ROUTE};a", ROUTE.upper(), "/cellgauge.v1.StateService/EstimateState"),
        "/grpc.reflection.v1.ServerReflection/ServerReflectionInfo",
    ],
)
def test_no_spelling_of_the_path_gets_round_the_check(stack, path):
    reply = stack.http(path, SHIFTED)
    assert error_reason(reply) in ("MALFORMED_REQUEST", "NO_SUCH_METHOD")


def test_a_body_in_chunks_is_checked_whole(stack):
    assert stack.http(ROUTE, (bytes([code]) for code in SOUND.encode())).status == 200
    assert stack.http(ROUTE, (bytes([code]) for code in SHIFTED.encode())).status == 400


def test_a_query_cannot_add_to_a_column(stack):
    assert stack.http(f"{ROUTE}?telemetry.time_s=60", TWO_SAMPLES).status == 400


@pytest.mark.parametrize(
    ("method", "path", "status", "reason"),
    [
        ("GET", "/", 404, "NO_SUCH_METHOD"),
        ("GET", ROUTE, 404, "NO_SUCH_METHOD"),
        ("DELETE", "/v1/profiles", 404, "NO_SUCH_METHOD"),
        ("GET", "/v1/profiles/..%2F..%2Fpyproject", 404, "PROFILE_NOT_FOUND"),
        ("GET", "/v1/profiles/%FF", 400, "MALFORMED_REQUEST"),
    ],
)
def test_other_errors_have_the_same_shape(stack, method, path, status, reason):
    reply = stack.http(path, method=method)
    assert (reply.status, error_reason(reply)) == (status, reason)


def test_even_broken_http_gets_that_shape(stack):
    host, port = stack.address.split(":")
    with socket.create_connection((host, int(port)), timeout=30) as connection:
        connection.sendall(b"POST / HTTP/1.1\r\nhost: a\r\ncontent-length: many\r\n\r\n")
        with connection.makefile("rb") as answer:
            body = answer.read().partition(b"\r\n\r\n")[2]
    assert json.loads(body)["details"][0]["reason"] == "MALFORMED_REQUEST"


@settings(max_examples=100)
@given(st.data(), st.sampled_from(sorted(POSTS)), st.booleans(), st.sampled_from([None, 1]))
def test_whatever_protobuf_writes_is_accepted(stack, data, route, snake_case, indent):
    request = data.draw(messages(POSTS[route]))
    body = json_format.MessageToJson(request, preserving_proto_field_name=snake_case, indent=indent)
    reply = stack.http(route, body)
    assert reply.status == 200 or error_reason(reply) != "MALFORMED_REQUEST", reply.body


@settings(max_examples=200)
@given(st.integers(0, len(SOUND)), st.integers(0, 2), st.text('{}[]",:.-e01 \\nul', max_size=3))
def test_whatever_is_not_json_is_refused(stack, start, removed, inserted):
    body = SOUND[:start] + inserted + SOUND[start + removed :]
    reply = stack.http(ROUTE, body)
    try:
        json.loads(body)
    except ValueError:
        assert error_reason(reply) == "MALFORMED_REQUEST"
    else:
        assert reply.status < 500


def test_the_check_knows_every_kind_of_field_in_requests():
    """It reads no maps, no well-known types and no message that holds itself."""

    def walk(message, path):
        assert message.file.package == "cellgauge.v1"
        assert not message.GetOptions().map_entry
        assert message not in path
        for field in message.fields:
            if field.message_type:
                walk(field.message_type, [*path, message])

    for request in POSTS.values():
        walk(request, [])
