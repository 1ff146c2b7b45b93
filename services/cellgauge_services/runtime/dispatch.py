"""The path of every call: admit it, parse it, run its handler, and count and log the outcome."""

import logging
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass
from time import perf_counter
from typing import Any, NoReturn

import grpc
from google.protobuf.descriptor import MethodDescriptor
from google.protobuf.message import DecodeError
from google.protobuf.message_factory import GetMessageClass
from google.rpc import code_pb2, status_pb2

from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge_services.core.call import Call
from cellgauge_services.core.errors import (
    AbandonedError,
    CallError,
    InvalidInputError,
    LimitError,
    Reason,
)
from cellgauge_services.core.limits import Limits
from cellgauge_services.profiles.store import ProfileStore
from cellgauge_services.runtime.lanes import Lane, Lanes
from cellgauge_services.runtime.logs import LOG, call_headers
from cellgauge_services.runtime.metrics import TALLY
from cellgauge_services.runtime.service import Handler
from cellgauge_services.runtime.status import internal_status, reason_name, to_status
from cellgauge_services.runtime.wire import count_messages

STATUS_CODES = {code.value[0]: code for code in grpc.StatusCode}
# The gateway states each request's size. From a megabyte on, any RPC counts as long.
LONG_REQUEST_DIGITS = 7
EMPTY_MESSAGE_BYTES = 2  # From protobuf's encoding: a tag and a length.
OVERLOADED = LimitError(
    "", "the service is at capacity; try again after a pause", codes.ERROR_REASON_OVERLOADED
)

logger = logging.getLogger(__name__)
arrival_s: ContextVar[float] = ContextVar("arrival_s")


def report_failure(error: Exception) -> tuple[status_pb2.Status, Reason]:
    """Count a failed call or batch item, and give the status that its caller should see."""
    if isinstance(error, CallError):
        status, reason = to_status(error), error.reason
    else:
        logger.error("a handler failed", exc_info=error)
        status, reason = internal_status(), codes.ERROR_REASON_INTERNAL
    TALLY.count_refusal(reason)
    return status, reason


class Endpoint:
    """One unary RPC."""

    def __init__(
        self,
        method: MethodDescriptor,
        handler: Handler,
        profiles: ProfileStore,
        limits: Limits,
        log_level: int,
    ) -> None:
        self._name = method.name
        self._labels = ("unary", method.containing_service.full_name, method.name)
        self._request_type: Any = GetMessageClass(method.input_type)
        self._handler = handler
        self._profiles = profiles
        self._limits = limits
        self._most_messages = limits.nested_messages
        self._log_level = log_level
        self._count_answer = TALLY.answer_counter(method.output_type)
        TALLY.declare(self._labels)

    def answer(self, content: bytes, context: grpc.ServicerContext) -> bytes:
        call = Call(self._limits, context.is_active)
        try:
            response = self._handler(self._parse(content), self._profiles, call)
            call.notes.write(response)
            self._count_answer(response, call.notes)
            answer: bytes = response.SerializeToString()
        except AbandonedError:
            late = context.time_remaining() <= 0
            code = code_pb2.DEADLINE_EXCEEDED if late else code_pb2.CANCELLED
            self._fail(context, status_pb2.Status(code=code, message="the caller has gone"), None)
        except Exception as error:
            self._fail(context, *report_failure(error))
        self._record("OK", "")
        return answer

    def refuse(self, _: object, context: grpc.ServicerContext) -> NoReturn:
        self._fail(context, *report_failure(OVERLOADED))

    def _parse(self, content: bytes) -> Any:
        most, descriptor = self._most_messages, self._request_type.DESCRIPTOR
        if len(content) > EMPTY_MESSAGE_BYTES * most and count_messages(content, descriptor) > most:
            raise LimitError("", f"the request holds more than {most:,} messages; send it in parts")
        try:
            return self._request_type.FromString(content)
        except DecodeError:
            raise InvalidInputError(
                "",
                f"the body is not a {descriptor.full_name}; encode it with this server's contract",
                codes.ERROR_REASON_MALFORMED_REQUEST,
            ) from None

    def _fail(
        self, context: grpc.ServicerContext, status: status_pb2.Status, reason: Reason | None
    ) -> NoReturn:
        code = STATUS_CODES[status.code]
        self._record(code.name, reason_name(reason) if reason else "")
        context.set_trailing_metadata((("grpc-status-details-bin", status.SerializeToString()),))
        context.abort(code, status.message)

    def _record(self, code: str, reason: str) -> None:
        duration_s = perf_counter() - arrival_s.get()
        TALLY.count_call(self._labels, code, duration_s)
        LOG.call(self._log_level, self._name, code, reason, duration_s)


@dataclass(frozen=True, slots=True)
class _Way:
    """How one RPC runs on one lane."""

    lane: Lane
    admit: "grpc.RpcMethodHandler[Any, Any]"
    refuse: "grpc.RpcMethodHandler[Any, Any]"


class Dispatcher(grpc.GenericRpcHandler):
    """Gives each arriving call to its lane, or refuses it unread if the lane is full."""

    def __init__(self, lanes: Lanes) -> None:
        self._lanes = lanes
        self._usual: dict[str, _Way] = {}
        self._large: dict[str, _Way] = {}

    def add_unary(self, path: str, endpoint: Endpoint, lane: Lane) -> None:
        refuse = self._refusal(endpoint.refuse)
        for ways, chosen in ((self._usual, lane), (self._large, self._lanes.long)):
            behaviour = chosen.carry(lambda content, context: endpoint.answer(content, context))
            ways[path] = _Way(chosen, grpc.unary_unary_rpc_method_handler(behaviour), refuse)

    def add_stream(self, path: str, handler: "grpc.RpcMethodHandler[Any, Any]") -> None:
        """Add a streaming RPC. It runs on the server's own pool, which is the `streams` lane."""
        way = _Way(self._lanes.streams, handler, self._refusal(_refuse_stream))
        self._usual[path] = self._large[path] = way

    def service(self, handler_call_details: Any) -> "grpc.RpcMethodHandler[Any, Any] | None":
        """gRPC asks from one thread, in the context that the call's handler will run in."""
        arrival_s.set(perf_counter())
        headers = dict(handler_call_details.invocation_metadata)
        call_headers.set(headers)
        is_large = len(headers.get("x-cellgauge-bytes", "")) >= LONG_REQUEST_DIGITS
        way = (self._large if is_large else self._usual).get(handler_call_details.method)
        if way is None:
            return None
        self._lanes.set_pace(way.lane)
        return way.admit if way.lane.admitted < way.lane.capacity else way.refuse

    def _refusal(self, refuse: Callable[[Any, Any], Any]) -> "grpc.RpcMethodHandler[Any, Any]":
        # Declared as a stream of requests, so that gRPC does not wait for the message.
        behaviour = self._lanes.refusals.carry(lambda requests, context: refuse(requests, context))
        return grpc.stream_unary_rpc_method_handler(behaviour)


def _refuse_stream(_: object, context: grpc.ServicerContext) -> NoReturn:
    context.abort(grpc.StatusCode.RESOURCE_EXHAUSTED, str(OVERLOADED))
