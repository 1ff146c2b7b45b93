"""Boils one log down to what a calibration needs of it: charges, rests, capacities and excerpts."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from cellgauge.v1 import fleet_model_pb2 as messages
from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.call import Call, Notes
from cellgauge_services.core.errors import DeclinedError
from cellgauge_services.methods.fleet.charge import FEWEST_POINTS, SHORTEST_CHARGE
from cellgauge_services.methods.fleet.excerpts import excerpts_of
from cellgauge_services.methods.fleet.points import COLUMN_NAMES, RATE, TEMPERATURE, charge_points
from cellgauge_services.models.full_cycle.count import count_full_cycle
from cellgauge_services.models.plausibility import HIGHEST_SHARE, LOWEST_SHARE
from cellgauge_services.models.soc_ticks import HIGHEST_SOC, LOWEST_SOC, fit_ticks
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.signals.log import CHARGE, Log, Session
from cellgauge_services.signals.rests import rested_rows
from cellgauge_services.signals.sessions import find_sessions

LEAST_SOC_GAIN = 0.15  # Assumed: over less, a reported SOC says too little of the capacity.
FULL_C_RATE, TAPER, HELD_V = 0.06, 3.0, 0.015
"""Assumed: a charge ended full if its current fell to this rate, and by this factor, while its
voltage stayed this near its highest."""
FULL_CYCLE_SHARE, FULL_CYCLE_ERROR = 0.25, 0.04
"""Assumed: the least share of the nominal capacity that a full cycle moves, and the largest 90 %
error with which it may set the scale."""


class Measurement(NamedTuple):
    time_s: float | None
    """None is the end of the log."""
    soh: float


def summarise(
    name: str, log: Log, measured: Sequence[Measurement], cell: Pack, call: Call, field: str
) -> messages.BatterySummary:
    """`log` is as one cell saw it."""
    summary, sessions = messages.BatterySummary(id=name), find_sessions(log, cell)
    for session in sessions:
        call.check_wanted()
        if charge := _charge(log, session, cell):
            summary.charges.append(charge)
    summary.capacities.extend(_full_cycles(log, sessions, cell, call))
    for time_s, soh in measured:
        when_s = log.time_s.item(-1) if time_s is None else time_s
        source = messages.FLEET_SCALE_MEASURED_CAPACITIES
        summary.capacities.add(time_s=when_s, soh=soh, source=source)
    if log.soc.size:
        for row in rested_rows(log, cell):
            if np.isfinite(soc := log.soc[row]):
                summary.rests.add(time_s=log.time_s[row], voltage_v=log.voltage_v[row], soc=soc)
        summary.excerpts.extend(excerpts_of(log, cell.cell_capacity_ah))
    if not (summary.charges or summary.rests or summary.capacities or summary.excerpts):
        raise DeclinedError(
            f"{field}.telemetry",
            f"holds no charge that gains {LEAST_SOC_GAIN * 100:.0f} points of reported SOC, or "
            "tapers to full; send a longer log with soc, and check battery.nominal_capacity_ah",
        )
    return summary


def _charge(log: Log, session: Session, cell: Pack) -> messages.ChargeSummary | None:
    """None unless the session is a charge whose place in SOC can be told."""
    nominal_ah = cell.cell_capacity_ah
    if session.direction != CHARGE or session.moved_ah < SHORTEST_CHARGE * nominal_ah:
        return None
    rows, points = log.rows(session.start, session.stop), charge_points(log, session, cell)
    if len(points) < FEWEST_POINTS:
        return None
    charge = messages.ChargeSummary(start_time_s=rows.time_s[0], end_time_s=rows.time_s[-1])
    moved = (rows.charge_ah - rows.charge_ah[0]) / nominal_ah
    if not (rows.soc.size and _label(charge, rows.soc, moved)):
        if not _ends_full(rows, float(points[:, RATE].max()), nominal_ah):
            return None
        charge.anchor_soc, charge.anchor_moved = 1.0, moved[-1]
    for column, name in enumerate(COLUMN_NAMES):
        if column != TEMPERATURE or np.isfinite(points[:, column]).all():
            getattr(charge, name).extend(points[:, column])
    return charge


def _label(charge: messages.ChargeSummary, soc: Floats, moved: Floats) -> bool:
    """Note what the reported SOC says of the charge, if it says enough."""
    fit, inside = fit_ticks(soc, moved, CHARGE), (soc > LOWEST_SOC) & (soc < HIGHEST_SOC)
    is_sound = fit.span >= LEAST_SOC_GAIN and LOWEST_SHARE <= fit.per_soc <= HIGHEST_SHARE
    if not (is_sound and inside.any()):
        return False
    charge.reported_soh, charge.reported_soc_gain = fit.per_soc, fit.span
    charge.anchor_soc, charge.anchor_moved = soc[inside].mean(), moved[inside].mean()
    return True


def _ends_full(rows: Log, fastest: float, nominal_ah: float) -> bool:
    last = float(rows.current_a[-2:].max()) / nominal_ah
    is_held = rows.voltage_v[-1] >= rows.voltage_v.max() - HELD_V
    return bool(is_held and last <= min(FULL_C_RATE, fastest / TAPER))


def _full_cycles(
    log: Log, sessions: list[Session], cell: Pack, call: Call
) -> Iterator[messages.CapacitySummary]:
    """The sessions whose voltage shows both ends sharply."""
    nominal_ah = cell.cell_capacity_ah
    for session in sessions:
        if session.moved_ah < FULL_CYCLE_SHARE * nominal_ah:
            continue
        found = call.run_apart(Notes(), call.attempt, count_full_cycle, log, session, cell, call)
        if isinstance(found, DeclinedError) or found.relies_on_bms:
            continue
        capacity_ah = found.capacity_ah
        if capacity_ah.half_width > FULL_CYCLE_ERROR * capacity_ah.value:
            continue
        if LOWEST_SHARE <= (soh := capacity_ah.value / nominal_ah) <= HIGHEST_SHARE:
            time_s, source = log.time_s.item(session.start), messages.FLEET_SCALE_FULL_CYCLES
            yield messages.CapacitySummary(time_s=time_s, soh=soh, source=source)
