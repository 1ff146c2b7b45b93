"""JSON and JSON Lines, in the shapes that logs are commonly saved in."""

import json
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from cellgauge.core.repairs import Repairs
from cellgauge.core.wording import option
from cellgauge.io.errors import FileError, NoTableError, quote
from cellgauge.io.grid import Grid, Rating
from cellgauge.io.headers import plain
from cellgauge.io.options import ReadOptions
from cellgauge.io.reports import (
    MAX_DEPTH,
    REPORT,
    SAMPLE_RECORDS,
    are_messages,
    flatten,
    has_time,
    roles_of,
    unpack,
)
from cellgauge.io.table import Column, Table, as_cells
from cellgauge.v1 import diagnostics_pb2 as codes

# What may stand above JSON that was copied from a page: a code fence and comments.
PREAMBLE = re.compile(r"(?:\s*(?:```|//)[^\n]*\n){0,50}\s*")
# `[Summary]` opens a Novonix file, which is not JSON.
OPENING = re.compile(r"\{|\[\s*(?:[\[{\"\]]|\d+\s*,|$)")
# What may follow a value: a logger that writes a line at a time leaves a comma.
SPACE = re.compile(r"\s*,?\s*(?:```\s*$)?")
IN_LINE = re.compile(r'^([^\n]{0,400}?)(\{ ?"[^"\n]+" ?:[^\n]*)', re.M)
PREFIX_TIME = re.compile(
    r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}[ T]\d\d?:\d\d[\d:.,]*\d(Z|[-+][\d:]{4,5})?"
)
HEAD_CHARACTERS = 2**16
MAX_COLUMNS = 10_000
MAX_TABLES = 1000


def is_json(text: str) -> bool:
    return OPENING.match(text, _skip(PREAMBLE, text, 0)) is not None


def parse(text: str) -> Any:
    """The file's one value, or a list of its values if there are several, as in JSON Lines."""
    decoder, values = json.JSONDecoder(strict=False), []
    position = _skip(PREAMBLE, text, 0)
    try:
        while position < len(text):
            value, position = decoder.raw_decode(text, position)
            values.append(value)
            position = _skip(SPACE, text, position)
    except json.JSONDecodeError as error:
        before = text[max(0, error.pos - 200) : error.pos].rstrip()
        is_trailing = before.endswith(",") and text[error.pos : error.pos + 1] in ("]", "}")
        cause = "a comma follows the last item" if is_trailing else error.msg
        if cause == "Invalid \\escape" and not before.isascii():
            cause += f"; if the file is in a code page, name it with {option('encoding')}"
        raise FileError(
            f"line {error.lineno}, character {error.colno} is not valid JSON: {cause}"
        ) from None
    except (RecursionError, ValueError):
        raise FileError("the JSON is nested too deeply, or has an overlong number") from None
    return values[0] if len(values) == 1 else values


def in_lines(text: str, repairs: Repairs) -> list[dict[str, Any]]:
    """The objects of a program's log, which has one after the prefix of some of its lines."""
    decoder, found, broken = json.JSONDecoder(strict=False), [], 0
    for match in IN_LINE.finditer(text):
        try:
            record = decoder.raw_decode(match[2])[0]
        except (ValueError, RecursionError):
            broken += 1
            continue
        if (stamp := PREFIX_TIME.search(match[1])) and not has_time(flatten(record)):
            record["received_at"] = stamp[0]
        found.append(record)
    message = "lines whose JSON is cut short or damaged were left out"
    repairs.add(codes.WARNING_CODE_INPUT_SKIPPED, "rows", message, broken if found else 0)
    return found


def has_objects(text: str) -> bool:
    head = text[:HEAD_CHARACTERS]
    return "{" in head and len(IN_LINE.findall(head)) > 1


def _skip(pattern: re.Pattern[str], text: str, position: int) -> int:
    match = pattern.match(text, position)
    return match.end() if match else position


def read_json(value: Any, options: ReadOptions, rate: Rating, repairs: Repairs) -> list[Table]:
    """The best tables in a JSON value: several if it holds one for each of several batteries."""
    rated: list[tuple[int, Table]] = []
    for table in _Search(options, repairs).tables(value, "", {}, 0):
        rated.append((rate(table.headers), table))
        if len(rated) > MAX_TABLES:
            raise FileError(
                f"the JSON holds over {MAX_TABLES:,} tables; save them as one, with an id"
            )
    if not rated:
        raise NoTableError("the JSON holds no list of records, object of columns or OCPP frames")
    best = max(rating for rating, _ in rated)
    return [table for rating, table in rated if rating == best][: None if best else 1]


class _Search:
    def __init__(self, options: ReadOptions, repairs: Repairs) -> None:
        self._options = options
        self._repairs = repairs

    def tables(self, value: Any, name: str, units: dict[str, Any], depth: int) -> Iterator[Table]:
        if depth > MAX_DEPTH or not value:
            return
        if isinstance(value, list):
            yield from self._in_list(value, name, units, depth)
        elif isinstance(value, dict):
            stated = value.get("units")
            yield from self._in_object(
                value, name, stated if isinstance(stated, dict) else units, depth
            )

    def _in_list(self, items: list[Any], name: str, units: Any, depth: int) -> Iterator[Table]:
        self._options.check_rows(len(items))
        if all(isinstance(item, list) for item in items):
            if series := _series(items):
                yield self._columns(self._transpose(series), name, units)
            else:
                yield self._grid(items[0], items[1:], name, units)
        elif records := [item for item in items if isinstance(item, dict)]:
            if any(map(_is_signals, records[:SAMPLE_RECORDS])):
                records = [report for item in records for report in _signal_reports(item)]
            elif are_messages(records):
                records = self._reports(records)
            elif any(map(_is_table, records[0].values())) and not has_time(records[0]):
                for number, item in enumerate(records, start=1):
                    yield from self.tables(item, _id_of(item) or str(number), units, depth + 1)
                return
            yield self._columns(self._transpose(records), name, units)

    def _in_object(
        self, item: dict[str, Any], name: str, units: Any, depth: int
    ) -> Iterator[Table]:
        headers, rows = item.get("columns"), item.get("data", item.get("rows", item.get("values")))
        if isinstance(headers, list) and isinstance(rows, list):
            yield self._grid(headers, [row for row in rows if isinstance(row, list)], name, units)
        elif all(isinstance(part, dict) for part in item.values()) and _is_indexed(item):
            yield self._columns(self._by_index(item), name, units)
        elif _is_signals(item):
            yield self._columns(self._transpose(_signal_reports(item)), name, units)
        else:
            if len(columns := _lists(item)) > 1:
                yield self._columns(columns, name, units)
            for key, part in item.items():
                yield from self.tables(part, f"{name}.{key}".lstrip("."), units, depth + 1)

    def _reports(self, messages: list[dict[str, Any]]) -> list[dict[str, Any]]:
        """Each report has a copy of what stands beside it, so the size is checked on the way."""
        reports, cells = [], 0
        for report in (report for message in messages for report in unpack(message)):
            reports.append(report)
            self._options.check_size(8 * (cells := cells + len(report)), "as a table, ")
        return reports

    def _by_index(self, item: dict[str, Any]) -> dict[str, list[Any]]:
        """pandas' two forms with an index: an object for each row, or one for each column."""
        if all(key.isdecimal() for key in item):
            return self._transpose(list(item.values()))
        index = list(dict.fromkeys(key for part in item.values() for key in part))
        self._check_cells(len(index), len(item))
        return {header: [part.get(key) for key in index] for header, part in item.items()}

    def _transpose(self, records: list[dict[str, Any]]) -> dict[str, list[Any]]:
        flat = [flatten(r) if dict in map(type, r.values()) else r for r in records]
        headers = list(dict.fromkeys(key for record in flat for key in record))
        self._check_cells(len(flat), len(headers))
        return {header: [record.get(header) for record in flat] for header in headers}

    def _check_cells(self, rows: int, columns: int) -> None:
        if columns > MAX_COLUMNS:
            raise FileError(f"the JSON's records have over {MAX_COLUMNS:,} different keys")
        self._options.check_size(rows * columns * 8, "as a table, ")

    def _grid(self, header: list[Any], rows: list[list[Any]], name: str, units: Any) -> Table:
        cells = (["" if cell is None else cell for cell in row] for row in rows)
        header = [_with_unit(cell, units) if isinstance(cell, str) else "" for cell in header]
        return Grid(header, enumerate(cells, start=1), [], "record", self._repairs).table(name)

    def _columns(self, columns: dict[str, list[Any]], name: str, units: Any) -> Table:
        headers, lists = [_with_unit(header, units) for header in columns], list(columns.values())

        def load(positions: Sequence[int]) -> list[Column]:
            count = len(lists[positions[0]])
            self._options.check_rows(count)
            for position in positions:
                if len(lists[position]) != count:
                    raise FileError(
                        f"{quote(headers[position])} has {len(lists[position])} values and "
                        f"{quote(headers[positions[0]])} has {count}; write null for a missing one"
                    )
            rows = np.arange(1, count + 1)
            return [Column(headers[at], as_cells(lists[at]), rows, "record") for at in positions]

        return Table(headers, load, name, repairs=self._repairs)


def _with_unit(header: str, units: dict[str, Any]) -> str:
    return f"{header} ({units[header]})" if isinstance(units.get(header), str) else header


def _is_table(value: Any) -> bool:
    parts = value.values() if isinstance(value, dict) else [value]
    return any(isinstance(part, list) and len(part) > 1 for part in parts)


def _is_indexed(item: dict[str, Any]) -> bool:
    first = next(iter(item.values()))
    return bool(first) and any(all(key.isdecimal() for key in keys) for keys in (item, first))


def _points(value: Any) -> list[dict[str, Any]]:
    """A signal's reports, given as objects with a time and a value, or as such pairs."""
    items = value if isinstance(value, list) else []
    pairs = (
        {"time": i[0], "value": i[1]} if isinstance(i, list) and len(i) == 2 else i for i in items
    )
    return [point for point in pairs if isinstance(point, dict) and "value" in point]


def _is_signals(item: dict[str, Any]) -> bool:
    roles = {"current", "voltage", "soc"}
    lists = ((key, value) for key, value in item.items() if isinstance(value, list))
    return any(roles & roles_of(key) and _points(value[:1]) for key, value in lists)


def _signal_reports(item: dict[str, Any]) -> list[dict[str, Any]]:
    """A record for each point of an object that has a list for each signal."""
    owner = {"vehicle_id": name} if (name := _id_of(item)) else {}
    return [{**owner, **point, "signal": key} for key in item for point in _points(item[key])]


def _id_of(item: dict[str, Any]) -> str:
    keys = (key for key in item if "id" in roles_of(key) or key == "id")
    return next((str(item[key]) for key in keys if isinstance(item[key], str | int)), "")


def _series(lists: list[list[Any]]) -> list[dict[str, Any]]:
    """The reports, if there is a list of them for each signal. Only the first need name it."""
    reports = []
    for items in filter(None, lists):
        if not all(isinstance(item, dict) for item in items) or not roles_of(*items[0]) >= REPORT:
            return []
        name = {key: value for key, value in items[0].items() if "signal" in roles_of(key)}
        reports += [name | item for item in items]
    return reports


def _lists(item: dict[str, Any]) -> dict[str, list[Any]]:
    """An object's columns, with those of `Telemetry.cell_voltages` beside the others."""
    columns = {}
    for key, value in item.items():
        if not isinstance(value, list) or not value:
            continue
        if not isinstance(value[0], dict):
            columns[key] = value
        elif plain(key) == "cellvoltages":
            for number, cell in enumerate(value, start=1):
                lists = _lists(cell).values() if isinstance(cell, dict) else ()
                columns[f"cell_{number}_v"] = next(iter(lists), [])
    return columns
