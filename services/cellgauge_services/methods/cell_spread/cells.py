"""The cells of a series string: their spread, and each one's capacity and resistance."""

import math
from collections.abc import Sequence

import numpy as np

from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.call import Call
from cellgauge_services.core.intervals import Z90, Interval, merge
from cellgauge_services.methods.answer import Answer, Imbalance, Resistance
from cellgauge_services.methods.cell_spread import curves as cell_curves
from cellgauge_services.methods.cell_spread.balance import balance
from cellgauge_services.models.current_steps import LONGEST_S, WIDEST_ANSWER, smallest_step_a
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.signals.cell_extremes import series_count
from cellgauge_services.signals.log import Log, Session
from cellgauge_services.signals.rests import STANDBY_C_RATE, is_resting
from cellgauge_services.signals.warm_up import made_up_cycle

RECENT_SESSIONS, SESSIONS_READ = 20, 3  # The largest few of the latest are read.
WIDEST_RELATIVE_CAPACITY = 0.25  # Assumed: a cell with a larger half-width gets no capacity.
RESISTANCE_SHARE_ERROR = 0.05  # Assumed: the 90 % error that unequal charge adds to each cell's.

_FIELD = "telemetry.cell_voltages"


def imbalance(log: Log, pack: Pack) -> Imbalance | None:
    """The spread between cells, or None if the log has neither their extremes nor each one."""
    if log.cell_voltage_min_v.size and log.cell_voltage_max_v.size:
        spread_v = log.cell_voltage_max_v - log.cell_voltage_min_v
    elif len(log.cell_ids) > 1:
        cells_v = log.cell_voltages_v
        spread_v = np.fmax.reduce(cells_v) - np.fmin.reduce(cells_v)
        # With most cells missing, the spread of the others says little.
        spread_v[np.isfinite(cells_v).sum(axis=0) <= max(len(cells_v) // 2, 1)] = np.nan
    else:
        return None
    known = spread_v >= 0
    ordered_v = spread_v[known]
    if not ordered_v.size:
        return None
    ordered_v.sort()
    rest_v = None
    if log.current_a.size:
        resting_v = spread_v[known & is_resting(log, pack, STANDBY_C_RATE)]
        resting_v.sort()
        rest_v = _quantile(resting_v, 0.5) if resting_v.size else None
    return Imbalance(_quantile(ordered_v, 0.5), _quantile(ordered_v, 0.99), rest_v)


def _quantile(ordered: Floats, share: float) -> float:
    return ordered.item(math.ceil(share * len(ordered)) - 1)


def estimate_cells(
    log: Log,
    sessions: Sequence[Session],
    pack: Pack,
    call: Call,
    weakest_ah: Interval | None,
    pack_resistance: Resistance | None = None,
    may_be_mean: bool = True,
) -> list[Answer]:
    """An answer for each of `log.cell_ids`, with None and a warning for what cannot be told.

    The voltages tell how the cells differ, and the weakest cell's capacity sets the scale. With
    `may_be_mean`, as when it comes from a BMS's SOC, the intervals allow that it is the mean
    cell's. The cells' resistances are shares of `pack_resistance`, and hold under its conditions.
    """
    if not log.cell_ids:
        return []
    resistances = _resistances(log, pack, pack_resistance)
    capacities: list[Interval | None] = [None] * len(resistances)
    relative = _relative_capacities(log, sessions, resistances, call)
    if weakest_ah is not None:
        capacities = _scaled(relative, weakest_ah, may_be_mean)
    needs = []
    if None in capacities:
        needs.append(
            "capacity needs the pack's own capacity, and a steady charge or discharge over which "
            "the cell's voltage clearly moves"
        )
    if None in resistances:
        needs.append("resistance needs a step in current")
    if needs:
        message = "a cell's " + "; its ".join(needs)
        count = max(capacities.count(None), resistances.count(None))
        call.notes.warn(codes.WARNING_CODE_RESULT_UNAVAILABLE, _FIELD, message, count)
    return [
        Answer(capacity_ah, resistance, relative_capacity=share)
        for capacity_ah, resistance, share in zip(capacities, resistances, relative, strict=True)
    ]


def warm_up() -> None:
    log, sessions, pack = made_up_cycle()
    estimate_cells(log, sessions, pack, Call(), None)
    balance(log, sessions, pack, 1.0)


def _resistances(log: Log, pack: Pack, whole: Resistance | None) -> list[Resistance | None]:
    """The pack's resistance, shared out as the cells' voltages answer its steps."""
    found: list[Resistance | None] = [None] * len(log.cell_ids)
    if whole is None or not log.current_a.size:
        return found
    smallest_a = smallest_step_a(log.current_a, float(pack.nominal_capacity_ah or 0)) or math.inf
    step_s = np.diff(log.time_s)
    stepped = np.abs(np.diff(log.current_a)) >= smallest_a
    rows = np.flatnonzero(stepped & (step_s > 0) & (step_s <= LONGEST_S))
    changes_v = log.cell_voltages_v[:, rows + 1] - log.cell_voltages_v[:, rows]
    known = np.isfinite(changes_v)
    changes_v = np.where(known, changes_v, 0.0)
    # Compared with the mean cell and not the current, so that a skew between clocks cancels.
    mean_v = changes_v.sum(axis=0) / np.maximum(known.sum(axis=0), 1)
    series = pack.series_cell_count or series_count(log)
    for cell, (change_v, seen) in enumerate(zip(changes_v, known, strict=True)):
        swing = float(mean_v[seen] @ mean_v[seen])
        share = float(change_v @ mean_v) / swing if swing > 0 else 0.0
        if share <= 0:
            continue
        misses_v = change_v[seen] - share * mean_v[seen]
        noise_v = max(_noise_v(log.cell_voltages_v[cell]), math.sqrt(np.mean(misses_v**2)))
        error = math.hypot(RESISTANCE_SHARE_ERROR, Z90 * noise_v / math.sqrt(swing) / share)
        if error < WIDEST_ANSWER:
            ohm = whole.ohm.scaled(share / series)
            found[cell] = whole._replace(ohm=ohm.widened(error * ohm.value).clipped())
    return found


def _noise_v(voltage_v: Floats) -> float:
    """The noise in a difference of two samples, from the median second difference."""
    bends_v = np.abs(np.diff(voltage_v, 2))
    bends_v = bends_v[np.isfinite(bends_v)]
    return 0.86 * float(np.median(bends_v)) if bends_v.size else 0.0


def _relative_capacities(
    log: Log, sessions: Sequence[Session], resistances: list[Resistance | None], call: Call
) -> list[Interval | None]:
    """Each cell's capacity over the median cell's."""
    ohms = np.array([each.ohm.value if each else 0.0 for each in resistances])
    found: list[list[Interval]] = [[] for _ in resistances]
    recent = sessions[-RECENT_SESSIONS:] if log.current_a.size else []
    for session in sorted(recent, key=lambda each: -each.moved_ah)[:SESSIONS_READ]:
        shares = cell_curves.relative_capacities(log, session, ohms, call)
        known = [(cell, share) for cell, share in enumerate(shares) if share]
        # The cell that the others were laid on matches itself whatever the curve's shape.
        if known and np.median([share.half_width for _, share in known]) < WIDEST_RELATIVE_CAPACITY:
            middle = float(np.median([share.value for _, share in known]))
            for cell, share in known:
                found[cell].append(share.scaled(1 / middle))
    merged = [merge(shares)[0] if shares else None for shares in found]
    return [
        each if each and each.half_width < WIDEST_RELATIVE_CAPACITY else None for each in merged
    ]


def _scaled(
    relative: list[Interval | None], weakest_ah: Interval, may_be_mean: bool
) -> list[Interval | None]:
    """Relative capacities in ampere-hours."""
    known = [share for share in relative if share]
    if not known:
        return relative
    weakest = min(known)
    mean = sum(share.value for share in known) / len(known)
    value, lower, upper = weakest_ah
    below = math.hypot(1 - lower / value, 1 - weakest.value / mean if may_be_mean else 0.0)
    above, anchor_error = upper / value - 1, weakest.half_width / weakest.value

    def scaled(share: Interval) -> Interval:
        own = math.hypot(share.half_width / share.value, 0.0 if share is weakest else anchor_error)
        interval = Interval(1.0, 1 - math.hypot(below, own), 1 + math.hypot(above, own))
        return interval.scaled(value * share.value / weakest.value).clipped()

    return [scaled(share) if share else None for share in relative]
