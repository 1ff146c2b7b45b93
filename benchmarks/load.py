"""Calls a second and latency through the gateway, with h2load, for one worker and for two."""

import re
import shutil
import struct
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from google.api import annotations_pb2
from google.protobuf.json_format import MessageToJson
from google.protobuf.message import Message

from benchmarks import inputs
from benchmarks.calls import BATCH_ITEMS, capacity_requests, rpc_path, state_requests
from benchmarks.clock import cpu_s
from benchmarks.table import duration, print_table
from cellgauge.v1.state_service_pb2 import BatchEstimateStateRequest
from tests.support.stack import METHODS, Stack, call_rpc, running_stack

CONNECTIONS = 4
TIMEOUT_S = 300
GRPC_HEADERS = ("content-type: application/grpc", "te: trailers")
HEADER = (
    *("Calls", "Workers", "In flight", "Calls a second", "Median", "p99"),
    *("Workers' CPU a call", "Envoy's CPU a call"),
)


class Traffic(NamedTuple):
    title: str
    request: Message
    calls: int
    in_flight: int = 16
    is_json: bool = False


def report(profile_dir: Path) -> bool:
    if not shutil.which("h2load"):
        print("\nThe load test needs h2load, which Debian's nghttp2-client has.")
        return False
    print_table("Load through the gateway", HEADER, _rows(profile_dir))
    return True


def _traffic() -> dict[str, list[Traffic]]:
    state = state_requests()["calibrated profile"]
    items = [{"telemetry": state.telemetry}] * BATCH_ITEMS
    batch = BatchEstimateStateRequest(battery=inputs.CALIBRATED, requests=items)
    capacity = capacity_requests()["calibrated profile"]
    return {
        "state": [
            Traffic("`EstimateState`", state, 3000, in_flight=1),
            Traffic("`EstimateState`", state, 10_000),
            Traffic("`EstimateState` as JSON", state, 5000, is_json=True),
            Traffic(f"`BatchEstimateState` of {BATCH_ITEMS:,}", batch, 100, in_flight=4),
        ],
        "capacity": [
            Traffic("`EstimateCapacity`", capacity, 5000),
            Traffic("`EstimateCapacity` as JSON", capacity, 3000, is_json=True),
        ],
    }


def _rows(profile_dir: Path) -> Iterator[list[str]]:
    for service, kinds in _traffic().items():
        for workers in (1, 2):
            flags = f"--workers={workers}", f"--profile-dir={profile_dir}"
            with running_stack(*flags, services=[service]) as stack:
                for traffic in kinds:
                    yield [traffic.title, str(workers), *_measure(stack, service, traffic)]


def _measure(stack: Stack, service: str, traffic: Traffic) -> list[str]:
    path, headers, body, answer_bytes = _exchange(stack, traffic)
    counter = {"grpc_method": METHODS[traffic.request.DESCRIPTOR.name].name, "grpc_code": "OK"}
    answered = -stack.metric("grpc_server_handled", **counter)
    groups = stack.workers(service), [stack.envoy()]
    before_s = np.array([cpu_s(group) for group in groups])
    summary, statuses, latencies_s = _h2load(stack.url + path, headers, body, traffic)
    used_s = np.array([cpu_s(group) for group in groups]) - before_s
    answered += stack.metric("grpc_server_handled", **counter)
    # gRPC's errors also have status 200, so each answer must have the size of the known one too.
    found = answered, np.count_nonzero(statuses == 200), _figure(r"\((\d+)\) data", summary)
    if found != (traffic.calls, traffic.calls, traffic.calls * answer_bytes):
        raise RuntimeError(f"{traffic.title}: not every call got the right answer\n{summary}")
    rate = _figure(r"([\d.]+) req/s", summary)
    times_s = *np.quantile(latencies_s, (0.5, 0.99)), *used_s / traffic.calls
    return [str(traffic.in_flight), f"{rate:,.0f}", *map(duration, times_s)]


def _exchange(stack: Stack, traffic: Traffic) -> tuple[str, tuple[str, ...], bytes, int]:
    """A call's path, headers and body, and the size of its answer."""
    request = traffic.request
    if traffic.is_json:
        path = METHODS[request.DESCRIPTOR.name].GetOptions().Extensions[annotations_pb2.http].post
        body = MessageToJson(request, indent=None).encode()
        return path, ("content-type: application/json",), body, len(stack.http(path, body).body)
    with stack.channel() as channel:
        answer = call_rpc(channel, request)
    return rpc_path(request), GRPC_HEADERS, _framed(request), len(_framed(answer))


def _framed(message: Message) -> bytes:
    return struct.pack(">BI", 0, message.ByteSize()) + message.SerializeToString()


def _h2load(
    url: str, headers: tuple[str, ...], body: bytes, traffic: Traffic
) -> tuple[str, np.ndarray, np.ndarray]:
    """Its summary, and each call's HTTP status and latency."""
    connections = min(CONNECTIONS, traffic.in_flight)
    with tempfile.TemporaryDirectory() as folder:
        body_path, log_path = Path(folder, "body"), Path(folder, "log")
        body_path.write_bytes(body)
        command = [
            *("h2load", f"--requests={traffic.calls}", f"--clients={connections}"),
            f"--max-concurrent-streams={traffic.in_flight // connections}",
            *(f"--header={header}" for header in headers),
            *(f"--data={body_path}", f"--log-file={log_path}", url),
        ]
        summary = subprocess.check_output(command, text=True, timeout=TIMEOUT_S)
        statuses, latencies_us = np.loadtxt(log_path, usecols=(1, 2), unpack=True)
    return summary, statuses, latencies_us / 1e6


def _figure(pattern: str, summary: str) -> float:
    return float(re.findall(pattern, summary)[0])
