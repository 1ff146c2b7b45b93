"""Boils one log down to what a calibration needs of it: charges, rests, capacities and excerpts."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cellgauge.v1 import fleet_model_pb2 as messages
from cellgauge.v1.profile_pb2 import Profile
from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.call import Call, Notes
from cellgauge_services.core.errors import DeclinedError
from cellgauge_services.methods.fleet.excerpts import excerpts_of
from cellgauge_services.models.charging.points import (
    COLUMN_NAMES,
    FEWEST_POINTS,
    MOST_POINTS,
    MOVED,
    RATE,
    SHORTEST_CHARGE,
    TEMPERATURE,
    VOLTAGE,
    Charge,
    read_charge,
)
from cellgauge_services.models.electrodes import model as electrodes
from cellgauge_services.models.electrodes.cell import voltage
from cellgauge_services.models.full_cycle.count import count_full_cycle
from cellgauge_services.models.plausibility import HIGHEST_SHARE, LOWEST_SHARE
from cellgauge_services.models.soc_ticks import HIGHEST_SOC, LOWEST_SOC, fit_ticks
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.signals.log import CHARGE, Log, Session
from cellgauge_services.signals.rests import rested_rows
from cellgauge_services.signals.sessions import find_sessions

LEAST_SOC_GAIN = 0.15  # Assumed: over less, a reported SOC says too little of the capacity.
SOC_DECIMALS = 5
NEW_CELL_SOC = (0.04, 0.96)
FULL_CYCLE_SHARE, FULL_CYCLE_ERROR = 0.25, 0.04
"""Assumed: the least share of the nominal capacity that a full cycle moves, and the largest 90 %
error with which it may set the scale."""


class Measurement(NamedTuple):
    time_s: float | None
    """None is the end of the log."""
    soh: float
    source: messages.FleetScale.ValueType = messages.FLEET_SCALE_MEASURED_CAPACITIES


def summarise(
    name: str, log: Log, measured: Sequence[Measurement], cell: Pack, call: Call, field: str
) -> messages.BatterySummary:
    """`log` is as one cell saw it."""
    # An SOC that has passed through single precision must fall on the same side of each limit.
    log = replace(log, soc=log.soc.round(SOC_DECIMALS))
    summary, sessions = messages.BatterySummary(id=name), find_sessions(log, cell)
    for session in sessions:
        call.check_wanted()
        if charge := _charge(log, session, cell):
            summary.charges.append(charge)
    summary.capacities.extend(_full_cycles(log, sessions, cell, call))
    for time_s, soh, source in measured:
        when_s = log.time_s.item(-1) if time_s is None else time_s
        summary.capacities.add(time_s=when_s, soh=soh, source=source)
    if log.soc.size:
        for row in rested_rows(log, cell):
            if np.isfinite(soc := log.soc[row]):
                summary.rests.add(time_s=log.time_s[row], voltage_v=log.voltage_v[row], soc=soc)
        summary.excerpts.extend(excerpts_of(log, cell.cell_capacity_ah))
    if not (summary.charges or summary.rests or summary.capacities or summary.excerpts):
        raise DeclinedError(
            f"{field}.telemetry",
            f"holds no charge that moves {LEAST_SOC_GAIN * 100:.0f} % of the capacity; send a "
            "longer log, and check battery.nominal_capacity_ah",
        )
    return summary


def _charge(log: Log, session: Session, cell: Pack) -> messages.ChargeSummary | None:
    """None unless the session is a charge that is long enough to learn from."""
    nominal_ah = cell.cell_capacity_ah
    if session.direction != CHARGE or session.moved_ah < SHORTEST_CHARGE * nominal_ah:
        return None
    rows, charge = log.rows(session.start, session.stop), read_charge(log, session, cell)
    if len(charge.points) < FEWEST_POINTS:
        return None
    summary = summary_of(charge)
    summary.start_time_s, summary.end_time_s = rows.time_s[0], rows.time_s[-1]
    moved = (rows.charge_ah - rows.charge_ah[0]) / nominal_ah
    is_labelled = rows.soc.size and _label(summary, rows.soc, moved)
    return summary if is_labelled or moved[-1] >= LEAST_SOC_GAIN else None


def summary_of(charge: Charge) -> messages.ChargeSummary:
    before, after = (
        messages.ChargePause(**pause._asdict()) if pause else None
        for pause in (charge.before, charge.after)
    )
    summary = messages.ChargeSummary(
        before=before,
        after=after,
        full_moved=charge.full_moved,
        voltage_step_v=charge.voltage_step_v,
    )
    for name, values in zip(COLUMN_NAMES, charge.points.T, strict=True):
        if np.isfinite(values).all():
            getattr(summary, name).extend(values)
    return summary


def _label(charge: messages.ChargeSummary, soc: Floats, moved: Floats) -> bool:
    """Note what the reported SOC says of the charge, if it says enough."""
    fit, inside = fit_ticks(soc, moved, CHARGE), (soc > LOWEST_SOC) & (soc < HIGHEST_SOC)
    is_sound = fit.span >= LEAST_SOC_GAIN and LOWEST_SHARE <= fit.per_soc <= HIGHEST_SHARE
    if not (is_sound and inside.any()):
        return False
    charge.reported_soh, charge.reported_soc_gain = fit.per_soc, fit.span
    charge.anchor_soc, charge.anchor_moved = soc[inside].mean(), moved[inside].mean()
    return True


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


def new_cell_summary(profile: Profile) -> list[messages.BatterySummary]:
    """The charge of the profile's new cell as one more battery, with an empty id; or none."""
    if not profile.electrodes.HasField("charge"):
        return []
    cell, soc = electrodes.load(profile)[CHARGE], np.linspace(*NEW_CELL_SOC, MOST_POINTS)
    soh = cell.capacity_ah / profile.nominal_capacity_ah
    held = profile.electrodes.negative.empty_stoichiometry * cell.balance.negative + soc
    points = np.zeros((len(soc), len(COLUMN_NAMES)))
    points[:, MOVED], points[:, RATE] = soh * soc, soh * cell.c_rate
    points[:, VOLTAGE] = [voltage(cell.curves_v, cell.balance, at) for at in held.tolist()]
    points[:, VOLTAGE] += cell.drop_v * cell.c_rate
    points[:, TEMPERATURE] = np.nan if cell.temperature_c is None else cell.temperature_c
    capacity = messages.CapacitySummary(soh=soh, source=messages.FLEET_SCALE_NEW_CELL)
    charge = summary_of(Charge(points, full_moved=soh))
    return [messages.BatterySummary(charges=[charge], capacities=[capacity])]
