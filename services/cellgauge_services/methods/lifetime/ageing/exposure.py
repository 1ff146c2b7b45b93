"""Reduces a duty to its time under each condition and its cycles of each kind."""

from typing import NamedTuple

import numpy as np

from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.room import ROOM_C
from cellgauge_services.signals.duty import Duty
from cellgauge_services.signals.rainflow import whole_cycles

TEMPERATURE, SOC, DEPTH, CHARGE_RATE, DISCHARGE_RATE = range(5)
"""The columns of a table of conditions. That of the time has only the first two."""
BIN_SIZES = np.array([2.0, 0.05, 0.05, 0.1, 0.1])  # Halving them moves a life by under 0.5 %.
MOST_BINS = 400  # Bounds the work for each life. Bins widen until they fit.
MOST_PIECES = 2_000_000
ANY_CYCLE = np.array([[ROOM_C, 0.5, 0.5, 0.5, 1.0]])  # Stands in where there is no cycle.


class Table(NamedTuple):
    conditions: Floats
    shares: Floats
    """One for each row of `conditions`. They sum to one."""

    @property
    def means(self) -> Floats:
        return self.shares @ self.conditions


class Exposure(NamedTuple):
    time: Table
    cycles: Table
    """Its shares are of the equivalent full cycles, and its SOC is each cycle's middle."""
    cycles_per_day: float
    parked_share: float


def exposure_of(duty: Duty) -> Exposure:
    return Exposure(_time(duty), _cycles(duty), duty.cycles_per_day, duty.parked_share)


def _time(duty: Duty) -> Table:
    starts = np.column_stack((duty.temperature_c[:, 0], duty.soc[:-1]))
    changes = np.column_stack((duty.temperature_c[:, 1], duty.soc[1:])) - starts
    crossed = np.abs(changes / BIN_SIZES[:DEPTH]).max(axis=1)
    pieces = 1 + (crossed * min(MOST_PIECES / max(crossed.sum(), 1), 1)).astype(np.int64)
    step = np.repeat(np.arange(len(pieces)), pieces)
    along = (np.arange(len(step)) - (np.cumsum(pieces) - pieces)[step] + 0.5) / pieces[step]
    return _binned(starts[step] + along[:, None] * changes[step], (duty.duration_s / pieces)[step])


def _cycles(duty: Duty) -> Table:
    """Each cycle has the mean temperature and rates of the charge that moved while it was open."""
    if not duty.cycles_per_day:
        return Table(ANY_CYCLE, np.ones(1))
    turn_soc, change = duty.soc[duty.turns], np.diff(duty.soc)
    opening, other, closing = whole_cycles(turn_soc).T

    def mean(values: Floats, weights: Floats) -> Floats:
        sums = np.cumsum(np.c_[np.zeros(2), (values * weights, weights)], axis=1)[:, duty.turns]
        total, weight = sums[:, closing] - sums[:, opening]
        return np.asarray(total / np.maximum(weight, 1e-12))

    depth = np.abs(turn_soc[other] - turn_soc[opening])
    conditions = (
        mean(duty.temperature_c.mean(axis=1), np.abs(change)),
        (turn_soc[other] + turn_soc[opening]) / 2,
        depth,
        mean(duty.c_rate, np.maximum(change, 0)),
        mean(duty.c_rate, np.maximum(-change, 0)),
    )
    return _binned(np.column_stack(conditions), depth)


def _binned(conditions: Floats, weights: Floats) -> Table:
    """Each bin lies at the mean of what fell in it, so a constant condition stays exact."""
    conditions, weights = conditions[weights > 0], weights[weights > 0]
    sizes = BIN_SIZES[: conditions.shape[1]]
    while True:
        places = ((conditions - conditions.min(axis=0)) / sizes).astype(np.int64).T
        keys = np.ravel_multi_index(tuple(places), tuple(places.max(axis=1) + 1))
        bins = np.unique(keys, return_inverse=True)[1]
        totals = np.bincount(bins, weights).astype(np.float64)
        sums = [np.bincount(bins, weights * column) for column in conditions.T]
        conditions, weights = np.column_stack(sums) / totals[:, None], totals
        if len(weights) <= MOST_BINS:
            return Table(conditions, weights / weights.sum())
        sizes = 1.3 * sizes
