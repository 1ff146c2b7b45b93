"""Units that a file leaves out, or changes on the way."""

import numpy as np
import pytest

import cellgauge
from cellgauge import Battery
from cellgauge.io import FileError, read_log
from tests.files.car import CAR, DATES, ENERGY_WH, PERCENT, POWER_W, car, csv, messages

RATED = {
    "energy": Battery(nominal_energy_wh=55_000),
    "charge and cells": Battery(nominal_capacity_ah=150, series_cell_count=96),
    "charge": Battery(nominal_capacity_ah=150),
    "twice the truth": Battery(nominal_energy_wh=110_000),
}
FLOWS = {"power": ("power_w", POWER_W), "energy": ("energy_wh", ENERGY_WH)}


@pytest.mark.parametrize("size", [1, 1000])
@pytest.mark.parametrize("header", FLOWS)
@pytest.mark.parametrize("witness", [*RATED, "voltage", "vin"])
def test_kilo_is_told_by_the_rating_or_the_other_columns(witness, header, size):
    field, values = FLOWS[header]
    others = {"voltage": {"voltage": CAR.voltage_v}, "vin": {"vin": ["V"] * len(CAR)}}
    table = {"date": DATES, header: values / size, "soc": PERCENT, **others.get(witness, {})}
    log = read_log(table, battery=RATED.get(witness))
    np.testing.assert_allclose(log.columns[field], values)
    assert ("only kW" in messages(log)) == (size == 1000)


@pytest.mark.parametrize(
    "other", [{"Energy (Wh)": ENERGY_WH}, {"Current (A)": CAR.current_a}], ids=["energy", "current"]
)
def test_a_power_is_told_by_a_flow_that_has_a_unit(other):
    log = read_log({"date": DATES, "power": POWER_W / 1000, "soc": PERCENT, **other})
    np.testing.assert_allclose(log.columns["power_w"], POWER_W)


def test_a_laptop_and_a_car_cannot_be_told_apart_without_a_rating(read):
    table = {"date": DATES, "power": POWER_W / 1000, "soc": PERCENT}
    with pytest.raises(FileError, match=r"'power' has no unit.*--unit power=W or --unit power=kW"):
        read(csv(table))
    np.testing.assert_allclose(read(csv(table), "--unit=power=kW").columns["power_w"], POWER_W)
    laptop = read_log(table, battery=Battery(nominal_energy_wh=55))
    np.testing.assert_allclose(laptop.columns["power_w"], POWER_W / 1000)


def test_a_cells_power_is_in_watts():
    log = read_log({"date": DATES, "power": POWER_W / 1e5, "voltage": CAR.voltage_v / 96})
    np.testing.assert_allclose(log.columns["power_w"], POWER_W / 1e5)


def test_signals_on_their_own_rows_are_told_too():
    rows = [
        {"time": 1000 * (time_s - CAR.time_s[0]), "signal": name, "value": value}
        for name, values in (("current_a", CAR.current_a), ("soc", PERCENT))
        for time_s, value in zip(CAR.time_s, values, strict=True)
    ]
    log = read_log(rows, battery=RATED["charge"])
    np.testing.assert_allclose(log.columns["time_s"], CAR.time_s - CAR.time_s[0])


def test_the_rating_reaches_a_table_given_to_the_client():
    table = {"time_s": CAR.time_s, "power": POWER_W / 1000, "SOC": PERCENT}
    with cellgauge.embedded(services=["capacity"]) as client:
        found = client.estimate_capacity(table, RATED["energy"]).energy_wh
    assert found.value == pytest.approx(150 * 96 * 3.75, rel=0.03)


@pytest.mark.parametrize("ticks", [1, 10**3, 10**6, 10**9])
@pytest.mark.parametrize("step_s", [1, 20, 120])
@pytest.mark.parametrize("battery", [RATED["charge"], None], ids=["rated", "unrated"])
def test_an_elapsed_time_in_finer_units(ticks, step_s, battery):
    log = car(step_s=step_s, start_s=0)
    table = log.rename(columns={"time_s": "time"}).assign(time=log.time_s * ticks)
    found = read_log(table, battery=battery)
    np.testing.assert_allclose(found.columns["time_s"], log.time_s)
    assert found.time_origin_s is None


def test_a_cell_that_would_take_months_to_empty_is_questioned(read):
    log = car(capacity_ah=2, series=1, start_s=0)
    content = csv({"t": log.time_s * 1000, "I (A)": log.current_a, "U (V)": log.voltage_v})
    with pytest.raises(FileError, match="--unit time=s or --unit time=ms"):
        read(content)


def test_a_wrong_rating_does_not_bend_the_time():
    table = car(start_s=0).rename(columns={"time_s": "time"})
    for nominal_ah in (0.15, 3, 150_000):
        log = read_log(table, battery=Battery(nominal_capacity_ah=nominal_ah))
        np.testing.assert_equal(log.columns["time_s"], table.time)


@pytest.mark.parametrize("full", [1, 100, 1000, 10**4, 10**6])
def test_soc_in_any_share(read, full):
    log = read(csv({"date": DATES, "current_a": CAR.current_a, "SOC": CAR.soc * full}))
    np.testing.assert_allclose(log.columns["soc"], CAR.soc)


@pytest.mark.parametrize("full", [255, 60_000])
def test_soc_in_no_known_share_is_refused(read, full):
    with pytest.raises(FileError, match="--unit soc=UNIT"):
        read(csv({"date": DATES, "current_a": CAR.current_a, "SOC": (CAR.soc + 0.14) * full}))


@pytest.mark.parametrize("header", ["Power", "Power (kW)"])
def test_several_prefixes_in_one_column(read, header):
    content = f"t (s),{header},soc\n0,500 mW,50\n1,0,50\n2,295 W,50\n3,-1.05 kW,50\n4,1.2 MW,50"
    assert read(content).columns["power_w"].tolist() == [0.5, 0, 295, -1050, 1.2e6]
    with pytest.raises(FileError, match=r"line 3.*has no unit"):
        read(content.replace("1,0,", "1,7,"))


def test_a_signal_whose_unit_changes(read):
    content = "t (s),name,value,unit\n0,power,900,W\n0,soc,50,%\n9,power,1.1,kW"
    assert read(content).columns["power_w"].tolist() == [900, 1100]


@pytest.mark.parametrize(
    "content",
    [
        't (s),i (mA),v\n0,998,3.71\n1,"1,008",3.72',
        't (s),i (mA),v (mV),Ah\n0,998,3710,0.1\n1,"1,008",3720,0.2\n2,,3720,0.3',
        "t (s);i (mA);v\n0;998;3,71\n1;1.008;3,72",
    ],
)
def test_a_thousands_mark_where_the_file_shows_its_decimal_mark(read, content):
    assert read(content).columns["current_a"].tolist()[:2] == [0.998, 1.008]
