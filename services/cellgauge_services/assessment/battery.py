"""Assesses one battery: adds its log to its record, and answers from the two."""

from collections.abc import Sequence
from typing import NamedTuple

from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge.v1.battery_record_pb2 import BatteryRecord
from cellgauge.v1.finding_pb2 import Finding
from cellgauge.v1.telemetry_pb2 import Telemetry
from cellgauge_services.assessment.outlook import Outlook, Stated, look_ahead
from cellgauge_services.assessment.record import health as recorded
from cellgauge_services.assessment.record.findings import update_findings
from cellgauge_services.assessment.record.update import LogResults, add_log
from cellgauge_services.assessment.warranty import Limit
from cellgauge_services.core.call import Call, Notes
from cellgauge_services.core.errors import DeclinedError
from cellgauge_services.estimation.capacity import Capacity, warn_of_resistance
from cellgauge_services.estimation.health import Health, health_of
from cellgauge_services.estimation.odd_cells import incidental_diagnosis
from cellgauge_services.estimation.state import State
from cellgauge_services.methods.answer import Resistance
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.signals.intake import read_log

SOC_FIELDS = ("soc", "telemetry.soc")


class AssessmentInputs(NamedTuple):
    record: BatteryRecord
    """The battery's, or an empty one. The assessment updates it in place."""
    pack: Pack
    telemetry: Telemetry
    odometer_km: float | None
    limits: Sequence[Limit]
    life: Stated


class Assessment(NamedTuple):
    latest: LogResults | DeclinedError | None
    """What the log told by itself, or why it was left out. None if it had no new sample."""
    log_notes: Notes
    health: Health
    resistance: Resistance | None
    findings: Sequence[Finding]
    outlook: Outlook


def assess(inputs: AssessmentInputs, call: Call) -> Assessment:
    """A log that tells nothing leaves the record as it was. A wrong one is an error."""
    record, pack, notes, log_notes = inputs.record, inputs.pack, call.notes, Notes()
    is_first = not record.covered_spans
    outcome = call.run_apart(log_notes, _add, inputs, call)
    notes.adopt(log_notes)
    latest = outcome if isinstance(outcome, LogResults) else None
    is_newest = latest is not None and not latest.is_late
    if inputs.odometer_km is not None:
        _set_odometer(record, inputs.odometer_km, is_newest, notes)
    capacity = latest.capacity if latest else None
    if is_first and isinstance(capacity, Capacity):
        health = capacity.health  # It also has the checks that a record does not keep.
    else:
        end_s = record.covered_spans[-1].end_time_s if record.covered_spans else 0.0
        health = health_of(recorded.pooled(record), pack, end_s, recorded.most_held(record))
    notes.adopt(health.notes)
    unset = capacity.unset if isinstance(capacity, Capacity) else {"capacity_ah": capacity}
    if not health.combined.capacity_ah:
        notes.warn_unset("capacity_ah", unset.get("capacity_ah") or "no log so far has told it")
    if resistance := recorded.resistance(record):
        warn_of_resistance(resistance, record.covered_spans[-1].end_time_s, notes)
    elif "resistance_ohm" in unset:
        notes.warn_unset("resistance_ohm", unset["resistance_ohm"])
    findings: Sequence[Finding] = record.findings
    if latest and is_newest:
        health = _with_soc_check(health, latest, notes)
        findings = _findings(record, latest)
    outlook = look_ahead(record, health, pack, inputs.life, inputs.limits, call)
    return Assessment(outcome, log_notes, health, resistance, findings, outlook)


def _add(inputs: AssessmentInputs, call: Call) -> LogResults | DeclinedError | None:
    if inputs.record.covered_spans and not inputs.telemetry.ListFields():
        return None
    try:
        log = read_log(inputs.telemetry, inputs.pack, call, needs=())
        return add_log(inputs.record, log, inputs.pack, call)
    except DeclinedError as refusal:
        message = f"The log was left out: {refusal}."
        call.notes.warn(codes.WARNING_CODE_INPUT_SKIPPED, "telemetry", message)
        return refusal.with_traceback(None)


def _set_odometer(record: BatteryRecord, km: float, is_newest: bool, notes: Notes) -> None:
    """A lower reading belongs to an earlier day, unless it comes with the newest samples."""
    if km < record.odometer_km:
        outcome = "replaces it" if is_newest else "was ignored; to correct it, send a newer log too"
        message = f"The odometer reads less than the record's {record.odometer_km:,.0f} km, and "
        notes.warn(codes.WARNING_CODE_ASSUMPTION_MADE, "odometer_km", f"{message}{outcome}.")
    record.odometer_km = km if is_newest else max(km, record.odometer_km)


def _with_soc_check(health: Health, latest: LogResults, notes: Notes) -> Health:
    """Adds how far the BMS's SOC is off at the record's end, and the warnings on the SOC."""
    if not isinstance(latest.state, State):
        notes.warn_unset("soc", latest.state)
        return health
    notes.adopt_about(SOC_FIELDS, latest.state_notes)
    if (at_end := latest.state.combined).soc_error is None:
        return health
    disagrees = health.combined.disagrees or at_end.disagrees
    return health._replace(
        combined=health.combined._replace(soc_error=at_end.soc_error, disagrees=disagrees)
    )


def _findings(record: BatteryRecord, latest: LogResults) -> list[Finding]:
    if isinstance(latest.capacity, Capacity):
        return update_findings(record, latest.capacity.diagnosis, latest.evidence.log)
    return update_findings(record, incidental_diagnosis(latest.evidence), latest.evidence.log)
