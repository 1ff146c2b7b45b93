"""Workbooks: xlsx, and the xls and ods that the same library reads."""

import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import IO

from python_calamine import CalamineWorkbook

from cellgauge.core.repairs import Repairs
from cellgauge.core.wording import option
from cellgauge.io.errors import FileError, NoTableError, quote
from cellgauge.io.grid import HEAD_ROWS, Grid, Header, Rating, Row, find_header, note_rows_above
from cellgauge.io.headers import list_headers, named_position
from cellgauge.io.options import ReadOptions
from cellgauge.io.source import CHUNK_BYTES, ZIP
from cellgauge.io.table import Table

# Sheets with a row for each cycle or step, whose headers are much like the log's own.
SUMMARY_SHEET = re.compile(r"statis|summary|^(cycle|step)s?(_|$)|^acim|循环|工步", re.I)
COLUMN_LETTERS = re.compile(rb"\sr=[\"']([A-Z]{1,3})\d")
ROW_NUMBER = re.compile(rb"\sr=[\"'][A-Z]{0,3}(\d{1,10})")
BYTES_PER_CELL = 16  # What each cell of a sheet's range, filled or not, counts against the limit.


def read_workbook(
    data: bytes, options: ReadOptions, rate: Rating, wants_summaries: bool
) -> list[Table]:
    """The sheets with the best header, or the one that `sheet` names."""
    with _library_errors():
        if data.startswith(ZIP):
            _check_ranges(data, options)
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
    names = workbook.sheet_names
    if options.sheet is not None:
        position = named_position(names, options.sheet)
        if position is None:
            raise FileError(
                f"there is no {quote(options.sheet)} among {list_headers(names)}; "
                f"correct {option('sheet')}"
            )
        names = [names[position]]
    rated = []
    for name in names:
        with _library_errors():
            sheet = workbook.get_sheet_by_name(name)
            options.check_rows(sheet.height - 1)
            rows: list[Row] = sheet.to_python()
        if rows:
            header = find_header(rows[:HEAD_ROWS], rate)
            rating = header.rating
            is_apt = bool(SUMMARY_SHEET.search(name)) == wants_summaries
            first_row = (sheet.start or (0, 0))[0] + 1
            rank = (rating > 0 and is_apt, rating, 0 if rating else len(rows))
            rated.append((rank, _table(name, rows, header, first_row)))
    if not rated:
        raise NoTableError("the workbook's sheets are empty")
    best = max(rank for rank, _ in rated)
    return [table for rank, table in rated if rank == best]


def _table(name: str, rows: list[Row], header: Header, first_row: int) -> Table:
    start, repairs = header.position, Repairs()
    note_rows_above(header, repairs)
    below = enumerate(rows[start + 1 :], start=first_row + start + 1)
    grid = Grid(rows[start], below, rows[max(0, start - 2) : start], "row", repairs)
    return replace(grid.table(name), is_sheet=True)


@contextmanager
def _library_errors() -> Iterator[None]:
    try:
        yield
    except (FileError, KeyboardInterrupt, MemoryError):
        raise
    # A panic in the library's Rust is not an Exception.
    except BaseException as error:
        raise FileError(
            f"the workbook is damaged or has a password ({quote(error)}); save it again"
        ) from None


def _check_ranges(data: bytes, options: ReadOptions) -> None:
    """Refuse a sheet whose range would fill the memory, as one stray far cell makes it.

    Reading each member to its end also proves the size that the archive states for it.
    """
    cells = 0
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        for member in archive.infolist():
            with archive.open(member) as stream:
                rows, columns = _extent(stream)
            cells += rows * columns if "worksheets/" in member.filename else 0
            options.check_size(cells * BYTES_PER_CELL, f"with a range of {cells:,} cells, ")


def _extent(stream: IO[bytes]) -> tuple[int, int]:
    rows, letters, chunk = 0, {b"A"}, b""
    while more := stream.read(CHUNK_BYTES):
        chunk = chunk[-32:] + more
        letters.update(COLUMN_LETTERS.findall(chunk))
        rows = max([rows, *map(int, set(ROW_NUMBER.findall(chunk)))])
    last = max(letters, key=lambda name: (len(name), name))
    return rows, sum((letter - 64) * 26**place for place, letter in enumerate(reversed(last)))
