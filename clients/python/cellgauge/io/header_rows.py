"""A header that is spread over several rows, and rows that run on past it."""

import re
from collections.abc import Sequence
from itertools import accumulate

from cellgauge.io.headers import meanings

DECIMAL_POINT = re.compile(r"[-+]?\d*\.\d+")
TIME_OF_DAY = re.compile(r".*\d:\d\d.*")


def with_groups(headers: list[str], above: list[str]) -> list[str]:
    """The headers, with what the row above them adds: a missing name, or whose each column is."""
    above = (above + [""] * len(headers))[: len(headers)]
    if sum(map(bool, above)) < 2 or any(text[:1].isdigit() for text in above):
        return headers
    # A merged cell has its text in the first of its columns.
    groups = [above[at] for at in accumulate((at * bool(t) for at, t in enumerate(above)), max)]
    joined = [f"{group} {header}".strip() for group, header in zip(groups, headers, strict=True)]
    known = [at for at, header in enumerate(headers) if meanings(header)]
    if len({joined[at] for at in known}) == len({headers[at] for at in known}):
        joined = headers
    has_time = any(map(_is_time, headers))
    return [
        upper if not has_time and _is_time(upper) and not meanings(header) else name
        for upper, header, name in zip(above, headers, joined, strict=True)
    ]


def _is_time(header: str) -> bool:
    return any(meaning.role in ("time", "date") for meaning in meanings(header))


def runs_on(row: Sequence[str], before: Sequence[str], headers: Sequence[str], last: int) -> bool:
    """Whether a long row's further cells are at its end, and have not pushed others aside.

    `before` is the last row that fitted the header, if any. Columns after `last` are not read.
    """
    width, extra = len(headers), len(row) - len(headers)
    has_points = any(DECIMAL_POINT.fullmatch(cell) for cell in row[:width])
    if not before:
        # Three digits after a time may be its milliseconds.
        is_timed = _is_time(headers[0]) and TIME_OF_DAY.fullmatch(row[0])
        return bool(has_points and is_timed and not re.fullmatch(r"\d{3}", row[1]))
    if last == width - 1 and not (has_points and _shape(row[last]) == _shape(before[last])):
        return False

    def likeness(cells: Sequence[str]) -> list[int]:
        pairs = zip(cells, before, strict=False)
        return [(cell == old) + (_shape(cell) == _shape(old)) for cell, old in pairs]

    # What it would gain to take the cells from each column on as pushed aside.
    gains = [b - a for a, b in zip(likeness(row[:width]), likeness(row[extra:]), strict=True)]
    from_end = list(accumulate(reversed(gains)))[::-1]
    return all(gain < 0 for gain in from_end[1 : last + 2])


def _shape(cell: str) -> str:
    return re.sub(r"\d", "0", cell.lstrip("-"))
