"""A real server around handlers that a test supplies."""

from contextlib import ExitStack

import grpc
import pytest

from cellgauge.v1 import state_service_pb2
from cellgauge_services.runtime.server import Server
from cellgauge_services.runtime.service import Service
from cellgauge_services.runtime.settings import LOOPBACK, WorkerSettings
from tests.support.stack import CHANNEL_OPTIONS

DESCRIPTOR = state_service_pb2.DESCRIPTOR.services_by_name["StateService"]


@pytest.fixture
def serve():
    """Call it with handlers by RPC name. It returns the server and a channel to it."""
    with ExitStack() as resources:

        def start(handlers, **settings):
            service = Service(DESCRIPTOR, handlers, frozenset({"CalibrateState"}))
            server = Server([service], WorkerSettings(**settings))
            address = f"{LOOPBACK}:{server.start(LOOPBACK, 0)}"
            resources.callback(server.stop)
            return server, resources.enter_context(grpc.insecure_channel(address, CHANNEL_OPTIONS))

        yield start
