"""The whole contract, read from the generated stubs."""

import pkgutil
from functools import cache
from importlib import import_module

from google.protobuf import descriptor_pb2
from google.protobuf.descriptor import (
    FieldDescriptor,
    FileDescriptor,
    MethodDescriptor,
    ServiceDescriptor,
)
from google.rpc import error_details_pb2, status_pb2

import cellgauge.v1


@cache
def services() -> tuple[ServiceDescriptor, ...]:
    """Every service of `cellgauge.v1`, in order of name."""
    names = sorted(module.name for module in pkgutil.iter_modules(cellgauge.v1.__path__))
    modules = [import_module(f"cellgauge.v1.{name}") for name in names if name.endswith("_pb2")]
    return tuple(s for module in modules for s in module.DESCRIPTOR.services_by_name.values())


def full_name(service_name: str) -> str:
    """The gRPC name of the service that `cellgauge service NAME` runs."""
    return f"cellgauge.v1.{service_name.title()}Service"


def list_body_field(method: MethodDescriptor) -> FieldDescriptor | None:
    """The field that takes a JSON body which is a list, and not the request's object."""
    return next((field for field in method.input_type.fields if field.name.endswith("_json")), None)


def descriptor_set() -> bytes:
    """The contract and the error details, each file after those it imports."""
    files: dict[str, descriptor_pb2.FileDescriptorProto] = {}

    def add(file: FileDescriptor) -> None:
        if file.name not in files:
            for dependency in file.dependencies:
                add(dependency)
            files[file.name] = descriptor_pb2.FileDescriptorProto.FromString(file.serialized_pb)

    for file in (status_pb2.DESCRIPTOR, error_details_pb2.DESCRIPTOR):
        add(file)
    for service in services():
        add(service.file)
    return descriptor_pb2.FileDescriptorSet(file=files.values()).SerializeToString()
