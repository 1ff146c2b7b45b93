"""What differs between the three ways to run: where the gateway, its files and the workers are."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import PurePath, PurePosixPath

from cellgauge_services.gateway.settings import GATEWAY_PORT
from cellgauge_services.runtime.settings import METRICS_PORT, SERVICE_NAMES, WORKER_PORT

EVERY_INTERFACE = "0.0.0.0"
CONTAINER_FOLDER = PurePosixPath("/etc/cellgauge/gateway")
CONTAINER_ADMIN_SOCKET = PurePosixPath("/tmp/envoy-admin.sock")
CONTAINER_HOSTS = {"compose": "{}", "kubernetes": "cellgauge-{}"}
"""By target, the DNS name that resolves to every worker of a service."""
CONTAINER_OPEN_CALLS = 1024  # A gateway in a container cannot know how many workers there will be.


@dataclass(frozen=True)
class Layout:
    host: str
    port: int
    workers: Mapping[str, Sequence[tuple[str, int]]]
    """By service name, the host and port of its workers."""
    open_calls: int
    """The most calls that one service may have open. The gateway sheds the rest."""
    folder: PurePath
    """Where Envoy will find the generated files."""
    admin_socket: PurePath
    by_dns: bool = False
    """Whether each worker host is a name that stands for any number of workers."""
    metrics_port: int | None = None
    """Where Envoy itself serves /metrics, /ready and /live, if no launcher does."""


def container_layout(target: str) -> Layout:
    """The layout of one of `CONTAINER_HOSTS`."""
    pattern = CONTAINER_HOSTS[target]
    return Layout(
        host=EVERY_INTERFACE,
        port=GATEWAY_PORT,
        workers={name: [(pattern.format(name), WORKER_PORT)] for name in SERVICE_NAMES},
        open_calls=CONTAINER_OPEN_CALLS,
        folder=CONTAINER_FOLDER,
        admin_socket=CONTAINER_ADMIN_SOCKET,
        by_dns=True,
        metrics_port=METRICS_PORT,
    )
