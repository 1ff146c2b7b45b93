import json

import pandas as pd
import pytest

from tests.support.command import EXAMPLES, VAN, document, holds, refusal, run, text

TRUE_SOH = 0.9138
CAR = ("--nominal-ah", 150, "--series-cells", 91)


def test_embedded_and_through_the_gateway_agree_and_hold_the_truth(server):
    embedded, served = document("assess", *VAN), document("assess", *VAN, *server)
    assert embedded == served
    assert holds(served["soh"], TRUE_SOH)
    assert holds(served["capacity_ah"], 120 * TRUE_SOH)
    assert holds(served["lifetime"]["end_of_life_days"], 1900)
    assert {"soc", "resistance_ohm"} <= served.keys()


def test_the_table_names_estimate_interval_method_and_warnings(server):
    shown = text("assess", *VAN, *server)
    for expected in ("10 charges", "State of health", "90 % interval", "reported SOC", "Warnings"):
        assert expected in shown


def test_a_log_that_tells_nothing_fails_with_the_reason(tmp_path, server):
    rest = tmp_path / "rest.csv"
    rest.write_text("time_s,current_a,voltage_v\n" + "".join(f"{t},0,3.7\n" for t in range(50)))
    assert "charge" in refusal("assess", rest, *server)
    error = json.loads(run("assess", rest, "--json", *server).out)["error"]
    assert error["code"] == "FAILED_PRECONDITION"


def test_the_logs_own_soc_is_no_estimate(tmp_path, server):
    pd.read_csv(VAN[0]).tail(12).head(8).to_csv(short := tmp_path / "short.csv", index=False)
    assert "beyond the SOC" in refusal("assess", short, *VAN[1:], *server)
    assert "soc" in json.loads(run("assess", short, *VAN[1:], "--json", *server).out)


def test_a_flipped_current_names_the_option_that_cures_it(tmp_path, server):
    log = pd.read_csv(VAN[0])
    log.assign(current_a=-log.current_a).to_csv(flipped := tmp_path / "flipped.csv", index=False)
    assert "--current-sign" in refusal("assess", flipped, *VAN[1:], *server)
    cured = document("assess", flipped, *VAN[1:], "--current-sign", "discharge-positive", *server)
    assert holds(cured["soh"], TRUE_SOH)


def test_each_battery_of_a_file_gets_its_own_answer(tmp_path, server):
    log = pd.read_csv(VAN[0])
    both = pd.concat([log.assign(vin="busy"), log.drop(columns="soc").head(3).assign(vin="idle")])
    both.to_csv(path := tmp_path / "fleet.csv", index=False)
    answer = document("assess", path, *VAN[1:], *server)
    assert "busy" in answer["name"]
    assert ["error" in each for each in answer["logs"]] == [False, True]
    assert "No estimate" in text("assess", path, *VAN[1:], *server)


def test_a_history_gives_the_forecast(server):
    history = "--history", EXAMPLES / "history.csv"
    assert holds(document("assess", *VAN, *history, *server)["lifetime"]["end_of_life_cycles"], 950)


def test_a_measured_workbook_with_the_papers_profile(data, server):
    workbook = data / "cells/calce/CS2_35_9_8_10.xlsx"
    for where in ((), server):
        soh = document("assess", workbook, "--profile", "calce-cs2", *where)["soh"]
        assert soh["value"] == pytest.approx(0.935, abs=0.04)


def test_a_cars_month_lists_its_charges_and_one_estimate(data, server):
    shown = text("assess", data / "fleet/vehicle_01.parquet", *CAR, *server)
    assert shown.count("  charge  ") >= 20
    assert shown.count("\nState of health") == 1


def ocpp(data, number):
    return next((data / "ocpp").glob(f"{number}*"))


@pytest.mark.parametrize("number", ["01", "06"])
def test_a_dc_session_gives_ampere_hours(data, server, number):
    capacity = document("assess", ocpp(data, number), *CAR, *server)["capacity_ah"]
    assert capacity["value"] == pytest.approx(136, rel=0.03)


def test_a_meter_alone_gives_energy_and_an_ac_session_nothing(data, server):
    answer = document("assess", ocpp(data, "02"), *server)
    assert answer["energy_wh"]["value"] == pytest.approx(60_000, rel=0.05)
    assert "capacity_ah" not in answer
    assert "AC" in refusal("assess", ocpp(data, "03"), *server)


@pytest.mark.parametrize("vehicle", ["01", "10"])
def test_published_fleet_files_need_only_options(data, server, vehicle):
    path = data / f"fleet/vehicle_{vehicle}_first_1500_rows.csv"
    options = (
        "--column current=hv_current --column voltage=hv_voltage --column soc=bcell_soc "
        "--unit soc=percent --current-sign discharge-positive --time-format %m%d%H%M%S"
    )
    answer = document("assess", path, *options.split(), *server)
    assert holds(answer["soc"], pd.read_csv(path).bcell_soc.iloc[-1] / 100)
    assert answer["sessions"]


@pytest.mark.parametrize("command", ["assess", "fade", "lifetime"])
def test_an_unreadable_file_is_an_error_in_json_too(tmp_path, server, command):
    (empty := tmp_path / "empty.csv").touch()
    error = json.loads(run(command, empty, "--json", *server).out)["error"]
    assert error["code"] == "INVALID_ARGUMENT"
    assert "empty" in error["message"]


def test_an_ac_session_is_declined_in_json_too(tmp_path):
    values = [
        {"measurand": measurand, "value": value, "phase": phase}
        for measurand, value in (("Voltage", "230"), ("Current.Import", "16"))
        for phase in ("L1", "L2", "L3")
    ]
    readings = [{"timestamp": f"2025-03-04T10:0{n}:00Z", "sampledValue": values} for n in range(5)]
    payload = {"connectorId": 1, "transactionId": 7, "meterValue": readings}
    (frames := tmp_path / "ac.json").write_text(json.dumps([[2, "1", "MeterValues", payload]]))
    error = json.loads(run("assess", frames, "--json").out)["error"]
    assert error["code"] == "FAILED_PRECONDITION"
    assert "AC session" in error["message"]
