"""Many byte strings in one array, so that work on all of them takes no Python step for each."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cellgauge_services.core.arrays import Bools, Ints
from cellgauge_services.core.compiled import row_kernel

Bytes = NDArray[np.uint8]


@dataclass(frozen=True, slots=True)
class Blobs:
    """Each is `data[start : start + size]`. They may overlap, and lie in any order."""

    data: Bytes
    starts: Ints
    sizes: Ints

    @classmethod
    def of(cls, blobs: Sequence[bytes]) -> "Blobs":
        sizes = np.fromiter(map(len, blobs), np.int64, len(blobs))
        return cls(np.frombuffer(bytearray().join(blobs), np.uint8), sizes.cumsum() - sizes, sizes)

    @classmethod
    def of_rows(cls, table: NDArray[Any]) -> "Blobs":
        """The memory of each row of an array."""
        data = np.ascontiguousarray(table).reshape(-1).view(np.uint8)
        size = len(data) // max(len(table), 1)
        return cls(data, size * np.arange(len(table)), np.full(len(table), size))

    @classmethod
    def repeating(cls, blob: bytes, count: int) -> "Blobs":
        return cls.of([blob]).take(np.zeros(count, np.int64))

    def __len__(self) -> int:
        return len(self.sizes)

    def take(self, which: Ints) -> "Blobs":
        return Blobs(self.data, self.starts[which], self.sizes[which])

    def only(self, is_kept: Bools) -> "Blobs":
        """With the others empty."""
        return Blobs(self.data, self.starts, self.sizes * is_kept)

    def part(self, skipped: int | Ints, size: int | Ints) -> "Blobs":
        """Of each, `size` bytes after the first `skipped`, or as many as it has."""
        skipped = np.clip(skipped, 0, self.sizes)
        return Blobs(self.data, self.starts + skipped, np.clip(size, 0, self.sizes - skipped))

    def equal(self, others: "Blobs") -> Bools:
        is_same: Bools = self.sizes == others.sizes
        _compare(self.data, self.starts, others.data, others.starts, self.sizes, is_same)
        return is_same

    def __iter__(self) -> Iterator[memoryview]:
        spans = map(slice, self.starts.tolist(), (self.starts + self.sizes).tolist())
        return map(self.data.data.__getitem__, spans)

    def joined(self) -> Bytes:
        """A copy of all of them, end to end."""
        return side_by_side(self).data


def side_by_side(*columns: Blobs) -> Blobs:
    """For each position, the blobs that the columns have there, joined."""
    sizes = np.sum([column.sizes for column in columns], axis=0)
    starts, data = sizes.cumsum() - sizes, np.empty(sizes.sum(), np.uint8)
    places = starts.copy()
    for column in columns:
        _copy(column.data, column.starts, column.sizes, data, places)
    return Blobs(data, starts, sizes)


@row_kernel
def _copy(source: Bytes, starts: Ints, sizes: Ints, target: Bytes, places: Ints) -> None:
    """Moves each of `places` past what was copied to it."""
    for blob in range(len(sizes)):
        given, taken = source[starts[blob] :], target[places[blob] :]
        for index in range(sizes[blob]):
            taken[index] = given[index]
        places[blob] += sizes[blob]


@row_kernel
def _compare(
    data: Bytes, starts: Ints, others: Bytes, other_starts: Ints, sizes: Ints, is_same: Bools
) -> None:
    for blob in range(len(sizes)):
        one, other, differences = data[starts[blob] :], others[other_starts[blob] :], 0
        for index in range(sizes[blob] * is_same[blob]):
            differences |= one[index] ^ other[index]
        is_same[blob] &= differences == 0
