"""How long the stack and the command take to start, and what each process of the stack holds."""

import subprocess
import tempfile
import time
from collections.abc import Iterator

import psutil

from benchmarks.clock import cpu_s
from benchmarks.table import Row, duration, print_rows, print_table
from cellgauge_services.runtime.settings import SERVICE_NAMES
from tests.support.command import EXAMPLES
from tests.support.sound_requests import sound_requests
from tests.support.stack import COMMAND, call_rpc, clean_environment, running_stack

FIRST_ASSESS_S = 15.0  # What it took on the machine of docs/performance.md.
MEBIBYTE = 2**20
HEADER = ("Process", "First start", "Later starts", "Memory when ready", "After every RPC")


def report() -> bool:
    with tempfile.TemporaryDirectory() as empty_cache:
        first, later = (dict(_start(empty_cache)) for _ in range(2))
    rows = ([name, first[name][0], *later[name]] for name in first)
    print_table("Start-up, as CPU time, and resident memory", HEADER, rows)
    with tempfile.TemporaryDirectory() as empty_cache:
        first_s, later_s = (_assess_s(empty_cache) for _ in range(2))
    return print_rows(
        "The command, by the clock",
        [
            Row("The first `cellgauge assess`", first_s, "release 1.0.0", FIRST_ASSESS_S, 1),
            Row("A later one", later_s, "the first", first_s, 1),
        ],
    )


def _assess_s(cache: str) -> float:
    start = time.monotonic()
    subprocess.run(
        [COMMAND, "assess", EXAMPLES / "van.csv", "--nominal-ah=120", "--series-cells=96"],
        env=clean_environment() | {"CELLGAUGE_CACHE_DIR": cache},
        capture_output=True,
        check=True,
    )
    return time.monotonic() - start


def _start(cache: str) -> Iterator[tuple[str, list[str]]]:
    start = time.monotonic()
    with running_stack("--workers=1", environment={"CELLGAUGE_CACHE_DIR": cache}) as stack:
        ready_s = time.monotonic() - start
        processes = {f"{name} worker": stack.workers(name)[0] for name in SERVICE_NAMES}
        processes |= {"Envoy": stack.envoy(), "launcher": stack.launcher}
        ready = {name: [duration(cpu_s([p])), _memory(p)] for name, p in processes.items()}
        with stack.channel() as channel:
            for request in sound_requests(channel):
                call_rpc(channel, request)
        for name, process in processes.items():
            yield name, [*ready[name], _memory(process)]
    yield "`cellgauge serve`, by the clock", [duration(ready_s), "", ""]


def _memory(process: psutil.Process) -> str:
    return f"{process.memory_info().rss / MEBIBYTE:.0f} MiB"
