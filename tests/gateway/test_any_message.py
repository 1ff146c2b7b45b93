"""Whatever is sent to any RPC: no INTERNAL, no UNKNOWN, no hang, no NaN."""

import os
from functools import cache

import grpc
import pytest
from google.rpc import code_pb2
from hypothesis import HealthCheck, Phase, given, settings

from tests.support.arbitrary import messages, mutations, non_finite_fields
from tests.support.sound_requests import MAKERS
from tests.support.stack import METHODS, call_rpc

# Raise it for a longer search by hand.
EFFORT = int(os.environ.get("FUZZ_EFFORT", "1"))
HANG_S = 60
EXPECTED = {"OK", "INVALID_ARGUMENT", "FAILED_PRECONDITION", "NOT_FOUND", "RESOURCE_EXHAUSTED"}

each_rpc = pytest.mark.parametrize("method", METHODS.values(), ids=lambda method: method.name)


def search(strategy, examples, check):
    """Shrinking would call the services for minutes, so a failure is shown as it was found."""
    options = settings(
        max_examples=examples * EFFORT,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    options(given(strategy)(lambda request: check(request)))()


@pytest.fixture(scope="module")
def check(stack, channel):
    """Also fails if a worker crashed, which the gateway's retries would hide."""

    def send(request):
        try:
            response = call_rpc(channel, request, HANG_S)
        except grpc.RpcError as error:
            outcomes = {error.code().name: error.details()}
        else:
            # A record keeps a log's last rows as they came, with their missing readings.
            assert [f for f in non_finite_fields(response) if ".OpenSession." not in f] == []
            errors = [result.error for result in getattr(response, "results", ())]
            outcomes = {code_pb2.Code.Name(error.code): error.message for error in errors}
        assert outcomes.keys() <= EXPECTED, [line for line in stack.log() if "stack" in line][-1:]

    yield send
    assert stack.metric("cellgauge_worker_restarts_total") == 0


@pytest.fixture(scope="module")
def sound(channel):
    of_service = cache(lambda name: MAKERS[name](channel))
    return lambda method: [
        request
        for request in of_service(method.containing_service.name)
        if request.DESCRIPTOR is method.input_type
    ]


@each_rpc
def test_arbitrary_messages(check, method):
    search(messages(method.input_type), 25, check)


@each_rpc
def test_sound_requests_and_profiles_with_something_changed(channel, check, sound, method):
    assert sound(method), "add a request for this RPC to tests/support/sound_requests.py"
    for request in sound(method):
        call_rpc(channel, request)
        search(mutations(request), 10 if method.name.startswith("Calibrate") else 60, check)
