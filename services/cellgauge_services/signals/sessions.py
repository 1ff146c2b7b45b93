"""Cuts a log into charges and discharges."""

import numpy as np

from cellgauge_services.core.arrays import Bools, Floats, Ints
from cellgauge_services.core.compiled import kernel, row_kernel
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.signals.charge import REST_C_RATE
from cellgauge_services.signals.log import Log, Session
from cellgauge_services.signals.scale import running_scale_ah

REVERSAL = 0.03  # Of capacity: a smaller flow back is braking, and starts no new session.
SMALLEST_SESSION = 0.002  # Of capacity: a session that moves less is left out.
LONGEST_REST_S = 3600.0
"""A longer rest ends a session. Lab protocols rest up to half an hour between CC and CV."""


def find_sessions(log: Log, pack: Pack) -> list[Session]:
    """The sessions, oldest first. With no current they follow the SOC, and `moved_ah` is 0."""
    if not log.current_a.size:
        return _sessions_by_soc(log)
    scale_ah = running_scale_ah(log.time_s, log.current_a, pack)
    charge_ah = log.charge_ah
    found = _cut(log.time_s, log.current_a, charge_ah, log.gap_before, scale_ah, REST_C_RATE)
    sessions, largest_ah = [], 0.0
    for direction, start, stop, base, from_rest in found.tolist():
        moved_ah = abs(charge_ah.item(stop - 1) - charge_ah.item(base))
        largest_ah = max(largest_ah, moved_ah)
        sessions.append(Session(direction, start, stop, moved_ah, bool(from_rest), largest_ah))
    return sessions


def _sessions_by_soc(log: Log) -> list[Session]:
    rows = np.flatnonzero(np.isfinite(log.soc))
    if len(rows) < 2:
        return []
    gap_before = np.diff(np.cumsum(log.gap_before)[rows], prepend=0) > 0
    no_rests = np.zeros(len(rows))
    found = _cut(no_rests, no_rests, log.soc[rows], gap_before, np.ones(len(rows)), -1.0)
    return [
        Session(direction, int(rows[start]), int(rows[stop - 1]) + 1, 0.0, False)
        for direction, start, stop, _, _ in found.tolist()
    ]


@kernel
def _cut(
    time_s: Floats, current_a: Floats, level: Floats, gap_before: Bools, scale: Floats, rest: float
) -> Ints:
    """Follow `level` from each turning point to the next.

    Each row of the result has the direction, start, stop, the row that the level is counted from,
    and whether a rest came before. A rest is a current within `rest` times `scale` of zero.
    """
    found = np.empty((2 * len(time_s) + 1, 5), np.int64)  # Only the rows written take memory.
    count = first = low = high = direction = 0
    active_s = time_s[0]
    for row in range(1, len(time_s) + 1):
        ended = row == len(time_s) or gap_before[row]
        if not ended and abs(current_a[row]) > rest * scale[row]:
            ended = time_s[row - 1] - active_s > LONGEST_REST_S
            active_s = time_s[row]
        if ended:
            if not direction:
                direction = 1 if level[row - 1] > level[first] else -1
            start, end = (low, high) if direction > 0 else (high, low)
            count += _record(found[count], current_a, level, start, end, scale, rest)
            if row == len(time_s):
                break
            first = low = high = row if gap_before[row] else row - 1
            direction, active_s = 0, time_s[row]
        if level[row] >= level[high]:
            high = row
        if level[row] <= level[low]:
            low = row
        if direction <= 0 and level[row] - level[low] > REVERSAL * scale[row]:
            count += _record(found[count], current_a, level, high, low, scale, rest) * -direction
            direction, high = 1, row
        elif direction >= 0 and level[high] - level[row] > REVERSAL * scale[row]:
            count += _record(found[count], current_a, level, low, high, scale, rest) * direction
            direction, low = -1, row
    return found[:count]


@row_kernel
def _record(
    out: Ints, current_a: Floats, level: Floats, start: int, end: int, scale: Floats, rest: float
) -> int:
    """Trim rows `start` to `end` to those that flow the session's way; 1 if enough is left."""
    direction = 1 if level[end] > level[start] else -1
    origin, size = start, scale[end]
    rest *= size
    while start <= end and direction * current_a[start] <= rest:
        start += 1
    while end >= start and direction * current_a[end] <= rest:
        end -= 1
    base = start - 1 if start > origin else start
    if end < start or abs(level[end] - level[base]) < SMALLEST_SESSION * size:
        return 0
    out[0], out[1], out[2], out[3] = direction, start, end + 1, base
    out[4] = base < start and abs(current_a[base]) <= rest
    return 1
