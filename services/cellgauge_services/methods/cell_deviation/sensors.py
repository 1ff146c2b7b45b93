"""Finds the cells whose readings are dead, stuck or jumping."""

import math

import numpy as np

from cellgauge.v1 import finding_pb2 as kinds
from cellgauge_services.core.arrays import Bools, Floats
from cellgauge_services.core.intervals import Z90, Interval
from cellgauge_services.methods.cell_deviation.finding import SENSOR_FAULT, Finding
from cellgauge_services.methods.cell_deviation.peers import most_odd, peer_level
from cellgauge_services.signals.charge import ORDINARY_STEP_S

JUMPS = "jumps"

# Assumed: wrong readings are a sensor fault from this number and share, and this many times as many
# as the other cells have.
FEWEST_WRONG, LEAST_WRONG_SHARE, PEER_RATIO = 4, 0.004, 4.0
SURE_WRONG_SHARE, LAST_ROWS = 0.3, 30  # Or, whatever the others have, this share or all of these.
# Assumed: a reading jumps if it moves by the first while the median cell and the current keep
# within the other two.
JUMP_V, CALM_V, CALM_C_RATE = 0.03, 0.004, 0.03
# Assumed: a reading is stuck if it stays the same for so many rows while the median cell goes to
# and fro, or far. At the end of a plateau a sound cell can stand still while others rise.
STUCK_ROWS, TO_AND_FRO_V, FAR_V = 20, 0.03, 0.3


def faulty_sensors(
    time_s: Floats, c_rate: Floats, cells_v: Floats, median_v: Floats
) -> tuple[list[Finding], Floats]:
    """The findings, and the voltages with NaN where they are not to be trusted."""
    stuck = np.array([_stuck(cell_v, median_v) for cell_v in cells_v])
    symptoms = {
        "is missing or impossible": np.isnan(cells_v),
        "is stuck": stuck,
        JUMPS: _jumps(time_s, c_rate, cells_v - median_v, median_v),
    }
    findings: list[Finding] = []
    is_named, trusted_v = np.zeros(len(cells_v), np.bool_), cells_v.copy()
    for symptom, wrong in symptoms.items():
        counts = wrong.sum(axis=1).astype(np.float64)
        least = max(FEWEST_WRONG, LEAST_WRONG_SHARE * len(time_s), PEER_RATIO * peer_level(counts))
        is_faulty = counts >= min(least, max(SURE_WRONG_SHARE * len(time_s), FEWEST_WRONG))
        is_faulty |= wrong[:, -LAST_ROWS:].all(axis=1)
        cells = np.flatnonzero(is_faulty & ~is_named).tolist()
        is_named |= is_faulty
        groups = [cells] if len(cells) > most_odd(len(cells_v)) else [[cell] for cell in cells]
        for group in groups:
            findings.append(_finding(tuple(group), symptom, wrong[group[len(group) // 2]], time_s))
        # Between two jumps, a reading may be wrong throughout.
        suspect = np.logical_or.accumulate(wrong, axis=1) if symptom == JUMPS else wrong
        trusted_v[suspect & is_faulty[:, None]] = np.nan
    return findings, trusted_v


def _stuck(cell_v: Floats, median_v: Floats) -> Bools:
    starts = np.flatnonzero(np.diff(cell_v, prepend=np.nan) != 0)
    lengths = np.diff(starts, append=len(cell_v))
    span_v = np.maximum.reduceat(median_v, starts) - np.minimum.reduceat(median_v, starts)
    net_v = np.abs(median_v[starts + lengths - 1] - median_v[starts])
    moved = (span_v - net_v > TO_AND_FRO_V) | (span_v > FAR_V)
    return np.repeat((lengths >= STUCK_ROWS) & moved, lengths)


def _jumps(time_s: Floats, c_rate: Floats, apart_v: Floats, median_v: Floats) -> Bools:
    """The row after each jump. Cells are read one after another, so only calm steps count."""
    steps_s = np.diff(time_s)
    is_calm = (np.abs(np.diff(median_v)) < CALM_V) & (np.abs(np.diff(c_rate)) < CALM_C_RATE)
    is_calm &= steps_s <= max(ORDINARY_STEP_S, 2 * float(np.median(steps_s)))
    jumped = (np.abs(np.diff(apart_v)) > JUMP_V) & is_calm
    return np.column_stack((np.zeros(len(apart_v), np.bool_), jumped))


def _finding(cells: tuple[int, ...], symptom: str, wrong: Bools, time_s: Floats) -> Finding:
    """The size is the share of wrong readings from the first one on."""
    first, count = int(wrong.argmax()), int(wrong.sum())
    since = wrong[first:]
    share, halves = float(since.mean()), [int(half.sum()) for half in np.array_split(since, 2)]
    size = Interval.around(share, Z90 * math.sqrt(share * (1 - share) / len(since)))
    if symptom == JUMPS:
        # A jump under a changing load is not counted, nor are the readings between two jumps.
        size = size.reaching(min(4 * share, 1.0))
    grows = halves[1] - halves[0] > 3 * math.sqrt(count)
    is_new = first * share > FEWEST_WRONG
    return Finding(
        cells,
        SENSOR_FAULT,
        size.clipped(0.0, 1.0),
        kinds.FINDING_TREND_GROWING if grows else kinds.FINDING_TREND_STEADY,
        time_s.item(first) if is_new else None,
        symptom=symptom,
    )
