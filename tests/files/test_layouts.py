"""A simulated car, in the layouts that loggers, servers and spreadsheets give it."""

import json
import shlex

import numpy as np
import pandas as pd
import pyarrow as arrow
import pytest
from pyarrow import parquet

from cellgauge.io import FileError, read_log, read_logs
from tests.files.car import CAR, DATES, ENERGY_WH, PERCENT, POWER_W, assert_is_car, csv, messages
from tests.support import command

MOMENTS = pd.to_datetime(CAR.time_s, unit="s")
READINGS = {"current_a": CAR.current_a, "voltage_v": CAR.voltage_v, "soc": PERCENT}
PLAIN = csv({"timestamp": DATES, **READINGS})
RECORDS = pd.DataFrame(READINGS).to_dict("records")


def lines(content, change, first=1):
    rows = content.splitlines()
    return "\n".join([*rows[:first], *map(change, rows[first:])])


def reports(names, scale=1):
    for name, values in zip(names, READINGS.values(), strict=True):
        yield name, zip(DATES, CAR.time_s, (scale * values).round(1), strict=True)


def long_table(header, row, names):
    rows = [
        row.format(date=date, time_s=time_s, name=name, value=value, unit=unit)
        for (name, points), unit in zip(reports(names), "AV%", strict=True)
        for date, time_s, value in points
    ]
    return "\n".join([header, *rows])


def lists_of_signals():
    names = ("evBatteryCurrentMilliAmp", "evBatteryVoltageMilliVolt", "evStateOfChargeMilliPercent")
    return {
        name: [{"time": date, "value": value} for date, _, value in points]
        for name, points in reports(names, 1000)
    }


def behind(prefix, timed):
    return "\n".join(
        f"{prefix.format(date)} {json.dumps(({'ts': date} if timed else {}) | record)}\nINFO ping"
        for date, record in zip(DATES, RECORDS, strict=True)
    )


LAYOUTS = {
    "long rows": lines(PLAIN, lambda row: row + ",0,0,00", 60),
    "only long rows": lines(PLAIN, lambda row: row + ",0,x"),
    "rows in quotes": "[Summary]\nCell: 7,,\n[Data]\n" + lines(PLAIN, lambda row: f'"{row}",,,'),
    "all in quotes": lines(PLAIN, lambda row: f'"{row}"', 0),
    "behind a prefix": behind("[worker 3] 2030-01-01 00:00:00 got:", timed=True),
    "timed by a prefix": behind("{} cars/7/state", timed=False),
    "a list for each signal": json.dumps({"data": [{"id": "1", "name": "V"} | lists_of_signals()]}),
    "three header rows": "time,Solar Charger,,Battery Monitor,,\nUTC,Voltage,Current,Current,"
    "Voltage,SOC\n,V,A,A,V,%\n" + csv({"t": DATES, "v": 60, "i": 3, **READINGS}).partition("\n")[2],
    "a cut clock": csv({"datetime": MOMENTS.dt.strftime("%M:%S.0"), "ts": CAR.time_s, **READINGS}),
    "no seconds": csv({"datetime": DATES.str[:16], "ts": CAR.time_s, **READINGS}),
    "an unnamed index": csv({"": DATES, **READINGS}),
    "the year last": csv(
        {"Time": (MOMENTS - pd.Timedelta(hours=5)).dt.strftime("%a %b %d %H:%M:%S EST %Y")}
        | READINGS
    ),
    "two SOCs": csv(
        {"ts": DATES, "socPerc": 0.9 * PERCENT, "socPercBms": PERCENT}
        | dict(list(READINGS.items())[:2])
    ),
    "Torque": csv(
        {
            "GPS Time": MOMENTS.dt.strftime("%a %b %d %H:%M:%S GMT+00:00 %Y"),
            " Device Time": MOMENTS.dt.strftime("%d-%b-%Y %H:%M:%S.000"),
            "000_Battery Current(A)": CAR.current_a,
            "000_Battery DC Voltage(V)": CAR.voltage_v,
            "000_State of Charge Display(%)": 0.9 * PERCENT,
            "000_State of Charge BMS(%)": PERCENT,
        }
    ),
    "Car Scanner": long_table(
        '"SECONDS";"PID";"VALUE";"UNITS";',
        '"{time_s}";"[BMS] {name}";"{value}";"{unit}";',
        ("Battery Current", "Battery DC Voltage", "State of Charge BMS"),
    ),
    "CANedge": long_table(
        "TimeStamp,CAN ID,Signal,Raw Value,Physical Value",
        "{date},306,{name},7,{value}",
        ("BatteryCurrent", "BatteryVoltage", "StateOfCharge"),
    ),
    "sent late": "\n".join(
        json.dumps({"time": DATES.iloc[-1], "data": {"CreatedAt": date} | record})
        for date, record in zip(DATES, RECORDS, strict=True)
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_layout_reads_as_the_plain_table(read, layout):
    assert_is_car(read(LAYOUTS[layout]))


@pytest.mark.parametrize(
    "change",
    [
        lambda row: row.replace(".", ","),
        lambda row: row.replace("Z,", "Z,123,"),
    ],
)
@pytest.mark.parametrize("first", [1, 60])
def test_long_rows_whose_cells_were_pushed_aside_are_refused(read, change, first):
    with pytest.raises(FileError, match="cells and the header has 4"):
        read(lines(PLAIN, change, first))


def test_each_vehicle_with_lists_of_signals_is_a_log(save):
    content = json.dumps({"data": [{"id": name} | lists_of_signals() for name in "ab"]})
    assert [log.battery_id for log in read_logs(save(content))] == ["a", "b"]


def test_home_assistants_unit_is_heeded(read):
    def states(name, unit, values):
        attributes = {"unit_of_measurement": unit}
        return [
            {"entity_id": name, "state": str(value), "last_changed": date, "attributes": attributes}
            for date, value in zip(DATES, values, strict=True)
        ]

    history = [
        states("sensor.car_battery_power", "kW", POWER_W / 1000),
        states("sensor.car_battery_level", "%", PERCENT),
        states("sensor.car_battery_temperature", "°F", [46.4] * len(CAR)),
    ]
    np.testing.assert_allclose(read(json.dumps(history)).columns["temperature_c"], 8)


def test_parquet_with_a_struct_and_an_unnamed_index(tmp_path):
    path = tmp_path / "log.parquet"
    frame = pd.DataFrame({"battery": RECORDS, "vin": "A"}, pd.DatetimeIndex(MOMENTS.to_numpy()))
    parquet.write_table(arrow.Table.from_pandas(frame), path)
    assert_is_car(read_log(path))
    (row,) = command.document("fleet", path, "--nominal-ah", 150)["batteries"]
    assert row["soh"] == pytest.approx(1, abs=0.03)


def test_cells_that_each_module_numbers_from_one(read):
    cells = {f"Cell Voltage {module}{n}": CAR.voltage_v / 96 for module in "AB" for n in (1, 2)}
    assert list(read(csv({"ts": DATES, **READINGS, **cells})).cell_voltages) == list("1234")


@pytest.mark.parametrize("scale", [1, 1000])
def test_power_and_energy_are_read_beside_current_and_voltage(read, scale):
    log = read(
        csv({"ts": DATES, **READINGS, "power": POWER_W / scale, "energy": ENERGY_WH / scale})
    )
    np.testing.assert_allclose(log.columns["power_w"], POWER_W)
    np.testing.assert_allclose(log.columns["energy_wh"], ENERGY_WH)


def test_a_log_stands_without_a_power_that_cannot_be_read(read):
    log = read(csv({"ts": DATES, **READINGS, "power": "on"}))
    assert_is_car(log)
    assert "'power' was not read" in messages(log)


def test_a_column_that_looks_useful_and_is_not_read_is_named(read):
    log = read(csv({"ts": DATES, **READINGS, "Battery Inlet Temp": 20, "Motor Temp": 60}))
    assert "'Battery Inlet Temp' was not read" in messages(log)
    assert "Motor" not in messages(log)


@pytest.mark.parametrize(("on", "off"), [(1, 0), (True, False), (1, 3), ("Charging", "Stopped")])
def test_a_flag_signs_a_current_whatever_its_words(read, on, off):
    flag = [on if current_a > 0 else off for current_a in CAR.current_a]
    columns = {"ts": DATES, **READINGS, "current_a": CAR.current_a.abs(), "charging_status": flag}
    assert_is_car(read(csv(columns)))


def test_a_flag_among_signals_shows_where_a_current_was_only_held(read):
    rows = [f"{60 * n},soc,{20 + min(n, 30)}\n{60 * n},voltage,{350 + n % 2}" for n in range(40)]
    states = ["0,ChargeState,ChargeStateCharging", "1830,ChargeState,ChargeStateStopped"]
    log = read("\n".join(["time_s,signal,value", "0,current,90", *states, *rows]))
    assert log.columns["is_charging"].tolist() == [1] * 31 + [0] * 9


def test_one_refusal_gives_a_command_with_every_option(save):
    columns = {"Date": MOMENTS.dt.strftime("%y%m%d%H%M%S"), "Current": -1000 * CAR.current_a}
    path = save(csv(columns | {"Voltage": CAR.voltage_v, "SOC": PERCENT}), "my car.csv")
    message = command.refusal("assess", path, "--nominal-ah", 150)
    words = shlex.split(message.rpartition("run: ")[2])
    assert {"current=mA", "discharge-positive"} <= set(words)
    assert command.holds(command.document(*words[1:])["capacity_ah"], 150)


def test_one_refusal_names_every_role_that_is_missing(read):
    with pytest.raises(FileError, match=r"time=HEADER.*current=HEADER.*voltage=HEADER"):
        read("Stamp,Shunt,Bus\n1,2,3\n2,2,3")


def test_a_fleets_log_with_a_row_of_units_and_of_totals(save):
    header, *rows = csv({"vin": "A", "ts": DATES, **READINGS, "odometer_km": 900}).splitlines()
    path = save("\n".join([header, ",,A,V,%,km", *rows, "Total,,1,2,3,4"]), "logs.csv")
    (row,) = command.document("fleet", path, "--nominal-ah", 150)["batteries"]
    assert row["odometer_km"] == 900


def test_a_table_of_vehicles_as_a_spreadsheet_saves_it(save):
    logs = save(csv({"vin": "A", "ts": DATES, **READINGS}), "logs.csv")
    plain = "vin,nominal_ah,in_service_date,odometer_km\nA,150,2023-01-31,61264"
    saved = "vin,nominal_ah,in_service_date,Odometer\nA,150 Ah,44957,61264 km"
    first, second = (
        command.document("fleet", logs, "--vehicles", save(content, "vehicles.csv"))["batteries"]
        for content in (plain, saved)
    )
    assert first == second
    assert first[0]["odometer_km"] == 61264
