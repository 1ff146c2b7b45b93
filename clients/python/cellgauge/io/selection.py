"""The columns that were given a role, and the rows of each battery in them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from cellgauge.io.headers import Meaning
from cellgauge.io.numbers import with_decimal_mark
from cellgauge.io.options import ReadOptions
from cellgauge.io.table import Column, Table

# With a new value in every row, a column so named numbers the rows and not the batteries.
COUNTER_NAMES = ("id", "name", "channel", "serial", "serialnumber")


@dataclass(frozen=True)
class Source:
    """A column and the role that it has."""

    column: Column
    meaning: Meaning


class Sources(list[Source]):
    def all(self, role: str) -> list[Source]:
        return [source for source in self if source.meaning.role == role]

    def first(self, role: str) -> Source | None:
        return next(iter(self.all(role)), None)


def load_sources(table: Table, meanings: list[Meaning]) -> Sources:
    columns = table.load([meaning.position for meaning in meanings])
    pairs = zip(with_decimal_mark(columns, table), meanings, strict=True)
    return Sources(Source(column, meaning) for column, meaning in pairs)


def split_by_id(sources: Sources, options: ReadOptions) -> Iterator[tuple[str, Sources]]:
    """Each battery's id and rows. Without a column of ids there is one battery, named ""."""
    ids = sources.first("id")
    groups = ids.column.groups() if ids else {}
    named = [name for name in groups if name]
    is_counter = (
        ids is not None
        and ids.meaning.name in COUNTER_NAMES
        and len(named) == len(ids.column.lines)
    )
    if len(named) < 2 or (is_counter and "id" not in options.columns):
        yield (named[0] if len(named) == 1 else ""), sources
        return
    for name, rows in groups.items():
        # The others need not be readable. If none has the name, the caller lists them all.
        if options.only in (name, None) or options.only not in groups:
            taken = [replace(source, column=source.column.take(rows)) for source in sources]
            yield name or "(no id)", Sources(taken)
