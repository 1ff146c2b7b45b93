"""Reads and writes many small protobuf messages at once, in their wire format."""

from collections.abc import Sequence

import numpy as np
from google.protobuf.message import Message

from cellgauge.core.fields import is_repeated
from cellgauge_services.core.arrays import Bools, Floats, Ints
from cellgauge_services.core.blobs import Blobs, Bytes, side_by_side
from cellgauge_services.core.compiled import row_kernel

VARINT, FIXED_64, DELIMITED, FIXED_32 = 0, 1, 2, 5  # From protobuf's encoding: its wire types.
VARINT_SHIFTS = np.array([0, 7, 14, 21])
"""Derived: four bytes hold any number below 2**28. A parser takes a varint that is padded."""


class Fields:
    """Some fields of messages that protobuf itself has serialised, so that they are well formed.

    Each field is an enum, packed numbers, bytes or one message.
    """

    def __init__(self, messages: Blobs, kind: type[Message], *names: str) -> None:
        self._data, self._rows = messages.data, {name: row for row, name in enumerate(names)}
        tags = np.array([_tag(kind, name) for name in names])
        self._starts, self._values = np.zeros((2, len(names), len(messages)), np.int64)
        self.has_others: Bools = np.zeros(len(messages), np.bool_)
        """Whether a message has any other field. Those after it may then be unread."""
        _find(
            messages.data,
            messages.starts,
            messages.sizes,
            tags,
            self._starts,
            self._values,
            self.has_others,
        )

    def number(self, name: str) -> Ints:
        """The low 35 bits of a varint."""
        return np.asarray(self._values[self._rows[name]])

    def content(self, name: str) -> Blobs:
        return Blobs(self._data, self._starts[self._rows[name]], self.number(name))


def as_field(kind: type[Message], name: str, *parts: Blobs) -> Blobs:
    """A message of this kind for each position, whose one field holds the parts there."""
    sizes = np.sum([part.sizes for part in parts], axis=0)
    head = np.empty((len(sizes), 2, len(VARINT_SHIFTS)), np.uint8)
    head[:, 0], head[:, 1] = _varints(np.array([_tag(kind, name)])), _varints(sizes)
    return side_by_side(Blobs.of_rows(head), *parts)


def as_doubles(kind: type[Message], names: Sequence[str], rows: Floats) -> Blobs:
    """A message of this kind for each row, whose columns are the fields that `names` lists."""
    table = np.empty(rows.shape, [("tag", np.uint8, len(VARINT_SHIFTS)), ("value", "<f8")])
    table["tag"], table["value"] = _varints(np.array([_tag(kind, name) for name in names])), rows
    return Blobs.of_rows(table)


def _tag(kind: type[Message], name: str) -> int:
    field = kind.DESCRIPTOR.fields_by_name[name]
    singles = {field.TYPE_ENUM: VARINT, field.TYPE_DOUBLE: FIXED_64}
    wire_type = DELIMITED if is_repeated(field) else singles.get(field.type, DELIMITED)
    return int(field.number << 3 | wire_type)


def _varints(numbers: Ints) -> Bytes:
    digits: Bytes = (numbers[:, None] >> VARINT_SHIFTS & 0x7F).astype(np.uint8)
    digits[:, :-1] |= 0x80
    return digits


@row_kernel
def read_varint(data: Bytes, at: int, end: int) -> tuple[int, int]:
    """The value's low 35 bits, enough for any tag or length, and the position after it."""
    value, shift = 0, 0
    while at < end:
        byte = int(data[at])
        at += 1
        if shift < 35:
            value |= (byte & 0x7F) << shift
            shift += 7
        if byte < 0x80:
            break
    return value, at


@row_kernel
def _find(
    data: Bytes, starts: Ints, sizes: Ints, tags: Ints, places: Ints, values: Ints, others: Bools
) -> None:
    """A field's value is its size, unless it is a varint."""
    for message in range(len(sizes)):
        at, end = starts[message], starts[message] + sizes[message]
        while at < end:
            tag, at = read_varint(data, at, end)
            row = 0
            while row < len(tags) and tags[row] != tag:
                row += 1
            if row == len(tags):
                others[message] = True
                break
            value, at = read_varint(data, at, end)
            places[row, message], values[row, message] = at, value
            at += value if tag & 7 == DELIMITED else 0
