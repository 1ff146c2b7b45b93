"""Rows of cells, from text or a sheet, as a table: its header, and the rows that are data."""

import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice
from operator import itemgetter
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from cellgauge.core.repairs import Repairs
from cellgauge.core.wording import option
from cellgauge.io.errors import FileError, NoTableError
from cellgauge.io.header_rows import runs_on, with_groups
from cellgauge.io.headers import meanings, plain
from cellgauge.io.table import Column, Table, as_cells
from cellgauge.io.units import find_unit
from cellgauge.v1 import diagnostics_pb2 as codes

Row: TypeAlias = list[Any]
NumberedRows: TypeAlias = Iterator[tuple[int, Row]]
# Rates a row as the header: 0 if it is none, and CERTAIN or more if the search can stop.
Rating: TypeAlias = Callable[[Sequence[str]], int]
# Reads all the rows at once, given the first with its line, and the columns' positions. It gives
# the columns and the last rows, or None if the rows must be read one by one.
BulkReader: TypeAlias = Callable[[int, Row, Sequence[int]], tuple[list[Column], list[Row]] | None]
CERTAIN = 100  # Above any count of roles.
HEAD_ROWS = 2000  # Cyclers print their whole schedule above the header.
# A header with this many rows of numbers below it is the log's, and not a schedule's.
SURE_ROWS = 60
RAGGED_WIDTH = 0.75  # A row has more than this share of its header's cells.
HEAD_WORDS = 20_000  # The search for the header stops after this many.
# Short rows up to this share are damage, and are not trusted. More are a writer's habit of leaving
# off empty cells.
RAGGED_SHARE = 0.05

SUMMARY = re.compile(r"\s*(grand )?(totals?|sum|summe|gesamt|mean|average|合计)\s*:?\s*", re.I)
FOOTER_ROWS = 5  # Totals lie within this many rows of the end.
NUMBER_START = re.compile(r"[-+]?[.,]?\d")
NUMBER_OR_DATE = re.compile(r"[-+]?\.?\d[-+\d.,:/ eETZ]*")
ISO_TIME = re.compile(r"\d{4}-\d\d-\d\d[ T]\d")
FEWEST_LONG_ROWS = 3  # Fewer rows that are longer than the header are damage, and no habit.
# Filling short rows up to a very wide header must not take longer than reading them.
MAX_PADDING_CELLS = 2**27
RECORD_HEADERS = ("datapoint", "recordid")
CYCLE_HEADERS = ("cycleindex", "cycleid", "cycle", "循环号", "循环序号")


def as_headers(row: Row) -> list[str]:
    return [cell.strip() if isinstance(cell, str) else "" for cell in row]


def _is_data(row: Row) -> bool:
    """Whether a file's first row is numbers and dates, other than a numbering of its columns."""
    cells = [text for cell in row if (text := str(cell).strip())]
    numberings = ([str(n) for n in range(first, first + len(cells))] for first in (0, 1))
    return len(cells) > 1 and all(map(NUMBER_OR_DATE.fullmatch, cells)) and cells not in numberings


class Header(NamedTuple):
    """A row that may be the header."""

    rating: int = 0
    position: int = 0
    # For a header that is beyond doubt, the rows of numbers below it, up to `SURE_ROWS`.
    rows: int = 0
    # The rows of numbers under the headers above it, which were passed over.
    rows_above: int = 0


def find_header(rows: Iterable[Row], rate: Rating) -> Header:
    """The best header. Among unrated rows it is the wordiest.

    A schedule or a list of logged quantities can have the same words as the log's header, so of
    several that are beyond doubt, the one with the most rows of numbers wins.
    """
    best, best_score = Header(), (0, 0)
    sure: list[Header] = []
    last: list[str] = []
    searched = 0
    for position, cells in enumerate(rows):
        if sure and _has_numbers(cells):
            is_as_wide = len(cells) > RAGGED_WIDTH * sum(map(bool, last))
            sure[-1] = sure[-1]._replace(rows=sure[-1].rows + is_as_wide)
            if sure[-1].rows == SURE_ROWS:
                break
            continue
        row = as_headers(cells)
        words = sum(any(map(str.isalpha, cell[:2])) for cell in row)
        if (searched := searched + words) > HEAD_WORDS:
            break
        rating = rate(row) if words > 1 else 0
        if rating >= CERTAIN and row != last:
            sure.append(Header(rating, position, 0, sum(header.rows for header in sure)))
            last = row
        elif (score := (rating, 0 if rating else words)) > best_score:
            best, best_score = Header(rating, position), score
    return max(sure, key=lambda header: header.rows, default=best)


def _has_numbers(row: Row) -> bool:
    numbers = (cell for cell in row if NUMBER_START.match(str(cell).strip()))
    return len(list(islice(numbers, 2))) == 2


def note_rows_above(header: Header, repairs: Repairs) -> None:
    message = "rows under another header, above the log's own, were left out as a test's schedule"
    repairs.add(codes.WARNING_CODE_INPUT_SKIPPED, "schedule", message, header.rows_above)


@dataclass
class Grid:
    """A header and the rows below it."""

    header: Row
    rows: NumberedRows
    # The two rows above the header.
    above: list[Row]
    line_word: str
    repairs: Repairs
    read_bulk: BulkReader | None = None

    def table(self, name: str = "", separator: str = "") -> Table:
        if _is_data(self.header):
            self.rows = chain([(len(self.above) + 1, self.header)], self.rows)
            self.header = [f"column {number}" for number in range(1, len(self.header) + 1)]
        headers = as_headers(self.header)
        while headers and not headers[-1] and self.line_word == "line":
            headers.pop()
        if _is_nested(headers, self.above):
            self.rows = _innermost(self.rows, len(headers))
            headers[0] = "Cycle Index"
        elif self.above:
            headers = with_groups(headers, as_headers(self.above[-1]))
        self._take_units(headers)

        def load(positions: Sequence[int]) -> list[Column]:
            columns = self._load_bulk(headers, positions) or self._load(headers, positions)
            self.rows, self.read_bulk = iter(()), None  # They keep the whole file in memory.
            return columns

        return Table(headers, load, name, separator, self.repairs)

    def _take_units(self, headers: list[str]) -> None:
        """Join a row of units below the header to it."""
        first = list(islice((pair for pair in self.rows if any(pair[1])), 1))
        cells = [str(cell).strip(" ([])") for cell in first[0][1]] if first else []
        if headers and not headers[0] and cells and ISO_TIME.match(cells[0]):
            headers[0] = "Unnamed: 0"  # As pandas calls an index of dates that has no name.
        pairs = list(zip(headers, cells, strict=False))
        has_numbers = any(re.match(r"[-+]?\.?\d(?!-1|$)|[02-9]$", cell) for cell in cells)
        if has_numbers or not any(_is_unit(header, cell) for header, cell in pairs):
            self.rows = chain(first, self.rows)
            return
        for position, (header, cell) in enumerate(pairs):
            stated = [m.unit for m in meanings(header) if m.unit]
            if stated and _is_unit(header, cell):
                if not any(find_unit(m.role, cell) == m.unit for m in meanings(header)):
                    raise FileError(
                        f"{self.line_word} {first[0][0]} gives {header!r} the unit {cell!r}, "
                        "which is not its header's; delete the one that is wrong"
                    )
            elif cell.strip("-") and not stated:
                headers[position] = f"{header} ({cell})"

    def _load_bulk(self, headers: list[str], positions: Sequence[int]) -> list[Column] | None:
        """None wherever `_load` would leave out or refuse a row."""
        first = list(islice(self.rows, 1))
        self.rows = chain(first, self.rows)
        if not (self.read_bulk and first and len(headers) <= len(first[0][1]) <= len(self.header)):
            return None
        columns, tail = self.read_bulk(*first[0], positions) or ([], [])
        if not columns or any(map(_is_summary, tail)):
            return None
        is_empty = np.logical_and.reduce([column.equals("") for column in columns])
        if is_empty.any() or columns[0].equals(self.header[positions[0]]).any():
            return None
        return [replace(c, header=headers[at]) for at, c in zip(positions, columns, strict=True)]

    def _load(self, headers: list[str], positions: Sequence[int]) -> list[Column]:
        width, pick = len(headers), itemgetter(*positions, 0)
        # Some Maccor exports leave their last columns without a name.
        may_overflow = plain(headers[0]) == "rec"
        header_cells = pick(self.header + [""] * width)
        picked: list[tuple[Any, ...]] = []
        lines, short, long, padding = [], [], [], 0
        tail: deque[tuple[int, Row]] = deque(maxlen=FOOTER_ROWS)
        for line, row in self.rows:
            if len(row) != width:
                if not row:
                    continue
                if (padding := padding + width - len(row)) > MAX_PADDING_CELLS:
                    raise FileError(
                        f"most rows have far fewer cells than the header; see {option('separator')}"
                    )
                if not may_overflow and any(as_headers(row[len(self.header) :])):
                    long.append((line, len(row)))
                    self._check_long(line, row, tail[-1][1] if tail else [], headers, positions)
                elif len(row) < width and any(as_headers(row)):
                    short.append((len(picked), len(row)))
                row = row + [""] * (width - len(row))
            cells = pick(row)
            if cells[0] == header_cells[0] and cells[:-1] == header_cells[:-1]:
                continue
            picked.append(cells)
            lines.append(line)
            tail.append((len(picked) - 1, row))
        if 0 < len(long) < FEWEST_LONG_ROWS:
            raise _too_long(*long[0], width)
        self._note_long([line for line, _ in long])
        summaries = [at for at, row in tail if _is_summary(row)]
        columns = [as_cells([cells[at] for cells in picked]) for at in range(len(positions))]
        keep = np.zeros(len(picked), dtype=bool)
        for cells_of_column in columns:
            keep |= cells_of_column != ""
        if len(summaries) < len(tail):
            self._skip(keep, lines, summaries, "a row of totals")
        self._skip(keep, lines, _damaged(short, len(picked)), "a row with too few cells")
        if not keep.any():
            raise NoTableError("there are no rows of data below the header")
        kept_lines = np.array(lines)[keep]
        return [
            Column(headers[position], cells_of_column[keep], kept_lines, self.line_word)
            for position, cells_of_column in zip(positions, columns, strict=True)
        ]

    def _check_long(
        self, line: int, row: Row, before: Row, headers: list[str], positions: Sequence[int]
    ) -> None:
        """Refuse a row with more cells than the header, unless they only follow the named ones."""
        if len(before) != len(row) or not any(as_headers(before[len(self.header) :])):
            cells, earlier = ([str(cell).strip() for cell in each] for each in (row, before))
            if not runs_on(cells, earlier, headers, max(positions)):
                raise _too_long(line, len(row), len(headers))

    def _note_long(self, lines: list[int]) -> None:
        if lines:
            message = f"cells after the last named column were left out, from line {lines[0]} on"
            self.repairs.add(codes.WARNING_CODE_INPUT_SKIPPED, "columns", message, len(lines))

    def _skip(self, keep: np.ndarray, lines: list[int], rows: list[int], what: str) -> None:
        if rows:
            keep[rows] = False
            message = f"{what} was left out, the first at {self.line_word} {lines[rows[0]]}"
            self.repairs.add(codes.WARNING_CODE_INPUT_SKIPPED, "rows", message, len(rows))


def _too_long(line: int, count: int, width: int) -> FileError:
    return FileError(
        f"line {line} has {count} cells and the header has {width}. If commas are both separator "
        f"and decimal mark, save it with semicolons; otherwise give {option('separator')}, "
        "or mend the line"
    )


def _is_summary(row: Row) -> bool:
    return any(map(SUMMARY.fullmatch, as_headers(row)))


def _damaged(short: list[tuple[int, int]], count: int) -> list[int]:
    """Of the short rows, given with their lengths, those whose cells cannot be trusted."""
    is_habit = sum(length > 1 for _, length in short) > max(1, RAGGED_SHARE * count)
    return [row for row, length in short if length == 1 or not is_habit]


def _is_unit(header: str, cell: str) -> bool:
    roles = [meaning.role for meaning in meanings(header)] or ["current", "voltage"]
    return any(char.isalpha() or char == "%" for char in cell) and any(
        find_unit(role, cell) for role in roles
    )


def _is_nested(headers: list[str], above: list[Row]) -> bool:
    """Whether this is Neware's layout: cycles, their steps indented, their records twice."""
    outer = as_headers(above[0]) if len(above) == 2 else []
    if len(headers) < 3 or any(headers[:2]):
        return False
    return plain(headers[2]) in RECORD_HEADERS or (bool(outer) and plain(outer[0]) in CYCLE_HEADERS)


def _innermost(rows: NumberedRows, width: int) -> NumberedRows:
    """The records of a nested table, each with its cycle's number in the first cell."""
    cycle = ""
    for line, row in rows:
        if len(row) > 2 and str(row[0]).strip():
            cycle = row[0]
        elif len(row) > 2 and not str(row[1]).strip() and str(row[2]).strip():
            yield line, [cycle, *row[1:width]]
