"""Keeps a battery's findings from one log to the next."""

from copy import copy

from cellgauge.core.times import DAY_S
from cellgauge.v1.battery_record_pb2 import BatteryRecord
from cellgauge.v1.finding_pb2 import FINDING_TREND_UNKNOWN, Finding
from cellgauge_services.assessment.record.cells import add_cells
from cellgauge_services.estimation.finding_messages import to_messages
from cellgauge_services.methods.cell_deviation.finding import (
    LOW_CHARGE,
    SELF_DISCHARGE,
    SENSOR_FAULT,
    URGENCY,
    Diagnosis,
)
from cellgauge_services.methods.evidence import Evidence

KEPT_BYTES = 4096  # About ten findings.
SETTLING_S = 7 * DAY_S  # Assumed: a fault that has lasted this long shows in the cells' history.


def update_findings(
    record: BatteryRecord, diagnosis: Diagnosis, evidence: Evidence
) -> list[Finding]:
    """All that stand, the most serious first. The record keeps as many as it has room for.

    An earlier finding stands until a log, or the cells' history, could have shown it and does not.
    A short log shows a leak only as a low charge, so a cell that still lags keeps its leak.
    """
    log = evidence.log
    history = add_cells(record.cell_history, evidence, diagnosis) or Diagnosis([], [])
    new = to_messages(_with_history(diagnosis, history).findings, log)
    lagging = {_cells(each) for each in new if each.kind == LOW_CHARGE}
    judged = {*diagnosis.checked, *(each.kind for each in new)}
    if LOW_CHARGE in judged:
        judged.add(SELF_DISCHARGE)
    renewed = {(_cells(each), each.kind) for each in new}
    explained = {_cells(each) for each in new if each.trend != FINDING_TREND_UNKNOWN}
    compared, followed = ({log.cell_ids[c] for c in each.compared} for each in (diagnosis, history))

    def stands(old: Finding) -> bool:
        cells = set(filter(None, _cells(old)))
        if _cells(old) in explained and old.trend == FINDING_TREND_UNKNOWN:
            return False
        is_settled = log.time_s[-1] - old.time_s > SETTLING_S and bool(cells & followed)
        is_judged = old.kind in judged and (not cells or bool(cells & compared))
        if not (is_judged or (is_settled and old.kind in history.checked)):
            return True
        return old.kind == SELF_DISCHARGE and _cells(old) in lagging

    earlier = (old for old in record.findings if (_cells(old), old.kind) not in renewed)
    kept = list(map(copy, filter(stands, earlier)))
    leaking = {_cells(each) for each in kept if each.kind == SELF_DISCHARGE}
    findings = kept + [f for f in new if not (f.kind == LOW_CHARGE and _cells(f) in leaking)]
    findings.sort(key=_order)
    del record.findings[:]
    room = KEPT_BYTES
    for finding in findings:
        if finding.ByteSize() <= room:
            record.findings.append(finding)
            room -= finding.ByteSize()
    return findings


def _with_history(diagnosis: Diagnosis, history: Diagnosis) -> Diagnosis:
    """Where the history names a cell, its cause stands in for the one that a day suggests."""
    explained = {cell for finding in history.findings for cell in finding.cells}
    own = [
        each
        for each in diagnosis.findings
        if (each.kind == SENSOR_FAULT and not each.is_offset) or explained.isdisjoint(each.cells)
    ]
    return diagnosis._replace(findings=own + history.findings)


def _cells(finding: Finding) -> tuple[str, ...]:
    return finding.cell_id, *finding.group_cell_ids


def _order(finding: Finding) -> tuple[bool, int, float]:
    urgency = URGENCY.index(finding.kind) if finding.kind in URGENCY else len(URGENCY)
    return not finding.cell_id, urgency, -finding.size.value
