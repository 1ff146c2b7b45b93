"""Layouts and headers in the manner of vehicles' loggers, with simulated readings."""

import json

import numpy as np
import pytest

from cellgauge import Battery, to_telemetry
from cellgauge.io import FileError, read_log, read_logs
from cellgauge.telemetry import with_repairs
from cellgauge.v1.telemetry_pb2 import MeterLocation
from tests.files.car import CAR, DATES, PERCENT, POWER_W, assert_is_car, csv, messages

VSS = "Vehicle.Powertrain.TractionBattery."
VSS_NAMES = (VSS + "CurrentCurrent", VSS + "CurrentVoltage", VSS + "StateOfCharge.Current")
READINGS = (CAR.current_a, CAR.voltage_v, PERCENT)
ROWS = list(zip(DATES, zip(*READINGS, strict=True), strict=True))
TWELVE = np.full(len(CAR), 12.6)


def wide(names, time="timestamp", **others):
    return {time: DATES, **others, **dict(zip(names, READINGS, strict=True))}


def long(table):
    signals = [(name, values) for name, values in table.items() if name != "timestamp"]
    rows = [(name, *pair) for name, values in signals for pair in zip(values, DATES, strict=True)]
    return dict(zip(("entity_id", "state", "last_changed"), zip(*rows, strict=True), strict=True))


@pytest.mark.parametrize("layout", [dict, long])
@pytest.mark.parametrize(
    "names",
    [
        ("BMSBatteryCurrent", "BMSBatteryVoltage", "vehBMSPackSOC"),
        ("sensor.car_battery_current", "sensor.car_battery_voltage", "sensor.car_battery_level"),
        ("sensor.leaf_current", "sensor.leaf_voltage", "sensor.leaf_state_of_charge"),
        ("current_hv", "voltage_hv", "soc_bms"),
        ("Pack Amps", "Pack Volts", "SOC (BMS)"),
        ("batPowA", "batV", "socPercBms"),
        ("ECU7.HighVoltageBatteryCurrent [A]", "ECU7.HighVoltageBatteryVoltage [V]", "SoC [%]"),
        ("traction_battery_current", "traction_battery_voltage", "usable_battery_level"),
    ],
    ids=lambda names: names[0],
)
def test_the_traction_battery_among_its_neighbours(read, names, layout):
    neighbours = (
        *("12v Bat Volts", "sensor.car_12v_battery_voltage", "LVBatteryCurrent", "charger_voltage"),
        *("aux_battery_soc", "motor_current", "battery_heater_current", "target_soc"),
        *("sensor.phone_battery_level", "BMSMaxChargeCurrent", "battery_current_limit"),
    )
    assert_is_car(read(csv(layout(wide(names, **dict.fromkeys(neighbours, TWELVE))))))


@pytest.mark.parametrize("layout", [dict, long])
def test_a_12_v_battery_is_told_by_its_voltage(read, layout):
    names = ("pack_current", "pack_voltage", "soc")
    log = read(csv(layout(wide(names, battery_voltage=TWELVE, battery_current=TWELVE))))
    assert_is_car(log)
    assert "'battery_voltage' is about 13 V" in messages(log)


def test_a_lone_12_v_is_not_the_traction_batterys():
    table = {"date": DATES, "power_w": POWER_W, "battery_voltage": TWELVE, "soc": PERCENT}
    assert "voltage_v" not in read_log(table, battery=Battery(series_cell_count=96)).columns
    assert "voltage_v" in read_log(table, battery=Battery(series_cell_count=4)).columns


def test_another_devices_signals_are_not_borrowed(read):
    names = [f"sensor.zoe_battery_{name}" for name in ("current", "voltage", "level")]
    table = wide(names, **{"sensor.pixel_battery_level": TWELVE})
    assert_is_car(read(csv(long(table))))
    other = {name.replace("zoe", "leaf"): TWELVE * 7 for name in names}
    with pytest.raises(FileError, match="--column current="):
        read(csv(long(other | table)))
    assert_is_car(read(csv(long(other | table)), f"--column=current={names[0]}"))
    del table[names[2]]
    log = read(csv(long(table)))
    assert "soc" not in log.columns


def test_an_unavailable_state_is_a_missing_sample(read):
    table = wide(("battery_current", "battery_voltage", "soc"))
    table["battery_voltage"] = ["unavailable", "unknown", *CAR.voltage_v[2:]]
    found = read(csv(long(table))).columns["voltage_v"]
    np.testing.assert_equal(found, [np.nan, np.nan, *CAR.voltage_v[2:]])


def test_a_vendors_time_must_be_a_date(read):
    table = wide(("current_a", "voltage_v", "soc"), time="tboxTime")
    assert_is_car(read(csv(table)))
    with pytest.raises(FileError, match=r"'tboxTime'.*--column time="):
        read(csv(table | {"tboxTime": range(len(CAR))}))


def test_numbered_voltages_are_cells_if_they_add_up(read):
    table = wide(("current_a", "voltage_v", "soc"))
    cells = {f"V_{number}": CAR.voltage_v / 96 for number in range(1, 97)}
    assert list(read(csv(table | cells)).cell_voltages) == [str(n) for n in range(1, 97)]
    assert not read(csv(table | {f"V{phase}": TWELVE * 18 for phase in (1, 2, 3)})).cell_voltages


def lines(records, end="\n"):
    return "".join(json.dumps(record) + end for record in records)


def fleet(wrap, time=lambda date: date, vin="V"):
    names = ("PackCurrent", "PackVoltage", "Soc")
    place = {"key": "Location", "value": {"locationValue": {"latitude": 1, "longitude": 2}}}
    for date, values in ROWS:
        data = [{"key": n, "value": wrap(v)} for n, v in zip(names, values, strict=True)]
        yield {"data": [place, *data], "createdAt": time(date), "vin": vin}


def points(date, values):
    pairs = zip(VSS_NAMES, values, strict=True)
    return [{"path": name, "dp": {"value": str(value), "ts": date}} for name, value in pairs]


SENT = {"action": "subscription", "ts": "2026-01-01T00:00:00Z"}
ANSWER = {"action": "subscribe", "requestId": "1", "ts": "2025-01-01T00:00:00Z"}
SECONDS = dict(zip(DATES, CAR.time_s.tolist(), strict=True))
HISTORY = long(wide(("sensor.ev_battery_current", "sensor.ev_battery_voltage", "sensor.ev_soc")))
STATES = [dict(zip(HISTORY, row, strict=True)) for row in zip(*HISTORY.values(), strict=True)]
JSON = {
    "typed values": lines(fleet(lambda value: {"doubleValue": value})),
    "values as text": json.dumps(list(fleet(lambda value: {"string_value": str(value)}))),
    "protobuf times": lines(fleet(float, lambda date: {"seconds": SECONDS[date]})),
    "in envelopes": lines({"offset": 1, "payload": record} for record in fleet(float)),
    "viss events": lines([ANSWER, *(SENT | {"data": p} for row in ROWS for p in points(*row))]),
    "viss lists": lines(SENT | {"data": points(*row)} for row in ROWS),
    "batches": lines(
        {"timestamp": DATES[0], "samples": CAR[first : first + 50].to_dict("records")}
        for first in range(0, len(CAR), 50)
    ),
    "a list for each signal": json.dumps([STATES[n : n + 300] for n in (0, 300, 600)]),
    "trailing commas": lines(CAR.to_dict("records"), ",\r\n"),
}


@pytest.mark.parametrize("name", JSON)
def test_json_messages(read, name):
    assert_is_car(read(JSON[name]))


def test_messages_of_two_vehicles_and_invalid_values(save):
    invalid = fleet(lambda value: {"invalid": True} if value == PERCENT[0] else value, vin="B")
    first, second = read_logs(save(lines([*fleet(float, vin="A"), *invalid])))
    assert_is_car(first)
    assert (second.name, np.isnan(second.columns["soc"][0])) == ("B", True)


def test_an_soc_that_is_not_read_is_pointed_out(read):
    log = read(csv(wide(("current_a", "voltage_v", "soc_kalman"))))
    assert "'soc_kalman' was not read; if it is the battery's SOC" in messages(log)
    (warning,) = with_repairs(CAR.rename(columns={"soc": "soc_bms"}))[1]
    assert "'soc_bms' was not read" in warning.message


def test_a_frames_cell_voltages_that_are_not_read_are_pointed_out():
    (warning,) = with_repairs(CAR.assign(cell_1_v=3.7, cell_2_v=3.7))[1]
    assert warning.field == "telemetry.cell_voltages"
    assert "'cell_1_v' was not read" in warning.message


def test_a_chargers_column_is_not_read_unasked(read):
    content = csv({"date": DATES, "charger_power_w": POWER_W, "battery_level": PERCENT})
    with pytest.raises(FileError, match=r"charger's.*--column power=.*--meter-location"):
        read(content)
    log = read(content, "--column=power=charger_power_w", "--meter-location=dc-outlet")
    assert to_telemetry(log).meter_location == MeterLocation.METER_LOCATION_DC_OUTLET


@pytest.mark.parametrize(
    ("names", "keywords", "place"),
    [
        (VSS_NAMES, {}, "BATTERY"),
        (("PackCurrent", "PackVoltage", "Soc"), {}, "BATTERY"),
        (("Current", "Voltage", "Soc"), {}, "UNSPECIFIED"),
        (("Current", "Voltage", "Soc"), {"meter_location": "ac_supply"}, "AC_SUPPLY"),
        (("AC I", "AC U", "Soc"), {"columns": {"current": "AC I", "voltage": "AC U"}}, "AC_SUPPLY"),
        (VSS_NAMES, {"meter_location": MeterLocation.METER_LOCATION_DC_OUTLET}, "DC_OUTLET"),
    ],
)
def test_the_meters_location(names, keywords, place):
    found = to_telemetry(read_log(wide(names), **keywords)).meter_location
    assert MeterLocation.Name(found) == f"METER_LOCATION_{place}"


def test_the_sag_of_the_mains_is_no_wrong_sign(read):
    current_a = np.resize([0, 0, 32, 32, 32], len(CAR))
    table = {"date": DATES, "current_a": current_a, "voltage_v": 232 - current_a / 8}
    with pytest.raises(FileError, match="--meter-location ac-supply"):
        read(csv(table))
    assert not read(csv(table), "--meter-location=ac-supply").warnings
    assert not read(csv(table | {"soc": np.linspace(50, 53, len(CAR)).round()})).warnings


NOISE = np.random.default_rng(0).integers(0, 2, (2, 2000))
PARKED = {
    "draining": {"current_a": 0.3, "voltage_v": 350, "soc": np.linspace(80, 70, 2000).round()},
    "jittering": {"current_a": 0.3, "voltage_v": 350, "soc": 60 + NOISE[0]},
    "noisy": {"current_a": 0.1 + 0.4 * NOISE[0], "voltage_v": 350 + NOISE[1]},
}


@pytest.mark.parametrize("name", PARKED)
def test_a_parked_car_is_not_told_to_flip_its_current(read, name):
    assert not read(csv({"time_s": 60 * np.arange(2000), **PARKED[name]})).warnings


CHARGED_KWH = 5000 + POWER_W.clip(lower=0).cumsum() * 20 / 3.6e6
CONSUMED_KWH = 4000 - POWER_W.clip(upper=0).cumsum() * 20 / 3.6e6
COUNTER = {"timestamp": DATES, VSS_NAMES[2]: PERCENT, VSS + "AccumulatedChargedEnergy": CHARGED_KWH}


@pytest.mark.parametrize("layout", [dict, long])
def test_the_two_counters_give_the_net_energy(read, layout):
    log = read(csv(layout(COUNTER | {VSS + "AccumulatedConsumedEnergy": CONSUMED_KWH})))
    np.testing.assert_allclose(log.columns["energy_wh"], 1000 * (CHARGED_KWH - CONSUMED_KWH))
    assert_is_car(log, ["time_s", "soc", "energy_wh"])


def test_a_counter_of_charging_yields_to_the_power(read):
    log = read(csv(COUNTER | {VSS + "CurrentPower": POWER_W}))
    assert_is_car(log, ["time_s", "soc", "power_w"])


def test_a_counter_of_charging_alone_is_left_out_of_drives(read):
    energy_wh = read(csv(COUNTER)).columns["energy_wh"]
    assert np.isnan(energy_wh[:170]).all()
    np.testing.assert_allclose(energy_wh[180:], 1000 * CHARGED_KWH[180:])
