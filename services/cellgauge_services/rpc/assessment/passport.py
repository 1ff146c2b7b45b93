"""`ExportPassport`: a record as the Product Condition of IDTA 02035-5.

Its names and units are the specification's: percent, kilowatt-hours, ampere-hours and minutes.
"""

import json
import math
from datetime import UTC, datetime
from typing import Any

import numpy as np

from cellgauge.v1 import assessment_service_pb2 as messages
from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge.v1.battery_record_pb2 import BatteryRecord
from cellgauge_services.assessment.battery import record_health
from cellgauge_services.assessment.record import leaps
from cellgauge_services.assessment.record.health import start_s
from cellgauge_services.assessment.record.use import TEMPERATURE_EDGES_C, unlogged_share
from cellgauge_services.core.call import Call, Notes
from cellgauge_services.core.errors import DeclinedError, InvalidInputError, quoted
from cellgauge_services.estimation.health import Health
from cellgauge_services.profiles.store import ProfileStore
from cellgauge_services.rpc.assessment.request import open_record
from cellgauge_services.rpc.assessment.use import write_totals

Request = messages.ExportPassportRequest
Json = dict[str, Any]

UNIX_TIMES_S = (946_684_800, 7_258_118_400)  # Derived: the years 2000 to 2200.
FIRST_DAYS_S = 30 * 86400  # A record that begins this soon misses no use that counts.
TOLD_GAPS, MOST_GAPS = 0.02, 0.1
"""Assumed: logs that miss the first share of their time draw a warning; past the second, their
totals are no lifetime's."""
FIRST_VERSION, VERSIONS = "1.0.1", ("1.0.1", "1.0.2")
MOST_CYCLES = 2**32 - 1  # From IDTA's schema.
THROUGHPUTS = (
    ("CapacityThroughput", "throughput_ah", 1),
    ("EnergyThroughput", "throughput_wh", 1000),
)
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
    record, notes = BatteryRecord(), call.notes
    if not request.record.covered_spans:
        raise InvalidInputError("record", "holds no log; send one from AssessBattery", MISSING)
    pack = open_record(
        messages.AssessBatteryRequest(record=request.record), record, profiles, Notes()
    )
    leaps.hold_unconfirmed_end(record, notes)
    health = record_health(record, pack)
    notes.adopt(health.notes)
    now = _timestamp(record.covered_spans[-1].end_time_s, "record")
    values = {"StateOfCharge": 100 * _soc(request, record)}
    document = _entries(values | _lifetime_use(request, record, health, notes), now)
    values, intervals = _remaining(request, health, notes)
    if health.time_s is not None:
        document |= _entries(values, _timestamp(health.time_s, "record"))
    document["TemperatureInformation"] = {
        **_temperatures(request, record, notes),
        "LastUpdate": now,
    }
    return messages.ExportPassportResponse(
        product_condition_json=json.dumps(document | _events(request)), notice=NOTICE + intervals
    )


def _entries(values: dict[str, float], last_update: str) -> Json:
    return {
        name: {
            f"{name}Value": value if isinstance(value, int) else float(f"{value:.6g}"),
            "LastUpdate": last_update,
        }
        for name, value in values.items()
    }


def _version(request: Request, notes: Notes) -> str:
    if not request.idta_version:
        notes.default("idta_version", FIRST_VERSION)
        message = (
            "RemainingCapacity is in kWh, as version 1.0.1 has it. A reader of 1.0.2 takes it for "
            "Ah, so name the version that yours reads."
        )
        notes.warn(codes.WARNING_CODE_ASSUMPTION_MADE, "idta_version", message)
    elif request.idta_version not in VERSIONS:
        problem = f"is {quoted(request.idta_version)}; give {' or '.join(VERSIONS)}"
        raise InvalidInputError("idta_version", problem)
    return request.idta_version or FIRST_VERSION


def _remaining(request: Request, health: Health, notes: Notes) -> tuple[dict[str, float], str]:
    """The entries on health, and the sentences that give their intervals."""
    energy_wh, values, intervals = health.combined.energy_wh, {}, ""
    energy = energy_wh and energy_wh.scaled(1 / 1000), "kWh"
    is_in_ah = _version(request, notes) != FIRST_VERSION
    capacity = (health.combined.capacity_ah, "Ah") if is_in_ah else energy
    for what, (size, unit) in (("capacity", capacity), ("energy", energy)):
        if size:
            values[f"Remaining{what.title()}"] = size.value
            intervals += (
                f" The remaining {what} lies from {size.lower:.4g} to {size.upper:.4g} {unit}, "
                "with a chance of 90 %."
            )
        else:
            notes.warn_unset(f"Remaining{what.title()}", f"no log has told it in {unit}")
    if energy_wh and "certified_energy_wh" in request:
        certified_wh = _amount(request.certified_energy_wh, "certified_energy_wh", lowest=1e-9)
        values["StateOfCertifiedEnergy"] = 100 * energy_wh.value / certified_wh
    return values, intervals


def _timestamp(time_s: float, field: str) -> str:
    if not UNIX_TIMES_S[0] <= time_s <= UNIX_TIMES_S[1]:
        raise InvalidInputError(field, "must be dated in Unix time, since a passport gives dates")
    return datetime.fromtimestamp(time_s, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def _amount(value: float, field: str, lowest: float = 0.0) -> float:
    if not lowest <= value < LARGEST_AMOUNT:
        raise InvalidInputError(field, "must be a real amount, above zero")
    return value


def _soc(request: Request, record: BatteryRecord) -> float:
    if "soc" in request:
        if not 0 <= request.soc <= 1:
            raise InvalidInputError("soc", "must be a fraction from 0 to 1")
        return request.soc
    if "soc" not in record:
        raise DeclinedError("soc", "is unset, and the record has none; a passport must give it")
    return record.soc.value


def _lifetime_use(
    request: Request, record: BatteryRecord, health: Health, notes: Notes
) -> dict[str, float]:
    if "lifetime_use" in request:
        return _stated_use(request.lifetime_use)
    if (missed := unlogged_share(record)) > MOST_GAPS:
        raise InvalidInputError(
            "lifetime_use",
            f"is unset, and the logs miss {missed * 100:.0f} % of the record's time, so their "
            "totals are not the battery's; state those of its whole life",
            MISSING,
        )
    if missed > TOLD_GAPS:
        message = f"The totals count no use in the {missed * 100:.0f} % of the time with no log."
        notes.warn(codes.WARNING_CODE_ASSUMPTION_MADE, "lifetime_use", message)
    use, earlier = messages.LoggedUse(), _earlier_use(request, record, notes)
    write_totals(record, record.use_totals, health.combined.capacity_ah, use)
    if use.throughput_ah and not use.equivalent_full_cycles:
        raise DeclinedError("record", "has neither a rating nor a capacity to count cycles by")
    cycles = _amount(earlier.equivalent_full_cycles, "earlier_use.equivalent_full_cycles")
    totals: dict[str, float] = {
        "NumberOfFullCycles": min(int(cycles + use.equivalent_full_cycles), MOST_CYCLES)
    }
    counted = use.throughput_ah, use.energy_in_wh + use.energy_out_wh
    for (name, field, scale), logged in zip(THROUGHPUTS, counted, strict=True):
        if field not in earlier:
            notes.warn_unset(name, f"it needs earlier_use.{field}")
        elif not logged or record.use_totals.soc_moved_without_current:
            notes.warn_unset(name, "the logs did not count all of it")
        else:
            totals[name] = (
                _amount(getattr(earlier, field), f"earlier_use.{field}") + logged
            ) / scale
    return totals


def _stated_use(use: messages.LifetimeUse) -> dict[str, float]:
    stated = {f.name: _amount(value, f"lifetime_use.{f.name}") for f, value in use.ListFields()}
    if "equivalent_full_cycles" not in stated:
        raise InvalidInputError("lifetime_use.equivalent_full_cycles", "is required", MISSING)
    cycles = min(int(use.equivalent_full_cycles), MOST_CYCLES)
    totals = {name: stated[field] / scale for name, field, scale in THROUGHPUTS if field in stated}
    return {"NumberOfFullCycles": cycles, **totals}


def _earlier_use(request: Request, record: BatteryRecord, notes: Notes) -> messages.EarlierUse:
    if record.replaced_batteries:
        message = (
            "The record shows that the battery was replaced, so the totals count from then, with "
            "no earlier_use. If it was not new then, give lifetime_use."
        )
        notes.warn(codes.WARNING_CODE_ASSUMPTION_MADE, "earlier_use", message)
    elif "earlier_use" in request:
        return request.earlier_use
    elif (
        "in_service_time_s" not in record
        or start_s(record) - record.in_service_time_s > FIRST_DAYS_S
    ):
        raise InvalidInputError(
            "earlier_use",
            "is unset, and the record may not cover the battery's whole life, whose cycles a "
            "passport must give; state the cycles before it",
            MISSING,
        )
    return messages.EarlierUse(throughput_ah=0, throughput_wh=0)


def _temperatures(request: Request, record: BatteryRecord, notes: Notes) -> Json:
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
