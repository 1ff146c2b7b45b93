"""Turns lists, arrays and data frames into the contract's columns."""

from collections.abc import Mapping, Sequence
from dataclasses import is_dataclass
from datetime import UTC, datetime
from typing import Any, Protocol, TypeAlias

import numpy as np
from google.protobuf.message import Message
from numpy.typing import NDArray

from cellgauge.errors import DeclinedError, invalid
from cellgauge.v1.telemetry_pb2 import Telemetry

Floats: TypeAlias = NDArray[np.float64]


class Frame(Protocol):
    """A data frame of pandas, Polars or Arrow, or a NumPy record array."""

    def __getitem__(self, name: Any, /) -> Any: ...


Table: TypeAlias = Mapping[str, Any] | Sequence[Mapping[str, Any]] | Frame
"""Columns by name, or rows."""


class ReadLog(Protocol):
    """An OCPP `Transaction`, or an `AlignedLog` of vehicle signals."""

    @property
    def columns(self) -> Mapping[str, Any]: ...


TelemetryLike: TypeAlias = Telemetry | Table | ReadLog


def number_columns(message: Message) -> list[str]:
    """The names of a message's columns of numbers."""
    fields = message.DESCRIPTOR.fields
    return [field.name for field in fields if field.is_repeated and field.type == field.TYPE_DOUBLE]


TELEMETRY_COLUMNS = number_columns(Telemetry())


def to_telemetry(table: TelemetryLike | None = None, /, **columns: Any) -> Telemetry:
    """A log as a message.

    Columns go by the contract's names: `time_s`, `current_a`, `voltage_v` and so on. A table's
    other columns are ignored, and a keyword adds a column or replaces the table's. Time may be
    dates, ISO 8601 text, or a pandas frame's index of dates. None and NaN are missing samples.
    `cell_voltages` is a table with a column for each cell, or an array with a row for each sample.
    """
    if isinstance(table, Telemetry):
        if not columns:
            return table
        table = to_arrays(table)
    table = _unwrap(table)
    known = [*TELEMETRY_COLUMNS, "cell_voltages"]
    for name in columns.keys() - set(known):
        raise invalid(f"telemetry.{name}", f"is not a column; use {', '.join(known)}")
    found = {**pick(table, known, "telemetry"), **columns}
    if "time_s" not in found:
        found["time_s"] = _time_from_index(table)
    cells = found.pop("cell_voltages", None)
    telemetry = Telemetry()
    fill(telemetry, found, "telemetry")
    for name, values in _cell_columns(cells).items():
        cell = telemetry.cell_voltages.add(id=str(name))
        fill(cell, {"voltage_v": values}, "telemetry.cell_voltages")
    return telemetry


def _unwrap(log: Any) -> Any:
    """The table within a `ReadLog`. Anything else is a table already."""
    if not (is_dataclass(log) and isinstance(columns := getattr(log, "columns", None), Mapping)):
        return log
    if reason := getattr(log, "declined", None):
        raise DeclinedError(f"telemetry: {reason}", "telemetry")
    return {"cell_voltages": getattr(log, "cell_voltages", None), **columns}


def to_arrays(telemetry: Telemetry) -> dict[str, Any]:
    """The logged columns as NumPy arrays, in the form that `to_telemetry` takes."""
    arrays: dict[str, Any] = {
        name: np.asarray(values)
        for name in TELEMETRY_COLUMNS
        if (values := getattr(telemetry, name)) or name == "time_s"
    }
    if telemetry.cell_voltages:
        arrays["cell_voltages"] = {
            cell.id or str(position): np.asarray(cell.voltage_v)
            for position, cell in enumerate(telemetry.cell_voltages, 1)
        }
    return arrays


def take_rows(arrays: Mapping[str, Any], rows: slice | NDArray[np.int64]) -> dict[str, Any]:
    """Some rows of what `to_arrays` gave."""
    return {
        name: take_rows(values, rows) if isinstance(values, dict) else values[rows]
        for name, values in arrays.items()
    }


def pick(table: Any, wanted: Sequence[str], field: str) -> dict[str, Any]:
    """Those of the `wanted` columns that a table has."""
    if table is None:
        return {}
    if isinstance(table, list | tuple) and all(isinstance(row, Mapping) for row in table):
        present = {name for row in table for name in row}
        return {name: [row.get(name) for row in table] for name in wanted if name in present}
    if type(table).__name__ == "LazyFrame":
        raise invalid(field, "is a LazyFrame; collect() it first")
    names = column_names(table)
    if names is None:
        raise invalid(
            field, f"is a {type(table).__name__}; give a data frame, or a dict of named columns"
        )
    return {name: table[name] for name in wanted if name in names}


def fill(message: Message, columns: Mapping[str, Any], field: str) -> None:
    """Append columns to a message's repeated doubles."""
    for name, values in columns.items():
        if values is None:
            continue
        # Parsing the wire format is a copy of memory, where `extend` takes a step for each value.
        content = to_floats(values, f"{field}.{name}").astype("<f8", copy=False).tobytes()
        tag = message.DESCRIPTOR.fields_by_name[name].number << 3 | 2
        message.MergeFromString(_varint(tag) + _varint(len(content)) + content)


def to_floats(values: Any, field: str) -> Floats:
    """One column. Dates become Unix time, and whatever marks a missing value becomes NaN."""
    try:
        array = np.asarray(values)
        if array.ndim != 1:
            raise ValueError(f"it has {array.ndim} dimensions")
        if array.dtype.kind in "Mm" and not field.endswith(".time_s"):
            raise ValueError("it holds dates or durations")
        numbers = _times(array) if field.endswith(".time_s") else _numbers(array)
    except (TypeError, ValueError, OverflowError) as error:
        raise invalid(field, f"must be one column of numbers ({str(error)[:100]})") from None
    mask = values.mask if type(values).__name__ == "MaskedArray" else None
    return numbers if mask is None else np.where(mask, np.nan, numbers)


def _times(array: NDArray[Any]) -> Floats:
    try:
        return _numbers(array)
    except ValueError:
        cells = array.tolist()
        moments = [datetime.fromisoformat(c.strip()) if isinstance(c, str) else c for c in cells]
    if len({moment.tzinfo is None for moment in moments if isinstance(moment, datetime)}) > 1:
        raise ValueError("only some of its times have a zone")
    return _numbers(np.array(moments, dtype=object))


def _numbers(array: NDArray[Any]) -> Floats:
    if array.dtype.kind == "M":
        array = array - np.datetime64(0, "s")
    if array.dtype.kind == "m":
        return np.asarray(array / np.timedelta64(1, "s"), dtype=np.float64)
    if array.dtype.kind == "O":
        return np.array([_number(value) for value in array], dtype=np.float64)
    if array.dtype.kind == "c":
        raise ValueError("it holds complex numbers")
    return array.astype(np.float64, copy=False)


def _number(value: Any) -> float:
    if value is None or type(value).__name__ in ("NAType", "NaTType"):
        return np.nan
    if isinstance(value, datetime):
        # UTC, as NumPy takes it; the machine's zone would put jumps into the log.
        return (value if value.tzinfo else value.replace(tzinfo=UTC)).timestamp()
    return float(value.total_seconds() if hasattr(value, "total_seconds") else value)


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


def _time_from_index(table: Any) -> Any:
    index: Any = getattr(table, "index", None)
    kind = getattr(getattr(index, "dtype", None), "kind", None)
    if kind in ("M", "m") or getattr(index, "name", None) == "time_s":
        return index
    names = ", ".join(repr(name) for name in (column_names(table) or [])[:12])
    raise invalid(
        "telemetry.time_s",
        "is required; name the columns time_s, current_a, voltage_v and so on"
        + (f" (found {names})" if names else ""),
        "MISSING_FIELD",
    )


def _cell_columns(cells: Any) -> Mapping[Any, Any]:
    if cells is None:
        return {}
    if (names := column_names(cells)) is not None:
        return {name: cells[name] for name in names}
    try:
        return dict(enumerate(zip(*cells, strict=True), 1))
    except (TypeError, ValueError):
        raise invalid(
            "telemetry.cell_voltages",
            "must be a column for each cell's name, or equally long rows, one for each sample",
        ) from None


def _varint(number: int) -> bytes:
    encoded = bytearray()
    while number > 0x7F:
        encoded.append(number & 0x7F | 0x80)
        number >>= 7
    return bytes([*encoded, number])
