"""Run mixed traffic through the real stack for a while; fail if a call is lost or memory grows.

    .venv/bin/python -m benchmarks.soak --minutes 10

All requests are simulated, and everything stays on loopback. While the traffic runs, one worker of
each service is killed or stopped in turn. The other lives throughout, and its memory is watched.
"""

import argparse
import itertools
import signal
import statistics
import sys
import time
from collections.abc import Callable

import grpc
import psutil
from google.protobuf.message import Message

from cellgauge_services.runtime.settings import SERVICE_NAMES
from tests.support.load import Load, json_caller, steady_load
from tests.support.sound_requests import sound_requests
from tests.support.stack import Stack, call_rpc, running_stack

MEBIBYTE = 2**20
MOST_MINUTES = 120
READINGS = 40
READINGS_BETWEEN_FAULTS = 4
# The first quarter is left out, while caches and allocators fill.
EARLY, LATE = slice(READINGS // 4, READINGS // 2), slice(3 * READINGS // 4, None)
ALLOWED_GROWTH_SHARE = 0.03
ALLOWED_GROWTH_MIB = 5.0
ESTIMATE_THREADS = 3
CALIBRATION_PAUSE_S = 2.0


def cycling_caller(channel: grpc.Channel, requests: list[Message]) -> Callable[[], str]:
    turns = itertools.cycle(requests)

    def call() -> str:
        request = next(turns)
        try:
            call_rpc(channel, request)
        except grpc.RpcError as error:
            return f"{request.DESCRIPTOR.name}: {error.code().name}"
        return "OK"

    return call


def watch(stack: Stack, minutes: float, load: Load) -> dict[str, list[float]]:
    """Read each lasting process's memory, in MiB, and cause a fault now and then."""
    lasting: dict[str, psutil.Process] = {name: stack.workers(name)[0] for name in SERVICE_NAMES}
    lasting |= {"gateway": stack.envoy(), "launcher": stack.launcher}
    faults = zip(itertools.cycle(SERVICE_NAMES), itertools.cycle((signal.SIGKILL, signal.SIGTERM)))
    readings: dict[str, list[float]] = {name: [] for name in lasting}
    for reading in range(1, READINGS + 1):
        time.sleep(minutes * 60 / READINGS)
        stack.samples()  # as Prometheus would
        for name, process in lasting.items():
            readings[name].append(process.memory_info().rss / MEBIBYTE)
        if reading % READINGS_BETWEEN_FAULTS == 0 and reading < READINGS:
            service, fault = next(faults)
            for worker in set(stack.workers(service)) - {lasting[service]}:
                worker.send_signal(fault)
            print(f"{load.outcomes.total():>9,} calls; {fault.name} to a {service} worker")
    return readings


def report_memory(readings: dict[str, list[float]]) -> bool:
    """Print each process's early and late memory. True if all stayed flat."""
    is_flat = True
    print(f"\n{'process':10}{'early MiB':>10}{'late MiB':>10}")
    for name, series in readings.items():
        early, late = statistics.median(series[EARLY]), statistics.median(series[LATE])
        grew = late - early > max(ALLOWED_GROWTH_MIB, ALLOWED_GROWTH_SHARE * early)
        print(f"{name:10}{early:10.1f}{late:10.1f}{'  GREW' if grew else ''}")
        is_flat &= not grew
    return is_flat


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--minutes", type=float, default=10.0)
    minutes = parser.parse_args().minutes
    if not 0 < minutes <= MOST_MINUTES:
        parser.error(f"--minutes must be above 0 and at most {MOST_MINUTES}")
    with running_stack("--workers=2") as stack, stack.channel() as channel:
        requests = sound_requests(channel)
        slow = [r for r in requests if r.DESCRIPTOR.name.startswith("Calibrate")]
        quick = [r for r in requests if not r.DESCRIPTOR.name.startswith("Calibrate")]
        callers = [cycling_caller(channel, quick) for _ in range(ESTIMATE_THREADS)]
        with (
            steady_load([*callers, json_caller(stack)]) as load,
            steady_load([cycling_caller(channel, slow)], CALIBRATION_PAUSE_S) as calibrations,
        ):
            readings = watch(stack, minutes, load)
    is_flat = report_memory(readings)
    outcomes = load.outcomes + calibrations.outcomes
    answered = outcomes.pop("OK", 0)
    print(f"\n{answered:,} calls answered, {outcomes.total():,} lost", *outcomes.items())
    return 0 if is_flat and answered and not outcomes else 1


if __name__ == "__main__":
    sys.exit(main())
