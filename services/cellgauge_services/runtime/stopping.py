"""Turns the signals that ask a process to stop into something to wait for."""

import signal
from contextlib import suppress
from queue import Empty, SimpleQueue


class StopSignals:
    """Catches SIGTERM, SIGINT and SIGHUP from the moment it is made."""

    def __init__(self) -> None:
        # Unlike an Event, a SimpleQueue is safe to use from a signal handler.
        self._caught: SimpleQueue[int] = SimpleQueue()
        numbers = [signal.SIGTERM, signal.SIGINT]
        if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # nohup's choice stands
            numbers.append(signal.SIGHUP)
        for number in numbers:
            signal.signal(number, lambda caught, _: self._caught.put(caught))

    def wait(self, timeout_s: float) -> int | None:
        """The next signal, or None if none comes in time."""
        with suppress(Empty):
            return self._caught.get(timeout=timeout_s)
        return None
