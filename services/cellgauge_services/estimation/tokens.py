"""The resume token: the circuit filter's state, and a thinned copy of the session under way.

Layout: a version byte, the filter's length as two bytes, the filter's own token, and then rows
of time, current, voltage and temperature as little-endian doubles.
"""

import struct

import numpy as np

from cellgauge.v1.telemetry_pb2 import Telemetry
from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.call import Call
from cellgauge_services.core.errors import InvalidInputError
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.signals.intake import read_log
from cellgauge_services.signals.log import Log

VERSION = 1
HEADER = struct.Struct("<BH")
COLUMNS = ("time_s", "current_a", "voltage_v", "temperature_c")
ROW_BYTES = 8 * len(COLUMNS)
MOST_ROWS = 128


def read_token(token: bytes) -> tuple[bytes, Floats]:
    """The filter's token, and the earlier rows."""
    version, length = HEADER.unpack_from(token.ljust(HEADER.size, b"\xff"))
    rows = token[HEADER.size + length :]
    whole = len(token) >= HEADER.size + length and not len(rows) % ROW_BYTES
    if version != VERSION or not whole or len(rows) > MOST_ROWS * ROW_BYTES:
        raise _foreign()
    table = np.frombuffer(rows, "<f8").reshape(-1, len(COLUMNS))
    return token[HEADER.size : HEADER.size + length], table


def write_token(filter_token: bytes, log: Log | None, start: int) -> bytes:
    """`log`, from row `start` on, is what curve matching will want to see again."""
    rows = b""
    if log is not None:
        table = _table(log)[start:]
        if len(table) > MOST_ROWS:
            # Even in time, with room to spare, so that one thinning lasts for many chunks.
            times_s = np.linspace(log.time_s[start], log.time_s[-1], MOST_ROWS * 3 // 4)
            table = table[np.unique(np.searchsorted(log.time_s[start:-1], times_s))]
        rows = table.tobytes()
    if not (filter_token or rows):
        return b""
    return HEADER.pack(VERSION, len(filter_token)) + filter_token + rows


def joined(earlier: Floats, log: Log, pack: Pack, call: Call) -> Log:
    """The earlier rows and the new ones as one log, through the same intake as any other."""
    if not (len(earlier) and log.current_a.size and log.voltage_v.size):
        return log
    table = np.vstack([earlier, _table(log)])
    telemetry = Telemetry(**dict(zip(COLUMNS, table.T.tolist(), strict=True)))
    try:
        return read_log(telemetry, pack, Call())
    except InvalidInputError as fault:
        raise InvalidInputError(
            "resume_token", f"does not fit these samples, since together {fault}"
        ) from None


def _table(log: Log) -> Floats:
    table = np.empty((len(COLUMNS), len(log)), "<f8")
    table[0], table[1], table[2] = log.time_s, log.current_a, log.voltage_v
    table[3] = log.temperature_c if log.temperature_c.size else np.nan
    return table.T


def _foreign() -> InvalidInputError:
    return InvalidInputError(
        "resume_token", "is not one that EstimateState returned; send it unchanged, or leave it out"
    )
