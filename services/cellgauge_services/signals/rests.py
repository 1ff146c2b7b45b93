"""Finds the rests in a log."""

from typing import NamedTuple

import numpy as np

from cellgauge_services.core.arrays import Bools, Ints
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.signals.charge import REST_C_RATE
from cellgauge_services.signals.log import Log
from cellgauge_services.signals.scale import running_scale_ah

STANDBY_C_RATE = 0.03
"""A smaller current counts as rest. It is what a vehicle draws when it is switched on and stands
still, and moves a cell's voltage by a few millivolts."""
LONGEST_STAND_S = 30 * 86400.0  # After a longer silence, the SOC meanwhile is unknown.
RESTED_S = 1200.0
"""After this long a voltage counts as rested: within a few millivolts of where it settles."""


class Rest(NamedTuple):
    """Rows `start` to before `stop` carry no current, and have no gap among them."""

    start: int
    stop: int
    rested_s: float
    """The time from the last row with current, or the log's first, to the rest's last row. It
    counts any silence between them, as when a parked vehicle logs nothing."""


def is_resting(log: Log, pack: Pack, c_rate: float = REST_C_RATE) -> Bools:
    """Whether each row's current lies within `c_rate` of zero."""
    return np.abs(log.current_a) <= c_rate * running_scale_ah(log.time_s, log.current_a, pack)


def find_rests(log: Log, pack: Pack, c_rate: float = REST_C_RATE) -> list[Rest]:
    """The rests, oldest first. A log with no current has none."""
    if not log.current_a.size:
        return []
    resting = is_resting(log, pack, c_rate)
    continues = resting & np.r_[False, resting[:-1]] & ~log.gap_before
    starts = np.flatnonzero(resting & ~continues)
    ends = np.flatnonzero(resting & ~np.r_[continues[1:], False])
    last_loaded = np.maximum.accumulate(np.where(resting, 0, np.arange(len(log))))
    # A clock that starts again hides how long the silence was.
    elapsed_s = np.cumsum(np.maximum(np.diff(log.time_s, prepend=log.time_s[0]), 0))
    rested_s = elapsed_s[ends] - elapsed_s[last_loaded[ends]]
    return list(map(Rest, starts.tolist(), (ends + 1).tolist(), rested_s.tolist()))


def rested_rows(log: Log, pack: Pack) -> Ints:
    """The rows that show a rested voltage: the first after parking, and the last of a long rest."""
    resting = is_resting(log, pack, STANDBY_C_RATE)
    parked = resting & (np.diff(log.time_s, prepend=log.time_s[0]) >= RESTED_S)
    # A rest that is logged throughout has no such row.
    for rest in find_rests(log, pack, STANDBY_C_RATE):
        if rest.rested_s >= RESTED_S and not parked[rest.start : rest.stop].any():
            parked[rest.stop - 1] = True
    return np.flatnonzero(parked)
