"""A charge as a few points, each a mean over an equal share of the charge moved, and its rests."""

import math
from typing import NamedTuple

import numpy as np

from cellgauge_services.core.arrays import Bools, Floats
from cellgauge_services.core.compiled import kernel
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.signals.charge import REST_C_RATE
from cellgauge_services.signals.log import Log, Session
from cellgauge_services.signals.rests import LONGEST_STAND_S, RESTED_S, STANDBY_C_RATE

MOVED, VOLTAGE, TEMPERATURE, RATE, LAG, ONSET = range(6)
"""A point's columns. Charge and current are over the nominal capacity, and voltage is one cell's.
`LAG` is how far the polarisation trails the current. `ONSET` is how far more it would trail if the
current began with the log's first row, which a log that opens under load does not tell."""
COLUMN_NAMES = ("moved", "voltage_v", "temperature_c", "c_rate", "lag_c_rate", "onset_c_rate")
"""As a `ChargeSummary` has them."""
COLUMNS = len(COLUMN_NAMES)

POINT_SHARE, FEWEST_POINTS, MOST_POINTS = 0.02, 5, 24
"""A point spans this share of the nominal capacity, or more in a long charge."""
POLARISATION_S = 200.0  # The time constant of the circuit's slowest pair.
SHORTEST_CHARGE, SHORTEST_PAUSE_S, LARGEST_STEP_V = 0.1, 120.0, 0.05
FULL_C_RATE, TAPER, HELD_V = 0.06, 3.0, 0.015
"""A charge ended full if its current fell to this rate, and by this factor, while its voltage
stayed this near its highest."""
KNEE_V, KNEE_C_RATE = 0.06, 0.35
"""Or if, at this rate or less, its voltage shot so far above its last point's, as LFP's does."""


class Pause(NamedTuple):
    """A sample at rest next to a charge, as the `ChargePause` message."""

    moved: float
    voltage_v: float
    c_rate: float
    rested_s: float


class Charge(NamedTuple):
    points: Floats
    """A row for each point. The temperature is NaN where none was logged."""
    before: Pause | None = None
    after: Pause | None = None
    full_moved: float | None = None
    """Where it ended full, if it did."""
    voltage_step_v: float = 0.0
    """The step in which the voltage was logged."""


def read_charge(log: Log, session: Session, pack: Pack) -> Charge:
    """The session as one of the pack's cells saw it."""
    rows, nominal_ah = slice(session.start, session.stop), pack.cell_capacity_ah * pack.parallel
    before, before_s, after, after_s, is_from_rest = _pauses(
        log.time_s, log.current_a, log.gap_before, session.start, session.stop, float(nominal_ah)
    )
    current_a, voltage_v = log.current_a[rows], log.voltage_v[rows]
    points = _means(
        log.time_s[rows],
        current_a,
        voltage_v,
        log.temperature_c[rows],
        log.charge_ah[rows],
        float(nominal_ah),
        float(pack.series),
        is_from_rest,
    )

    def moved(row: int) -> float:
        return (log.charge_ah.item(row) - log.charge_ah.item(session.start)) / nominal_ah

    def pause(row: int, rested_s: float) -> Pause | None:
        cell_v, c_rate = log.voltage_v.item(row) / pack.series, log.current_a.item(row) / nominal_ah
        return Pause(moved(row), cell_v, c_rate, rested_s) if rested_s else None

    is_full = len(points) > 0 and _ends_full(
        points, current_a / nominal_ah, voltage_v / pack.series
    )
    steps_v = np.abs(voltage_v[1:] - voltage_v[:-1]) / pack.series
    step_v = float(steps_v.min(where=steps_v > 1e-6, initial=LARGEST_STEP_V))
    full_moved = moved(session.stop - 1) if is_full else None
    return Charge(
        points,
        pause(before, before_s),
        pause(after, after_s),
        full_moved,
        step_v * (steps_v <= 1e-6).any(),
    )


def _ends_full(points: Floats, c_rate: Floats, voltage_v: Floats) -> bool:
    last_rate, last_v = c_rate[-2:].max(), voltage_v[-1]
    has_tapered = last_rate <= min(FULL_C_RATE, points[:, RATE].max() / TAPER)
    is_at_knee = voltage_v[-2:].min() > points[-1, VOLTAGE] + KNEE_V
    is_at_knee &= last_rate <= min(KNEE_C_RATE, 1.1 * points[-1, RATE])
    return bool((has_tapered or is_at_knee) and last_v >= voltage_v.max() - HELD_V)


@kernel
def _pauses(
    time_s: Floats, current_a: Floats, gap_before: Bools, start: int, stop: int, nominal_ah: float
) -> tuple[int, float, int, float, bool]:
    """The row at rest before a charge and the time rested there, which is 0 if there is none; the
    same after it; and whether the charge's start was logged."""
    standby_a, before_s, after_s = STANDBY_C_RATE * nominal_ah, 0.0, 0.0
    before, after = max(start - 1, 0), stop - 1
    is_from_rest = start > 0 and abs(current_a[before]) <= standby_a and not gap_before[start]
    if is_from_rest:
        row = before
        while row > 0 and abs(current_a[row]) <= standby_a and before_s < 3 * RESTED_S:
            row, before_s = row - 1, before_s + max(time_s[row] - time_s[row - 1], 0.0)
        if row == 0 and abs(current_a[0]) <= standby_a:
            before_s += SHORTEST_PAUSE_S  # A log that opens at rest does not say since when.
    for row in range(stop, len(time_s)):
        rested_s = time_s[row] - time_s[stop - 1]
        if abs(current_a[row]) > standby_a or not after_s < rested_s < LONGEST_STAND_S:
            break
        after, after_s = row, rested_s
        if after_s >= 3 * RESTED_S:
            break
    return (
        before,
        before_s * (before_s >= SHORTEST_PAUSE_S),
        after,
        after_s * (after_s >= RESTED_S),
        is_from_rest,
    )


@kernel
def _means(
    time_s: Floats,
    current_a: Floats,
    voltage_v: Floats,
    temperature_c: Floats,
    charge_ah: Floats,
    nominal_ah: float,
    series: float,
    from_rest: bool,
) -> Floats:
    span = max((charge_ah[-1] - charge_ah[0]) / nominal_ah, POINT_SHARE)
    count = int(min(span / POINT_SHARE, MOST_POINTS))
    sums, weights = np.zeros((count, COLUMNS)), np.zeros(count)
    first = current_a[0] / nominal_ah
    lagged, onset = (0.0, 0.0) if from_rest else (first, first)
    latest_c = np.nan
    for row in range(len(temperature_c) - 1, -1, -1):
        latest_c = temperature_c[row] if math.isfinite(temperature_c[row]) else latest_c
    for row in range(len(time_s)):
        rate, before = current_a[row] / nominal_ah, max(row - 1, 0)
        kept = math.exp((time_s[before] - time_s[row]) / POLARISATION_S)
        lagged, onset = rate + kept * (lagged - rate), kept * onset
        if len(temperature_c) and math.isfinite(temperature_c[row]):
            latest_c = temperature_c[row]
        if rate > REST_C_RATE:
            moved = (charge_ah[row] - charge_ah[0]) / nominal_ah
            point = int(min(max(moved / span * count, 0), count - 1))
            weights[point] += rate
            values = (moved, voltage_v[row] / series, latest_c, rate, lagged - rate, onset)
            for column in range(COLUMNS):
                sums[point, column] += rate * values[column]
    filled = 0
    for point in range(count):
        if weights[point] > 0:
            for column in range(COLUMNS):
                sums[filled, column] = sums[point, column] / weights[point]
            filled += 1
    return sums[:filled]
