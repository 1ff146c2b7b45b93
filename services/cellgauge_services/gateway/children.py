"""A process that the launcher keeps running."""

import logging
import subprocess
import time
from collections.abc import Sequence

from cellgauge_services.gateway.processes import Family

FIRST_PAUSE_S = 0.5
LONGEST_PAUSE_S = 15.0
START_TIMEOUT_S = 600.0  # A first start compiles every kernel, perhaps on a busy machine.

logger = logging.getLogger(__name__)


class Child:
    """Replaced at once if it dies after working, and ever more slowly if it keeps failing."""

    def __init__(self, title: str, command: Sequence[str], family: Family) -> None:
        self.title = title
        self.restarts = 0
        self._command = command
        self._family = family
        self._pause_s = 0.0
        self._restart_at: float | None = None
        self._start()

    def _start(self) -> None:
        self.process: subprocess.Popen[bytes] = self._family.start(self._command)
        self._hung_at = time.monotonic() + START_TIMEOUT_S
        self._restart_at = None

    def is_running(self) -> bool:
        return self.process.poll() is None

    def tend(self, is_healthy: bool, hung_s: float) -> None:
        """Replace the process if it has ended, or has been unhealthy for `hung_s`."""
        now = time.monotonic()
        if not self.is_running():
            self._replace(now)
        elif is_healthy:
            self._hung_at, self._pause_s = now + hung_s, 0.0
        elif now > self._hung_at:
            logger.error("%s does not answer; killing it", self.title)
            self.process.kill()

    def _replace(self, now: float) -> None:
        if self._restart_at is None:
            status = self.process.returncode
            logger.warning("%s ended with status %d; replacing it", self.title, status)
            self._restart_at = now + self._pause_s
            self._pause_s = min(max(2 * self._pause_s, FIRST_PAUSE_S), LONGEST_PAUSE_S)
        if now >= self._restart_at:
            self.restarts += 1
            try:
                self._start()
            except OSError as error:
                logger.error("%s cannot start: %s", self.title, error.strerror)
                self._restart_at = None
