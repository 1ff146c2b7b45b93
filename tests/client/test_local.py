"""A notebook's way through the library, with no server."""

import threading

import numpy as np
import pandas as pd
import psutil
import pytest

import cellgauge
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.profiles.store import ProfileStore
from tests.support.command import EXAMPLES

VAN = cellgauge.Battery(nominal_capacity_ah=120, series_cell_count=96)


@pytest.fixture(scope="module")
def client():
    with cellgauge.embedded() as started:
        yield started


@pytest.fixture(scope="module")
def frame():
    return pd.read_csv(EXAMPLES / "van.csv").rename(columns={"current_a": "Current"})


def test_the_readers_repairs_reach_the_result_once(client, frame):
    log = cellgauge.io.read_log(frame)
    for result in (
        client.assess(log, VAN),
        client.assess(frame, VAN),
        client.estimate_capacity(log, VAN),
    ):
        assert result.soh.lower < 0.9138 < result.soh.upper
        assert sum("read as amperes; else give units=" in w.message for w in result.warnings) == 1
    assert len(log.warnings) == 1


def test_sessions_make_a_table_in_which_unset_is_missing(client, frame):
    sessions = client.assess(frame, VAN).sessions
    table = pd.DataFrame(cellgauge.sessions_to_table(sessions))
    assert set(table["kind"]) == {"charge", "discharge"}
    assert table["soh"].notna().tolist() == [session.HasField("soh") for session in sessions]
    assert table["soh_upper"].max() == max(session.soh.upper for session in sessions)


def test_a_report_is_written_from_a_frame(client, frame, tmp_path):
    cellgauge.write_report(client, frame, VAN, client.assess(frame, VAN), tmp_path / "van.html")
    page = (tmp_path / "van.html").read_text()
    assert "of its rated capacity" in page
    assert "line signal" in page


def test_raw_logs_calibrate_a_profile_and_leave_the_battery_alone(client):
    first, second, third = (EXAMPLES / f"cell-{number}.csv" for number in (1, 2, 3))
    cell = cellgauge.Battery(nominal_capacity_ah=2.5)
    made = cellgauge.calibrate(
        client, [first, cellgauge.io.read_log(second), pd.read_csv(third)], cell
    )
    assert made.profile.HasField("curves")
    assert "cells: 3, skipped: circuit" in repr(made)
    assert not cell.HasField("profile")


@pytest.mark.parametrize(
    ("logs", "nominal_ah", "field"),
    [("cell.csv", 1, "logs"), ([], 1, "logs"), (["cell.csv"], None, "battery.nominal_capacity_ah")],
)
def test_a_wrong_calibration_names_its_argument(client, logs, nominal_ah, field):
    with pytest.raises(cellgauge.InvalidArgumentError) as caught:
        cellgauge.calibrate(client, logs, cellgauge.Battery(nominal_capacity_ah=nominal_ah))
    assert caught.value.field == field


@pytest.mark.parametrize("keywords", [{"profile_dir": "missing"}, {"services": "state"}])
def test_a_wrong_start_names_its_argument(keywords):
    with pytest.raises(cellgauge.InvalidArgumentError) as caught, cellgauge.embedded(**keywords):
        pass
    assert [caught.value.field] == list(keywords)


def test_an_embedded_call_opens_no_port():
    before = psutil.Process().net_connections()
    with cellgauge.embedded(services=["fade"]) as other:
        assert other.list_profiles()
        assert len(psutil.Process().net_connections()) <= len(before)


def test_an_embedded_client_fails_as_a_remote_one_does():
    log = {"time_s": [0, 10], "current_a": [1, 1], "voltage_v": [3.7, 3.8]}
    with cellgauge.embedded(services=["state"]) as client:
        with pytest.raises(cellgauge.NotFoundError) as caught:
            client.estimate_state(log, cellgauge.Battery(profile_name="unknown"))
        assert (caught.value.field, caught.value.reason) == (
            "battery.profile_name",
            "PROFILE_NOT_FOUND",
        )
        with pytest.raises(cellgauge.CellgaugeError, match="was not started") as caught:
            client.estimate_capacity(log)
        assert caught.value.code == "UNIMPLEMENTED"


def test_an_embedded_call_ends_at_its_deadline_though_its_handler_goes_on(client, monkeypatch):
    released = threading.Event()
    monkeypatch.setattr(ProfileStore, "pack", lambda *_: released.wait(60) and Pack())
    try:
        with pytest.raises(cellgauge.DeadlineExceededError):
            client.estimate_state({"time_s": [0, 10]}, timeout_s=0.05)
    finally:
        released.set()


def test_a_warranty_may_be_named(client, frame):
    assert len(client.assess_battery(frame, VAN, warranty="euro-7-car").warranty_risks) == 2
    with pytest.raises(cellgauge.InvalidArgumentError, match="euro_7_car"):
        client.assess_battery(frame, VAN, warranty="euro-8")


def test_the_callers_numpy_settings_do_not_reach_an_embedded_call(client, monkeypatch):
    seen, usual = [], ProfileStore.pack
    monkeypatch.setattr(ProfileStore, "pack", lambda *a: seen.append(np.geterr()) or usual(*a))
    with np.errstate(all="raise"), pytest.raises(cellgauge.DeclinedError):
        client.estimate_state({"time_s": [0, 10]})
    assert seen == [np.geterr()]
