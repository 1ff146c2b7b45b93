"""`AssessBattery`: adds the log to the record, and answers from the record."""

from cellgauge import verdicts
from cellgauge.records import FORMAT_VERSION
from cellgauge.v1 import assessment_service_pb2 as messages
from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge.v1.battery_record_pb2 import BatteryRecord
from cellgauge.verdicts import claim_warning
from cellgauge_services.core.call import Call, Notes
from cellgauge_services.core.errors import DeclinedError, InvalidInputError
from cellgauge_services.core.intervals import Interval
from cellgauge_services.estimation import staleness
from cellgauge_services.estimation.bms import Checked, merge_and_check
from cellgauge_services.estimation.capacity import Capacity, method_of
from cellgauge_services.estimation.odd_cells import incidental_diagnosis
from cellgauge_services.estimation.rating import question_rating
from cellgauge_services.estimation.record import checks, health
from cellgauge_services.estimation.record.update import Added, add_log
from cellgauge_services.methods.answer import Resistance
from cellgauge_services.methods.evidence import Evidence
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.profiles.store import ProfileStore
from cellgauge_services.rpc.assessment.findings import update_findings
from cellgauge_services.rpc.assessment.outlook import read_terms, write_outlook
from cellgauge_services.rpc.assessment.use import write_use
from cellgauge_services.rpc.bms_check import write_bms_check
from cellgauge_services.rpc.capacity import response as capacity_response
from cellgauge_services.signals.intake import read_log
from cellgauge_services.signals.order import LATEST_TIME_S

Request = messages.AssessBatteryRequest
Response = messages.AssessBatteryResponse

FURTHEST_KM = 1e8  # Assumed: beyond any vehicle's.
HEALTH_FIELDS = ("capacity_ah", "energy_wh", "soh", "energy_soh", "health_time_s")
HEALTH_CODES = (codes.WARNING_CODE_BMS_DISAGREES, codes.WARNING_CODE_RATING_IN_DOUBT)


def assess_battery(request: Request, profiles: ProfileStore, call: Call) -> Response:
    notes, response = call.notes, Response()
    terms = read_terms(request, notes)
    pack, record = _open(request, response.record, profiles, notes), response.record
    is_first = not record.covered_spans
    added = _add(request, record, pack, call)
    if "odometer_km" in request:
        _set_odometer(request.odometer_km, bool(added and not added.is_late), record, notes)
    details = added.capacity if added and isinstance(added.capacity, Capacity) else None
    if added and details:
        capacity_response.fill(response.capacity_details, details, added.log, pack, notes)
    checked = details.checked if is_first and details else _from_record(record, pack, notes)
    _write_health(checked, added, pack, response, notes)
    _write_findings(added, pack, response, call)
    if "soc" in record:
        response.soc.CopyFrom(record.soc)
    if "resistance_ohm" in record:
        _write_resistance(record, response, notes)
    write_use(record, checked.capacity_ah, response.use)
    _write_verdict(terms.end_of_life_soh, response, notes)
    write_outlook(request, terms, checked, pack, response, call)
    return response


def _open(request: Request, record: BatteryRecord, profiles: ProfileStore, notes: Notes) -> Pack:
    """Copy the request's record into `record`, with the request's ratings and its first day."""
    if request.record.ByteSize():
        checks.check_whole(request.record)
        record.CopyFrom(request.record)
    record.format_version = FORMAT_VERSION
    pack = profiles.pack(request.battery, notes)
    checks.claim(record, request.battery_id, pack, notes)
    if "claimed_energy_wh" in request and pack.nominal_energy_wh is None:
        if not 1e-9 <= request.claimed_energy_wh <= 1e10:
            raise InvalidInputError("claimed_energy_wh", "must be in watt-hours, above zero")
        pack.nominal_energy_wh = request.claimed_energy_wh
        claim = claim_warning(request.claimed_energy_wh)
        notes.warn(claim.code, claim.field, claim.message)
    if "in_service_time_s" in request:
        if not abs(request.in_service_time_s) < LATEST_TIME_S:
            raise InvalidInputError("in_service_time_s", "must be in seconds, on the log's clock")
        record.in_service_time_s = request.in_service_time_s
    if not 0 <= request.odometer_km <= FURTHEST_KM:
        raise InvalidInputError("odometer_km", "must be the distance driven, in kilometres")
    return pack


def _set_odometer(km: float, is_newest: bool, record: BatteryRecord, notes: Notes) -> None:
    """A lower reading belongs to an earlier day, unless it comes with the newest samples."""
    if km < record.odometer_km:
        outcome = "replaces it" if is_newest else "was ignored; to correct it, send a newer log too"
        message = f"The odometer reads less than the record's {record.odometer_km:,.0f} km, and "
        notes.warn(codes.WARNING_CODE_ASSUMPTION_MADE, "odometer_km", f"{message}{outcome}.")
    record.odometer_km = km if is_newest else max(km, record.odometer_km)


def _add(request: Request, record: BatteryRecord, pack: Pack, call: Call) -> Added | None:
    """A log that tells nothing leaves the record as it was. A wrong one is an error."""
    if record.covered_spans and not request.telemetry.ByteSize():
        return None
    try:
        return add_log(record, read_log(request.telemetry, pack, call, needs=()), pack, call)
    except DeclinedError as refusal:
        message = f"The log was left out: {refusal}."
        call.notes.warn(codes.WARNING_CODE_INPUT_SKIPPED, "telemetry", message)
        return None


def _from_record(record: BatteryRecord, pack: Pack, notes: Notes) -> Checked:
    """What the newest log said of health by itself gives way to what all logs say."""
    for code, field in list(notes.warnings):
        if field in HEALTH_FIELDS or code in HEALTH_CODES:
            del notes.warnings[code, field]
    found = health.pooled(record, notes)
    checked = merge_and_check(found, pack, "capacity_ah", notes)
    held = health.most_held(record)
    question_rating(checked.capacity_ah, checked.energy_wh, found, pack, notes, held)
    return checked


def _write_health(
    checked: Checked, added: Added | None, pack: Pack, response: Response, notes: Notes
) -> None:
    capacity_response.write_health(checked.capacity_ah, checked.energy_wh, pack, response, notes)
    write_bms_check(checked, response.bms_check)
    if added and (at_end := added.soc_check) and at_end.soc_error:
        at_end.soc_error.write(response.bms_check.soc_error)
        response.bms_check.disagrees |= at_end.disagrees
    if checked.capacity_ah or checked.energy_wh:
        response.method = method_of(checked.found)
        notes.warnings.pop((codes.WARNING_CODE_STALE_ESTIMATE, "health_time_s"), None)
        end_s = response.record.covered_spans[-1].end_time_s
        response.health_time_s = staleness.health_time_s(checked.found, end_s, notes)
    if not checked.capacity_ah:
        is_declined = added and isinstance(added.capacity, DeclinedError)
        cause = added.capacity if added and is_declined else "no log so far has told it"
        notes.warn_unset("capacity_ah", cause)


def _write_findings(added: Added | None, pack: Pack, response: Response, call: Call) -> None:
    """Late samples tell nothing of today's cells."""
    if added is None or added.is_late:
        response.findings.extend(response.record.findings)
    elif isinstance(added.capacity, Capacity):
        update_findings(added.capacity.diagnosis, added.log, response)
    else:
        update_findings(incidental_diagnosis(Evidence(added.log, pack, call)), added.log, response)


def _write_resistance(record: BatteryRecord, response: Response, notes: Notes) -> None:
    ohm, end_s = record.resistance_ohm, record.covered_spans[-1].end_time_s
    response.resistance_ohm.CopyFrom(ohm)
    response.resistance_conditions.CopyFrom(record.resistance_conditions)
    notes.forget_unset("resistance_ohm")
    notes.warnings.pop((codes.WARNING_CODE_STALE_ESTIMATE, "resistance_time_s"), None)
    last = Resistance(Interval(ohm.value, ohm.lower, ohm.upper), time_s=record.resistance_time_s)
    response.resistance_time_s = staleness.resistance_time_s(last, end_s, notes)


def _write_verdict(end_of_life_soh: float, response: Response, notes: Notes) -> None:
    of_what, soh = None, None
    if "soh" in response:
        of_what, soh = "capacity", response.soh
    elif "energy_soh" in response:
        of_what, soh = "energy", response.energy_soh
    rating = "battery.nominal_" + ("energy_wh" if of_what == "energy" else "capacity_ah")
    in_doubt = (codes.WARNING_CODE_RATING_IN_DOUBT, rating) in notes.warnings
    response.verdict = verdicts.verdict_of(soh, end_of_life_soh, in_doubt)
    response.verdict_text = f"{verdicts.HEADLINES[response.verdict]}."
    if soh and of_what and not in_doubt:
        response.verdict_text += f" {verdicts.share_sentence(soh, of_what)}"
