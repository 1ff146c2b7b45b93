"""Text with separators: CSV, TSV and the cyclers' exports."""

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from itertools import islice

from cellgauge.core.repairs import Repairs
from cellgauge.core.wording import option
from cellgauge.io.errors import FileError
from cellgauge.io.grid import (
    CERTAIN,
    FOOTER_ROWS,
    HEAD_ROWS,
    NUMBER_START,
    SURE_ROWS,
    Grid,
    Header,
    NumberedRows,
    Rating,
    Row,
    find_header,
    note_rows_above,
)
from cellgauge.io.options import ReadOptions
from cellgauge.io.table import Column, Table

# Spaces come last, as headers with other separators have spaces too.
SEPARATORS = "\t;,| "
# A quoted header may be wrapped over this many lines.
HEADER_LINES = 12
MAX_HEADER_LINE_CHARACTERS = 2**17
BLOCK_CHARACTERS = 2**20
MAX_LINE_CHARACTERS = 2**22
HEAD_CHARACTERS = 2**23
BULK_CHARACTERS = 2**21  # From about here, pyarrow repays the time of its import.
# How BioLogic and Basytec, whose rows often have no dates, give the start of the test.
STARTED = re.compile(r"(Acquisition started on|~Start of Test) ?: *(\d.{8,30}\d)")
# With spaces as separators, these belong to the cell before: a date's time, and a unit.
ATTACHED = re.compile(r"\d+:\d\d(:[\d.,]+)?|[AP]M|[(\[].*[)\]]")

WRAPPED = re.compile(r'^"((?:[^"\n]++|"")*+)"[,;\t]*$', re.M)


def read_text(text: str, options: ReadOptions, rate: Rating, repairs: Repairs) -> Table:
    head = _head(text)
    if is_wrapped(head):
        head = _head(text := WRAPPED.sub(lambda match: match[1].replace('""', '"'), text))
    separator, found = _find_layout(head, options.separator or SEPARATORS, rate)
    start = found.position
    note_rows_above(found, repairs)
    rows = _rows(islice(_lines(text), start, None), separator, start)
    header = next(rows, (0, []))[1]
    if separator == " ":
        header = _attach(header, len(header) - sum(cell[:1] in "([" for cell in header if cell))
        rows = ((line, _attach(row, len(header))) for line, row in rows)
    rows = (pair for pair in rows if not (pair[1] and pair[1][0].startswith("# ")))
    above = [_split(head, line, separator) for line in range(max(0, start - 2), start)]
    is_bulk = len(text) >= BULK_CHARACTERS and separator != " " and find_spec("pyarrow")
    read_bulk = partial(_read_bulk, text, separator) if is_bulk else None
    table = Grid(header, rows, above, "line", repairs, read_bulk).table(separator=separator)
    below = range(start + 1, min(len(head), start + 1 + SURE_ROWS))
    sample = [cell for line in below for cell in _split(head, line, separator)]
    return replace(table, started=_start_date(head[:start]), sample=sample)


def is_wrapped(head: list[str]) -> bool:
    """Whether a spreadsheet took each whole row for one cell, and saved it in quotes."""
    found = filter(None, map(WRAPPED.match, last := head[-SURE_ROWS:]))
    rows = sum(max(map(match[1].count, SEPARATORS.strip(" "))) > 1 for match in found)
    return rows > 1 and 2 * rows > sum(bool(NUMBER_START.match(line.strip('"'))) for line in last)


def has_table(text: str, options: ReadOptions, rate: Rating) -> bool:
    """Whether text that opens as JSON does, with a test's protocol, goes on as a table."""
    head = _head(text)
    found = _find_layout(head, options.separator or SEPARATORS, rate)[1]
    return found.rows > 0 and not head[found.position].lstrip().startswith(("[", "{"))


def _head(text: str) -> list[str]:
    return list(islice(_lines(text[:HEAD_CHARACTERS]), HEAD_ROWS))


def _start_date(preamble: list[str]) -> str:
    match = next(filter(None, map(STARTED.match, preamble)), None)
    if match is None:
        return ""
    # BioLogic puts the month first, whatever the separator.
    iso = re.sub(r"^(\d\d)\D(\d\d)\D(\d{4})", r"\3-\1-\2", match[2])
    return iso if match[1].startswith("Acquisition") else match[2]


def _blocks(text: str, start: int, stop: int) -> Iterator[str]:
    """Whole lines, a block at a time to spare memory."""
    while start < stop:
        end = text.find("\n", start + BLOCK_CHARACTERS, stop) + 1 or stop
        if end - start > BLOCK_CHARACTERS + MAX_LINE_CHARACTERS:
            line = text.count("\n", 0, end - 1) + 1
            raise FileError(f"line {line} has millions of characters, so the file is not a table")
        yield text[start:end]
        start = end


def _lines(text: str) -> Iterator[str]:
    """The lines with their ends."""
    for block in _blocks(text, 0, len(text)):
        yield from (line + "\n" for line in block.removesuffix("\n").split("\n"))


def _read_bulk(
    text: str, separator: str, line: int, first: Row, positions: Sequence[int]
) -> tuple[list[Column], list[Row]] | None:
    from cellgauge.io.plain_text import read_columns

    def cells(line: str) -> Row:
        return _split([line], 0, separator)

    *before, written = islice(_lines(text), line)
    if cells(written) != first:
        return None
    start, end = sum(map(len, before)), text[-BLOCK_CHARACTERS:]
    filled = end.rstrip("\n")
    blocks = _blocks(text, start, len(text) - len(end) + len(filled))
    columns = read_columns(blocks, separator, len(first), positions, line)
    tail = filled.rsplit("\n", FOOTER_ROWS)[-FOOTER_ROWS:]
    return (columns, list(map(cells, tail))) if columns else None


def _split(head: list[str], line: int, separator: str) -> list[str]:
    if separator not in head[line] and '"' not in head[line]:
        return []
    if len(head[line]) > MAX_HEADER_LINE_CHARACTERS:
        return []
    lines = head[line : line + HEADER_LINES]
    try:
        return next(csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True), [])
    except csv.Error:
        return []


def _find_layout(head: list[str], separators: str, rate: Rating) -> tuple[str, Header]:
    """The separator, and the header with its line counted from 0."""
    chosen, best, best_width = separators[0], Header(rating=-1), 0
    for separator in separators:
        if best.rows == SURE_ROWS or (separator == " " and 0 < best.rating < CERTAIN):
            break
        found = find_header((_split(head, line, separator) for line in range(len(head))), rate)
        width = len(_split(head, found.position, separator)) if head else 0
        # Prose splits at spaces too, so they win only with a header that is beyond doubt.
        if separator == " " and found.rating < CERTAIN and best_width > 1:
            break
        if best.rating >= CERTAIN:
            is_better = found.rows > best.rows and found.position > best.position
        else:
            is_better = (found.rating, width) > (best.rating, best_width)
        if is_better:
            chosen, best, best_width = separator, found, width
    return chosen, best


def _rows(lines: Iterator[str], separator: str, lines_before: int) -> NumberedRows:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    line = lines_before + 1
    try:
        for row in reader:
            yield line, row
            line = lines_before + reader.line_num + 1
    except csv.Error as error:
        raise FileError(
            f"line {line} has an unmatched quote or an overlong cell ({error}); mend it, or give "
            f"{option('separator')}"
        ) from None


def _attach(row: list[str], width: int) -> list[str]:
    """Join cells that a space parted, until the row is no wider than `width`."""
    cells: list[str] = []
    row = row[:-1] if row and not row[-1] else row
    excess = len(row) - width
    for cell in row:
        if excess > 0 and cells and ATTACHED.fullmatch(cell):
            cells[-1] += " " + cell
            excess -= 1
        else:
            cells.append(cell)
    return cells
