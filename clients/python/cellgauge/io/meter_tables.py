"""OCPP meter values as a central system's database holds them, turned back into frames."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from cellgauge.core.wording import option
from cellgauge.io.clock import read_clock
from cellgauge.io.errors import FileError
from cellgauge.io.headers import Meaning, Roles, plain
from cellgauge.io.numbers import Reader, is_missing, read_numbers, with_decimal_mark
from cellgauge.io.ocpi import as_moment
from cellgauge.io.selection import Source
from cellgauge.io.table import Column, Table
from cellgauge.ocpp._readings import SPELLINGS, keyword

# For each part of a frame, the headers of its column, without case or punctuation.
PARTS = {
    "measurand": r".*measurand(name|type)?",
    "value": r"(sampled|meter|measured)?(value|reading)",
    "time": r".*(timestamp|datetime|sampledat|measuredat).*|(meter|sample|reading|value)time",
    "unit": r"(sampled)?(value)?(unit|unitofmeasure(unit)?|uom)",
    "multiplier": r".*multiplier",
    "context": r".*context",
    "format": r"(sampled)?(value)?format",
    "location": r"(sampled|measurement)?(value)?location",
    "phase": r"(sampled)?(value)?phase",
    "transaction": r"(transaction|tx|session)(id|pk|key)?",
    "connector": r"(connector|evse)(id|pk|number)?",
    "station": r"(charge(box|point|r)|(charging)?station|cp)(id|pk|name|identity)?",
}
SAMPLE_PARTS = ("measurand", "context", "format", "location", "phase")


def find_parts(headers: Sequence[str]) -> dict[str, int]:
    """The column of each part of a frame. Empty if the table cannot be of meter values."""
    if not any("measurand" in header.lower() or "." in header for header in headers):
        return {}
    names = [plain(header) for header in headers]
    found = {
        part: position
        for part, pattern in PARTS.items()
        for position, name in reversed(list(enumerate(names)))
        if re.fullmatch(pattern, name)
    }
    return found if found.keys() >= {"measurand", "value"} or _wide(headers) else {}


def _wide(headers: Sequence[str]) -> dict[int, tuple[str, str]]:
    """The measurand and unit of each column, if the headers are OCPP's own names."""
    split = [re.split(r"\s*[(\[]|[)\]]", header) for header in headers]
    found = {
        position: (SPELLINGS[keyword(parts[0])], "".join(parts[1:2]))
        for position, parts in enumerate(split)
        if keyword(parts[0]) in SPELLINGS
    }
    return found if any("." in measurand for measurand, _ in found.values()) else {}


def read_frames(table: Table, parts: dict[str, int], reader: Reader) -> list[Any] | None:
    """A frame for each time of each transaction; None if the measurands are not OCPP's."""
    columns = table.load(range(len(table.headers)))
    labels = {part: _labels(columns[position]) for part, position in parts.items()}
    wide = {} if "measurand" in parts else _wide(table.headers)
    if not wide and not _is_ocpp(labels):
        return None
    roles = Roles(table.headers, reader.options)
    time_s = _times(columns, roles, parts, reader)
    if wide:
        samples = _wide_samples(columns, wide, table, reader)
    else:
        samples = _long_samples(columns[parts["value"]], labels, table, reader)
    count = len(time_s)
    if "station" not in labels and (ids := roles.candidates("id")):
        labels["station"] = _labels(columns[ids[0].position])
    # Without ids all is one transaction, until its gaps and jumps part it.
    defaults = {"station": "", "connector": "1", "transaction": "session"}
    keys = list(zip(*(labels.get(p, [text] * count) for p, text in defaults.items()), strict=True))
    grouped: dict[tuple[float, tuple[str, ...]], list[Any]] = {}
    for row in np.argsort(time_s, kind="stable").tolist():
        grouped.setdefault((time_s[row], keys[row]), []).extend(samples[row])
    frames = []
    for (moment_s, (station, connector, transaction)), sampled in grouped.items():
        values = [{"timestamp": as_moment(moment_s), "sampledValue": sampled}]
        payload = {"connectorId": connector, "transactionId": transaction, "meterValue": values}
        frames.append({"station": station, "frame": [2, "", "MeterValues", payload]})
    return frames


def _labels(column: Column) -> list[str]:
    return ["" if is_missing(text) else text for text in column.labels()]


def _is_ocpp(labels: dict[str, list[str]]) -> bool:
    """`Voltage` and `SoC` are anyone's names, so they need one of OCPP's other columns."""
    known = {SPELLINGS.get(keyword(name), "") for name in set(labels["measurand"])} - {""}
    has_own_column = labels.keys() & {"context", "phase", "transaction", "connector"}
    return any("." in name for name in known) or bool(known and has_own_column)


def _times(
    columns: list[Column], roles: Roles, parts: dict[str, int], reader: Reader
) -> list[float]:
    time, date = roles.choose("time"), roles.choose("date")
    if "time" in parts and not reader.options.columns.keys() & {"time", "date"}:
        time, date = None, Meaning("date", "timestamp", position=parts["time"])
    if not time and not date:
        raise FileError(
            "it is a table of OCPP meter values, but no column is known as their time; name it "
            f"with {option('columns', ('time', 'HEADER'))}"
        )
    time_source, date_source = (Source(columns[m.position], m) if m else None for m in (time, date))
    clock = read_clock(time_source, date_source, reader)
    return list((clock.time_s + (clock.origin_s or 0.0)).tolist())


def _numbers(column: Column, table: Table, reader: Reader) -> list[float]:
    (column,) = with_decimal_mark([column], table)
    return list(read_numbers(column, "value", reader)[0].tolist())


def _long_samples(
    values: Column, labels: dict[str, list[str]], table: Table, reader: Reader
) -> list[list[Any]]:
    blank = [""] * len(values.cells)
    # Signed data and vendors' measurands hold text, which the OCPP reader leaves out and reports.
    is_number = [
        (not name or keyword(name) in SPELLINGS) and keyword(form) != "signeddata"
        for name, form in zip(labels["measurand"], labels.get("format", blank), strict=True)
    ]
    numbers = iter(_numbers(values.take(np.flatnonzero(is_number)), table, reader))
    units, multipliers = labels.get("unit", blank), labels.get("multiplier", blank)
    samples = []
    for row, text in enumerate(labels["value"]):
        sample: dict[str, Any] = {p: labels[p][row] for p in SAMPLE_PARTS if p in labels}
        value = next(numbers) if is_number[row] else text
        sample["value"] = value if text else None
        sample["unitOfMeasure"] = {"unit": units[row], "multiplier": multipliers[row]}
        samples.append([sample])
    return samples


def _wide_samples(
    columns: list[Column], wide: dict[int, tuple[str, str]], table: Table, reader: Reader
) -> list[list[Any]]:
    rows = zip(*(_numbers(columns[position], table, reader) for position in wide), strict=True)
    return [
        [
            {"measurand": measurand, "unit": unit, "value": value}
            for (measurand, unit), value in zip(wide.values(), row, strict=True)
            if value == value
        ]
        for row in rows
    ]
