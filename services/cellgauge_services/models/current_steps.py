"""Finds the latest steps in a log's current, and reads the voltage's response to each."""

import math
from typing import NamedTuple

import numpy as np

from cellgauge_services.core.arrays import Bools, Floats, Ints
from cellgauge_services.core.compiled import kernel
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.signals.log import Log
from cellgauge_services.signals.steady import steady_run

MOST_HELD_STEPS = 200
COARSEST_V = 1.0

PULSE_S = 10.0  # Assumed: the usual length of a pulse test, and so of the resistance given.
# Assumed: which steps are read.
LONGEST_S = 65.0  # Over a longer time, the charge moves the voltage as much as resistance does.
SHORTEST_S = 0.9  # Faster logs are thinned to this, which turns a ramp into a step.
SMALLEST_RATE, SMALLEST_SHARE = 0.15, 0.2  # A C-rate or, with no rating, a share of the peak.
HELD_SHARE = 0.12  # Around a sustained step, the current stays within this share of it.
RECENT_CYCLES, RECENT_S = 4.0, 30 * 86400.0  # Only the latest, since resistance grows with age.
WIDEST_ANSWER = 0.6  # Assumed: a resistance with a larger relative error is not given.


class Step(NamedTuple):
    """A step after which the current stayed steady."""

    row: int
    """The log's last row before it."""
    change_a: float
    change_v: float
    duration_s: float
    first_sample_s: float
    """The time between the two samples on either side of it."""
    rested_v: float
    """The voltage on the side with less current."""


class Steps(NamedTuple):
    rows: Ints
    """The log's rows after thinning."""
    cut: Bools
    """Whether a gap lies before each of `rows`."""
    changes: Ints
    """The places in `rows` after which the current stepped, held or not."""
    held: list[Step]
    rounding_v: float
    """The standard error of a voltage from its resolution alone."""
    noise_v: float
    """The same with noise."""
    highest_v: float


def find_steps(log: Log, pack: Pack) -> Steps | None:
    """The steps of the log's last few cycles, or None if it has none."""
    if not (log.current_a.size and log.voltage_v.size):
        return None
    capacity_ah = float(pack.nominal_capacity_ah or 0)
    smallest_a = smallest_step_a(log.current_a, capacity_ah)
    if not smallest_a:
        return None
    rows, cut = _thin(log.time_s, log.gap_before)
    changes = _changes(log.time_s, log.current_a, log.charge_ah, rows, cut, smallest_a)
    if not changes.size:
        return None
    rounding_v, noise_v, highest_v = _voltage_quality(log.current_a, log.voltage_v, smallest_a)
    table = _held(log.time_s, log.current_a, log.voltage_v, rows, cut, changes, noise_v)
    held = [Step(int(row), *readings) for row, *readings in table[:MOST_HELD_STEPS].tolist()]
    if len(table) > MOST_HELD_STEPS:
        changes = changes[: len(changes) * MOST_HELD_STEPS // len(table)]
    return Steps(rows, cut, changes, held, rounding_v, noise_v, highest_v)


@kernel
def smallest_step_a(current_a: Floats, capacity_ah: float) -> float:
    """The least change that counts as a step, or 0 if the current never varies so much."""
    lowest = highest = current_a[0]
    for value in current_a:
        lowest, highest = min(lowest, value), max(highest, value)
    smallest_a = SMALLEST_RATE * capacity_ah or SMALLEST_SHARE * max(highest, -lowest)
    return float(smallest_a) if highest - lowest >= smallest_a else 0.0


@kernel
def _thin(time_s: Floats, gap_before: Bools) -> tuple[Ints, Bools]:
    rows, cut = np.zeros(len(time_s), np.int64), np.zeros(len(time_s), np.bool_)
    size = 1
    for row in range(1, len(time_s)):
        step_s = time_s[row] - time_s[rows[size - 1]]
        # Intake cuts where a step makes the charge uncertain; the voltage still answers it.
        broken = step_s > LONGEST_S or (gap_before[row] and time_s[row] <= time_s[row - 1])
        if broken or step_s >= SHORTEST_S:
            rows[size], cut[size] = row, broken
            size += 1
    return rows[:size], cut[:size]


@kernel
def _changes(
    time_s: Floats, current_a: Floats, charge_ah: Floats, rows: Ints, cut: Bools, smallest_a: float
) -> Ints:
    """The recent steps, newest first."""
    changes, size = np.zeros(len(rows), np.int64), 0
    moved_ah = elapsed_s = 0.0
    for place in range(len(rows) - 2, -1, -1):
        row, following = rows[place], rows[place + 1]
        if size:
            moved_ah += abs(charge_ah[following] - charge_ah[row])
            elapsed_s += abs(time_s[following] - time_s[row])
        if moved_ah > 2 * RECENT_CYCLES * smallest_a / SMALLEST_RATE or elapsed_s > RECENT_S:
            break
        if not cut[place + 1] and abs(current_a[following] - current_a[row]) >= smallest_a:
            changes[size] = place
            size += 1
    return changes[:size]


@kernel
def _voltage_quality(
    current_a: Floats, voltage_v: Floats, smallest_a: float
) -> tuple[float, float, float]:
    """The voltage's rounding error, its noise under a steady current, and its highest value."""
    resolution_v, highest_v, bends_v, steady = COARSEST_V, voltage_v[0], 0.0, 0
    for row in range(1, len(voltage_v)):
        change_v = voltage_v[row] - voltage_v[row - 1]
        highest_v = max(highest_v, voltage_v[row])
        if abs(change_v) > 1e-9:
            resolution_v = min(resolution_v, abs(change_v))
        if row < 2:
            continue
        wander_a = abs(current_a[row] - current_a[row - 1])
        if wander_a + abs(current_a[row - 1] - current_a[row - 2]) < HELD_SHARE * smallest_a:
            bends_v += abs(change_v - voltage_v[row - 1] + voltage_v[row - 2])
            steady += 1
    # A noiseless log's smallest change is a step itself; no real reading is coarser than 2 %.
    rounding_v = min(resolution_v, 0.02 * highest_v) / math.sqrt(12)
    # The mean size of a second difference of white noise is about two standard deviations.
    return rounding_v, max(rounding_v, bends_v / max(steady, 1) / 2), float(highest_v)


@kernel
def _held(
    time_s: Floats,
    current_a: Floats,
    voltage_v: Floats,
    rows: Ints,
    cut: Bools,
    changes: Ints,
    noise_v: float,
) -> Floats:
    """A row of `Step`'s fields for each change with a steady current on both sides."""
    table, size = np.empty((len(changes), 6)), 0
    thinned_a = np.empty(len(rows))
    for place in range(len(rows)):
        thinned_a[place] = current_a[rows[place]]
    for place in changes:
        if place + 2 >= len(rows) or cut[place + 2]:
            continue
        before, first, second = rows[place], rows[place + 1], rows[place + 2]
        earlier = before if place == 0 or cut[place] else rows[place - 1]
        step_a = current_a[first] - current_a[before]
        wander_a = max(
            abs(current_a[before] - current_a[earlier]), abs(current_a[second] - current_a[first])
        )
        if wander_a > HELD_SHARE * abs(step_a):
            continue
        latest = place + 1
        while (
            latest + 1 < len(rows)
            and 0 < time_s[rows[latest + 1]] - time_s[before] <= 1.05 * PULSE_S
        ):
            latest += 1
        slack_a = HELD_SHARE * abs(step_a)
        end, _ = steady_run(thinned_a, thinned_a[:0], cut, place + 1, latest, 0.0, slack_a, 0)
        # The voltage may be logged one sample after the current, or one before.
        sign = math.copysign(1.0, step_a)
        least_v = 1.5 * abs(voltage_v[first] - voltage_v[before]) + 4 * noise_v
        from_row, to_row = before, rows[end]
        if sign * (voltage_v[before] - voltage_v[earlier]) > least_v:
            from_row, to_row = earlier, rows[end - 1]
        elif sign * (voltage_v[second] - voltage_v[first]) > least_v and end == place + 1:
            to_row = second
        table[size, 0] = before
        table[size, 1] = current_a[rows[end]] - current_a[before]
        table[size, 2] = voltage_v[to_row] - voltage_v[from_row]
        table[size, 3] = time_s[rows[end]] - time_s[before]
        table[size, 4] = time_s[first] - time_s[before]
        table[size, 5] = voltage_v[
            from_row if abs(current_a[before]) < abs(current_a[first]) else to_row
        ]
        size += 1
    return table[:size]
