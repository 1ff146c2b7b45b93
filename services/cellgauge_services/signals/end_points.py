"""Evidence that a cell was full, or empty, at one end of a session.

Voltages are one cell's, and a rate is current over capacity. Each test returns the most capacity
that may lie beyond that end, as a share, or NaN where the end is not shown.
"""

import math
from typing import NamedTuple

from cellgauge_services.core.arrays import Bools, Floats
from cellgauge_services.core.compiled import kernel
from cellgauge_services.signals.charge import REST_C_RATE

# Chargers stop between C/50 and C/10, so a taper down to this C-rate counts as finished.
FINISHED_RATE = 0.11
TAPER_HOURS = 0.3  # Assumed: the final current for this long is the charge left uncounted.
# A discharge's taper is slower, so it must die away further to count as empty.
DRAINED_RATE = 0.035
NOISE_RATE = 0.015  # A sensor's noise can put a row of rest past `REST_C_RATE`, but not past this.
# No faster discharge counts as reaching empty: it meets the cut-off well before.
HIGHEST_EMPTYING_RATE = 2.2
HELD_V = 0.015  # A voltage that moves less counts as held, as in a taper.
# The steep end is measured over the first share of the capacity, and counts as empty if it leaves
# no more than the second.
STEEP_SHARE = 0.01
MOST_LEFT = 0.035
# Assumed: near full, a nickel or cobalt cell holds this share of its capacity in each volt. It
# turns a voltage short of the limit into charge left uncounted.
SHARE_PER_V = 1.0
SETTLING_V = 0.12  # A step into load, or out of charge, moves the voltage by up to this much.
SMOOTHING_SHARE = 0.04  # A drive's swings of voltage average out over this share of a session.


class Trace(NamedTuple):
    """A log's columns, with the sizes that scale them to rates and to one cell."""

    current_a: Floats
    voltage_v: Floats
    charge_ah: Floats
    gap_before: Bools
    capacity_ah: float
    series: float


class Marks(NamedTuple):
    """A chemistry's landmarks, in volts."""

    full_v: float
    """The usual charging limit."""
    lowest_full_v: float
    """The lowest limit at which a finished taper counts as full."""
    rested_full_v: float
    """Only a full cell stays above this with no current into it."""
    rested_empty_v: float
    """Only an empty cell stays below this with no current out of it."""
    knee_v: float
    """A discharge that ends above this is partial."""
    cut_off_v: float
    """A steady discharge that ends below this is complete."""
    floor_v: float
    """The lowest cut-off in use."""
    is_flat: bool = False
    """Whether a plateau lies just below `rested_full_v`."""


# Typical of each chemistry. They decide whether a session reaches full or empty.
NICKEL = Marks(4.2, 4.08, 4.16, 3.1, 3.05, 2.76, 2.5)
PHOSPHATE = Marks(3.5, 3.48, 3.35, 2.85, 2.85, 2.52, 2.0, True)


@kernel
def _rate(trace: Trace, row: int) -> float:
    return float(trace.current_a[row] / trace.capacity_ah)


@kernel
def _cell_v(trace: Trace, row: int) -> float:
    return float(trace.voltage_v[row] / trace.series)


@kernel
def _share(trace: Trace, row: int, other: int) -> float:
    """The share of the capacity that lies between two rows."""
    return float(abs(trace.charge_ah[row] - trace.charge_ah[other]) / trace.capacity_ah)


@kernel
def voltage_at(trace: Trace, start: int, stop: int, part: float) -> float:
    """The mean voltage just after this part of a session's charge has moved."""
    row, whole = start, _share(trace, start, stop - 1)
    while row < stop - 1 and _share(trace, start, row) < part * whole:
        row += 1
    total_v, count = _cell_v(trace, row), 1
    while row < stop - 1 and _share(trace, start, row + 1) < (part + SMOOTHING_SHARE) * whole:
        row += 1
        total_v, count = total_v + _cell_v(trace, row), count + 1
    return total_v / count


@kernel
def _tapered(trace: Trace, end: int) -> bool:
    """Whether the current halved, up to row `end`, while the voltage was held."""
    row = end
    while (
        row > 0
        and not trace.gap_before[row]
        and abs(_cell_v(trace, row - 1) - _cell_v(trace, end)) < HELD_V
    ):
        row -= 1
        if _rate(trace, row) / _rate(trace, end) > 2:
            return True
    return False


@kernel
def charged_full(trace: Trace, end: int, marks: Marks) -> float:
    """A charge whose last row is `end` died away at the charging limit."""
    if (
        end < 1
        or not 0 < _rate(trace, end) <= FINISHED_RATE
        or _cell_v(trace, end) < marks.lowest_full_v
    ):
        return math.nan
    # A slow charge needs no taper, but one low sample may only be the current switching off.
    slow = (
        0 < _rate(trace, end - 1) <= FINISHED_RATE and _cell_v(trace, end) > marks.full_v - HELD_V
    )
    if not (slow or _tapered(trace, end)):
        return math.nan
    short_v = max(marks.full_v - HELD_V - _cell_v(trace, end), 0.0)
    return TAPER_HOURS * _rate(trace, end) + SHARE_PER_V * short_v


@kernel
def discharged_empty(trace: Trace, end: int, marks: Marks) -> float:
    """A discharge whose last row is `end` fell down the steep end, or died away below it."""
    recovered = _cell_v(trace, end) > marks.knee_v
    while recovered and end > 0 and abs(_rate(trace, end)) < NOISE_RATE:
        end -= 1
    end_v = _cell_v(trace, end)
    if not 0 < -_rate(trace, end) <= HIGHEST_EMPTYING_RATE or end_v > marks.knee_v:
        return math.nan
    if -_rate(trace, end) <= DRAINED_RATE and _tapered(trace, end):
        return -TAPER_HOURS * _rate(trace, end) + MOST_LEFT / 2
    row = end
    while _share(trace, row, end) < STEEP_SHARE:
        # A pulse of load can reach the cut-off long before empty.
        if row == 0 or trace.gap_before[row] or _rate(trace, row - 1) / _rate(trace, end) < 0.75:
            return math.nan
        row -= 1
    fall_v = max(_cell_v(trace, row) - end_v, 1e-6)
    left = max(end_v - marks.floor_v, 0.0) * _share(trace, row, end) / fall_v
    if end_v <= marks.cut_off_v:
        return min(left, MOST_LEFT)
    return left if left <= MOST_LEFT else math.nan


@kernel
def last_current(trace: Trace, start: int) -> tuple[int, bool]:
    """The last row before `start` with current, or -1; and whether a gap lies between."""
    row, cut = start - 1, trace.gap_before[start]
    # A tester's first row after a pause may catch its current switching on.
    while row >= 0 and abs(_rate(trace, row)) <= (
        NOISE_RATE if trace.gap_before[row] else REST_C_RATE
    ):
        row, cut = row - 1, cut or trace.gap_before[row]
    return row, cut


@kernel
def opening_v(trace: Trace, start: int, idle_rate: float) -> float:
    """The voltage in the row before `start`, if its current is within `idle_rate`; else at it."""
    rested = start > 0 and not trace.gap_before[start]
    return _cell_v(trace, start - int(rested and abs(_rate(trace, start - 1)) <= idle_rate))


@kernel
def began_full(trace: Trace, start: int, marks: Marks) -> float:
    """The discharge that starts at row `start` follows a full charge, or opens at its voltage."""
    row, cut = last_current(trace, start)
    first_v = opening_v(trace, start, NOISE_RATE)
    if row >= 0 and _rate(trace, row) > 0:
        left = charged_full(trace, row, marks)
        if not cut and (left >= 0 or _rate(trace, row) > NOISE_RATE):
            return left
        lost_v = min(_cell_v(trace, row), marks.full_v) - first_v
        if left >= 0 and lost_v < SETTLING_V:
            return left + SHARE_PER_V * max(lost_v, 0.0) / 2
    if first_v < marks.rested_full_v:
        return math.nan
    return min(SHARE_PER_V * max(marks.full_v - first_v, HELD_V), MOST_LEFT + 0.01)


@kernel
def began_empty(trace: Trace, start: int, marks: Marks) -> float:
    """The charge that starts at row `start` follows a full discharge, or opens at its voltage."""
    row, cut = last_current(trace, start)
    if row >= 0 and not cut and _rate(trace, row) < 0:
        return discharged_empty(trace, row, marks)
    return MOST_LEFT if opening_v(trace, start, NOISE_RATE) <= marks.rested_empty_v else math.nan
