"""Steady traffic from a few threads, and the requests that it is made of."""

import threading
from collections import Counter
from contextlib import contextmanager

import grpc
from google.rpc import error_details_pb2, status_pb2

from cellgauge.v1.state_service_pb2 import EstimateStateRequest
from cellgauge.v1.state_service_pb2_grpc import StateServiceStub
from tests.support.stack import wait_for

TWO_SAMPLES = {
    "battery": {"profile_name": "calce-cs2"},
    "telemetry": {"time_s": [0, 30], "current_a": [-1.1, -1.1], "voltage_v": [3.75, 3.744]},
}
CALL_TIMEOUT_S = 60


def reason_of(error):
    """The `ErrorInfo` reason of a failed call."""
    status = status_pb2.Status.FromString(
        dict(error.trailing_metadata())["grpc-status-details-bin"]
    )
    info = error_details_pb2.ErrorInfo()
    assert status.details[0].Unpack(info)
    assert (status.code, status.message) == (error.code().value[0], error.details())
    return info.reason


def grpc_caller(channel):
    stub, request = StateServiceStub(channel), EstimateStateRequest(**TWO_SAMPLES)

    def call():
        try:
            return (
                "OK" if stub.EstimateState(request, timeout=CALL_TIMEOUT_S).soc.value else "empty"
            )
        except grpc.RpcError as error:
            return error.code().name

    return call


def json_caller(stack):
    def call():
        reply = stack.http("/v1/state:estimate", TWO_SAMPLES)
        return "OK" if reply.status == 200 and reply.json["soc"]["value"] else reply.status

    return call


class Load:
    def __init__(self):
        self._outcomes = Counter()
        self._lock = threading.Lock()

    @property
    def outcomes(self):
        with self._lock:
            return self._outcomes.copy()

    def count(self, outcome):
        with self._lock:
            self._outcomes[outcome] += 1

    def wait_for_more(self, calls=100):
        target = self.outcomes.total() + calls
        wait_for(lambda: self.outcomes.total() >= target)


@contextmanager
def steady_load(callers, pause_s=0.01):
    """Run each caller in a loop of its own, and count what the calls return."""
    load, done = Load(), threading.Event()

    def run(call):
        while not done.wait(pause_s):
            try:
                load.count(call())
            except Exception as error:
                load.count(repr(error))

    threads = [threading.Thread(target=run, args=(call,)) for call in callers]
    for thread in threads:
        thread.start()
    try:
        yield load
    finally:
        done.set()
        for thread in threads:
            thread.join()
