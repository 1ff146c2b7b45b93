"""The launcher's child processes, which never outlive it."""

import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from cellgauge_services.runtime.settings import LOOPBACK, StartError, host_and_port

# It waits for its standard input to close, which happens however the launcher ends.
GUARD_SCRIPT = 'trap "" HUP INT TERM; read -r _; rm -rf -- "$0"; kill -s KILL 0'
LONGEST_SOCKET_PATH = 100  # Unix sockets allow 104 to 108 bytes.
PROBE_TIMEOUT_S = 1.0
FOLDER_NAME_ROOM = len("/cellgauge-12345678/admin.sock")


class Family:
    """A private folder and a process group. A guard process removes both when the launcher ends."""

    def __init__(self) -> None:
        parent = tempfile.gettempdir()
        is_short = len(os.fsencode(parent)) + FOLDER_NAME_ROOM <= LONGEST_SOCKET_PATH
        self.folder = Path(
            tempfile.mkdtemp(prefix="cellgauge-", dir=parent if is_short else "/tmp")
        )
        self._guard = subprocess.Popen(
            ["/bin/sh", "-c", GUARD_SCRIPT, self.folder], stdin=subprocess.PIPE, process_group=0
        )

    def start(self, command: Sequence[str]) -> "subprocess.Popen[bytes]":
        return subprocess.Popen(command, stdin=subprocess.DEVNULL, process_group=self._guard.pid)

    def close(self) -> None:
        self._guard.communicate()
        shutil.rmtree(self.folder, ignore_errors=True)


def stop_all(processes: Sequence["subprocess.Popen[bytes]"], timeout_s: float) -> None:
    """Interrupt them together, and kill any that is still there after `timeout_s`."""
    for process in processes:
        process.send_signal(signal.SIGINT)
    deadline = time.monotonic() + timeout_s
    for process in processes:
        with suppress(subprocess.TimeoutExpired):
            process.wait(max(deadline - time.monotonic(), 0))
        process.kill()
        process.wait()


def is_listening_on(port: int) -> bool:
    with socket.socket() as probe:
        probe.settimeout(PROBE_TIMEOUT_S)
        return probe.connect_ex((LOOPBACK, port)) == 0


def reserve_port(host: str, port: int = 0) -> tuple[socket.socket, int]:
    """Find a free port, or check a chosen one, for a child to listen on.

    On Linux the socket stays bound but does not listen. The child can still take the port, and the
    system gives it to nobody else, even while a dead worker is being replaced.
    """
    holder = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET)
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    try:
        holder.bind((host, port))
    except OSError as error:
        holder.close()
        raise StartError(
            f"cannot listen on {host_and_port(host, port)}: {error.strerror}; "
            "choose another --host or --port"
        ) from None
    port = holder.getsockname()[1]
    if sys.platform != "linux":
        holder.close()
    return holder, port
