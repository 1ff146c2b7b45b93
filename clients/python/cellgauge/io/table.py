"""A table as a format gives it, before its cells mean anything."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from cellgauge._repairs import Repairs
from cellgauge.io.errors import quote

Floats: TypeAlias = NDArray[np.float64]
Rows: TypeAlias = NDArray[np.intp]
# Floats or datetime64 where the format has types; otherwise objects, mostly text.
Cells: TypeAlias = NDArray[Any]


class Dictionary(NamedTuple):
    """Cells that repeat, as `words[codes]`, so that each word is worked on once."""

    words: Cells
    codes: NDArray[np.int32]


@dataclass(frozen=True)
class Column:
    header: str
    cells: Cells
    # Where each cell is in the file, and the file's word for such a place.
    lines: Rows
    line_word: str = "line"
    # The decimal mark that the rest of the table shows: "point" or "comma", or
    # "semicolon" if only its separator hints at one.
    decimal: str | None = None
    # A dictionary, beside the cells that it spells. It lapses when `cells` is replaced.
    spelling: tuple[Cells, Dictionary] | None = field(default=None, repr=False)

    @classmethod
    def of_dictionary(cls, header: str, dictionary: Dictionary, lines: Rows) -> "Column":
        cells = dictionary.words[dictionary.codes]
        return cls(header, cells, lines, spelling=(cells, dictionary))

    @property
    def dictionary(self) -> Dictionary | None:
        return self.spelling[1] if self.spelling and self.spelling[0] is self.cells else None

    def take(self, rows: Rows) -> "Column":
        cells, known = self.cells[rows], self.dictionary
        spelling = (cells, Dictionary(known.words, known.codes[rows])) if known else None
        return replace(self, cells=cells, lines=self.lines[rows], spelling=spelling)

    def equals(self, text: object) -> NDArray[np.bool_]:
        """Which cells are this text."""
        known = self.dictionary
        return np.asarray((known.words == text)[known.codes] if known else self.cells == text)

    def show(self, row: int) -> str:
        """A cell and its place, to begin a message."""
        place = f"{self.line_word} {self.lines[row]}, column {quote(self.header)}"
        return f"{place}: {quote(self.cells[row])}"

    def labels(self) -> list[str]:
        """The cells as short texts, such as names."""
        return [_label(cell) for cell in self.cells.tolist()]

    def groups(self) -> dict[str, Rows]:
        """The rows of each label, in the order of the labels' first rows."""
        numbers: dict[str, int] = {}
        codes = np.array([numbers.setdefault(text, len(numbers)) for text in self.labels()])
        parts = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
        return dict(zip(numbers, parts, strict=True))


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


def as_cells(values: Sequence[object]) -> Cells:
    return np.fromiter(values, dtype=object, count=len(values))


def _label(cell: object) -> str:
    if cell is None or cell != cell:
        return ""
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell).strip()
