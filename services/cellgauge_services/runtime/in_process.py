"""Services that answer in their caller's thread, with no socket between."""

from collections.abc import Sequence
from contextvars import Context
from pathlib import Path
from time import monotonic, perf_counter

from google.rpc import code_pb2, status_pb2

from cellgauge_services.core.limits import Limits
from cellgauge_services.profiles.store import ProfileStore
from cellgauge_services.runtime import profile_service
from cellgauge_services.runtime.endpoint import arrival_s, endpoints_of
from cellgauge_services.runtime.service import load_service


class InProcess:
    """Answers as a worker with default limits does. Threads may share it."""

    def __init__(self, names: Sequence[str], profile_dir: Path | None) -> None:
        profiles = ProfileStore(profile_dir)
        self._endpoints = {
            endpoint.path: endpoint
            for service in (*map(load_service, names), profile_service.SERVICE)
            for endpoint in endpoints_of(service, profiles, Limits())
        }

    def answer(self, path: str, content: bytes, timeout_s: float) -> bytes | status_pb2.Status:
        """The response to an RPC, or why there is none."""
        endpoint, deadline = self._endpoints.get(path), monotonic() + timeout_s
        if endpoint is None:
            message = f"the service of {path} was not started; add it to `services`"
            return status_pb2.Status(code=code_pb2.UNIMPLEMENTED, message=message)
        # The caller's settings, such as how NumPy treats a division by zero, must not reach it.
        context = Context()
        context.run(arrival_s.set, perf_counter())
        return context.run(endpoint.answer, content, _Deadline(deadline))


class _Deadline:
    def __init__(self, deadline: float) -> None:
        self._deadline = deadline

    def time_remaining(self) -> float:
        return self._deadline - monotonic()

    def is_active(self) -> bool:
        return self.time_remaining() > 0
