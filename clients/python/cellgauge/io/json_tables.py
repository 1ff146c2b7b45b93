"""JSON and JSON Lines, in the shapes that logs are commonly saved in."""

import json
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from cellgauge._repairs import Repairs
from cellgauge.io.errors import FileError, NoTableError, quote
from cellgauge.io.grid import Grid, Rating
from cellgauge.io.headers import meanings, plain
from cellgauge.io.options import ReadOptions
from cellgauge.io.table import Column, Table, as_cells
from cellgauge.wording import option

# What may stand above JSON that was copied from a page: a code fence and comments.
PREAMBLE = re.compile(r"(?:\s*(?:```|//)[^\n]*\n){0,50}\s*")
# `[Summary]` opens a Novonix file, which is not JSON.
OPENING = re.compile(r"\{|\[\s*(?:[\[{\"\]]|\d+\s*,|$)")
SPACE = re.compile(r"\s*(?:```\s*$)?")
# Assumed: how far down in wrapping objects a table, and in a record a value, is looked for.
MAX_DEPTH = 6
MAX_COLUMNS = 10_000  # Assumed: far above real files, to bound memory and time.
MAX_TABLES = 1000  # Assumed: far above real files, to bound memory and time.
# MongoDB's exports wrap a value in an object whose one key is its type.
MONGO_TYPES = {"$date", "$numberInt", "$numberLong", "$numberDouble", "$numberDecimal"}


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
            yield self._grid(items[0], items[1:], name, units)
        elif records := [item for item in items if isinstance(item, dict)]:
            if "dp" in records[0]:
                records = list(_data_points(records))
            elif any(map(_is_table, records[0].values())) and not _has_time(records[0]):
                for number, item in enumerate(records, start=1):
                    ids = (str(item[key]) for key in item if _has_role(key, "id") or key == "id")
                    yield from self.tables(item, next(ids, str(number)), units, depth + 1)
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
            records = [{**point, "signal": key} for key in item for point in _points(item[key])]
            yield self._columns(self._transpose(records), name, units)
        else:
            if len(columns := _lists(item)) > 1:
                yield self._columns(columns, name, units)
            for key, part in item.items():
                yield from self.tables(part, f"{name}.{key}".lstrip("."), units, depth + 1)

    def _by_index(self, item: dict[str, Any]) -> dict[str, list[Any]]:
        """pandas' two forms with an index: an object for each row, or one for each column."""
        if all(key.isdecimal() for key in item):
            return self._transpose(list(item.values()))
        index = list(dict.fromkeys(key for part in item.values() for key in part))
        self._check_cells(len(index), len(item))
        return {header: [part.get(key) for key in index] for header, part in item.items()}

    def _transpose(self, records: list[dict[str, Any]]) -> dict[str, list[Any]]:
        flat = [_flatten(r) if dict in map(type, r.values()) else r for r in records]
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


def _has_role(key: str, *roles: str) -> bool:
    return any(meaning.role in roles for meaning in meanings(key))


def _has_time(record: dict[str, Any]) -> bool:
    scalars = [key for key, value in record.items() if not isinstance(value, list | dict)]
    return any(_has_role(key, "time", "date") for key in scalars)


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
    roles = ("current", "voltage", "soc")
    return any(_has_role(key, *roles) and _points(value) for key, value in item.items())


def _data_points(records: list[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    """Records as COVESA's VISS sends them: a path with one data point or a list of them."""
    for record in records:
        points = record.get("dp")
        rest = {key: value for key, value in record.items() if key not in ("dp", "ts")}
        for point in _points(points if isinstance(points, list) else [points]):
            yield rest | point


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


def _flatten(record: dict[str, Any], prefix: str = "", depth: int = 0) -> dict[str, Any]:
    flat = {}
    for key, value in record.items():
        if not isinstance(value, dict) or depth > MAX_DEPTH:
            flat[prefix + key] = value
        elif len(value) == 1 and set(value) <= MONGO_TYPES:
            flat |= _flatten({key: next(iter(value.values()))}, prefix, depth + 1)
        elif "value" in value and set(value) <= {"value", "unit"}:
            unit, number = value.get("unit"), value["value"]
            flat[prefix + key] = f"{number} {unit}" if unit and number is not None else number
        else:
            flat |= _flatten(value, f"{prefix}{key}.", depth + 1)
    return flat
