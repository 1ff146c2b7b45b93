"""Findings, electrodes and changes of habit, as the command and its reports show them."""

import csv

import pandas as pd
import pytest

import cellgauge
from tests.support.command import VAN, document, refusal, text
from tests.support.duties import commute
from tests.support.electrode_cells import ElectrodeCell, new_cell_battery
from tests.support.packs import NOMINAL_AH, SimulatedPack


@pytest.fixture
def leaking(tmp_path):
    pack = SimulatedPack(count=12, leaks={4: 0.005})
    cells = {f"cell_{cell + 1}_v": cell_v for cell, cell_v in enumerate(pack.cells_v)}
    pd.DataFrame(pack.columns | cells).to_csv(path := tmp_path / "van.csv", index=False)
    return path, "--nominal-ah", NOMINAL_AH


def test_assess_and_its_report_name_the_cell(tmp_path, server, leaking):
    shown = text("assess", *leaking, "--report", page := tmp_path / "page.html", *server)
    for each in (shown, page.read_text()):
        assert "Cell 5 lost charge by itself" in each
        assert "no safety system" in each
    assert "What would make it last" in page.read_text()
    assert [f["cell_id"] for f in document("assess", *leaking, *server)["findings"]] == ["5"]


def test_the_fleet_table_and_report_keep_the_finding_when_logs_come_again(
    tmp_path, server, leaking
):
    table, page = tmp_path / "table.csv", tmp_path / "page.html"
    options = "-o", table, "--report", page, "--records", tmp_path / "records"
    for _ in range(2):
        assert "cell 5: self-discharge" in text("fleet", *leaking, *options, *server)
        (row,) = csv.DictReader(table.read_text().splitlines())
        assert row["findings"] == "cell 5: self-discharge"
        assert "Cell 5 lost charge by itself" in page.read_text()


def test_a_slow_curve_tells_why_it_has_aged(tmp_path, channel, server):
    log, profile, page = (tmp_path / name for name in ("slow.csv", "cell.json", "page.html"))
    cellgauge.save_profile(new_cell_battery(channel)["profile"], profile)
    pd.DataFrame(ElectrodeCell(losses=(0.12, 0.15, 0.03)).run()).to_csv(log, index=False)
    shown = text("assess", log, "--profile", profile, "--report", page, *server)
    assert "lithium 12.0 %" in " ".join(shown.split())
    assert "positive electrode</li>" in page.read_text()


def test_lifetime_takes_a_duty_and_shows_the_best_two_changes(tmp_path, server):
    pd.DataFrame(commute(1.0, charge_c=1)).to_csv(duty := tmp_path / "duty.csv", index=False)
    options = "lifetime", "--duty", duty, "--profile", "ageing-nca", *server
    best, second, third = (r["description"] for r in document(*options)["what_if_results"])
    shown = text(*options)
    assert shown.index(best) < shown.index(second)
    assert third not in shown
    assert "taken to age as an NMC cell" in text("lifetime", "--duty", *VAN, *server)
    assert "cannot go with" in refusal(*options, "--cycles-per-day", 1)
