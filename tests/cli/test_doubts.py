"""What the command says where a log could have given a confident wrong number."""

import json
import shlex

import numpy as np
import pandas as pd
import pytest

from tests.support.command import VAN, document, holds, refusal, run, text
from tests.support.roads import one_after_another, steady_charge

CAR = "--nominal-ah 150 --series-cells 91"


def codes(reply):
    return {warning["code"].removeprefix("WARNING_CODE_") for warning in reply["warnings"]}


def assessed(path, options, server):
    return json.loads(run("assess", path, *shlex.split(options), "--json", *server).out)


def test_reported_logs_that_were_sparse_or_stale(data, server):
    quarterly = assessed(data / "reports/sparse_15min.parquet", CAR, server)
    assert holds(quarterly["capacity_ah"], 138)
    hourly = assessed(data / "reports/sparse_60min.parquet", CAR, server)
    assert "capacity_ah" not in hourly
    assert hourly["errors"]["capacity"]["field"] == "telemetry.time_s"
    aged = assessed(data / "reports/aged_no_rating.parquet", "", server)
    assert 0.28 < aged["capacity_ah"]["value"] < 0.34


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("ac_energy", "--nominal-wh 52000"),
        ("ac_current_only", "--nominal-wh 52000"),
        ("ac_400v", CAR),
    ],
)
def test_reported_ac_sessions_give_energy_alone(data, server, name, options):
    reply = assessed(data / f"reports/{name}.json", options, server)
    assert holds(reply["energy_wh"], 48_000)
    assert "capacity_ah" not in reply


def test_a_reported_wallbox_table_is_named_as_the_mains(data, server):
    assert "AC supply" in refusal("assess", data / "reports/ac_wallbox.csv", *server)


def test_twice_the_rating_gets_no_verdict_and_no_forecast(tmp_path, server):
    report = tmp_path / "report.html"
    reply = document("assess", VAN[0], "--nominal-ah", 240, "--report", report, *server)
    assert "RATING_IN_DOUBT" in codes(reply)
    assert "lifetime" not in reply
    assert "No verdict" in report.read_text()
    assert "end of life" not in report.read_text().lower()


@pytest.mark.parametrize(("last_soh", "disagrees"), [(0.91, False), (0.78, True)])
def test_a_history_that_does_not_fit_the_log_is_warned_of(tmp_path, server, last_soh, disagrees):
    history = pd.DataFrame({"days": np.arange(20) * 40, "soh": np.linspace(1, last_soh, 20)})
    history.to_csv(path := tmp_path / "history.csv", index=False)
    reply = document("assess", *VAN, "--history", path, *server)
    assert ("HISTORY_DISAGREES" in codes(reply)) == disagrees


def test_assess_says_when_its_estimates_hold_for(server):
    assert "Health as of" in text("assess", *VAN, *server)
    reply = document("assess", *VAN, *server)
    assert reply["times_s"]["soh"] == reply["capacity"]["health_time_s"]


def test_lifetime_from_todays_health_and_age_alone(server):
    life = document("lifetime", "--soh", 0.92, "--age-days", 1000, *server)
    assert life["remaining_days"]["value"] > 500
    assert "--age-days" in refusal("lifetime", "--soh", 0.92, *server)


@pytest.mark.parametrize("fade", [0.03, 0.0])
def test_lifetime_from_a_year_with_three_points_of_fade(tmp_path, server, fade):
    noise = np.random.default_rng(1).normal(0, 0.005, 52)
    sizes_ah = 150 * (np.linspace(0.97, 0.97 - fade, 52) + noise)
    charges = [steady_charge(50e3, capacity_ah=size_ah) for size_ah in sizes_ah]
    year = pd.DataFrame(one_after_another(*charges, pause_s=7 * 86400.0))
    year.to_csv(path := tmp_path / "year.csv", index=False)
    if fade:
        life = document("lifetime", path, "--nominal-ah", 150, *server)
        assert holds(life["remaining_days"], 365 * 0.14 / fade)
    else:
        assert "does not age visibly" in refusal("lifetime", path, "--nominal-ah", 150, *server)
