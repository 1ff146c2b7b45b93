"""The body of a large text table, parsed by pyarrow where it is plain enough.

Plain means that every line has the same number of cells, with no comments, and with quotes only
around whole cells. The cells stay text, so a column means the same whichever way it was read.
"""

from collections.abc import Iterable, Sequence

import numpy as np
import pyarrow as arrow
from pyarrow import csv

from cellgauge.io.table import Column, Dictionary, Floats

LARGEST = 2**30  # Above any block of lines, so that each is parsed in one piece.
WORDS = arrow.dictionary(arrow.int32(), arrow.string())


def read_columns(
    blocks: Iterable[str], separator: str, width: int, positions: Sequence[int], first_line: int
) -> list[Column] | None:
    """Columns without their headers, from blocks of whole lines. None if they are not plain."""
    names = [str(position) for position in range(width)]
    wanted = list(dict.fromkeys(names[position] for position in positions))
    options = {
        "read_options": csv.ReadOptions(column_names=names, use_threads=False, block_size=LARGEST),
        "parse_options": csv.ParseOptions(delimiter=separator),
        "convert_options": csv.ConvertOptions(
            include_columns=wanted, column_types=dict.fromkeys(wanted, WORDS)
        ),
        # The library's own pool would keep its memory after the table is gone.
        "memory_pool": arrow.system_memory_pool(),
    }
    parts: dict[str, list[Dictionary]] = {name: [] for name in wanted}
    for block in blocks:
        content = block.encode(errors="surrogatepass")
        if "#" in block or ('"' in block and not _has_plain_quotes(content, separator)):
            return None
        try:
            table = csv.read_csv(arrow.BufferReader(content), **options)
        except (arrow.ArrowException, ValueError):
            return None
        if table.num_rows != block.count("\n") + (not block.endswith("\n")):
            return None
        for name in wanted:
            parts[name] += (_dictionary(chunk, " " in block) for chunk in table[name].chunks)
    joined = {name: _join(parts.pop(name)) for name in wanted}
    lines = first_line + np.arange(len(joined[wanted[0]].codes))
    return [Column("", joined[names[position]], lines) for position in positions]


def _has_plain_quotes(content: bytes, separator: str) -> bool:
    """Whether each pair encloses a whole cell that does not open with a space."""
    data = np.frombuffer(b"\n" + content + b"\n", np.uint8)
    quotes, ends = np.flatnonzero(data == ord('"')), list(f"\n{separator}".encode())
    opening, closing = quotes[::2], quotes[1::2]
    return bool(
        len(opening) == len(closing)
        and np.isin(data[opening - 1], ends).all()
        and np.isin(data[closing + 1], ends).all()
        and (data[opening + 1] != ord(" ")).all()
    )


def _dictionary(chunk: arrow.DictionaryArray, has_spaces: bool) -> Dictionary:
    words = chunk.dictionary.to_pylist()
    codes = np.frombuffer(chunk.indices.buffers()[1], np.int32, len(chunk))
    if has_spaces:
        words = [word.lstrip(" ") for word in words]
    return Dictionary(np.array(words, np.dtypes.StringDType()), codes, _as_numbers(words))


def _as_numbers(words: list[str]) -> Floats | None:
    """Read again as a table of one column, which is several times quicker than NumPy's parser."""
    try:
        table = csv.read_csv(
            arrow.BufferReader("\n".join(words).encode()),
            csv.ReadOptions(column_names=["x"], use_threads=False, block_size=LARGEST),
            csv.ParseOptions(quote_char=False),
            csv.ConvertOptions(column_types={"x": arrow.float64()}, null_values=[]),
            arrow.system_memory_pool(),
        )
    except arrow.ArrowException:
        return None
    if table.num_rows != len(words):  # An empty word is no row.
        return None
    return np.concatenate([np.frombuffer(c.buffers()[1], count=len(c)) for c in table["x"].chunks])


def _join(parts: list[Dictionary]) -> Dictionary:
    starts = np.cumsum([0, *(len(part.words) for part in parts[:-1])]).tolist()
    codes = [part.codes + start for part, start in zip(parts, starts, strict=True)]
    known = [part.numbers for part in parts if part.numbers is not None]
    numbers = np.concatenate(known) if len(known) == len(parts) else None
    words = np.concatenate([part.words for part in parts])
    return Dictionary(words, np.concatenate(codes), numbers)
