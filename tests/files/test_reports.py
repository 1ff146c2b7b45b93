"""Measured logs, written again in other tools' layouts."""

import csv
import json
import shlex

import numpy as np
import pytest

from cellgauge.io import read_log
from tests.support.command import document, holds, run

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


FEEDS = (
    *("current_a_third.json", "current_at_ceiling.csv", "current_held_in_pauses.csv"),
    *("solar_pauses.csv", "pack_voltage_low.csv", "booster_450v.json", "two_socs.json"),
    *("sessions_hours_apart.json", "energy_per_row.csv", "session_energy_carried.csv"),
    *("rows_grow_longer.csv", "telemetry_behind_prefix.log", "samsara_history.json"),
    *("unsigned_with_flag.csv", "register_stands_still.json", "clock_cut_by_spreadsheet.csv"),
    *("evcc_sessions.csv", "geotab_status_data.json", "orion_bms.csv", "gbt32960.csv"),
    *("victron_three_headers.csv", "bitrode_string.csv", "polled_energy_added.csv"),
    *("polled_power.csv", "tesla_logger.jsonl"),
)
WITHOUT_A_RESULT = ("booster_450v.json", "polled_power.csv", "polled_energy_added.csv")


@pytest.mark.parametrize("name", FEEDS)
def test_a_faulty_feed_gives_the_known_value_or_none(data, name):
    cases = csv.DictReader((data / "feeds/expected.csv").read_text().splitlines())
    case = next(case for case in cases if case["file"] == name)
    result = run("assess", data / "feeds" / name, *shlex.split(case["arguments"]), "--json")
    found = json.loads(result.out).get(case["key"])
    if name in WITHOUT_A_RESULT:
        assert found is None
    elif case["must"] == "hold or decline":
        assert holds(found, float(case["low"]))
    else:
        assert float(case["low"]) <= found["value"] <= float(case["high"])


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
