"""Finds the cycles of a raw log whose discharge measures the cell's capacity."""

from dataclasses import dataclass
from itertools import compress

import numpy as np

from cellgauge.errors import DeclinedError, InvalidArgumentError
from cellgauge.io import LogFile
from cellgauge.io.cycle_numbers import rising_cycle_numbers
from cellgauge.telemetry import to_telemetry
from cellgauge_services.calibration.usual_limits import between_usual_limits
from cellgauge_services.core import errors
from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.call import Call, Notes
from cellgauge_services.core.limits import Limits
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.runtime.status import reason_name
from cellgauge_services.signals.cycles import split_cycles
from cellgauge_services.signals.full_sessions import is_full, is_reported_full
from cellgauge_services.signals.intake import read_log
from cellgauge_services.signals.log import CHARGE, DISCHARGE, Log, Session
from cellgauge_services.signals.sessions import find_sessions
from cellgauge_services.signals.steady import is_near

# A discharge is steady, and so usable, if it moves this share of its charge within this share of
# its usual current. That admits constant power and a closing phase at constant voltage.
STEADY_SHARE, STEADY_TOLERANCE = 0.7, 0.2
# A cycle is left out if its capacity is this share off the median of so many on each side, as after
# a charge that was cut short, or in a slow check-up.
NEIGHBOURS, LARGEST_JUMP = 5, 0.025


@dataclass(frozen=True)
class RawCycle:
    log: Log
    discharge: Session
    """In the rows of `log`."""
    age_cycles: float

    @property
    def capacity_ah(self) -> float:
        return self.discharge.moved_ah

    @property
    def discharging(self) -> Log:
        return self.log.rows(self.discharge.start, self.discharge.stop)

    @property
    def current_a(self) -> float:
        """The discharge's median current, by charge moved."""
        current_a, moved_ah = self._steps()
        order = np.argsort(current_a)
        middle = np.searchsorted(np.cumsum(moved_ah[order]), moved_ah.sum() / 2)
        return float(current_a[order[min(middle, len(order) - 1)]])

    @property
    def is_steady(self) -> bool:
        current_a, moved_ah = self._steps()
        near = is_near(current_a, self.current_a, STEADY_TOLERANCE)
        return bool(moved_ah[near].sum() >= STEADY_SHARE * moved_ah.sum())

    def _steps(self) -> tuple[Floats, Floats]:
        rows = self.discharging
        return -rows.current_a, np.abs(np.diff(rows.charge_ah, prepend=rows.charge_ah[0]))


@dataclass(frozen=True)
class RawCell:
    name: str
    log: Log
    cycle_count: int
    steady: list[RawCycle]
    """The cycles with a steady discharge from full to empty."""
    varying: list[RawCycle]
    """Those that run from full to empty under a varying load."""
    notes: Notes
    full_charges: list[Log]
    """Where no cycle is steady: the rows around each charge from empty to full."""


def read_cell(file: LogFile, pack: Pack) -> RawCell:
    # No request carries the whole log, so only the file's own limit bounds it.
    call = Call(Limits(samples=2**62))
    try:
        log = read_log(to_telemetry(file), pack, call)
    except errors.CallError as fault:
        kind = DeclinedError if isinstance(fault, errors.DeclinedError) else InvalidArgumentError
        raise kind(f"{file.name}: {fault}", fault.field, reason_name(fault.reason)) from None
    spans = split_cycles(log, pack)
    if len(spans) == 1:
        spans = [(0, len(log))]  # A single test may charge after its discharge, and not before.
    numbers = rising_cycle_numbers(file)
    cycles = []
    for position, (start, stop) in enumerate(spans, 1):
        rows = log.rows(start, stop)
        discharges = [found for found in find_sessions(rows, pack) if found.direction == DISCHARGE]
        if discharge := max(discharges, key=lambda session: session.moved_ah, default=None):
            age = position if numbers is None else numbers[rows.source_rows[discharge.start]]
            cycles.append(RawCycle(rows, discharge, float(age)))
    full = list(compress(cycles, between_usual_limits([(c.log, c.discharge) for c in cycles])))
    steady = _without_jumps([cycle for cycle in full if cycle.is_steady])
    varying = [cycle for cycle in full if not cycle.is_steady]
    charges = [] if steady else _full_charges(log, pack)
    return RawCell(file.name, log, len(spans), steady, varying, call.notes, charges)


def _full_charges(log: Log, pack: Pack) -> list[Log]:
    """Each comes with the rows on either side, which show its ends."""
    sessions = find_sessions(log, pack)
    starts = [0, *(max(session.stop - 1, 0) for session in sessions)]
    stops = [*(session.start for session in sessions[1:]), len(log)]
    return [
        log.rows(start, stop)
        for session, start, stop in zip(sessions, starts, stops, strict=False)
        if session.direction == CHARGE
        and (is_full(log, session, pack) or is_reported_full(log, session))
    ]


def _without_jumps(cycles: list[RawCycle]) -> list[RawCycle]:
    """Leave out lone capacities. The median of a centred window follows any steady fall."""
    capacity_ah = np.array([cycle.capacity_ah for cycle in cycles])
    kept = []
    for index, cycle in enumerate(cycles):
        reach = min(NEIGHBOURS, index, len(cycles) - 1 - index)
        usual_ah = np.median(capacity_ah[index - reach : index + reach + 1])
        if index == 0 and len(cycles) > 1:
            usual_ah = max(usual_ah, capacity_ah[1])  # A test may begin with a part-charged cell.
        if abs(cycle.capacity_ah - usual_ah) <= LARGEST_JUMP * capacity_ah.max():
            kept.append(cycle)
    return kept
