"""Writes the capacity service's results as their messages."""

import math
from typing import Any

from cellgauge.v1 import capacity_service_pb2 as messages
from cellgauge_services.calibration.report import HeldOut, write_held_out
from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.call import Notes
from cellgauge_services.core.intervals import Interval
from cellgauge_services.estimation.bms import merge_and_check
from cellgauge_services.estimation.capacity import Capacity, SessionResult, method_of
from cellgauge_services.estimation.each_cell import weakest
from cellgauge_services.estimation.pooling import running_throughput
from cellgauge_services.estimation.refusals import most_telling
from cellgauge_services.estimation.staleness import health_time_s, resistance_time_s
from cellgauge_services.methods.answer import Answer, Imbalance, Resistance
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.rpc.bms_check import write_bms_check
from cellgauge_services.rpc.findings import write_findings
from cellgauge_services.runtime.status import reason_name
from cellgauge_services.signals.log import CHARGE, Log, Session

Response = messages.EstimateCapacityResponse


def write(result: Capacity, log: Log, pack: Pack, notes: Notes) -> Response:
    response = Response()
    fill(response, result, log, pack, notes)
    return response


def fill(response: Response, result: Capacity, log: Log, pack: Pack, notes: Notes) -> None:
    response.method = method_of(result.checked.found)
    write_bms_check(result.checked, response.bms_check)
    capacity_ah, resistance, energy_wh = result.answer[:3]
    write_health(capacity_ah, energy_wh, pack, response, notes)
    _write_times(result, log, response, notes)
    if resistance:
        _write_resistance(resistance, response)
    for method, answer in result.found.answers.items():
        if not answer.imbalance:
            _write_method(answer, response.method_estimates.add(method=method.code))
    throughput_ah = running_throughput(log.charge_ah)
    for session in result.sessions:
        message = response.sessions.add()
        _write_session(session.session, log, throughput_ah, message)
        _write_session_answer(session, result, pack, message)
    if imbalance := result.answer.imbalance:
        _write_imbalance(imbalance, response.cell_imbalance)
    write_findings(result.diagnosis.findings, log, response)
    if result.cells:
        _write_cells(result, log, pack, response)
        if not response.weakest_cell_id:
            notes.warn_unset("weakest_cell_id", "no cell is clearly weaker than the others")


def write_health(
    capacity_ah: Interval | None,
    energy_wh: Interval | None,
    pack: Pack,
    response: Any,
    notes: Notes,
) -> None:
    """Fill in capacity and energy, and each as a share of its rating."""
    if capacity_ah:
        _write_capacity(capacity_ah, pack, response)
        if pack.nominal_capacity_ah is None:
            notes.warn_unset("soh", "it needs battery.nominal_capacity_ah")
    if energy_wh:
        _write_energy(energy_wh, pack, response, notes)


def _write_times(result: Capacity, log: Log, response: Response, notes: Notes) -> None:
    if result.answer.capacity_ah or result.answer.energy_wh:
        response.health_time_s = health_time_s(result.checked.found, log.time_s.item(-1), notes)
    if resistance := result.answer.resistance:
        response.resistance_time_s = resistance_time_s(resistance, log.time_s.item(-1), notes)


def _write_method(answer: Answer, message: messages.CapacityMethodEstimate) -> None:
    message.indicator = answer.indicator
    if answer.capacity_ah:
        answer.capacity_ah.write(message.capacity_ah)
    if answer.resistance:
        _write_resistance(answer.resistance, message)


def _write_capacity(
    capacity_ah: Interval, pack: Pack, message: Response | messages.Session | messages.CellEstimate
) -> None:
    capacity_ah.write(message.capacity_ah)
    if soh := pack.soh(capacity_ah):
        soh.write(message.soh)


def _write_energy(energy_wh: Interval, pack: Pack, response: Response, notes: Notes) -> None:
    energy_wh.write(response.energy_wh)
    if pack.nominal_energy_wh:
        energy_wh.scaled(1 / pack.nominal_energy_wh).write(response.energy_soh)
    elif not response.HasField("soh"):
        notes.warn_unset("energy_soh", "it needs battery.nominal_energy_wh")


def _write_resistance(
    resistance: Resistance, message: Response | messages.CapacityMethodEstimate
) -> None:
    resistance.ohm.write(message.resistance_ohm)
    message.resistance_conditions.CopyFrom(resistance.conditions())


def _write_session(
    session: Session, log: Log, throughput_ah: Floats, message: messages.Session
) -> None:
    is_charge = session.direction == CHARGE
    message.kind = messages.SESSION_KIND_CHARGE if is_charge else messages.SESSION_KIND_DISCHARGE
    message.start_time_s = log.time_s.item(session.start)
    message.end_time_s = log.time_s.item(session.stop - 1)
    if log.current_a.size:
        message.moved_ah = session.moved_ah
        message.throughput_ah = throughput_ah.item(session.stop - 1)
    if log.soc.size:
        soc = log.soc[session.start : session.stop]
        if math.isnan(soc.item(0) + soc.item(-1)):
            soc = soc[soc == soc]
        if soc.size:
            message.start_soc, message.end_soc = soc.item(0), soc.item(-1)


def _write_session_answer(
    result: SessionResult, whole: Capacity, pack: Pack, message: messages.Session
) -> None:
    _, found, notes = result
    if not found.answers:
        if found.refusals:
            refusal = most_telling(list(found.refusals.values()))
            message.skip_reason, message.skip_code = str(refusal), reason_name(refusal.reason)
        return
    is_alone, checked = len(whole.sessions) == 1, whole.checked
    if not (is_alone and found.answers == whole.found.answers):
        checked = merge_and_check(found, pack, "capacity_ah", notes)
    message.method = method_of(checked.found)
    if checked.capacity_ah:
        _write_capacity(checked.capacity_ah, pack, message)
    if checked.energy_wh:
        checked.energy_wh.write(message.energy_wh)
    if not is_alone:  # A lone session's warnings are the response's own.
        notes.write(message)


def _write_imbalance(imbalance: Imbalance, message: messages.CellImbalance) -> None:
    message.typical_spread_v, message.high_spread_v = imbalance[:2]
    if imbalance.rest_spread_v is not None:
        message.rest_spread_v = imbalance.rest_spread_v
    if imbalance.recoverable_ah:
        imbalance.recoverable_ah.write(message.recoverable_capacity_ah)


def _write_cells(result: Capacity, log: Log, pack: Pack, response: Response) -> None:
    for name, cell in zip(log.cell_ids, result.cells, strict=True):
        message = response.cells.add(id=name)
        if cell.capacity_ah:
            _write_capacity(cell.capacity_ah, pack, message)
        if cell.relative_capacity:
            cell.relative_capacity.write(message.relative_capacity)
        if cell.resistance and response.HasField("resistance_ohm"):
            cell.resistance.ohm.write(message.resistance_ohm)
    if (position := weakest(result.cells, result.diagnosis)) is not None:
        response.weakest_cell_id = log.cell_ids[position]


def write_reports(reports: list[HeldOut], response: messages.CalibrateCapacityResponse) -> None:
    """A report on one indicator is its rank; the others are the methods' errors."""
    write_held_out([report for report in reports if not report.indicator], response)
    for report in (report for report in reports if report.indicator):
        response.indicator_ranks.add(
            indicator=report.indicator,
            span_fraction=report.span or None,
            held_out_error=report.message(),
        )
