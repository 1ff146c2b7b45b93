"""A real gRPC server on loopback whose answers a test writes, to bring about rare faults."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import grpc
from google.protobuf.message_factory import GetMessageClass
from google.rpc import error_details_pb2, status_pb2

from cellgauge.v1 import capacity_service_pb2, profile_service_pb2, state_service_pb2

SERVICES = [
    service
    for module in (capacity_service_pb2, profile_service_pb2, state_service_pb2)
    for service in module.DESCRIPTOR.services_by_name.values()
]


def status(code, reason="", field="", message="scripted"):
    result = status_pb2.Status(code=code.value[0], message=message)
    info = error_details_pb2.ErrorInfo(reason=reason, domain="cellgauge", metadata={"field": field})
    result.details.add().Pack(info)
    return result


def fail(context, code, reason="", field="", message="scripted"):
    details = status(code, reason, field, message).SerializeToString()
    context.set_trailing_metadata([("grpc-status-details-bin", details)])
    context.abort(code, message)


def _handler(method, answer):
    response = GetMessageClass(method.output_type)
    return grpc.unary_unary_rpc_method_handler(
        lambda request, context: response(**answer(request, context)),
        GetMessageClass(method.input_type).FromString,
        response.SerializeToString,
    )


@contextmanager
def scripted(credentials=None, message_bytes=64 * 2**20, **answers):
    """Yields the address. Each answer is `(request, context) -> the response's fields`."""
    with ThreadPoolExecutor(4) as threads:
        server = grpc.server(threads, options=[("grpc.max_receive_message_length", message_bytes)])
        for service in SERVICES:
            methods = [method for method in service.methods if method.name in answers]
            handlers = {method.name: _handler(method, answers[method.name]) for method in methods}
            generic = grpc.method_handlers_generic_handler(service.full_name, handlers)
            server.add_generic_rpc_handlers([generic])
        if credentials:
            port = server.add_secure_port("127.0.0.1:0", credentials)
        else:
            port = server.add_insecure_port("127.0.0.1:0")
        server.start()
        try:
            yield f"127.0.0.1:{port}"
        finally:
            server.stop(None).wait()
