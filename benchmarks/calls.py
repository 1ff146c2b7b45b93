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
import pandas as pd
import psutil
from google.protobuf.message import Message

from benchmarks import inputs
from benchmarks.clock import cpu_s, take_turns
from benchmarks.files import MONTH
from benchmarks.table import Row, print_rows
from cellgauge import save_profile, to_telemetry
from cellgauge.core.times import DAY_S
from cellgauge.v1.assessment_service_pb2 import AssessBatteryRequest, BatchAssessBatteryRequest
from cellgauge.v1.capacity_service_pb2 import (
    SESSION_KIND_CHARGE,
    CalibrateFleetRequest,
    EstimateCapacityRequest,
)
from cellgauge.v1.state_service_pb2 import BatchEstimateStateRequest, EstimateStateRequest
from tests.support import measured
from tests.support.load import TWO_SAMPLES
from tests.support.stack import METHODS, call_rpc, running_stack

HEALTH_CHECK = "/grpc.health.v1.Health/Check"
IN_FLIGHT = (1, 16)
CALLS_A_ROUND = 240
BATCH_ITEMS, VEHICLES = 1000, 100
BATCHES_A_ROUND = 2
ROUNDS = 9
DAYS_IN_BATCH = 10
CAR: dict[str, Any] = {"nominal_capacity_ah": 150, "series_cell_count": 91}

MOST_EMPTY_CALLS = {
    "state, built-in profile": (2, 2.8),
    "state, calibrated profile": (2, 3.0),
    "item in a batch": (1 / 4, 0.46),
    "minute of driving": (1 / 12, 1 / 10),
    "built-in profile": (3, 4.4),
    "calibrated profile": (3, 5.8),
    "calibrated profile and SOC": (3, 6.5),
    "no profile": (3, 4.0),
    "electrode fit": (5, 6.4),
    "fleet's profile": (5, 11.1),
}
"""With one in flight, and with 16. The second is no target but a guard against a slower release,
a third above what was measured. An item in a batch is held against a call of its own."""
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


def capacity_requests() -> dict[str, EstimateCapacityRequest]:
    charge, with_soc = inputs.partial_charge(), inputs.partial_charge(soc=True)
    cases = {
        "built-in profile": ({"profile_name": "nmc-54ah"}, inputs.three_peak_charge()),
        "calibrated profile": (inputs.CALIBRATED, charge),
        "calibrated profile and SOC": (inputs.CALIBRATED, with_soc),
        "no profile": (inputs.CELL, with_soc),
        "electrode fit": (inputs.ONE_CYCLE, charge),
        "fleet's profile": (inputs.LEARNED, charge),
    }
    return {
        name: EstimateCapacityRequest(battery=battery, telemetry=telemetry)
        for name, (battery, telemetry) in cases.items()
    }


def report(profile_dir: Path) -> bool:
    rows: dict[int, list[Row]] = {in_flight: [] for in_flight in IN_FLIGHT}
    for service, measure in (("state", _state_rows), ("capacity", _capacity_rows)):
        with _meter(service, profile_dir) as meter:
            for in_flight in IN_FLIGHT:
                rows[in_flight] += measure(meter, in_flight)
    if MONTH.exists():
        rows[1] += _car_rows(profile_dir)
    else:
        print(f"\nThe measured car was left out: {measured.ABSENT}.")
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
        most = _most(f"state, {name}", in_flight)
        yield Row(f"`EstimateState`, two samples, {name}", single_s, "empty call", empty_s, most)
        item_s, most = batch_s / BATCH_ITEMS, _most("item in a batch", in_flight)
        yield Row(f"One item in a batch of {BATCH_ITEMS:,}", item_s, "single call", single_s, most)
    batch = meter.call(driving_batch(meter.ask), in_flight, BATCHES_A_ROUND)
    empty_s, batch_s = take_turns(meter.empty_call(in_flight), batch, rounds=ROUNDS)
    work = "A minute of driving with its token, in such a batch"
    yield Row(
        work, batch_s / BATCH_ITEMS, "empty call", empty_s, _most("minute of driving", in_flight)
    )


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
    calls = (meter.call(request, in_flight) for request in requests.values())
    empty_s, *calls_s = take_turns(meter.empty_call(in_flight), *calls, rounds=ROUNDS)
    for name, call_s in zip(requests, calls_s, strict=True):
        most = _most(name, in_flight)
        yield Row(f"`EstimateCapacity`, 300 samples, {name}", call_s, "empty call", empty_s, most)


def _most(work: str, in_flight: int) -> float:
    return MOST_EMPTY_CALLS[work][IN_FLIGHT.index(in_flight)]


def _car_rows(profile_dir: Path) -> Iterator[Row]:
    """The calls that a fleet and a charger really make, on a measured car's month."""
    month = pd.read_parquet(MONTH)
    with _meter("capacity", profile_dir) as meter:
        cars = [{"id": "car", "telemetry": to_telemetry(month)}]
        learned = meter.ask(CalibrateFleetRequest(battery=CAR, batteries=cars))
        save_profile(learned.profile, profile_dir / "car.json")
        whole = meter.ask(EstimateCapacityRequest(battery=CAR, telemetry=to_telemetry(month)))
        charges = [s for s in whole.sessions if s.kind == SESSION_KIND_CHARGE and "soh" in s]
        charge = sorted(charges, key=lambda session: session.moved_ah)[len(charges) // 2]
        rows = month[month["time_s"].between(charge.start_time_s, charge.end_time_s)]
        call = meter.call(EstimateCapacityRequest(battery=CAR, telemetry=to_telemetry(rows)), 1)
        empty_s, call_s = take_turns(meter.empty_call(1), call, rounds=ROUNDS)
    yield Row("`EstimateCapacity`, a measured charge, no profile", call_s, "empty call", empty_s, 3)
    with _meter("assessment", profile_dir) as meter:
        batches = (
            meter.call(daily_batch(month, battery, meter.ask), 1, BATCHES_A_ROUND)
            for battery in (CAR, CAR | {"profile_name": "car"})
        )
        empty_s, *batches_s = take_turns(meter.empty_call(1), *batches, rounds=ROUNDS)
    day_s, with_profile_s = (batch_s / DAYS_IN_BATCH for batch_s in batches_s)
    work = "`AssessBattery`, a measured day with its record and a warranty, in a batch"
    yield Row(work, day_s, "empty call", empty_s, 10)
    yield Row("The same, with a fleet's profile", with_profile_s, "day with none", day_s, 2)


def daily_batch(
    month: pd.DataFrame, battery: dict[str, Any], ask: Callable[[Message], Any]
) -> BatchAssessBatteryRequest:
    """The month's last days, each with the record of all the days before it."""
    requests, record = [], None
    for _, rows in month.groupby(month["time_s"] // DAY_S):
        request = AssessBatteryRequest(
            battery=battery,
            telemetry=to_telemetry(rows),
            record=record,
            in_service_time_s=-1000 * DAY_S,
            warranty={"preset": "WARRANTY_PRESET_EURO_7_CAR"},
        )
        requests.append(request)
        record = ask(request).record
    return BatchAssessBatteryRequest(requests=requests[-DAYS_IN_BATCH:])
