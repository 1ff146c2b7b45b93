"""Writes the capacity service's results as their messages."""

import math
from typing import Any

from cellgauge.v1 import capacity_service_pb2 as messages
from cellgauge_services.calibration.report import HeldOut, write_held_out
from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.intervals import Interval
from cellgauge_services.estimation.capacity import Capacity, SessionResult
from cellgauge_services.estimation.combining import combine
from cellgauge_services.estimation.finding_messages import to_messages
from cellgauge_services.estimation.health import Health
from cellgauge_services.estimation.pooling import running_throughput
from cellgauge_services.estimation.refusals import most_telling
from cellgauge_services.methods.answer import Answer, Imbalance, Resistance
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.rpc.bms_check import write_bms_check
from cellgauge_services.runtime.status import reason_name
from cellgauge_services.signals.log import CHARGE, Log, Session

Response = messages.EstimateCapacityResponse


def write_capacity(result: Capacity, log: Log, pack: Pack, response: Response) -> None:
    response.method = result.health.combined.method
    write_health(result.health, response)
    if result.resistance:
        write_latest_resistance(result.resistance, log.time_s.item(-1), response)
    for method, answer in result.results.answers.items():
        if not answer.imbalance:
            _write_method(answer, response.method_estimates.add(method=method.code))
    throughput_ah = running_throughput(log.charge_ah)
    for session in result.sessions:
        message = response.sessions.add()
        _write_session(session.session, log, throughput_ah, message)
        _write_session_answer(session, result, pack, message)
    if result.imbalance:
        _write_imbalance(result.imbalance, response.cell_imbalance)
    response.findings.extend(to_messages(result.diagnosis.findings, log))
    if result.cells:
        _write_cells(result, log, pack, response)


def write_health(health: Health, response: Any) -> None:
    """Fill in capacity and energy, each as a share of its rating, their time and the BMS check."""
    combined = health.combined
    write_bms_check(combined, response.bms_check)
    for name, interval in (
        ("capacity_ah", combined.capacity_ah),
        ("energy_wh", combined.energy_wh),
        ("soh", health.soh),
        ("energy_soh", health.energy_soh),
    ):
        if interval:
            interval.write(getattr(response, name))
    if health.time_s is not None:
        response.health_time_s = health.time_s


def write_latest_resistance(resistance: Resistance, end_s: float, response: Any) -> None:
    _write_resistance(resistance, response)
    response.resistance_time_s = end_s if resistance.time_s is None else resistance.time_s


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
    _, results, notes = result
    if not results.answers:
        if results.refusals:
            refusal = most_telling(list(results.refusals.values()))
            message.skip_reason, message.skip_code = str(refusal), reason_name(refusal.reason)
        return
    is_alone, combined = len(whole.sessions) == 1, whole.health.combined
    if not (is_alone and results.answers == whole.results.answers):
        combined = combine(results, pack, "capacity_ah", notes)
    message.method, message.bms_disagrees = combined.method, combined.disagrees
    if combined.capacity_ah:
        _write_capacity(combined.capacity_ah, pack, message)
    if combined.energy_wh:
        combined.energy_wh.write(message.energy_wh)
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
    if result.weakest_cell is not None:
        response.weakest_cell_id = log.cell_ids[result.weakest_cell]


def write_reports(reports: list[HeldOut], response: messages.CalibrateCapacityResponse) -> None:
    """A report on one indicator is its rank; the others are the methods' errors."""
    write_held_out([report for report in reports if not report.indicator], response)
    for report in (report for report in reports if report.indicator):
        response.indicator_ranks.add(
            indicator=report.indicator,
            span_fraction=report.span or None,
            held_out_error=report.message(),
        )
