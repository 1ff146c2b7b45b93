"""Checks and labels the cycles that a calibration is given."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import compress
from typing import Literal, NamedTuple

from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge.v1.telemetry_pb2 import ReferenceCell, ReferenceCycle
from cellgauge_services.calibration.references import Cycle, References
from cellgauge_services.calibration.usual_limits import between_usual_limits
from cellgauge_services.core.call import Call, Notes
from cellgauge_services.core.errors import CallError, DeclinedError, InvalidInputError, quoted
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.signals import full_sessions
from cellgauge_services.signals.intake import read_log
from cellgauge_services.signals.log import CHARGE, DISCHARGE, Log, Session
from cellgauge_services.signals.sessions import find_sessions

SOH_RANGE = (0.02, 2.0)  # A capacity outside these shares of the rating is refused.
MOSTLY_SHOWN = 0.85
"""If this share of the discharges show both ends, the others are taken to be cut short."""
CYCLE_COST = 100
"""Samples that a cycle counts for besides its own, so that empty ones meet the limit."""


class _Read(NamedTuple):
    """A cycle after intake."""

    cell: int
    field: str
    message: ReferenceCycle
    log: Log
    charge: Session | None
    discharge: Session | None


def read_references(cells: Sequence[ReferenceCell], pack: Pack, call: Call) -> References:
    """Every usable cycle. Others are skipped with a warning; if none is left, it says why."""
    nominal_ah = pack.cell_capacity_ah
    if not any(cell.cycles for cell in cells):
        raise InvalidInputError(
            "cells", "has no cycle; send at least one cell's", codes.ERROR_REASON_MISSING_FIELD
        )
    if pack.series_cell_count is None:
        pack = replace(pack, series_cell_count=1)
        call.notes.default("battery.series_cell_count", "1")
    faults: list[tuple[CallError, str]] = []

    @contextmanager
    def skipping_faults(position: int) -> Iterator[None]:
        try:
            yield
        except (InvalidInputError, DeclinedError) as fault:
            name = quoted(cells[position].id or str(position + 1))
            message = f"Cycles were skipped, the first in cell {name}: {fault}"
            faults.append((fault, message))
            call.notes.warn(codes.WARNING_CODE_INPUT_SKIPPED, "cells", message)

    read = []
    for position, cell in enumerate(cells):
        for index, cycle in enumerate(cell.cycles):
            with skipping_faults(position):
                read.append(_read(position, index, cycle, pack, call))
    full = _with_full_discharge(read, pack, call)
    if not (full or any(each.message.capacity_ah > 0 for each in read)):
        full = _with_full_charge(read, pack, call)
    cycles: list[Cycle] = []
    numbers: dict[int, int] = {}
    for each in read:
        with skipping_faults(each.cell):
            number = numbers.get(each.cell, len(numbers))
            cycles.append(_labelled(each, number, full.get(each.field), pack))
            numbers[each.cell] = number
    if not cycles:
        raise faults[0][0]
    skipped = faults[0][1] if faults else ""
    return References(cycles, len(numbers), nominal_ah, _pulse_duration_s(cells), skipped)


def _pulse_duration_s(cells: Sequence[ReferenceCell]) -> float | None:
    durations = {
        cycle.pulse_duration_s if cycle.HasField("pulse_duration_s") else None
        for cell in cells
        for cycle in cell.cycles
        if cycle.HasField("resistance_ohm")
    }
    duration = durations.pop() if durations else None
    if durations or not (duration is None or 0 < duration < 1e6):
        raise InvalidInputError(
            "cells.cycles.pulse_duration_s",
            "must be above zero and the same in every cycle that has a resistance, since "
            "resistances of different durations do not compare",
        )
    return duration


def _read(cell: int, index: int, cycle: ReferenceCycle, pack: Pack, call: Call) -> _Read:
    field = f"cells[{cell}].cycles[{index}]"
    call.check_wanted()
    call.count_samples("cells", CYCLE_COST)
    repairs = Notes()
    log = call.run_apart(repairs, read_log, cycle.telemetry, pack, call, f"{field}.telemetry")
    # One warning for each kind of repair, not one for each cycle.
    for note in repairs.warnings.values():
        column = note.field.replace(field, "cells.cycles")
        call.notes.warn(note.code, column, note.message, note.count)
    sessions = find_sessions(log, pack)
    charge, discharge = (_largest(sessions, way) for way in (CHARGE, DISCHARGE))
    if charge is None and discharge is None:
        raise DeclinedError(f"{field}.telemetry", "holds no charge or discharge")
    return _Read(cell, field, cycle, log, charge, discharge)


def _with_full_discharge(read: list[_Read], pack: Pack, call: Call) -> dict[str, Session]:
    """By field, the discharges that give an unlabelled cycle its capacity."""
    discharges = {
        each.field: (each.log, each.discharge)
        for each in read
        if each.discharge and not each.message.capacity_ah > 0
    }
    charges = {each.field: each.charge for each in read}
    shown = {name for name, found in discharges.items() if _is_full(*found, charges[name], pack)}
    if len(shown) >= MOSTLY_SHOWN * len(discharges):
        return {name: discharges[name][1] for name in shown}
    usual = set(compress(discharges, between_usual_limits(list(discharges.values()))))
    if usual - shown:
        message = "Discharges between the test's usual voltages were taken to be full ones."
        call.notes.warn(codes.WARNING_CODE_ASSUMPTION_MADE, "cells.cycles.capacity_ah", message)
    return {name: discharges[name][1] for name in shown | usual}


def _with_full_charge(read: list[_Read], pack: Pack, call: Call) -> dict[str, Session]:
    """By field, the charges from empty to full. They serve where nothing else gives a capacity."""
    full = {
        each.field: each.charge
        for each in read
        if each.charge and full_sessions.is_full(each.log, each.charge, pack)
    }
    if not full:
        full = {
            each.field: each.charge
            for each in read
            if each.charge and full_sessions.is_reported_full(each.log, each.charge)
        }
        if full:
            message = "Only the reported SOC shows that the charge ran from empty to full."
            call.notes.warn(codes.WARNING_CODE_RELIES_ON_REPORTED_SOC, "cells.cycles", message)
    if full:
        message = "There is no full discharge, so a charge from empty to full gave the capacity."
        call.notes.warn(codes.WARNING_CODE_ASSUMPTION_MADE, "cells.cycles.capacity_ah", message)
    return full


def _labelled(read: _Read, cell: int, full: Session | None, pack: Pack) -> Cycle:
    _, field, cycle, log, charge, discharge = read
    capacity_ah = _label(cycle, "capacity_ah", field)
    if capacity_ah is None:
        if full is None:
            raise DeclinedError(
                f"{field}.capacity_ah", "is unset, and the cycle has no full discharge to give it"
            )
        capacity_ah = full.moved_ah
    capacity_ah /= pack.parallel
    if not SOH_RANGE[0] <= capacity_ah / pack.cell_capacity_ah <= SOH_RANGE[1]:
        raise InvalidInputError(
            f"{field}.capacity_ah",
            f"is {capacity_ah / pack.cell_capacity_ah:.3g} times the nominal capacity; send "
            "both in ampere-hours",
            codes.ERROR_REASON_WRONG_UNIT,
        )
    ohm = _label(cycle, "resistance_ohm", field)
    return Cycle(
        cell,
        capacity_ah,
        ohm * pack.parallel / pack.series if ohm else None,
        _label(cycle, "age_cycles", field),
        _rows(log, charge, pack),
        _rows(log, discharge, pack),
        float(log.time_s[discharge.start - 1]) if discharge and discharge.from_rest else None,
    )


def _is_full(log: Log, discharge: Session, charge: Session | None, pack: Pack) -> bool:
    if charge is None or charge.start > discharge.start:
        return full_sessions.delivers_to_empty(log, discharge, pack)
    return full_sessions.is_full(log, discharge, pack)


def _label(
    cycle: ReferenceCycle, name: Literal["capacity_ah", "resistance_ohm", "age_cycles"], field: str
) -> float | None:
    value: float = getattr(cycle, name)
    if not cycle.HasField(name) or math.isnan(value):
        return None
    if not 0 <= value < 1e9:
        raise InvalidInputError(f"{field}.{name}", "must be a measured value, not below zero")
    return value


def _largest(sessions: list[Session], direction: int) -> Session | None:
    matching = [s for s in sessions if s.direction == direction and s.stop - s.start > 1]
    return max(matching, key=lambda session: session.moved_ah, default=None)


def _rows(log: Log, session: Session | None, pack: Pack) -> Log | None:
    if session is None:
        return None
    rows = log.rows(session.start, session.stop)
    onset_ah = rows.charge_ah[-1] - session.direction * session.moved_ah
    return replace(rows, charge_ah=rows.charge_ah - onset_ah).per_cell(pack)
