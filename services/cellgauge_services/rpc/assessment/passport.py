"""`ExportPassport`: a record as the Product Condition of IDTA 02035-5, version 1.0.1.

Its names and units are the specification's: percent, kilowatt-hours and minutes.
"""

import json
import math
from datetime import UTC, datetime
from typing import Any

import numpy as np

from cellgauge.v1 import assessment_service_pb2 as messages
from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge.v1.battery_record_pb2 import BatteryRecord
from cellgauge_services.assessment.record.use import TEMPERATURE_EDGES_C
from cellgauge_services.core.call import Call, Notes
from cellgauge_services.core.errors import DeclinedError, InvalidInputError
from cellgauge_services.profiles.store import ProfileStore
from cellgauge_services.rpc.assessment.battery import assess_battery

Request = messages.ExportPassportRequest
Json = dict[str, Any]

UNIX_TIMES_S = (946_684_800, 7_258_118_400)  # Derived: the years 2000 to 2200.
FIRST_DAYS_S = 30 * 86400  # A record that begins this soon misses no use that counts.
MOST_CYCLES = 2**32 - 1  # From IDTA's schema.
LARGEST_AMOUNT = 1e15
MISSING = codes.ERROR_REASON_MISSING_FIELD
NOTICE = (
    "These figures are estimates that Cellgauge made from the battery's logs. They are no "
    "certification, and come from no standard test. Accidents and other events are as the "
    "caller stated them."
)


def export_passport(
    request: Request, profiles: ProfileStore, call: Call
) -> messages.ExportPassportResponse:
    record, notes = request.record, call.notes
    if not record.covered_spans:
        raise InvalidInputError("record", "holds no log; send one from AssessBattery", MISSING)
    asked = messages.AssessBatteryRequest(record=record)
    found = call.run_apart(Notes(), assess_battery, asked, profiles, call)
    now = _timestamp(found.use.end_time_s, "record")
    values = {"StateOfCharge": 100 * _soc(request, found), **_lifetime_use(request, found, notes)}
    notice = NOTICE
    if "energy_wh" in found:
        energy = found.energy_wh
        values["RemainingCapacity"] = energy.value / 1000
        if "certified_energy_wh" in request:
            certified_wh = _amount(request.certified_energy_wh, "certified_energy_wh", lowest=1e-9)
            values["StateOfCertifiedEnergy"] = 100 * energy.value / certified_wh
        notice += (
            f" The remaining capacity lies from {energy.lower / 1000:.4g} to "
            f"{energy.upper / 1000:.4g} kWh, with a chance of 90 %."
        )
    else:
        notes.warn_unset("RemainingCapacity", "no log has told the battery's energy")
    document: Json = {
        name: {
            f"{name}Value": value if isinstance(value, int) else float(f"{value:.6g}"),
            "LastUpdate": now,
        }
        for name, value in values.items()
    }
    document["TemperatureInformation"] = {**_temperatures(request, notes), "LastUpdate": now}
    return messages.ExportPassportResponse(
        product_condition_json=json.dumps(document | _events(request)), notice=notice
    )


def _timestamp(time_s: float, field: str) -> str:
    if not UNIX_TIMES_S[0] <= time_s <= UNIX_TIMES_S[1]:
        raise InvalidInputError(field, "must be dated in Unix time, since a passport gives dates")
    return datetime.fromtimestamp(time_s, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def _amount(value: float, field: str, lowest: float = 0.0) -> float:
    if not lowest <= value < LARGEST_AMOUNT:
        raise InvalidInputError(field, "must be a real amount, above zero")
    return value


def _soc(request: Request, found: messages.AssessBatteryResponse) -> float:
    if "soc" in request:
        if not 0 <= request.soc <= 1:
            raise InvalidInputError("soc", "must be a fraction from 0 to 1")
        return request.soc
    if "soc" not in found:
        raise DeclinedError("soc", "is unset, and the record has none; a passport must give it")
    return found.soc.value


def _lifetime_use(
    request: Request, found: messages.AssessBatteryResponse, notes: Notes
) -> dict[str, float]:
    use, earlier, record = found.use, request.earlier_use, request.record
    if "earlier_use" not in request:
        is_dated = "in_service_time_s" in record
        if not is_dated or use.start_time_s - record.in_service_time_s > FIRST_DAYS_S:
            raise InvalidInputError(
                "earlier_use",
                "is unset, and the record may not cover the battery's whole life, whose cycles a "
                "passport must give; state the cycles before it",
                MISSING,
            )
        earlier = messages.EarlierUse(throughput_ah=0, throughput_wh=0)
    if use.throughput_ah and not use.equivalent_full_cycles:
        raise DeclinedError("record", "has neither a rating nor a capacity to count cycles by")
    cycles = _amount(earlier.equivalent_full_cycles, "earlier_use.equivalent_full_cycles")
    totals: dict[str, float] = {
        "NumberOfFullCycles": min(int(cycles + use.equivalent_full_cycles), MOST_CYCLES)
    }
    for name, field, logged, scale in (
        ("CapacityThroughput", "throughput_ah", use.throughput_ah, 1),
        ("EnergyThroughput", "throughput_wh", use.energy_in_wh + use.energy_out_wh, 1000),
    ):
        if field not in earlier:
            notes.warn_unset(name, f"it needs earlier_use.{field}")
        elif not logged or record.use_totals.soc_moved_without_current:
            notes.warn_unset(name, "the logs did not count all of it")
        else:
            totals[name] = (
                _amount(getattr(earlier, field), f"earlier_use.{field}") + logged
            ) / scale
    return totals


def _temperatures(request: Request, notes: Notes) -> Json:
    record: BatteryRecord = request.record
    found: Json = {}
    if known_c := [value for value in record.open_session.temperature_c if math.isfinite(value)]:
        found["MeasuredTemp"] = round(known_c[-1], 1)
    if "allowed_temperature_c" not in request:
        return found
    lowest_c, highest_c = request.allowed_temperature_c.min, request.allowed_temperature_c.max
    if not (lowest_c < highest_c and {lowest_c, highest_c} <= set(TEMPERATURE_EDGES_C[1:-1])):
        raise InvalidInputError(
            "allowed_temperature_c", "must rise, and each end be a multiple of 5 from -25 to 65"
        )
    if not (minutes := np.array(record.use_totals.seconds_by_temperature) / 60).size:
        notes.warn_unset("TimeExtremeHighTemp", "no log had a temperature")
        return found
    found["TimeExtremeHighTemp"] = round(minutes[highest_c <= TEMPERATURE_EDGES_C[:-1]].sum(), 1)
    found["TimeExtremeLowTemp"] = round(minutes[lowest_c >= TEMPERATURE_EDGES_C[1:]].sum(), 1)
    message = "The time outside the allowed temperatures counts only the time that was logged."
    notes.warn(codes.WARNING_CODE_ASSUMPTION_MADE, "allowed_temperature_c", message)
    return found


def _events(request: Request) -> Json:
    if "accidents" not in request or not all(request.accidents.document_ids):
        raise InvalidInputError(
            "accidents",
            "must give each accident's document id, since no log tells them; send it empty to "
            "state that there were none",
            MISSING,
        )
    events: Json = {"InformationOnAccidents": list(dict.fromkeys(request.accidents.document_ids))}
    for index, event in enumerate(request.negative_events):
        field = f"negative_events[{index}]"
        if not event.description:
            raise InvalidInputError(f"{field}.description", "must say what happened", MISSING)
        when = _timestamp(event.time_s, f"{field}.time_s")
        entry = {"NegativeEventValue": event.description, "LastUpdate": when}
        events.setdefault("NegativeEvents", []).append(entry)
    return events
