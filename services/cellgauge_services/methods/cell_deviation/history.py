"""The cells' voltages over a year, in few enough groups to be carried from log to log."""

from typing import NamedTuple

import numpy as np

from cellgauge.core.times import DAY_S
from cellgauge_services.core.arrays import Floats, Ints
from cellgauge_services.methods.cell_deviation.groups import HALF_WEIGHT_ROWS, Groups
from cellgauge_services.methods.cell_deviation.peers import median_cell
from cellgauge_services.signals.log import Log

MOST_GROUPS, OLDEST_S = 128, 365 * DAY_S
# Assumed: a group spans this much SOC, is calm or on one side of this current, and averages over
# half of its age at most. Coarser groups blur the curve, and finer ones leave out more samples.
SOC_BAND, CALM_C_RATE, AGE_SHARE = 0.15, 0.1, 0.5
MENDED_V, MENDED_RATIO, LATELY_S, FEWEST_MENDED_SAMPLES = 0.015, 3.0, 3 * DAY_S, 20
"""Assumed: a cell was mended if it lately lay this far from the others, and so many times as far as
so many new samples show. Its past is then forgotten."""


class CellHistory(NamedTuple):
    """A value for each group, or for each of a log's rows."""

    time_s: Floats
    soc: Floats
    current_a: Floats
    median_v: Floats
    sample_count: Floats
    apart_v: Floats
    """From the median cell, with a row for each cell. NaN where it was not read."""

    def take(self, groups: Ints) -> "CellHistory":
        return CellHistory(*(column[..., groups] for column in self))

    def groups(self, scale_ah: float) -> Groups:
        weights = self.sample_count / (self.sample_count + HALF_WEIGHT_ROWS)
        return Groups(
            _periods(self.time_s),
            self.time_s,
            self.soc,
            self.current_a / scale_ah,
            self.median_v,
            np.nan_to_num(self.apart_v),
            weights * np.isfinite(self.apart_v),
        )


def of_log(log: Log) -> CellHistory:
    """The rows that have an SOC and most cells. The log has columns for those and the current."""
    median_v = median_cell(log.cell_voltages_v)
    apart_v = log.cell_voltages_v - median_v
    rows = CellHistory(log.time_s, log.soc, log.current_a, median_v, np.ones(len(log)), apart_v)
    return rows.take(np.flatnonzero(np.isfinite(median_v + log.soc)))


def merged(earlier: CellHistory, later: CellHistory, scale_ah: float) -> CellHistory:
    """Both in `MOST_GROUPS` groups at most, in order of time. `later` is not empty."""
    ages_s, later = later.time_s.max() - earlier.time_s, _grouped(later, scale_ah)
    earlier = earlier.take(np.flatnonzero((ages_s > 0) & (ages_s < OLDEST_S)))
    earlier.apart_v[_mended(earlier, later, scale_ah)] = np.nan
    pairs = zip(earlier, later, strict=True)
    return _grouped(CellHistory(*(np.concatenate(pair, axis=-1) for pair in pairs)), scale_ah)


def _mended(earlier: CellHistory, later: CellHistory, scale_ah: float) -> Ints:
    """The cells that are suddenly back with the others, at like SOC and current."""
    are_alike = np.abs(earlier.soc[:, None] - later.soc) < SOC_BAND / 2
    are_alike &= np.abs(earlier.current_a[:, None] - later.current_a) < 2 * CALM_C_RATE * scale_ah
    are_alike[earlier.time_s < earlier.time_s.max(initial=-np.inf) - LATELY_S] = False
    if later.sample_count @ are_alike.any(axis=0) < FEWEST_MENDED_SAMPLES:
        return np.arange(0)
    weights = are_alike * later.sample_count / (are_alike * later.sample_count).sum()
    was_v = np.abs(np.nan_to_num(earlier.apart_v)) @ weights.sum(axis=1)
    now_v = np.abs(later.apart_v) @ weights.sum(axis=0)
    return np.flatnonzero(was_v > np.maximum(MENDED_V, MENDED_RATIO * now_v))


def _grouped(rows: CellHistory, scale_ah: float) -> CellHistory:
    load = np.sign(rows.current_a) * (np.abs(rows.current_a) > CALM_C_RATE * scale_ah)
    band = np.clip(rows.soc, 0, 1) // SOC_BAND
    keys = (_periods(rows.time_s) * 10 + band) * 3 + load
    order = np.argsort(keys, kind="stable")
    rows, starts = rows.take(order), np.flatnonzero(np.diff(keys[order], prepend=np.nan))

    def mean(values: Floats) -> Floats:
        weights = rows.sample_count * np.isfinite(values)
        total = np.add.reduceat(weights, starts, axis=-1)
        summed = np.add.reduceat(weights * np.nan_to_num(values), starts, axis=-1)
        return np.asarray(summed / np.where(total > 0, total, np.nan))

    counts = np.add.reduceat(rows.sample_count, starts)
    groups = CellHistory(*map(mean, rows))._replace(sample_count=counts)
    # Each period keeps its fullest groups.
    period = _periods(groups.time_s)
    order = np.lexsort((-counts, period))
    rank = np.arange(len(order)) - np.searchsorted(period[order], period[order])
    kept = order[np.argsort(rank, kind="stable")[:MOST_GROUPS]]
    return groups.take(kept[np.argsort(groups.time_s[kept], kind="stable")])


def _periods(time_s: Floats) -> Ints:
    """Numbered from the oldest. Each is a day, doubled as often as its age allows."""
    day = (time_s // DAY_S).astype(np.int64)
    days, which = np.unique(day, return_inverse=True)
    first = days.copy()
    for length in 2 ** np.arange(1, 9):
        start = days // length * length
        first = np.where(AGE_SHARE * (days[-1] - start - length + 1) >= length - 1, start, first)
    return np.asarray(np.unique(first, return_inverse=True)[1][which], np.int64)
