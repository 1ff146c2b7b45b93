import shutil

import numpy as np
import pandas as pd
import pytest

from cellgauge import load_profile
from cellgauge.calibration import requests
from cellgauge.calibration.cycles import read_cell
from cellgauge.io import LogFile
from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge_services.calibration.reference_cycles import read_references
from cellgauge_services.core.call import Call
from cellgauge_services.profiles.pack import Pack
from tests.support.cells import NOMINAL_AH, SimulatedCell
from tests.support.command import EXAMPLES, VAN, document, holds, refusal, run, text
from tests.support.logs import warning_codes


def raw_cell(cell):
    return read_cell(LogFile("cell", cell.columns()), Pack(NOMINAL_AH, 1))


def test_only_discharges_from_full_to_empty_measure_capacity():
    cell = SimulatedCell().cycle().cycle()
    cell.rest().charge(until_soc=0.8).rest().discharge().cycle()
    cell.rest().charge().rest().discharge(until_soc=0.3).cycle().cycle()
    found = raw_cell(cell)
    assert found.cycle_count == 7
    assert [cycle.age_cycles for cycle in found.steady] == [1, 2, 4, 6, 7]
    assert [cycle.capacity_ah for cycle in found.steady] == pytest.approx([2.0] * 5, rel=0.02)


def test_a_single_test_keeps_the_charge_after_its_discharge():
    (cycle,) = raw_cell(SimulatedCell(soc=1).rest().discharge().rest().charge()).steady
    assert cycle.log.current_a.max() > 0


@pytest.mark.parametrize(("swing", "is_whole"), [(0.99, True), (0.9, False)])
def test_a_charge_that_stops_short_of_the_voltage_limits_is_whole_by_its_soc(swing, is_whole):
    columns = SimulatedCell(soc=0.03).charge(0.1, until_soc=0.97).columns()
    assert not read_cell(LogFile("pack", columns), Pack(NOMINAL_AH, 1)).full_charges
    columns["soc"] = np.linspace(1 - swing, 1, len(columns["time_s"]))
    found = read_cell(LogFile("pack", columns), Pack(NOMINAL_AH, 1))
    assert bool(found.full_charges) is is_whole
    if is_whole:
        call = Call()
        sent = requests.reference_cells([found], 0.6)
        (cycle,) = read_references(sent, Pack(NOMINAL_AH, 1), call).cycles
        assert cycle.capacity_ah == pytest.approx(0.94 * NOMINAL_AH, rel=0.01)
        assert codes.WARNING_CODE_RELIES_ON_REPORTED_SOC in warning_codes(call)


def test_a_real_car_s_whole_charge_calibrates_its_electrodes(data, tmp_path):
    pack = "--nominal-ah", 161.5, "--series-cells", 106
    answer = document(
        "calibrate", data / "cars/tesla_new.parquet", *pack, "-o", tmp_path / "p.json"
    )
    assert "electrodes" in answer["sections"]


def test_a_log_of_shallow_cycles_measures_nothing():
    cell = SimulatedCell(soc=0.3)
    for _ in range(4):
        cell.rest().charge(until_soc=0.8).rest().discharge(until_soc=0.3)
    assert raw_cell(cell).steady == []


def test_a_fast_log_is_thinned_and_keeps_its_labels(monkeypatch):
    monkeypatch.setattr(requests, "REQUEST_SAMPLES", 1000)
    cell = SimulatedCell(step_s=2).cycle()
    (cycle,) = requests.reference_cells([raw_cell(cell)], 0.6)[0].cycles
    assert len(cycle.telemetry.time_s) < 1020
    time_s, current_a = np.array(cycle.telemetry.time_s), np.array(cycle.telemetry.current_a)
    delivered_ah = -np.sum(np.minimum(current_a[1:], 0) * np.diff(time_s)) / 3600
    assert delivered_ah == pytest.approx(cycle.capacity_ah, rel=0.002)
    assert cycle.pulse_duration_s == 10
    assert cycle.resistance_ohm == pytest.approx(cell.resistance_ohm, rel=0.2)


def test_simulated_cells_fill_all_that_they_support(tmp_path, server):
    (folder := tmp_path / "cell-3").mkdir()
    shutil.copy(EXAMPLES / "cell-3.csv", folder)
    cells, output = [EXAMPLES / "cell-1.csv", EXAMPLES / "cell-2.csv", folder], tmp_path / "p.json"
    answer = document("calibrate", *cells, "--nominal-ah", 2.5, "-o", output, *server)
    assert list(answer["skipped"]) == ["circuit"]
    assert {"curves", "thermal", "fade", "similarity"} <= set(answer["sections"])
    assert answer["calibrations"]["capacity"]["held_out_errors"]
    life = document("lifetime", EXAMPLES / "history.csv", "--profile", output, *server)
    assert holds(life["end_of_life_cycles"], 950)


def test_histories_add_to_a_profile(tmp_path, server):
    output = tmp_path / "p.json"
    lives = "--history", EXAMPLES / "lives.csv"
    result = run("calibrate", *lives, "--profile", "calce-cs2", "-o", output, *server)
    assert "Calibrating fade" in result.err
    assert "Not calibrated" in result.out
    assert len(load_profile(output).fade.lives) == 12
    assert "voltage_slope, fade" in text("profiles", "show", output)


def test_logs_that_support_nothing_leave_the_old_profile(tmp_path, server):
    pd.read_csv(VAN[0], usecols=[0, 1, 2]).to_csv(log := tmp_path / "van.csv", index=False)
    (output := tmp_path / "p.json").write_text("old")
    assert "full to empty" in refusal("calibrate", log, *VAN[1:], "-o", output, *server)
    assert output.read_text() == "old"


def test_two_measured_cells_assess_a_third(data, tmp_path, server):
    calce, output = data / "cells/calce", tmp_path / "p.json"
    cells = calce / "CS2_36.parquet", calce / "CS2_37.parquet"
    shown = text("calibrate", *cells, "--nominal-ah", 1.1, "-o", output, *server)
    assert "Mean error" in shown
    answer = document("assess", calce / "CS2_35_9_8_10.xlsx", "--profile", output, *server)
    assert answer["soh"]["value"] == pytest.approx(0.935, abs=0.02)
