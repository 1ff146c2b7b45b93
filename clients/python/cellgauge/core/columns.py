"""Turns lists, arrays and data frames into the contract's columns."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np
from google.protobuf.message import Message
from numpy.typing import NDArray

from cellgauge.core.fields import is_repeated
from cellgauge.core.times import is_null, to_seconds
from cellgauge.errors import invalid

Floats: TypeAlias = NDArray[np.float64]
Pieces: TypeAlias = list[bytes | memoryview]
"""Bytes that are yet to be joined."""


class Frame(Protocol):
    """A data frame of pandas, Polars or Arrow, or a NumPy record array."""

    def __getitem__(self, name: Any, /) -> Any: ...


Table: TypeAlias = Mapping[str, Any] | Sequence[Mapping[str, Any]] | Frame
"""Columns by name, or rows."""


def number_columns(message: Message) -> list[str]:
    """The names of a message's columns of numbers."""
    fields = message.DESCRIPTOR.fields
    return [
        field.name for field in fields if is_repeated(field) and field.type == field.TYPE_DOUBLE
    ]


def named_columns(table: Any, field: str, wanted: Sequence[str] | None = None) -> dict[Any, Any]:
    """A table's columns: all of them, or those that it has of the `wanted`."""
    if table is None:
        return {}
    if isinstance(table, list | tuple) and all(isinstance(row, Mapping) for row in table):
        present = dict.fromkeys(name for row in table for name in row)
        return {n: [row.get(n) for row in table] for n in wanted or present if n in present}
    if type(table).__name__ == "LazyFrame":
        raise invalid(field, "is a LazyFrame; collect() it first")
    names = column_names(table)
    if names is None:
        raise invalid(
            field, f"is a {type(table).__name__}; give a data frame, or a dict of named columns"
        )
    return {name: table[name] for name in wanted or names if name in names}


def fill(message: Message, columns: Mapping[str, Any], field: str) -> None:
    """Append columns to a message's repeated doubles."""
    for name, values in columns.items():
        if values is not None:
            pieces = packed(type(message), name, to_floats(values, f"{field}.{name}"))
            message.MergeFromString(b"".join(pieces))


def packed(message: type[Message], name: str, values: Floats) -> Pieces:
    """Repeated doubles on the wire. That is a copy of memory, where `extend` visits each value."""
    return nested(message, name, [np.ascontiguousarray(values, "<f8").view(np.uint8).data])


def nested(message: type[Message], name: str, content: Pieces) -> Pieces:
    """A field of `message` on the wire, given what it holds."""
    tag = message.DESCRIPTOR.fields_by_name[name].number << 3 | 2
    return [_varint(tag) + _varint(sum(map(len, content))), *content]


def to_floats(values: Any, field: str) -> Floats:
    """One column. Dates become Unix time, and whatever marks a missing value becomes NaN."""
    try:
        array = np.asarray(values)
        if array.ndim != 1:
            raise ValueError(f"it has {array.ndim} dimensions")
        if array.dtype.kind in "Mm" and not field.endswith(".time_s"):
            raise ValueError("it holds dates or durations")
        numbers = to_seconds(array) if field.endswith(".time_s") else _numbers(array)
    except (TypeError, ValueError, OverflowError) as error:
        raise invalid(field, f"must be one column of numbers ({str(error)[:100]})") from None
    mask = values.mask if type(values).__name__ == "MaskedArray" else None
    return numbers if mask is None else np.where(mask, np.nan, numbers)


def _numbers(array: NDArray[Any]) -> Floats:
    if array.dtype.kind == "O":
        return np.array([np.nan if is_null(value) else float(value) for value in array])
    if array.dtype.kind == "c":
        raise ValueError("it holds complex numbers")
    return array.astype(np.float64, copy=False)


def column_names(table: Any) -> list[Any] | None:
    """The names of a table's columns, or None if it is no table."""
    if isinstance(table, Mapping):
        return list(table)
    if isinstance(table, np.ndarray):
        return list(table.dtype.names) if table.dtype.names else None
    for attribute in ("column_names", "columns"):
        if hasattr(type(table), attribute):
            return list(getattr(table, attribute))
    return None


def time_index(table: Any) -> Any:
    """A pandas frame's index, if it holds the times; else None."""
    index: Any = getattr(table, "index", None)
    kind = getattr(getattr(index, "dtype", None), "kind", None)
    return index if kind in ("M", "m") or getattr(index, "name", None) == "time_s" else None


def _varint(number: int) -> bytes:
    encoded = bytearray()
    while number > 0x7F:
        encoded.append(number & 0x7F | 0x80)
        number >>= 7
    return bytes([*encoded, number])
