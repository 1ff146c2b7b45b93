"""CPU time, of this process and of others."""

import statistics
import sys
import time
from collections.abc import Callable, Sequence

import psutil

ROUNDS = 7
SHORTEST_ROUND_S = 0.03


def cpu_s(processes: Sequence[psutil.Process]) -> float:
    """What the processes have used so far, in all their threads and in the kernel."""
    if sys.platform == "linux":
        # What clock_getcpuclockid gives; /proc counts only in steps of 10 ms.
        return sum(time.clock_gettime(~process.pid << 3 | 2) for process in processes)
    return sum(sum(process.cpu_times()[:2]) for process in processes)


def take_turns(*measures: Callable[[], float], rounds: int = ROUNDS) -> list[float]:
    """The median of each. They alternate, so that a change in the machine's load hits all alike."""
    readings = [[measure() for measure in measures] for _ in range(rounds)]
    return [statistics.median(series) for series in zip(*readings, strict=True)]


def timer(work: Callable[[], object]) -> Callable[[], float]:
    """A measure of the CPU time that one `work()` takes here, after a first one to warm up."""
    work()

    def measure() -> float:
        count, start = 0, time.process_time()
        while (used_s := time.process_time() - start) < SHORTEST_ROUND_S:
            work()
            count += 1
        return used_s / count

    return measure
