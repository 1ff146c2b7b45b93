"""The workers' CPU time for a call through the gateway, beside that for a health check.

Every call is sent by the same client, as bytes, with the same number in flight. The workers run
with their default settings, so they write a log line for an estimate and none for a health check.
"""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import grpc
import psutil
from google.protobuf.message import Message

from benchmarks import inputs
from benchmarks.clock import cpu_s, take_turns
from benchmarks.table import Row, print_rows
from cellgauge.v1.capacity_service_pb2 import EstimateCapacityRequest
from cellgauge.v1.state_service_pb2 import BatchEstimateStateRequest, EstimateStateRequest
from tests.support.load import TWO_SAMPLES
from tests.support.stack import METHODS, call_rpc, running_stack

HEALTH_CHECK = "/grpc.health.v1.Health/Check"
IN_FLIGHT = (1, 16)
CALLS_A_ROUND = 240
BATCH_ITEMS, VEHICLES = 1000, 100
BATCHES_A_ROUND = 2
ROUNDS = 9
TIMEOUT_S = 60


class Meter:
    """Sends calls to one worker, and reads its CPU time."""

    def __init__(self, channel: grpc.Channel, workers: list[psutil.Process]) -> None:
        self._channel, self._workers = channel, workers

    def ask(self, request: Message) -> Any:
        return call_rpc(self._channel, request)

    def empty_call(self, in_flight: int) -> Callable[[], float]:
        return partial(self._seconds_a_call, HEALTH_CHECK, b"", CALLS_A_ROUND, in_flight)

    def call(
        self, request: Message, in_flight: int, count: int = CALLS_A_ROUND
    ) -> Callable[[], float]:
        answer = self.ask(request)
        if any(result.HasField("error") for result in getattr(answer, "results", ())):
            raise RuntimeError("an item of the batch was declined")
        path, body = rpc_path(request), request.SerializeToString()
        return partial(self._seconds_a_call, path, body, count, in_flight)

    def _seconds_a_call(self, path: str, body: bytes, count: int, in_flight: int) -> float:
        send = self._channel.unary_unary(path)
        start = cpu_s(self._workers)
        with ThreadPoolExecutor(in_flight) as callers:
            list(callers.map(partial(send, timeout=TIMEOUT_S), [body] * count))
        return (cpu_s(self._workers) - start) / count


def rpc_path(request: Message) -> str:
    method = METHODS[request.DESCRIPTOR.name]
    return f"/{method.containing_service.full_name}/{method.name}"


def state_requests() -> dict[str, EstimateStateRequest]:
    calibrated = EstimateStateRequest(battery=inputs.CALIBRATED, telemetry=inputs.two_samples())
    return {
        "built-in profile": EstimateStateRequest(**TWO_SAMPLES),
        "calibrated profile": calibrated,
    }


def capacity_requests() -> dict[str, tuple[EstimateCapacityRequest, int]]:
    """Each with the empty calls that it may cost."""
    charge, with_soc = inputs.partial_charge(), inputs.partial_charge(soc=True)
    cases = {
        "built-in profile": ({"profile_name": "nmc-54ah"}, inputs.three_peak_charge(), 3),
        "calibrated profile": (inputs.CALIBRATED, charge, 3),
        "calibrated profile and SOC": (inputs.CALIBRATED, with_soc, 3),
        "no profile": (inputs.CELL, with_soc, 3),
        "electrode fit": (inputs.ONE_CYCLE, charge, 5),
        "fleet's profile": (inputs.LEARNED, charge, 5),
    }
    return {
        name: (EstimateCapacityRequest(battery=battery, telemetry=telemetry), most)
        for name, (battery, telemetry, most) in cases.items()
    }


def report(profile_dir: Path) -> bool:
    rows: dict[int, list[Row]] = {in_flight: [] for in_flight in IN_FLIGHT}
    for service, measure in (("state", _state_rows), ("capacity", _capacity_rows)):
        with _meter(service, profile_dir) as meter:
            for in_flight in IN_FLIGHT:
                rows[in_flight] += measure(meter, in_flight)
    verdicts = [print_rows(f"Calls, {count} in flight", rows[count]) for count in IN_FLIGHT]
    return all(verdicts)


@contextmanager
def _meter(service: str, profile_dir: Path) -> Iterator[Meter]:
    flags = "--workers=1", f"--profile-dir={profile_dir}"
    with running_stack(*flags, services=[service]) as stack, stack.channel() as channel:
        yield Meter(channel, stack.workers(service))


def _state_rows(meter: Meter, in_flight: int) -> Iterator[Row]:
    for name, request in state_requests().items():
        items = [{"telemetry": request.telemetry}] * BATCH_ITEMS
        batch = BatchEstimateStateRequest(battery=request.battery, requests=items)
        empty_s, single_s, batch_s = take_turns(
            meter.empty_call(in_flight),
            meter.call(request, in_flight),
            meter.call(batch, in_flight, BATCHES_A_ROUND),
            rounds=ROUNDS,
        )
        yield Row(f"`EstimateState`, two samples, {name}", single_s, "empty call", empty_s, 2)
        item_s = batch_s / BATCH_ITEMS
        yield Row(f"One item in a batch of {BATCH_ITEMS:,}", item_s, "single call", single_s, 1 / 4)
    batch = meter.call(driving_batch(meter.ask), in_flight, BATCHES_A_ROUND)
    empty_s, batch_s = take_turns(meter.empty_call(in_flight), batch, rounds=ROUNDS)
    work = "A minute of driving with its token, in such a batch"
    yield Row(work, batch_s / BATCH_ITEMS, "empty call", empty_s, 1 / 12)


def driving_batch(ask: Callable[[Message], Any]) -> BatchEstimateStateRequest:
    drives = inputs.minutes_of_driving(VEHICLES)
    earlier = [{"telemetry": past} for past, _ in drives]
    results = ask(BatchEstimateStateRequest(battery=inputs.DRIVEN, requests=earlier)).results
    items = [
        {"telemetry": minute, "resume_token": result.response.resume_token}
        for (_, minute), result in zip(drives, results, strict=True)
    ]
    return BatchEstimateStateRequest(
        battery=inputs.DRIVEN, requests=items * (BATCH_ITEMS // VEHICLES)
    )


def _capacity_rows(meter: Meter, in_flight: int) -> Iterator[Row]:
    requests = capacity_requests()
    calls = (meter.call(request, in_flight) for request, _ in requests.values())
    empty_s, *calls_s = take_turns(meter.empty_call(in_flight), *calls, rounds=ROUNDS)
    for (name, (_, most)), call_s in zip(requests.items(), calls_s, strict=True):
        yield Row(f"`EstimateCapacity`, 300 samples, {name}", call_s, "empty call", empty_s, most)
