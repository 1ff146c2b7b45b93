"""The standard gRPC health service."""

from collections.abc import Iterable
from typing import Any

import grpc
from google.protobuf.message_factory import GetMessageClass
from grpc_health.v1 import health, health_pb2

from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge_services.core.call import Call
from cellgauge_services.core.errors import NotFoundError, quoted
from cellgauge_services.profiles.store import ProfileStore
from cellgauge_services.runtime.service import Handler

METHODS: Any = health_pb2.DESCRIPTOR.services_by_name["Health"].methods_by_name
WATCH = METHODS["Watch"]
Answer = health_pb2.HealthCheckResponse


class Health:
    """SERVING from the start, since a worker opens its port only once it can answer."""

    def __init__(self, service_names: Iterable[str]) -> None:
        self._names = frozenset({"", *service_names})
        self._is_serving = True
        self._watchers = health.HealthServicer()
        for name in self._names:
            self._watchers.set(name, Answer.SERVING)

    def check(
        self, request: health_pb2.HealthCheckRequest, profiles: ProfileStore, call: Call
    ) -> Answer:
        """`Check` is an ordinary handler, admitted and counted like any other."""
        if request.service not in self._names:
            raise NotFoundError(
                "service",
                f"no service is named {quoted(request.service)}; give its full name, or none",
                codes.ERROR_REASON_NO_SUCH_METHOD,
            )
        return self._status()

    def list(self, request: object, profiles: ProfileStore, call: Call) -> Any:
        """The services of this worker alone."""
        response: Any = GetMessageClass(METHODS["List"].output_type)
        return response(statuses=dict.fromkeys(self._names, self._status()))

    def unary_handlers(self) -> dict[Any, Handler]:
        """By method. Older releases of gRPC's health service have no `List`."""
        handlers: dict[str, Handler] = {"Check": self.check, "List": self.list}
        return {METHODS[name]: handler for name, handler in handlers.items() if name in METHODS}

    def _status(self) -> Answer:
        return Answer(status=Answer.SERVING if self._is_serving else Answer.NOT_SERVING)

    def watch_handler(self) -> "grpc.RpcMethodHandler[Any, Any]":
        def watch(request: health_pb2.HealthCheckRequest, context: Any, send: Any) -> None:
            if request.service in self._names:
                self._watchers.Watch(request, context, send)
            else:  # The servicer would remember every unknown name for ever.
                send(Answer(status=Answer.SERVICE_UNKNOWN))

        watch.experimental_non_blocking = True  # type: ignore[attr-defined]
        return grpc.unary_stream_rpc_method_handler(
            watch, health_pb2.HealthCheckRequest.FromString, Answer.SerializeToString
        )

    def stop_serving(self) -> None:
        self._is_serving = False
        self._watchers.enter_graceful_shutdown()
