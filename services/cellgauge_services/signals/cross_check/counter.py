"""Checks the energy counter of a log that has no current and voltage to count with."""

import numpy as np

from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.call import Notes
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.signals.columns import Columns
from cellgauge_services.signals.cross_check.stretches import (
    RATED_SPAN,
    STEADY_S,
    Stretch,
    compare,
    cut,
    differ,
    disputed,
    spread_factor,
)
from cellgauge_services.signals.log import Doubt

FEWEST_ROWS = 8  # Fewer may lie on a line by chance.
STILL_SOC = 0.05
"""Assumed: a counter stands still if the SOC gains this much first, over a car's 1 kWh."""


def add_up_if_by_row(columns: Columns, pack: Pack, notes: Notes, field: str) -> None:
    """If each row has its own energy, and no running total, add them up in place."""
    if "soc" not in columns:
        return
    energy_wh = columns["energy_wh"]
    known = np.flatnonzero(np.isfinite(energy_wh + columns["soc"]))
    soc = columns["soc"][known]
    if len(known) < FEWEST_ROWS:
        return
    # The rise of the SOC that is largest, from its last low to its first high.
    top = int(np.argmax(soc - np.minimum.accumulate(soc)))
    known = known[top - int(np.argmin(soc[top::-1])) : top + 1]
    logged = {name: columns[name][known] for name in ("time_s", "soc")}
    stretch = Stretch(logged, slice(None))
    if len(known) < FEWEST_ROWS or stretch.span < RATED_SPAN:
        return
    summed_wh = np.nancumsum(energy_wh)
    as_counter, as_rows = energy_wh[known], summed_wh[known]
    if not np.ptp(as_counter) and "power_w" in columns:
        return
    by_size, is_sure = stretch.by_size(as_counter, as_rows, pack.nominal_energy_wh)
    # A counter that is stuck, or was reset, also has another shape than the SOC.
    wavers = (np.diff(as_counter) < 0).sum() > 2
    if (by_size == 2 and is_sure) or (wavers and stretch.by_shape(as_counter, as_rows) == 2):
        columns["energy_wh"] = np.where(np.isnan(energy_wh), np.nan, summed_wh)
        message = "The energy is that of each row, and no running total. It was added up."
        notes.warn(codes.WARNING_CODE_COUNTER_REPAIRED, f"{field}.energy_wh", message)


def check_against_power(columns: Columns, pack: Pack, notes: Notes, field: str) -> list[Doubt]:
    """Take the counter out of the columns if the power is right and it is not."""
    time_s, power_w, energy_wh = (columns[name] for name in ("time_s", "power_w", "energy_wh"))
    edges = cut(time_s, power_w)
    totals = compare(time_s, power_w, energy_wh, True, edges)
    is_wrong, ratios = _stands_still(columns), []
    is_factor = spread_factor(totals)
    is_disputed = differ(totals) & (totals[0] * totals[1] > 0)
    for at, stretch in disputed(columns, edges, is_disputed, is_factor, totals[0]):
        counter_wh = energy_wh[stretch.rows]
        if not (known := np.isfinite(counter_wh)).any():
            continue
        counted_wh = np.interp(stretch.time_s, stretch.time_s[known], counter_wh[known])
        by_power_wh = stretch.total(power_w[stretch.rows])
        choice, is_sure = stretch.by_size(counted_wh, by_power_wh, pack.nominal_energy_wh)
        if not stretch.is_factor and (shape := stretch.by_shape(counted_wh, by_power_wh)):
            choice, is_sure = shape, True
        is_wrong |= choice == 2
        ratios.append((stretch, totals[0, at] / totals[1, at], choice if is_sure else 0))
    if is_wrong:
        del columns["energy_wh"]
    loser, winner = ("energy_wh", "the power") if is_wrong else ("power_w", "the counter")
    doubts = [
        stretch.doubt(1.0, 1 / ratio if is_wrong else ratio)
        for stretch, ratio, proven in ratios
        if proven != 1 + is_wrong
    ]
    if is_wrong or len(doubts) < len(ratios):
        message = f"{loser} contradicts {winner}, which the rest of the log bears out."
        notes.warn(codes.WARNING_CODE_COLUMN_OVERRULED, f"{field}.{loser}", message)
    if doubts:
        message = (
            "The power and the counter differ, and nothing shows which is at fault. The interval "
            "allows for either."
        )
        notes.warn(codes.WARNING_CODE_COLUMNS_DISAGREE, f"{field}.{loser}", message, len(doubts))
    return doubts


def _stands_still(columns: Columns) -> bool:
    """Whether the counter keeps one value while both the power and the SOC show a charge."""
    if "soc" not in columns:
        return False
    known = np.isfinite(columns["energy_wh"] + columns["soc"] + columns["power_w"])
    steps: dict[str, Floats] = {
        n: np.diff(columns[n][known]) for n in ("time_s", "energy_wh", "soc")
    }
    is_seen = (columns["power_w"][known][1:] > 0) & (steps["time_s"] <= STEADY_S)
    gains = np.bincount(
        np.cumsum(steps["energy_wh"] != 0), steps["soc"] * is_seen * (steps["energy_wh"] == 0)
    )
    return bool((gains >= STILL_SOC).any())
