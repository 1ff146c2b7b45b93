"""The resume token: what methods remember, and a thinned copy of the session under way.

Layout: a version byte; a digest of the profile and the battery; for each part, a method's code as
one byte, a length as two, and that many bytes; and a CRC of all these. Part 0 holds the rows, as
little-endian doubles. The CRC finds damage, not forgery: a caller could as well forge the log.
"""

import struct
import zlib

import numpy as np

from cellgauge.v1.common_pb2 import METHOD_UNSPECIFIED
from cellgauge.v1.diagnostics_pb2 import WARNING_CODE_INPUT_SKIPPED
from cellgauge_services.core.arrays import Bools, Floats
from cellgauge_services.core.blobs import Blobs, side_by_side
from cellgauge_services.core.call import Notes
from cellgauge_services.core.errors import InvalidInputError, bad_token
from cellgauge_services.methods.evidence import Evidence
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.signals.joining import read_again
from cellgauge_services.signals.log import Log

VERSION = b"\x02"
ROWS = METHOD_UNSPECIFIED
PART, CHECK, SCALE = struct.Struct("<BH"), struct.Struct("<I"), struct.Struct("<2d")
COLUMNS = ("time_s", "current_a", "voltage_v", "temperature_c")
ROW_BYTES = 8 * len(COLUMNS)  # Derived: a double for each column.
MOST_ROWS = 128  # Keeps a token to 4 KiB, with five rows for each segment matched.


def read_token(token: bytes, pack: Pack, notes: Notes) -> dict[int, bytes]:
    """The parts of a token, by method. Another release's has none, so an upgrade fails no call."""
    if not token:
        return {}
    if token[:1] != VERSION:
        if not _is_of_another_release(token):
            raise bad_token("is not a token that this release reads")
        message = "The resume token is another release's, so these samples were read without it."
        notes.warn(WARNING_CODE_INPUT_SKIPPED, "resume_token", message)
        return {}
    body, head = token[: -CHECK.size], _head(pack)
    if len(body) < len(head) or token != _sealed(body):
        raise bad_token("is damaged")
    if not body.startswith(head):
        raise bad_token("was made for another profile or battery")
    parts, at = {}, len(head)
    while at + PART.size <= len(body):
        code, size = PART.unpack_from(body, at)
        at += PART.size + size
        parts[code] = body[at - size : at]
    rows, left_over = divmod(len(parts.get(ROWS, b"")), ROW_BYTES)
    if at != len(body) or left_over or rows > MOST_ROWS:
        raise bad_token("is damaged")
    return parts


def write_token(parts: dict[int, bytes], pack: Pack) -> bytes:
    """Empty where there is nothing to carry."""
    body = b"".join(PART.pack(code, len(part)) + part for code, part in parts.items() if part)
    return _sealed(_head(pack) + body) if body else b""


def read_memories(tokens: Blobs, code: int, pack: Pack) -> tuple[Blobs, Bools]:
    """What many tokens hold for one method, and which of them are sound and hold nothing else.

    An empty token counts as sound, and gives an empty memory.
    """
    skipped = len(_head(pack)) + PART.size
    memories = tokens.part(skipped, tokens.sizes - skipped - CHECK.size)
    memories = memories.only(memories.sizes < 2**16)
    is_ours = (memories.sizes > 0) & write_memories(memories, code, pack).equal(tokens)
    return memories, is_ours | (tokens.sizes == 0)


def write_memories(memories: Blobs, code: int, pack: Pack) -> Blobs:
    """As `write_token`, for many tokens that each hold one method's memory."""
    heads = Blobs.repeating(_head(pack) + bytes([code]), len(memories))
    bodies = side_by_side(heads, Blobs.of_rows(memories.sizes.astype("<u2")), memories)
    checks = np.fromiter(map(zlib.crc32, bodies), CHECK.format, len(bodies))
    return side_by_side(bodies, Blobs.of_rows(checks))


def session_under_way(evidence: Evidence) -> bytes:
    """The rows since the last session, or the last gap, began."""
    log, sessions = evidence.log, evidence.sessions
    last_gap = len(log) - 1 - int(log.gap_before[::-1].argmax())
    start = max(sessions[-1].start - sessions[-1].from_rest if sessions else len(log) - 1, last_gap)
    table = _table(log)[start:]
    if len(table) > MOST_ROWS:
        # Even in time, with room to spare, so that one thinning lasts for many chunks.
        times_s = np.linspace(log.time_s[start], log.time_s[-1], MOST_ROWS * 3 // 4)
        table = table[np.unique(np.searchsorted(log.time_s[start:-1], times_s))]
    return table.tobytes()


def resumed(rows: bytes, evidence: Evidence) -> Evidence:
    """The earlier rows and the new ones as one log, through the same intake as any other."""
    log = evidence.log
    if not (rows and log.current_a.size and log.voltage_v.size):
        return evidence
    earlier = np.frombuffer(rows, "<f8").reshape(-1, len(COLUMNS))
    parts = [dict(zip(COLUMNS, table.T, strict=True)) for table in (earlier, _table(log))]
    try:
        log = read_again(parts, log, evidence.pack)
    except InvalidInputError as fault:
        raise bad_token(f"does not fit these samples, since together {fault}") from None
    return Evidence(log, evidence.pack, evidence.call, evidence.is_requested)


def _is_of_another_release(token: bytes) -> bool:
    """Version 1 had no CRC of the whole: only one part, with its length, and then the rows."""
    if token[:1] != b"\x01":
        return len(token) > CHECK.size and token == _sealed(token[: -CHECK.size])
    row_bytes = len(token) - PART.size - int.from_bytes(token[1 : PART.size], "little")
    return len(token) > PART.size and row_bytes in range(0, MOST_ROWS * ROW_BYTES + 1, ROW_BYTES)


def _sealed(body: bytes) -> bytes:
    return body + CHECK.pack(zlib.crc32(body))


def _head(pack: Pack) -> bytes:
    digest = pack.profile.digest if pack.profile else 0
    return VERSION + CHECK.pack(zlib.crc32(SCALE.pack(pack.series, pack.parallel), digest))


def _table(log: Log) -> Floats:
    table = np.empty((len(COLUMNS), len(log)), "<f8")
    table[0], table[1], table[2] = log.time_s, log.current_a, log.voltage_v
    table[3] = log.temperature_c if log.temperature_c.size else np.nan
    return table.T
