"""Faults and overload on the real stack, with two workers a service."""

import re
import signal
from contextlib import contextmanager
from pathlib import Path

import pytest
from grpc_health.v1.health_pb2 import HealthCheckRequest, HealthCheckResponse
from grpc_health.v1.health_pb2_grpc import HealthStub

from cellgauge.v1.lifetime_service_pb2 import PredictLifetimeRequest
from cellgauge.v1.lifetime_service_pb2_grpc import LifetimeServiceStub
from cellgauge_services.runtime.lanes import LONG_THREADS, SHORT_THREADS
from tests.support.load import TWO_SAMPLES, grpc_caller, json_caller, reason_of, steady_load
from tests.support.sound_requests import MONTE_CARLO
from tests.support.stack import error_reason, running_stack, wait_for

WORKERS = 2
QUEUE, LONG_QUEUE = 16, 2
MEBIBYTE = 2**20
BATCH = "/cellgauge.v1.StateService/BatchEstimateState"


@pytest.fixture(scope="module")
def pair():
    flags = [f"--max-queued-calls={QUEUE}", f"--max-queued-long-calls={LONG_QUEUE}"]
    flags += [f"--workers={WORKERS}", "--hung-seconds=4", "--max-lives=50000000"]
    with running_stack(*flags, services=["state", "lifetime"]) as running:
        yield running


@pytest.fixture
def line(pair):
    """A channel to the stack, once it has recovered from the test before."""
    wait_until_whole(pair)
    with pair.channel() as channel:
        yield channel


def wait_until_whole(stack):
    wait_for(lambda: set(stack.ready().json["healthy_workers"].values()) == {WORKERS}, 120)


def resident_mib(processes):
    return sum(process.memory_info().rss for process in processes) / MEBIBYTE


@contextmanager
def frozen(processes):
    for process in processes:
        process.suspend()
    try:
        yield
    finally:
        for process in processes:
            if process.is_running():
                process.resume()


@pytest.mark.parametrize(
    "fault", [signal.SIGKILL, signal.SIGSTOP, signal.SIGTERM], ids=lambda s: s.name
)
def test_a_failing_worker_loses_no_call_and_is_replaced(pair, line, fault):
    restarts = pair.metric("cellgauge_worker_restarts_total")
    victim = pair.workers("state")[0]
    with steady_load([grpc_caller(line)] * 4 + [json_caller(pair)] * 2, pause_s=0.03) as load:
        load.wait_for_more()
        victim.send_signal(fault)
        wait_for(lambda: not victim.is_running())
        wait_until_whole(pair)
        load.wait_for_more()
    assert load.outcomes.keys() == {"OK"}
    assert len(pair.workers("state")) == WORKERS
    assert pair.metric("cellgauge_worker_restarts_total") == restarts + 1


def test_a_large_call_survives_the_death_of_its_worker(pair, line):
    """Far more than Envoy keeps for a retry unless it is told to."""
    unknown_field = b"\x7a\x80\x80\x80\x04" + bytes(8 * MEBIBYTE)
    workers = pair.workers("state")
    with frozen(workers):
        calls = [line.unary_unary(BATCH).future(unknown_field, timeout=60) for _ in range(4)]
        sent = {"envoy_cluster_name": "state"}
        wait_for(lambda: pair.metric("envoy_cluster_upstream_rq_active", **sent) >= len(calls))
        workers[0].kill()
    assert [call.exception() for call in calls] == [None] * len(calls)


def test_with_one_service_down_the_others_answer_and_ready_says_so(pair, line):
    with frozen([pair.launcher]):  # or it would replace them at once
        for worker in pair.workers("lifetime"):
            worker.kill()
        reply = pair.http("/v1/lifetime:predict", MONTE_CARLO)
        assert (reply.status, error_reason(reply)) == (503, "SERVICE_UNAVAILABLE")
        failure = (
            LifetimeServiceStub(line).PredictLifetime.future(PredictLifetimeRequest()).exception()
        )
        assert (failure.code().name, reason_of(failure)) == ("UNAVAILABLE", "SERVICE_UNAVAILABLE")
        assert grpc_caller(line)() == "OK"
        assert {pair.http("/v1/profiles").status for _ in range(20)} == {200}
    ready = pair.ready()
    assert (ready.status, ready.json["down"]) == (503, ["lifetime"])
    wait_for(lambda: pair.ready().status == 200, 120)
    assert pair.http("/v1/lifetime:predict", MONTE_CARLO).status == 200


def test_five_times_its_capacity_is_shed_and_it_recovers(pair, line):
    capacity = WORKERS * (SHORT_THREADS + QUEUE)
    processes, health = pair.children(), HealthStub(line)
    named = HealthCheckRequest(service="cellgauge.v1.StateService")
    before_mib = resident_mib(processes)
    with steady_load([grpc_caller(line)] * 5 * capacity, pause_s=0) as load:
        for _ in range(4):
            load.wait_for_more(1000)
            assert health.Check(named, timeout=30).status == HealthCheckResponse.SERVING
            assert pair.ready().status == 200
            assert pair.metric("cellgauge_calls_queued", lane="short") <= WORKERS * QUEUE
        assert resident_mib(processes) < before_mib + 100
    assert load.outcomes.keys() == {"OK", "RESOURCE_EXHAUSTED"}
    assert {grpc_caller(line)() for _ in range(50)} == {"OK"}


def test_long_calls_starve_neither_health_nor_short_calls(pair, line):
    def running():
        return pair.metric("cellgauge_calls_in_flight", service="lifetime", lane="long")

    endless = PredictLifetimeRequest(**{**MONTE_CARLO, "sample_count": 5_000_000})
    capacity = WORKERS * (LONG_THREADS + LONG_QUEUE)
    calls = [LifetimeServiceStub(line).PredictLifetime.future(endless) for _ in range(5 * capacity)]
    try:
        wait_for(lambda: sum(call.done() for call in calls) >= 4 * capacity)
        assert {reason_of(call.exception()) for call in calls if call.done()} == {"OVERLOADED"}
        named = HealthCheckRequest(service="cellgauge.v1.LifetimeService")
        for _ in range(10):
            assert HealthStub(line).Check(named, timeout=30).status == HealthCheckResponse.SERVING
            assert pair.http("/v1/profiles").status == 200
        assert pair.ready().status == 200
        assert running() == WORKERS * LONG_THREADS
    finally:
        for call in calls:
            call.cancel()
    wait_for(lambda: running() == 0)


def test_requests_past_a_limit_are_refused_under_a_memory_cap(pair, line):
    def over_grpc(content, **options):
        return reason_of(line.unary_unary(BATCH).future(content, **options).exception())

    def over_json(body, **options):
        reply = pair.http("/v1/state:batchEstimate", body, **options)
        return reply.status, error_reason(reply)

    peaks_before = [peak_mib(worker) for worker in pair.workers("state")]
    assert over_grpc(bytes(65 * MEBIBYTE)) == "LIMIT_EXCEEDED"
    assert over_grpc(b"\x0a\x00" * 10_001) == "LIMIT_EXCEEDED"
    assert over_grpc(b"\x0a\x00" * 30_000_000) == "LIMIT_EXCEEDED"
    refused = (413, "LIMIT_EXCEEDED")
    assert over_json("", headers={"content-length": str(10**10)}) == refused
    assert over_json('{"requests":[' + "{}," * 2_000_000 + "{}]}") == refused
    assert (
        over_json('{"requests":[{"telemetry":{"time_s":[' + "0," * 2_000_000 + "0]}}]}") == refused
    )
    lives = pair.http("/v1/lifetime:predict", {**MONTE_CARLO, "sample_count": 2**31 - 1})
    assert (lives.status, error_reason(lives)) == refused
    for worker, before in zip(pair.workers("state"), peaks_before, strict=True):
        assert peak_mib(worker) < before + 300
    assert pair.http("/v1/state:estimate", TWO_SAMPLES).status == 200


def peak_mib(process):
    """The most that the process has held, where the system tells; else what it holds now."""
    status = Path(f"/proc/{process.pid}/status")
    peak = re.search(r"VmHWM:\s+(\d+)", status.read_text()) if status.exists() else None
    return int(peak[1]) / 1024 if peak else resident_mib([process])
