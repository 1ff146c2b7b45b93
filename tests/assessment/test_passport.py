"""A simulated battery's record as a passport's product condition."""

import json

import jsonschema
import pytest

from cellgauge.v1.assessment_service_pb2 import ExportPassportRequest
from tests.support.estimates import declined, refused, warned
from tests.support.stack import call_rpc
from tests.support.vans import DAY_S, FIRST_DAY_S, assess, day, follow, quick_day, rows_of

EVERYTHING = {
    "accidents": {"document_ids": ["report 12", "report 12"]},
    "negative_events": [{"description": 'deep "discharge"', "time_s": FIRST_DAY_S}],
    "earlier_use": {"equivalent_full_cycles": 300, "throughput_ah": 1200, "throughput_wh": 4400},
    "allowed_temperature_c": {"min": -10, "max": 20},
    "certified_energy_wh": 7.5,
}


@pytest.fixture(scope="module")
def answer(channel):
    return follow(channel, [day(0), day(1)])


def export(channel, record, **fields):
    return call_rpc(channel, ExportPassportRequest(record=record, **fields))


def test_it_gives_the_record_in_the_passports_units(channel, answer):
    exported = export(channel, answer.record, **EVERYTHING)
    document = json.loads(exported.product_condition_json)
    values = {
        name: entry.get(f"{name}Value")
        for name, entry in document.items()
        if isinstance(entry, dict)
    }
    assert values["RemainingCapacity"] == pytest.approx(answer.energy_wh.value / 1000, rel=0.002)
    assert values["StateOfCertifiedEnergy"] == pytest.approx(
        100 * answer.energy_wh.value / 7.5, rel=0.002
    )
    assert values["StateOfCharge"] == 90
    assert values["NumberOfFullCycles"] == 301
    assert values["CapacityThroughput"] == pytest.approx(1200 + answer.use.throughput_ah, abs=0.01)
    assert values["EnergyThroughput"] == pytest.approx(4.418, abs=0.002)
    assert document["StateOfCharge"]["LastUpdate"].startswith("2023-11-16T11:")
    assert document["InformationOnAccidents"] == ["report 12"]
    heat = document["TemperatureInformation"]
    assert heat["TimeExtremeHighTemp"] == pytest.approx(2 * len(day(0)["soc"]), abs=3)
    assert (heat["TimeExtremeLowTemp"], heat["MeasuredTemp"]) == (0, 22)
    assert "no certification" in exported.notice


@pytest.mark.parametrize(
    "fields", [EVERYTHING, {"accidents": {}, "earlier_use": {}, "idta_version": "1.0.2"}]
)
def test_it_is_valid_against_the_schema(channel, answer, data, fields):
    schema = json.loads((data / "passport/schema.json").read_text())
    document = json.loads(export(channel, answer.record, **fields).product_condition_json)
    jsonschema.validate(document, schema)
    assert document.keys() <= schema["properties"].keys()


def test_it_invents_nothing(channel, answer):
    exported = export(channel, answer.record, accidents={}, earlier_use={})
    assert json.loads(exported.product_condition_json).keys() == {
        "StateOfCharge",
        "NumberOfFullCycles",
        "RemainingCapacity",
        "RemainingEnergy",
        "TemperatureInformation",
        "InformationOnAccidents",
    }
    assert refused(export, channel, answer.record, earlier_use={}).startswith("accidents")
    assert refused(export, channel, answer.record, accidents={}).startswith("earlier_use")


def test_a_record_from_the_first_day_needs_no_earlier_use(channel):
    record = assess(channel, day(0), in_service_time_s=FIRST_DAY_S).record
    assert "EnergyThroughput" in export(channel, record, accidents={}).product_condition_json


def test_it_needs_dates_and_an_soc(channel):
    undated = assess(channel, {**day(0), "time_s": day(0)["time_s"] - FIRST_DAY_S}).record
    assert "Unix time" in refused(export, channel, undated, **EVERYTHING)
    log = rows_of(day(0), slice(3))
    del log["soc"]
    assert declined(export, channel, assess(channel, log).record, **EVERYTHING).startswith("soc")


def entries(exported):
    return json.loads(exported.product_condition_json)


def test_the_version_decides_the_unit_of_the_remaining_capacity(channel, answer):
    kwh = answer.energy_wh.value / 1000
    for version, capacity in (("", kwh), ("1.0.1", kwh), ("1.0.2", answer.capacity_ah.value)):
        exported = export(channel, answer.record, idta_version=version, **EVERYTHING)
        for name, value in (("RemainingCapacity", capacity), ("RemainingEnergy", kwh)):
            assert entries(exported)[name][f"{name}Value"] == pytest.approx(value, rel=0.002)
        assert any(each.field == "idta_version" for each in exported.warnings) == (not version)
    assert "1.0.2" in refused(export, channel, answer.record, idta_version="2", **EVERYTHING)


def test_a_record_with_long_gaps_needs_the_callers_totals(channel):
    logs = [quick_day(number, 0.9) for number in range(0, 1000, 100)]
    record = follow(channel, logs, in_service_time_s=FIRST_DAY_S).record
    assert refused(export, channel, record, **EVERYTHING).startswith("lifetime_use")
    use = {"equivalent_full_cycles": 512.7, "throughput_wh": 7000}
    document = entries(export(channel, record, accidents={}, lifetime_use=use))
    assert document["NumberOfFullCycles"]["NumberOfFullCyclesValue"] == 512
    assert document["EnergyThroughput"]["EnergyThroughputValue"] == 7
    assert "CapacityThroughput" not in document
    assert "cycles" in refused(export, channel, record, accidents={}, lifetime_use={})


def test_old_health_keeps_its_own_date_and_its_warning(channel, answer):
    parked = {"time_s": [FIRST_DAY_S + 301 * DAY_S], "current_a": [0], "soc": [0.6]}
    record, use = assess(channel, parked, answer).record, {"equivalent_full_cycles": 9}
    exported = export(channel, record, accidents={}, lifetime_use=use)
    assert entries(exported)["RemainingEnergy"]["LastUpdate"].startswith("2023-11-16")
    assert entries(exported)["StateOfCharge"]["LastUpdate"].startswith("2024-09-11")
    assert "STALE_ESTIMATE" in warned(exported)


def test_a_new_pack_has_a_passport_of_its_own(channel):
    logs = [quick_day(number, 0.75 if number < 10 else 1) for number in range(15)]
    document = entries(export(channel, follow(channel, logs).record, **EVERYTHING))
    assert document["NumberOfFullCycles"]["NumberOfFullCyclesValue"] == 3
