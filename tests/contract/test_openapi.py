"""Holds the served description against what the gateway really takes and sends."""

import copy
import ssl

import pytest
from jsonschema import Draft202012Validator
from openapi_spec_validator import OpenAPIV31SpecValidator

from tests.support.stack import METHODS, error_reason
from tools.contract import route

STATE, LIFETIME = "/v1/state:estimate", "/v1/lifetime:predict"
CELL = {"profile_name": "calce-cs2"}
LOG = {"time_s": [0, 15, 30], "current_a": [-1.1] * 3, "voltage_v": [3.7545, "NaN", 3.75]}
LIVES = {"battery": {"profile_name": "sony-us18650"}, "sample_count": 50}


@pytest.fixture(scope="module")
def document(stack):
    return stack.http("/openapi.json").json


def shortened(value):
    """With two of each column's numbers, since the validator is slow and they are all alike."""
    if isinstance(value, dict):
        return {name: shortened(item) for name, item in value.items()}
    if not isinstance(value, list):
        return value
    numbers = [item for item in value if isinstance(item, int | float)]
    return numbers[:2] + [shortened(item) for item in value if not isinstance(item, int | float)]


class Description:
    def __init__(self, document):
        self.paths = document["paths"]
        self.components = document["components"]
        # The description leaves room for later fields. Today's answers must have none.
        self.closed = copy.deepcopy(self.components)
        for schema in self.closed["schemas"].values():
            if "properties" in schema:
                schema["additionalProperties"] = False

    def allows(self, path, body):
        schema = self.paths[path]["post"]["requestBody"]["content"]["application/json"]["schema"]
        return Draft202012Validator(schema | {"components": self.components}).is_valid(body)

    def check(self, path, reply):
        (operation,) = self.paths[path].values()
        response = operation["responses"][str(reply.status)]
        if "$ref" in response:
            response = self.components["responses"][response["$ref"].rpartition("/")[2]]
        schema = response["content"][reply.headers["content-type"]]["schema"]
        Draft202012Validator(schema | {"components": self.closed}).validate(shortened(reply.json))
        sent = {name for name in ("x-request-id", "retry-after") if name in reply.headers}
        assert sent <= response["headers"].keys()


@pytest.fixture(scope="module")
def description(document):
    return Description(document)


def test_the_description_is_valid_openapi(document):
    OpenAPIV31SpecValidator(document).validate()


def test_every_route_takes_and_sends_what_is_described(stack, description, bodies):
    called = set()
    for name, body in bodies:
        verb, path = route(METHODS[name])
        assert verb == "get" or description.allows(path, shortened(body)), name
        reply = stack.http(path.format(**body)) if verb == "get" else stack.http(path, body)
        assert reply.status == 200, reply.body
        description.check(path, reply)
        called.add(path)
    assert called == description.paths.keys()


def test_every_example_is_answered(stack, description):
    examples = {
        path: content["example"]
        for path, item in description.paths.items()
        if "post" in item
        and "example" in (content := item["post"]["requestBody"]["content"]["application/json"])
    }
    assert examples
    for path, body in examples.items():
        assert description.allows(path, body)
        assert stack.http(path, body).status == 200


@pytest.mark.parametrize(
    ("path", "body", "is_sound"),
    [
        (STATE, {"battery": CELL, "telemetry": LOG, "method": "METHOD_VOLTAGE_SLOPE"}, True),
        (STATE, {"battery": CELL, "telemetry": LOG, "method": "VOLTAGE_SLOPE"}, False),
        (STATE, {"battery": CELL, "telemetry": LOG | {"soc": [0.5, None, 0.5]}}, False),
        (STATE, {"battery": CELL, "telemetry": LOG | {"soc": [[0.5], [0.5], [0.5]]}}, False),
        (STATE, {"battery": CELL, "telemetry": LOG | {"volts": []}}, False),
        (STATE, {"battery": CELL | {"nominal_capacity_ah": "NaN"}, "telemetry": LOG}, False),
        (STATE, {"battery": CELL | {"series_cell_count": 1.5}, "telemetry": LOG}, False),
        (
            STATE,
            {"battery": {"profile": {"nominal_capacity_ah": 1}} | CELL, "telemetry": LOG},
            False,
        ),
        (STATE, {"battery": CELL}, False),
        (LIFETIME, LIVES | {"seed": 7}, True),
        (LIFETIME, LIVES | {"seed": str(2**63 - 1)}, True),
        (LIFETIME, LIVES | {"seed": "seven"}, False),
        (LIFETIME, LIVES | {"history": {"cycles": [0, 50, 99], "soh": [1, "NaN", 0.97]}}, True),
    ],
)
def test_the_description_and_the_gateway_agree_on_a_request(
    stack, description, path, body, is_sound
):
    reply = stack.http(path, body)
    assert description.allows(path, body) == (reply.status == 200) == is_sound, reply.body
    description.check(path, reply)


@pytest.mark.parametrize(
    ("path", "body", "status", "reason"),
    [
        (STATE, "{", 400, "MALFORMED_REQUEST"),
        (STATE, {"telemetry": LOG}, 400, "INSUFFICIENT_DATA"),
        (STATE, {"battery": {"profile_name": "x"}, "telemetry": LOG}, 404, "PROFILE_NOT_FOUND"),
        (LIFETIME, LIVES | {"sample_count": 2**30}, 413, "LIMIT_EXCEEDED"),
    ],
)
def test_an_error_is_as_described(stack, description, path, body, status, reason):
    reply = stack.http(path, body)
    assert (reply.status, error_reason(reply)) == (status, reason)
    description.check(path, reply)


def test_a_body_too_large_is_refused_as_described(stack, description):
    reply = stack.http(STATE, "", headers={"content-length": str(2**30)})
    assert reply.status == 413
    description.check(STATE, reply)


def test_a_missed_deadline_is_as_described(stack, description):
    reply = stack.http(LIFETIME, LIVES | {"sample_count": 20_000}, headers={"grpc-timeout": "1m"})
    assert reply.status == 504
    description.check(LIFETIME, reply)


def test_a_failed_item_of_a_batch_is_as_described(stack, description):
    path = "/v1/state:batchEstimate"
    reply = stack.http(path, {"battery": CELL, "requests": [{"telemetry": LOG}, {}]})
    assert [list(result) for result in reply.json["results"]] == [["response"], ["error"]]
    description.check(path, reply)


def test_tokens_and_rate_limits_are_as_described(guarded, description):
    tls = ssl.create_default_context(cafile=guarded.ca_file)
    tls.verify_flags &= ~ssl.VERIFY_X509_STRICT
    scheme = description.components["securitySchemes"]["bearer"]["scheme"].title()
    statuses = set()
    for token in ["wrong", *[guarded.token] * 100]:
        headers = {"authorization": f"{scheme} {token}"}
        reply = guarded.stack.http("/v1/profiles", headers=headers, tls=tls)
        description.check("/v1/profiles", reply)
        statuses.add(reply.status)
        if reply.status == 429:
            break
    assert statuses - {200} == {401, 429}
