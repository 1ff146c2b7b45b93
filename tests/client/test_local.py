"""A notebook's way through the library, with no server."""

import pandas as pd
import pytest

import cellgauge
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
