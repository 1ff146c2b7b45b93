"""How long the stack takes to get ready, and what each of its processes then holds."""

import tempfile
import time
from collections.abc import Iterator

import psutil

from benchmarks.clock import cpu_s
from benchmarks.table import duration, print_table
from cellgauge_services.runtime.settings import SERVICE_NAMES
from tests.support.sound_requests import sound_requests
from tests.support.stack import call_rpc, running_stack

MEBIBYTE = 2**20
HEADER = ("Process", "First start", "Later starts", "Memory when ready", "After every RPC")


def report() -> bool:
    with tempfile.TemporaryDirectory() as empty_cache:
        first, later = (dict(_start(empty_cache)) for _ in range(2))
    rows = ([name, first[name][0], *later[name]] for name in first)
    print_table("Start-up, as CPU time, and resident memory", HEADER, rows)
    return True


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
