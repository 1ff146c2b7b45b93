"""Capacity and resistance for each cell of a series string (Oyarbide et al. 2020, section 5)."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge_services.core.call import Call
from cellgauge_services.core.errors import DeclinedError
from cellgauge_services.core.intervals import Interval
from cellgauge_services.estimation.results import MethodResults
from cellgauge_services.methods import current_step, full_cycle
from cellgauge_services.methods.answer import Answer
from cellgauge_services.methods.cell_deviation.finding import Diagnosis
from cellgauge_services.methods.cell_spread.cells import estimate_cells
from cellgauge_services.methods.evidence import Evidence
from cellgauge_services.methods.method import LogMethod
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.signals.cell_extremes import filled
from cellgauge_services.signals.log import Log, Session
from cellgauge_services.signals.spikes import blank_electrical_spikes

RECENT_SESSIONS = 6
OWN_SHARE = 0.6
"""Assumed: the share of a calibrated method's error that is each cell's own. The rest is the same
in every cell of one pack, and cancels in a relative capacity."""
RESISTANCE_MARGIN = 0.1  # Assumed: the share above the others by which a cell stands out.


def estimate(evidence: Evidence, results: MethodResults, whole: Answer) -> list[Answer]:
    """With the calibrated method that answered for the pack; else by comparing the cells."""
    log, pack, call = evidence.log, evidence.pack, evidence.call
    if not log.cell_ids:
        return []
    method = next((m for m in results.readings if m.section and m in results.answers), None)
    if method is None:
        is_cycled = full_cycle.METHOD in results.answers
        resistance = whole.resistance
        if resistance is None:
            with suppress(DeclinedError):
                resistance = current_step.estimate(log, pack, Call())
        return estimate_cells(
            log, evidence.sessions, pack, call, _weakest_ah(whole), resistance, not is_cycled
        )
    answered = [reading.session for reading in results.readings[method] if reading.answer]
    session = max(answered[-RECENT_SESSIONS:], key=lambda session: session.moved_ah)
    # The rest before the session goes with it, since a method may read the onset.
    rows = log.rows(session.start - session.from_rest, session.stop)
    session = replace(session, start=int(session.from_rest), stop=len(rows))
    one_cell = replace(pack, series_cell_count=1)
    answers = []
    for cell in range(len(log.cell_ids)):
        call.check_wanted()
        outcome = call.attempt(_read_cell, rows, cell, session, method, one_cell, call)
        if isinstance(outcome, DeclinedError):
            message = f"Cells were declined, first cell {cell + 1}, as {outcome}."
            call.notes.warn(codes.WARNING_CODE_RESULT_UNAVAILABLE, "cells", message)
            outcome = Answer()
        answers.append(outcome)
    if capacities := [answer.capacity_ah.value for answer in answers if answer.capacity_ah]:
        median_ah = max(float(np.median(capacities)), 1e-12)
        answers = [
            a._replace(relative_capacity=a.capacity_ah and _relative(a.capacity_ah, median_ah))
            for a in answers
        ]
    if whole.resistance and not results.answers[method].resistance:
        stepped = estimate_cells(log, [], pack, Call(), None, whole.resistance)
        return [a._replace(resistance=b.resistance) for a, b in zip(answers, stepped, strict=True)]
    return answers


def weakest(cells: Sequence[Answer], diagnosis: Diagnosis) -> int | None:
    """The position of the cell with the most serious finding, or else of one that stands out."""
    if diagnosis.weakest is not None:
        return diagnosis.weakest
    position = _standing_out(cells)
    return None if position in diagnosis.unread else position


def _standing_out(cells: Sequence[Answer]) -> int | None:
    """By capacity, or else by resistance. A cell with no result might be the weakest."""
    shares = [cell.relative_capacity for cell in cells if cell.relative_capacity]
    ohms = np.array([cell.resistance.ohm.value for cell in cells if cell.resistance])
    if len(shares) == len(cells) and min(shares).upper < 1:
        return shares.index(min(shares))
    if len(ohms) == len(cells) > 1 and len(shares) in (0, len(cells)):
        # The cells share most of their resistances' error, so it is their differences that count.
        others = np.delete(ohms, ohms.argmax())
        if ohms.max() > np.median(others) * (1 + RESISTANCE_MARGIN) + 4 * others.std():
            return int(ohms.argmax())
    return None


def _weakest_ah(whole: Answer) -> Interval | None:
    """The weakest cell holds what the string delivers, and what balancing would recover."""
    usable, gain = whole.capacity_ah, whole.imbalance and whole.imbalance.recoverable_ah
    if not (usable and gain):
        return usable
    return Interval(*(side + gain.value for side in usable)).widened(gain.half_width).clipped()


def _relative(capacity_ah: Interval, median_ah: float) -> Interval:
    return Interval.around(capacity_ah.value, OWN_SHARE * capacity_ah.half_width).scaled(
        1 / median_ah
    )


def _read_cell(
    rows: Log, cell: int, session: Session, method: LogMethod, pack: Pack, call: Call
) -> Answer:
    voltage_v = rows.cell_voltages_v[cell].copy()
    scale_ah = np.full(len(rows), pack.nominal_capacity_ah or pack.cell_capacity_ah, np.float64)
    blank_electrical_spikes(rows.time_s, rows.current_a.copy(), voltage_v, rows.soc, scale_ah)
    cell_v = filled(voltage_v, rows.voltage_v / len(rows.cell_ids))
    if cell_v is None:
        raise DeclinedError("telemetry.cell_voltages", "has too many missing values")
    assert method.estimate_session is not None
    return method.estimate_session(replace(rows, voltage_v=cell_v), session, pack, call)
