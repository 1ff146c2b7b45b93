"""Cells as numbers, however they are spelt."""

import math
import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cellgauge.core.repairs import Repairs
from cellgauge.core.wording import option
from cellgauge.io.errors import FileError
from cellgauge.io.options import ReadOptions
from cellgauge.io.table import Cells, Column, Dictionary, Floats, Table, blocks
from cellgauge.io.units import convert, find_unit
from cellgauge.v1 import diagnostics_pb2 as codes

MISSING = {"", "-", "--", "na", "n/a", "nan", "nat", "null", "none", "<na>", "\\n", "#n/a"}
MISSING |= {"unavailable", "unknown", "undefined", "invalid", "<invalid>", "nil", "<nil>"}
MISSING |= {"inf", "-inf", "+inf", "infinity", "-infinity"}
USUAL_BLANKS = dict.fromkeys([*MISSING, *map(str.upper, MISSING), "None"], "nan")
SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]")
MAX_NUMBER_CHARACTERS = 100
MAX_MAGNITUDE = 1e30  # A larger value is read as missing, so that sums cannot overflow.
SAMPLE_CELLS = 2000  # Enough of each column to learn the table's decimal mark from.
# In columns that are not read, fewer different numbers may be a version, and set no decimal mark.
FEWEST_DISTINCT_NUMBERS = 3
# Stands for the unit of a column whose cells have several. Its values are in the contract's unit.
MIXED_UNITS = "the units of its cells"
COMMA_MARKS = ("comma", "semicolon")

# The sign before, the digits, the exponent, the sign after, and a unit.
NUMBER = re.compile(r"([-+(]?) ?([.,]?\d[\d.,' ]*?)([eE][-+]?\d+)? ?([-)]?) ?([^\d.,\s-][^\d]*)?")
# Days, hours, minutes and seconds, as Go and ISO 8601 write them: `2h17m55s` and `PT2H17M55S`.
SPAN = re.compile(
    r"P?(?=.*\d)(?:(\d+) ?d ?)?T?(?:(\d+) ?h ?)?(?:(\d+) ?m(?:in)? ?)?(?:(\d+\.?\d*) ?s)?", re.I
)
SPAN_SIZES_S = (86_400, 3600, 60, 1)
GROUPED = {
    "point": re.compile(r"[1-9]\d{0,2}([,' ]\d{3})+(\.\d*)?|\d*\.?\d*"),
    "comma": re.compile(r"[1-9]\d{0,2}([.' ]\d{3})+(,\d*)?|\d*,?\d*"),
}


@dataclass
class Reader:
    """What every step of reading needs: the user's options, and somewhere to warn."""

    options: ReadOptions
    repairs: Repairs
    # Set by `read_clock`, for the `LogFile`.
    has_ambiguous_dates: bool = False

    def bad_cell(self, column: Column, row: int, what: str, cure: str = "") -> float:
        """Refuse a cell, or with `skip_bad_cells` take it as missing."""
        is_error = SPREADSHEET_ERROR.fullmatch(str(column.cells[row]).strip())
        problem = f"{column.show(row)} is not {what}"
        if not is_error and not self.options.skip_bad_cells:
            raise FileError(
                f"{problem}; mend it, "
                f"{cure}or leave such cells out with {option('skip_bad_cells', True)}"
            )
        message = f"{problem}; such cells were left out"
        self.repairs.add(codes.WARNING_CODE_UNREADABLE_DROPPED, column.header[:100], message)
        return math.nan


def is_missing(cell: object) -> bool:
    return (
        cell is None or cell != cell or (isinstance(cell, str) and cell.strip().lower() in MISSING)
    )


def with_decimal_mark(columns: list[Column], table: Table) -> list[Column]:
    """Tell each column the decimal mark that the table shows."""
    samples = [column.head(SAMPLE_CELLS) for column in columns if column.dtype == object]
    marks = _marks_shown(
        _parts(cell) for cells in samples for cell in cells if isinstance(cell, str)
    )
    # Semicolons are the separator of the countries that write a decimal comma.
    hint = "semicolon" if table.separator == ";" else None
    if not marks and not hint:
        shown = [mark for cell in set(table.sample) for mark in _marks_shown([_parts(cell)])]
        marks = set(shown) if len(shown) >= FEWEST_DISTINCT_NUMBERS else marks
    mark = marks.pop() if len(marks) == 1 else hint
    return [replace(column, decimal=mark) for column in columns]


def read_numbers(column: Column, role: str, reader: Reader) -> tuple[Floats, str | None]:
    """The column's numbers, and the unit that its cells give, if they give one."""
    values = _plain_numbers(column, reader.options.decimal)
    unit = None
    if values is None:
        values, unit = _spelt_numbers(column, role, reader)
    return np.where(np.abs(values) < MAX_MAGNITUDE, values, np.nan), unit


def _plain_numbers(column: Column, stated_mark: str | None) -> Floats | None:
    """The quick way, for the columns that hold nothing but plain numbers and empty cells."""
    mark, known = stated_mark or column.decimal, column.content
    if isinstance(known, Dictionary) and known.numbers is not None and mark not in COMMA_MARKS:
        return known.numbers[known.codes]
    if isinstance(known, Dictionary) and 0 < len(known.words) <= len(known.codes):
        parts = [_words_as_floats(known.words[block], mark) for block in blocks(len(known.words))]
        if len(read := [part for part in parts if part is not None]) == len(parts):
            return np.concatenate(read)[known.codes]
    return _as_floats(column.cells, mark)


def _words_as_floats(words: Cells, mark: str | None) -> Floats | None:
    if mark not in COMMA_MARKS:
        with suppress(ValueError):
            return words.astype(float)
    return _as_floats(words.astype(object), mark)


def _as_floats(cells: Cells, mark: str | None) -> Floats | None:
    if cells.dtype != object:
        return cells.astype(float, copy=False) if cells.dtype.kind == "f" else None
    kinds = set(map(type, cells))
    if not kinds <= {str, float, int, type(None)}:
        return None
    numbers: list[Any] = list(map(USUAL_BLANKS.get, cells, cells))
    with suppress(ValueError, OverflowError):
        if str not in kinds or mark not in COMMA_MARKS:
            return np.array(numbers, dtype=float)
        if kinds == {str} and "." not in (text := "\0".join(numbers)):
            return np.array(text.replace(",", ".").split("\0"), dtype=float).reshape(len(cells))
    return None


def _parts(cell: str) -> tuple[str, ...] | None:
    if len(cell) > MAX_NUMBER_CHARACTERS:
        return None
    text = unicodedata.normalize("NFKC", cell).replace("\N{MINUS SIGN}", "-")
    match = NUMBER.fullmatch(text.strip(" \t\n'\"").replace("\N{RIGHT SINGLE QUOTATION MARK}", "'"))
    return match.groups("") if match else None


def _marks_shown(numbers: Iterable[tuple[str, ...] | None]) -> set[str]:
    """The decimal marks that some number can be read with alone."""
    marks = set()
    for parts in numbers:
        if parts and not parts[1].isdecimal():
            fitting = [mark for mark, pattern in GROUPED.items() if pattern.fullmatch(parts[1])]
            if len(fitting) == 1:
                marks.add(fitting[0])
            elif fitting and parts[2]:
                marks.add("comma" if "," in parts[1] else "point")
    return marks


def _decimal_mark(column: Column, numbers: list[tuple[str, ...] | None]) -> str:
    marks = _marks_shown(numbers)
    if len(marks) == 1:
        return marks.pop()
    marked = [row for row, parts in enumerate(numbers) if parts and re.search("[.,]", parts[1])]
    commas = [row for row in marked if "," in column.cells[row]]
    if marks:
        raise FileError(
            f"{column.show(commas[0] if commas else marked[0])} is in a column that has both "
            f"decimal points and decimal commas; mend it, or give {option('decimal')}"
        )
    # 950 beside 1.050 is a thousands point, where semicolons hint at such a country.
    has_hundreds = any(parts and parts[1].isdecimal() and len(parts[1]) == 3 for parts in numbers)
    may_group = column.decimal == "comma" or (column.decimal == "semicolon" and has_hundreds)
    if not marked or (not commas and not may_group):
        return "point"
    if len(commas) == len(marked) and column.decimal:
        return "point" if column.decimal == "point" else "comma"
    # 950 beside 1.050 again, but here the other columns have shown the decimal comma.
    if not commas and column.decimal == "comma" and has_hundreds:
        return "comma"
    raise FileError(
        f"{column.show((commas or marked)[0])} may have a decimal mark or a thousands mark; "
        f"give {option('decimal', 'point')} or {option('decimal', 'comma')}"
    )


def _spelt_numbers(column: Column, role: str, reader: Reader) -> tuple[Floats, str | None]:
    cells = column.cells.tolist()
    numbers = [_parts(cell) if isinstance(cell, str) else None for cell in cells]
    mark = reader.options.decimal or _decimal_mark(column, numbers)
    values = np.full(len(cells), np.nan)
    units: dict[str | None, list[int]] = {}
    for row, (cell, parts) in enumerate(zip(cells, numbers, strict=True)):
        if isinstance(cell, float | int) and not isinstance(cell, bool):
            values[row] = cell if abs(cell) < MAX_MAGNITUDE else math.nan
        elif parts and _is_sound(parts, mark, role):
            values[row] = _value(parts, mark)
            units.setdefault(find_unit(role, parts[4]), []).append(row)
        elif role == "time" and (span := SPAN.fullmatch(str(cell)[:MAX_NUMBER_CHARACTERS].strip())):
            values[row] = np.dot(SPAN_SIZES_S, [float(part) for part in span.groups("0")])
            units.setdefault("s", []).append(row)
        elif not is_missing(cell):
            reader.bad_cell(column, row, "a number", f"give {option('decimal')}, " if parts else "")
    bare = [row for row in units.pop(None, []) if values[row]]
    if len(units) < 2:
        return values, next(iter(units), None)
    if bare:
        raise FileError(
            f"{column.show(bare[0])} has no unit, and the other cells have several; add its unit"
        )
    for unit, rows in units.items():
        values[rows] = convert(values[rows], role, str(unit))
    return values, MIXED_UNITS


def _is_sound(parts: tuple[str, ...], mark: str, role: str) -> bool:
    before, digits, _, after, unit = parts
    has_one_sign = (before, after) == ("(", ")") or (
        before != "(" and after in ("", "" if before else "-")
    )
    has_known_unit = not unit or (
        unit.isprintable() and re.search(r"[\w%]", unit) and find_unit(role, unit)
    )
    return bool(has_one_sign and has_known_unit and GROUPED[mark].fullmatch(digits))


def _value(parts: tuple[str, ...], mark: str) -> float:
    before, digits, exponent, after, _ = parts
    bare = re.sub("[,' ]" if mark == "point" else "[.' ]", "", digits).replace(",", ".")
    return float(bare + exponent) * (-1 if before == "-" or after else 1)
