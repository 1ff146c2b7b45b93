"""A table as a format gives it, before its cells mean anything."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from cellgauge.core.repairs import Repairs
from cellgauge.io.errors import quote

Floats: TypeAlias = NDArray[np.float64]
Rows: TypeAlias = NDArray[np.intp]
# Floats or datetime64 where the format has types; otherwise objects, mostly text.
Cells: TypeAlias = NDArray[Any]


BLOCK_CELLS = 2**14  # About a megabyte as Python objects.


class Dictionary(NamedTuple):
    """Text cells, as `words[codes]`, so that each word is worked on once."""

    words: NDArray[Any]
    """NumPy's own strings. A million of Python's would leave its heap fragmented for good."""
    codes: NDArray[np.int32]
    numbers: Floats | None = None
    """The words as numbers with a decimal point, if every one is such."""


@dataclass(frozen=True)
class Column:
    header: str
    content: Cells | Dictionary
    # Where each cell is in the file, and the file's word for such a place.
    lines: Rows
    line_word: str = "line"
    # The decimal mark that the rest of the table shows: "point" or "comma", or
    # "semicolon" if only its separator hints at one.
    decimal: str | None = None

    @cached_property
    def cells(self) -> Cells:
        """A dictionary is spelt out only if this is asked for."""
        held = self.content
        if not isinstance(held, Dictionary):
            return held
        if len(held.words) < len(held.codes):
            return held.words.astype(object)[held.codes]
        return held.words[held.codes].astype(object)

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.head(0).dtype

    def head(self, count: int) -> Cells:
        return self.take(slice(count)).cells

    def each_cell(self) -> Iterator[Any]:
        """The cells in turn, with only a block of them spelt out at a time."""
        for block in blocks(len(self.lines)):
            yield from self.take(block).cells.tolist()

    def take(self, rows: Rows | slice) -> "Column":
        held = self.content
        held = held._replace(codes=held.codes[rows]) if isinstance(held, Dictionary) else held[rows]
        return replace(self, content=held, lines=self.lines[rows])

    def equals(self, text: object) -> NDArray[np.bool_]:
        """Which cells are this text."""
        if isinstance(held := self.content, Dictionary):
            return np.asarray(held.words == text)[held.codes]
        return np.asarray(held == text)

    def show(self, row: int) -> str:
        """A cell and its place, to begin a message."""
        place = f"{self.line_word} {self.lines[row]}, column {quote(self.header)}"
        return f"{place}: {quote(self.cells[row])}"

    def labels(self) -> list[str]:
        return [label_of(cell) for cell in self.each_cell()]

    def numbered(self) -> tuple[list[str], Rows]:
        """The labels in the order of their first rows, and each row's place among them."""
        if isinstance(held := self.content, Dictionary) and len(held.words) < len(held.codes):
            firsts = np.full(len(held.words), len(held.codes))
            np.minimum.at(firsts, held.codes, np.arange(len(held.codes)))
            used = np.argsort(firsts)[: np.count_nonzero(firsts < len(held.codes))]
            names, places = self.take(firsts[used]).numbered()
            by_word = np.zeros(len(held.words), np.intp)
            by_word[used] = places
            return names, by_word[held.codes]
        numbers: dict[str, int] = {}
        codes = [numbers.setdefault(text, len(numbers)) for text in self.labels()]
        return list(numbers), np.array(codes, np.intp)

    def groups(self) -> dict[str, Rows]:
        """The rows of each label, in the order of the labels' first rows."""
        names, codes = self.numbered()
        parts = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
        return dict(zip(names, parts, strict=True))


@dataclass(frozen=True)
class Table:
    headers: list[str]
    # Reads the columns at these positions. Call it once: rows may stream past only once.
    load: Callable[[Sequence[int]], list[Column]]
    # A sheet's name, or the key that a JSON table lies under.
    name: str = ""
    separator: str = ""
    repairs: Repairs = field(default_factory=Repairs)
    is_sheet: bool = False
    # The date at which elapsed time is 0, if the lines above the header give it.
    started: str = ""
    # The cells of a text's first rows, which may show the decimal mark.
    sample: Sequence[str] = ()


def blocks(count: int) -> Iterator[slice]:
    return (slice(start, start + BLOCK_CELLS) for start in range(0, count, BLOCK_CELLS))


def as_cells(values: Sequence[object]) -> Cells:
    return np.fromiter(values, dtype=object, count=len(values))


def label_of(cell: object) -> str:
    """A cell as a short text, such as a name."""
    if cell is None or cell != cell:
        return ""
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell).strip()
