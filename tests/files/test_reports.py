"""Measured logs, written again in other tools' layouts."""

import csv
import shlex

import numpy as np
import pytest

from cellgauge.io import read_log
from tests.support.command import document

FILES = (
    *("power_in_kw.csv", "energy_in_kwh.csv", "mixed_prefixes.csv", "soc_in_millionths.csv"),
    *("tesla_fleet.jsonl", "viss_events.jsonl", "vss_charge_only_counter.csv"),
    *("home_assistant.csv", "trailing_commas.json"),
)


@pytest.mark.parametrize("name", FILES)
def test_the_known_value(data, name):
    cases = csv.DictReader((data / "reports/expected.csv").read_text().splitlines())
    case = next(case for case in cases if case["file"] == name)
    reply = document("assess", data / "reports" / name, *shlex.split(case["arguments"]))
    assert float(case["low"]) <= reply[case["key"]]["value"] <= float(case["high"])


def test_a_table_of_the_mains_is_left_for_the_services_to_judge(data):
    log = read_log(data / "reports/ac_wallbox.csv")
    assert set(log.columns) == {"time_s", "current_a", "voltage_v", "soc"}
    assert not log.meter_location


def test_a_car_with_every_cells_voltage_as_published(data):
    log = read_log(data / "packs/car4_as_published.csv.gz", current_sign="discharge-positive")
    first = {name: values[1] for name, values in log.columns.items()}
    assert first == {
        "time_s": 1_555_403_241,
        "current_a": -4.2,
        "voltage_v": 361.8,
        "temperature_c": 17,
        "soc": 1,
        "cell_voltage_min_v": 4.116,
        "cell_voltage_max_v": 4.135,
    }
    assert len(log.cell_voltages) == 87
    np.testing.assert_equal(log.cell_voltages["1"][:2], [4.125, 4.115])
