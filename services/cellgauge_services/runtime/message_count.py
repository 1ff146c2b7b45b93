"""Counts the messages inside a request before it is parsed.

The size limit alone does not bound memory: 64 MiB of empty batch items would parse into gigabytes.
"""

from functools import cache

import numpy as np
from google.protobuf.descriptor import Descriptor
from numpy.typing import NDArray

from cellgauge.core.fields import is_repeated
from cellgauge_services.core.compiled import long_kernel
from cellgauge_services.core.wire import DELIMITED, FIXED_32, FIXED_64, VARINT, read_varint

NOT_COUNTED = -1
TEXT = 0  # The table's first row is for a string in a list, which counts but has no fields.
DEEPEST = 100  # Protobuf's parser stops at this depth.


def count_messages(content: bytes, message: Descriptor) -> int:
    """The nested messages and listed strings in `content`, which need not be well formed."""
    return int(_count(np.frombuffer(content, np.uint8), _field_table(message)))


@cache
def _field_table(root: Descriptor) -> NDArray[np.int64]:
    """For each message type and field number, the row of the field's type. The root is row 1."""
    types = [root]
    for message in types:
        for field in message.fields:
            if field.message_type is not None and field.message_type not in types:
                types.append(field.message_type)
    highest = max((field.number for message in types for field in message.fields), default=0)
    table = np.full((len(types) + 1, highest + 1), NOT_COUNTED, np.int64)
    for row, message in enumerate(types, 1):
        for field in message.fields:
            if field.message_type is not None:
                table[row, field.number] = types.index(field.message_type) + 1
            elif is_repeated(field) and field.cpp_type == field.CPPTYPE_STRING:
                table[row, field.number] = TEXT
    return table


@long_kernel
def _count(data: NDArray[np.uint8], table: NDArray[np.int64]) -> int:
    ends, rows = np.empty(DEEPEST, np.int64), np.empty(DEEPEST, np.int64)
    ends[0], rows[0] = len(data), 1
    count, depth, at = 0, 0, 0
    while depth >= 0:
        end = ends[depth]
        if at >= end:
            at, depth = end, depth - 1
            continue
        tag, at = read_varint(data, at, end)
        number, wire_type = tag >> 3, tag & 7
        if wire_type == VARINT:
            at = read_varint(data, at, end)[1]
        elif wire_type == FIXED_64:
            at += 8
        elif wire_type == FIXED_32:
            at += 4
        elif wire_type == DELIMITED:
            length, at = read_varint(data, at, end)
            row = table[rows[depth], number] if number < table.shape[1] else NOT_COUNTED
            count += row != NOT_COUNTED
            if row > TEXT and depth + 1 < DEEPEST:
                depth += 1
                ends[depth], rows[depth] = min(at + length, end), row
            else:
                at += length
    return count
