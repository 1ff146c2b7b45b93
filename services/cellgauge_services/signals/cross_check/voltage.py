"""Holds the pack's voltage against its cells', and against how a battery's voltage behaves."""

import numpy as np

from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge.v1.telemetry_pb2 import METER_LOCATION_BATTERY
from cellgauge_services.core.arrays import Floats, Ints, median
from cellgauge_services.core.call import Notes
from cellgauge_services.core.compiled import kernel
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.signals.columns import Columns, cell_column
from cellgauge_services.signals.consistency import SERIES_TOLERANCE
from cellgauge_services.signals.cross_check.stretches import RATED_SPAN, Stretch, cut
from cellgauge_services.signals.log import Doubt
from cellgauge_services.signals.mains import PLATEAU_V, Location

SAMPLE_ROWS = 64  # Enough for a median.
STUCK_ROWS = 10  # Fewer may be a spike of the cells', or a voltage that is read a little late.
BOOSTER_V = (250.0, 520.0)
"""Assumed: what a booster asks of an outlet that ends at 500 V, with a margin."""
LEVEL_BAND, LEVEL_SLOPE, LEVEL_SHARE = 0.003, 0.01, 0.9
"""Assumed: a voltage is level if this last share of its rows lie within the first of its middle
value, or within the second for each unit of SOC gained. A nickel cell rises ten times as fast."""
NOISY_BAND = 0.025  # Assumed: a noisy outlet keeps within this share, and has no trend.
SLOWEST_SOC_PER_H = 0.15  # Assumed: a slower charge is not a DC outlet's.
HELD_FROM_SOC, HELD_DECAY = 0.6, 0.6
"""Assumed: a battery's own voltage is held only from this SOC, while its current falls to this."""
HIGHEST_OWN_SHARE = 1.05
"""Assumed: a booster adds a third or more to the count, so one this near its rating has none."""


def ratio_by_cells(
    columns: Columns, cell_count: int, pack: Pack, notes: Notes, field: str
) -> float | None:
    """What the cells make the pack's voltage, over what is logged. None if they do not tell.

    Where that voltage is stuck or clipped, it is first mended in place.
    """
    names = [cell_column(position) for position in range(cell_count)]
    if not names and pack.series_cell_count:
        names = ["cell_voltage_min_v", "cell_voltage_max_v"]
    if not names or not all(name in columns for name in names):
        return None
    rows = slice(None, None, len(columns["time_s"]) // SAMPLE_ROWS + 1)
    cells_v = np.array([columns[name][rows] for name in names])
    mean_v = columns["voltage_v"][rows] / (pack.series_cell_count or cell_count)
    low_v, high_v = np.fmin.reduce(cells_v), np.fmax.reduce(cells_v)
    known = np.isfinite(mean_v + low_v)
    if not known.any():
        return None
    misfits = (np.clip(mean_v, low_v, high_v) / mean_v)[known] - 1
    if (np.abs(misfits) > SERIES_TOLERANCE / 2).sum() > 1:
        cells_v = np.array([columns[name] for name in names])
        middle_v = (np.fmin.reduce(cells_v) + np.fmax.reduce(cells_v)) / 2
        middle_v *= pack.series_cell_count or cell_count
        if count := _mend_stuck(columns["voltage_v"], middle_v):
            message = "The pack's voltage stood still while its cells' moved, which were followed."
            notes.warn(codes.WARNING_CODE_COLUMN_OVERRULED, f"{field}.voltage_v", message, count)
            return 1.0
    if abs(median(misfits)) <= SERIES_TOLERANCE:
        return 1.0
    ratio = median(((low_v + high_v) / 2 / mean_v)[known])
    # With no series count, the log may list only some of the cells.
    return ratio if pack.series_cell_count or ratio > 1 else 1.0


def _mend_stuck(voltage_v: Floats, cells_v: Floats) -> int:
    """Take `cells_v` in each long run of one voltage that it meets and then leaves."""
    starts = np.flatnonzero(np.diff(voltage_v, prepend=np.nan) != 0)
    lengths, misfit = np.diff(starts, append=len(voltage_v)), np.abs(cells_v / voltage_v - 1)
    has_met = np.fmin.reduceat(misfit, starts) <= SERIES_TOLERANCE
    has_left = np.add.reduceat(misfit > SERIES_TOLERANCE, starts, dtype=int) >= STUCK_ROWS
    has_moved = np.fmax.reduceat(cells_v, starts) > np.fmin.reduceat(cells_v, starts) * (
        1 + SERIES_TOLERANCE / 2
    )
    is_stuck = np.repeat(has_met & has_left & has_moved, lengths)
    voltage_v[is_stuck] = cells_v[is_stuck]
    return int(is_stuck.sum())


def weigh_against_cells(
    columns: Columns, ratio: float, pack: Pack, notes: Notes, field: str
) -> list[Doubt]:
    """Either the voltage is off by `ratio`, or the cells or their count are.

    The power shows which. Failing that, the ratings say which is likelier.
    """
    voltage_v, is_sure, hint = columns["voltage_v"], False, 1.0
    if columns.keys() >= {"current_a", "power_w"}:
        known = np.isfinite(columns["current_a"] + columns["power_w"] + voltage_v)
        if moved := np.abs(columns["current_a"][known] * voltage_v[known]).sum():
            hint = np.abs(columns["power_w"][known]).sum() / moved
            is_sure = min(abs(hint - 1), abs(hint / ratio - 1)) <= SERIES_TOLERANCE
    if not is_sure:
        if pack.profile is not None:
            return []  # A profile is read per cell, and the intake refuses such a log.
        hint = 1.0
        if pack.nominal_energy_wh and pack.nominal_capacity_ah:
            rated_v = pack.nominal_energy_wh / pack.nominal_capacity_ah
            hint = rated_v / float(np.nanmedian(voltage_v))
    follows_cells = abs(hint - ratio) < abs(hint - 1)
    problem = f"The cells' voltages times their count are {ratio:.0%} of the pack's voltage"
    if follows_cells:
        voltage_v *= ratio
        message = f"{problem}, and were followed."
        notes.warn(codes.WARNING_CODE_COLUMN_OVERRULED, f"{field}.voltage_v", message)
    elif is_sure:
        message = f"{problem}, which the power bears out. Check battery.series_cell_count."
        notes.warn(codes.WARNING_CODE_COLUMN_OVERRULED, f"{field}.cell_voltages", message)
    if is_sure:
        return []
    message = f"{problem}. The energy allows for either; check battery.series_cell_count."
    notes.warn(codes.WARNING_CODE_COLUMNS_DISAGREE, f"{field}.voltage_v", message)
    other = 1 / ratio if follows_cells else ratio
    # A current that comes from the power is off the other way, and the energy is not.
    ratios = (1.0, other) if "current_a" in columns else (1 / other, 1.0)
    return [Doubt(-np.inf, np.inf, *ratios)]


def set_boosted_aside(
    columns: Columns, location: Location, pack: Pack, notes: Notes, field: str
) -> None:
    """Leave out the voltage and current of charges that went through a vehicle's booster.

    The outlet then stays at one voltage, below the battery's. Only its energy is the battery's.
    """
    if location == METER_LOCATION_BATTERY or "soc" not in columns:
        return
    time_s, voltage_v = columns["time_s"], columns["voltage_v"]
    flow = columns["current_a" if "current_a" in columns else "power_w"]
    if not len(level := level_charges(time_s, flow, voltage_v, columns["soc"])):
        return
    current_a = flow if "current_a" in columns else flow / voltage_v
    is_boosted = np.zeros(len(time_s), np.bool_)
    for start, stop in level.tolist():
        is_boosted[start:stop] = _is_boosted(columns, current_a, slice(start, stop), pack)
    if not is_boosted.any():
        return
    if np.nansum(np.abs(current_a[~is_boosted])) > RATED_SPAN * np.nansum(current_a[is_boosted]):
        for name in columns.keys() & {"current_a", "voltage_v", "power_w", "energy_wh"}:
            columns[name][is_boosted] = np.nan
    else:
        columns.pop("energy_wh", None)
        columns["power_w"] = current_a * columns.pop("voltage_v")
        columns.pop("current_a", None)
    message = (
        "The voltage stays level as the battery fills, as when it charges through a booster. That "
        "voltage and its current are not the battery's, and give no capacity in Ah."
    )
    count = int(is_boosted.sum())
    notes.warn(codes.WARNING_CODE_COLUMN_OVERRULED, f"{field}.voltage_v", message, count)


@kernel
def level_charges(time_s: Floats, flow: Floats, voltage_v: Floats, soc: Floats) -> Ints:
    """The start and stop of each fast charge whose voltage stays level, where a booster's would."""
    edges = cut(time_s, flow)
    found, count = np.empty((len(edges), 2), np.int64), 0
    for stretch in range(len(edges) - 1):
        start, stop = edges[stretch], edges[stretch + 1]
        middle_v, low, high = np.nan, np.inf, -np.inf
        for row in range(start, stop):
            if flow[row] > 0:
                low, high = (
                    (soc[row] if soc[row] < low else low),
                    (soc[row] if soc[row] > high else high),
                )
                if 2 * row <= start + stop and voltage_v[row] > 0:
                    middle_v = voltage_v[row]
        least = max(RATED_SPAN, SLOWEST_SOC_PER_H * (time_s[stop - 1] - time_s[start]) / 3600)
        if not (high - low >= least and BOOSTER_V[0] < middle_v < BOOSTER_V[1]):
            continue
        rows, slope = slice(start, stop), LEVEL_SLOPE * (high - low)
        if _is_level(flow[rows], voltage_v[rows], middle_v, max(LEVEL_BAND, slope)):
            found[count, 0], found[count, 1] = start, stop
            count += 1
    return found[:count]


@kernel
def _is_level(flow: Floats, voltage_v: Floats, middle_v: float, band: float) -> bool:
    """Whether the voltage keeps within a narrow band, or within a wide one with no trend."""
    narrow = wide = count = 0
    sums_v, counts = np.zeros(3), np.zeros(3)
    for row in range(len(flow)):
        misfit = abs(voltage_v[row] / middle_v - 1)
        count += flow[row] < 0 or (flow[row] > 0 and misfit >= 0) or misfit > band
        narrow += flow[row] > 0 and misfit <= band
        if flow[row] > 0 and misfit <= NOISY_BAND:
            wide += 1
            sums_v[3 * row // len(flow)] += voltage_v[row]
            counts[3 * row // len(flow)] += 1
    if narrow >= LEVEL_SHARE * count:
        return True
    is_noisy = wide >= LEVEL_SHARE * count and counts.min() > 0
    return bool(is_noisy and np.ptp(sums_v / counts) <= LEVEL_BAND * middle_v)


def _is_boosted(columns: Columns, current_a: Floats, rows: slice, pack: Pack) -> bool:
    """Whether a level charge is neither iron phosphate's nor one at its voltage limit."""
    stretch, current_a = Stretch(columns, rows), current_a[rows]
    if stretch.span < RATED_SPAN:
        return False
    if series := pack.series_cell_count:
        return bool(np.nanmedian(columns["voltage_v"][rows]) / series < PLATEAU_V[0])
    if rated_ah := pack.nominal_capacity_ah:
        return stretch.total(current_a).item(-1) / stretch.span > HIGHEST_OWN_SHARE * rated_ah
    flowing_a = current_a[current_a > 0]
    is_high = np.nanmin(columns["soc"][rows]) >= HELD_FROM_SOC
    return not (is_high and flowing_a[-1] < HELD_DECAY * flowing_a.max())
