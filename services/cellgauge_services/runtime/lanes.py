"""Separate threads and bounded queues, so that one kind of call cannot hold up another."""

import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, ParamSpec, TypeVar

from cellgauge_services.runtime.settings import WorkerSettings

# Python runs one thread at a time, so more threads would only add switching.
SHORT_THREADS = 4
LONG_THREADS = 2
CONTROL_THREADS = 2
CONTROL_QUEUE = 256
# A reflection stream keeps its thread for as long as the caller leaves it open.
STREAM_THREADS = 32
USUAL_TURN_S, BRIEF_TURN_S = 0.005, 0.0005  # The first is CPython's default switch interval.

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class Lane(ThreadPoolExecutor):
    """A thread pool that knows how full it is."""

    def __init__(self, name: str, threads: int, queue_length: int) -> None:
        super().__init__(threads, thread_name_prefix=name)
        self.name = name
        self.capacity = threads + queue_length
        self.admitted = 0
        self._thread_count = threads
        self._count_lock = threading.Lock()

    @property
    def running(self) -> int:
        return min(self.admitted, self._thread_count)

    @property
    def queued(self) -> int:
        return max(self.admitted - self._thread_count, 0)

    def submit(
        self, fn: Callable[Arguments, Result], /, *args: Arguments.args, **kwargs: Arguments.kwargs
    ) -> Future[Result]:
        with self._count_lock:
            self.admitted += 1
        future = super().submit(fn, *args, **kwargs)
        future.add_done_callback(self._release)
        return future

    def carry(self, behaviour: Callable[..., Any]) -> Callable[..., Any]:
        """Have gRPC run a handler on this lane. It reads no request until a thread is free."""
        behaviour.experimental_thread_pool = self  # type: ignore[attr-defined]
        return behaviour

    def _release(self, _: object) -> None:
        with self._count_lock:
            self.admitted -= 1


class Lanes:
    """A worker's lanes."""

    def __init__(self, settings: WorkerSettings) -> None:
        self.short = Lane("short", SHORT_THREADS, settings.max_queued_calls)
        self.long = Lane("long", LONG_THREADS, settings.max_queued_long_calls)
        self.health = Lane("health", CONTROL_THREADS, CONTROL_QUEUE)
        self.streams = Lane("streams", STREAM_THREADS, 0)
        self.refusals = Lane("refusals", 1, 0)

    def set_pace(self, arriving: Lane) -> None:
        """Have Python switch threads often only while short calls arrive beside long ones.

        A call passes between threads several times, and waits a turn at each pass. But brief
        turns double the CPU time of two batches that run together.
        """
        if arriving is self.short and self.long.admitted:
            sys.setswitchinterval(BRIEF_TURN_S)
        elif arriving is self.short or arriving is self.long:
            sys.setswitchinterval(USUAL_TURN_S)

    def shut_down(self) -> None:
        for lane in (self.short, self.long, self.health, self.streams, self.refusals):
            lane.shutdown(wait=False, cancel_futures=True)


def calls_held(settings: WorkerSettings) -> int:
    """The most calls of its own service that one worker runs and queues."""
    return SHORT_THREADS + LONG_THREADS + settings.max_queued_calls + settings.max_queued_long_calls
