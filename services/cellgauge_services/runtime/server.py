"""A gRPC server for one or more services."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import grpc
from google.protobuf.message_factory import GetMessageClass
from grpc_reflection.v1alpha import reflection

from cellgauge_services.common.call import Call
from cellgauge_services.common.errors import AbandonedError, CallError
from cellgauge_services.common.limits import Limits
from cellgauge_services.profiles.store import ProfileStore
from cellgauge_services.runtime import profile_service
from cellgauge_services.runtime.service import Handler, load_service
from cellgauge_services.runtime.status import to_status

STATUS_CODES = {code.value[0]: code for code in grpc.StatusCode}


def _behaviour(handler: Handler, profiles: ProfileStore, limits: Limits) -> Any:
    def run(request: Any, context: grpc.ServicerContext) -> Any:
        call = Call(limits, context.is_active)
        try:
            response = handler(request, profiles, call)
        except CallError as error:
            status = to_status(error)
            context.set_trailing_metadata(
                (("grpc-status-details-bin", status.SerializeToString()),)
            )
            context.abort(STATUS_CODES[status.code], status.message)
        except AbandonedError:
            context.abort(grpc.StatusCode.CANCELLED, "the caller has gone")
        call.notes.write(response)
        return response

    return run


@contextmanager
def embedded(names: Sequence[str], profile_dir: Path | None = None) -> Iterator[str]:
    """Serve the named services from this process, on loopback. Yields the address."""
    limits, profiles = Limits(), ProfileStore(profile_dir)
    options = [("grpc.max_receive_message_length", limits.message_bytes), ("grpc.so_reuseport", 0)]
    services = [*map(load_service, names), profile_service.SERVICE]
    with ThreadPoolExecutor(4) as threads:
        server = grpc.server(threads, options=options)
        for service in services:
            handlers: dict[str, Any] = {}
            for name, handler in service.handlers.items():
                method = service.descriptor.methods_by_name[name]
                handlers[name] = grpc.unary_unary_rpc_method_handler(
                    _behaviour(handler, profiles, limits),
                    GetMessageClass(method.input_type).FromString,
                    GetMessageClass(method.output_type).SerializeToString,
                )
            generic = grpc.method_handlers_generic_handler(service.descriptor.full_name, handlers)
            server.add_generic_rpc_handlers([generic])
        reflection.enable_server_reflection([s.descriptor.full_name for s in services], server)
        port = server.add_insecure_port("127.0.0.1:0")
        server.start()
        try:
            yield f"127.0.0.1:{port}"
        finally:
            server.stop(None).wait()
