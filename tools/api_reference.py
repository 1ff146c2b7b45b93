"""Writes the contract's comments as one page of Markdown."""

from collections.abc import Iterable, Iterator
from typing import Any

from google.protobuf.descriptor import Descriptor, ServiceDescriptor
from google.protobuf.descriptor_pb2 import FieldDescriptorProto

from contract import PACKAGE, Contract, enums_of, reachable, route

INTRODUCTION = f"""\
# API reference

<!-- Written by `make generate` from the comments in proto/. Edit those. -->

The package `{PACKAGE}`, from [`proto/`](../proto/cellgauge/v1). The gateway takes every call as
gRPC, as gRPC-Web and as JSON, and describes the JSON routes in OpenAPI 3.1 at `GET /openapi.json`.

`T[]` is a repeated field. `T?` is a scalar that may be unset, which is not the same as zero. A
message may always be unset. In JSON, fields have the names below, an enum value is its name,
`bytes` are base64, an `int64` may be a string, and a missing sample is `"NaN"`."""


def describe(contract: Contract) -> str:
    profile = contract.pool.FindMessageTypeByName(f"{PACKAGE}.Profile")
    held = (field.message_type for field in profile.fields)
    sections = [message for message in held if message and message.name.endswith("Model")]
    used = {service: reachable(_ends(service), closed=sections) for service in contract.services}
    everything = [message for messages in used.values() for message in messages]
    shared = {message for message in everything if everything.count(message) > 1}
    reasons = contract.pool.FindEnumTypeByName(f"{PACKAGE}.ErrorReason")

    blocks = [INTRODUCTION, _routes(contract)]
    for service, messages in used.items():
        blocks += [f"## {service.name}", contract.comment(service)]
        blocks += [_message(contract, m, sections) for m in messages if m not in shared]
    blocks.append("## Shared messages")
    blocks += [_message(contract, m, sections) for m in sorted(shared, key=lambda m: m.name)]
    blocks.append("## Enums")
    blocks += [_enum(contract, enum) for enum in [*enums_of(everything), reasons]]
    return "\n\n".join(blocks) + "\n"


def _ends(service: ServiceDescriptor) -> Iterator[Descriptor]:
    for method in service.methods:
        yield from (method.input_type, method.output_type)


def _routes(contract: Contract) -> str:
    rows = []
    for method in contract.methods:
        verb, path = route(method)
        messages = f"{_link(method.input_type, 'request')}, {_link(method.output_type, 'response')}"
        call = f"{_link(method.containing_service)}.{method.name}"
        rows.append((call, f"`{verb.upper()} {path}`", contract.comment(method), messages))
    return "## Calls\n\n" + _table(("RPC", "JSON route", "What it does", "Messages"), rows)


def _message(contract: Contract, message: Descriptor, sections: list[Descriptor]) -> str:
    rows = [
        (f"`{field.name}`", _type(field, sections), contract.field_comment(field))
        for field in message.fields
    ]
    table = _table(("Field", "Type", "Meaning"), rows) if rows else "It has no fields."
    return f"### {message.name}\n\n{contract.comment(message)}\n\n{table}"


def _enum(contract: Contract, enum: Any) -> str:
    meanings = contract.values(enum)
    rows = [(f"`{item.name}`", str(item.number), meanings[item.name]) for item in enum.values]
    table = _table(("Value", "Number", "Meaning"), rows)
    return f"### {enum.name}\n\n{contract.comment(enum)}\n\n{table}"


def _type(field: Any, sections: list[Descriptor]) -> str:
    kind = field.message_type or field.enum_type
    if kind is None:
        name = FieldDescriptorProto.Type.Name(field.type).removeprefix("TYPE_").lower()
    elif kind in sections:
        name = f"[{kind.name}](../proto/{kind.file.name})"
    else:
        name = _link(kind) if kind.file.package == PACKAGE else kind.full_name
    if field.is_repeated:
        return name + "[]"
    return name + "?" if field.has_presence and field.message_type is None else name


def _link(part: Any, text: str = "") -> str:
    return f"[{text or part.name}](#{part.name.lower()})"


def _table(headers: tuple[str, ...], rows: Iterable[tuple[str, ...]]) -> str:
    lines = [headers, ("---",) * len(headers), *rows]
    cells = ((cell.replace("|", r"\|") for cell in line) for line in lines)
    return "\n".join(f"| {' | '.join(line)} |" for line in cells)
