"""How a service describes itself to the runtime."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib import import_module
from typing import Any, cast

from google.protobuf.descriptor import ServiceDescriptor

from cellgauge_services.core.call import Call
from cellgauge_services.profiles.store import ProfileStore

Handler = Callable[[Any, ProfileStore, Call], Any]
"""Turns a request into its response. The runtime adds the call's warnings and defaults."""


@dataclass(frozen=True)
class Service:
    descriptor: ServiceDescriptor
    handlers: Mapping[str, Handler]
    """By RPC name."""
    long_running: frozenset[str] = frozenset()
    """The RPCs that may take seconds, which must not hold up the others."""
    warm_up: Callable[[], None] = lambda: None
    """Runs every kernel once, so that no caller waits for a compiler."""


def load_service(name: str) -> Service:
    """Import one of `settings.SERVICE_NAMES`, and nothing of the others."""
    return cast(Service, import_module(f"cellgauge_services.rpc.{name}").SERVICE)
