"""A real gRPC server in the test's own process."""

from contextlib import contextmanager

from cellgauge_services.runtime.server import Server
from cellgauge_services.runtime.service import load_service
from cellgauge_services.runtime.settings import LOOPBACK, WorkerSettings


@contextmanager
def serving(names):
    """Serve the named services on loopback. Yields the address."""
    server = Server([*map(load_service, names)], WorkerSettings())
    port = server.start(LOOPBACK, 0)
    try:
        yield f"{LOOPBACK}:{port}"
    finally:
        server.stop()
