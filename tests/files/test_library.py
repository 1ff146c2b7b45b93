"""The readers as a Python program calls them."""

import io
from datetime import datetime

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from cellgauge import FadeHistory, InvalidArgumentError, Telemetry, to_telemetry
from cellgauge.histories import to_histories
from cellgauge.io import FileError, read_log, read_logs
from tests.support.command import refusal

EXPORT = {
    "Test Time (min)": [0, 1],
    "Current (mA)": [500, 500],
    "U/mV": [3700, 3750],
    "SOC": [50, 51],
}
EXPECTED = Telemetry(time_s=[0, 60], current_a=[0.5, 0.5], voltage_v=[3.7, 3.75], soc=[0.5, 0.51])
UNSURE = "t,current,voltage\n0,1500,3.7\n1,1500,3.7"


def test_an_error_names_the_keyword_to_python_and_the_flag_to_the_command(save):
    path = save(UNSURE)
    assert "--unit current=mA" in refusal("convert", path)
    with pytest.raises(FileError, match=r"give units=\{'current': 'mA'\}"):
        read_log(path)
    assert read_log(path, units={"current": "mA"}).columns["current_a"].tolist() == [1.5, 1.5]


@pytest.mark.parametrize(
    "keywords",
    [
        {"columns": {"amps": "I"}},
        {"units": "mA"},
        {"time_zone": "Nowhere"},
        {"time_zone": 1},
        {"current_sign": "negative"},
        {"encoding": "none"},
        {"separator": "ab"},
        {"decimal": ";"},
        {"max_file_mib": 0},
    ],
)
def test_a_wrong_keyword_is_named(save, keywords):
    with pytest.raises(FileError, match=f"{next(iter(keywords))}= is wrong"):
        read_log(save(UNSURE), **keywords)


def test_several_batteries_need_read_logs_or_only(save):
    content = "vin,t,i,v\n7,0,1,3\n7,1,1,3\n8,0,1,4\n8,1,1,4"
    for source in (save(content), pd.read_csv(io.StringIO(content))):
        assert [log.name for log in read_logs(source)] == ["7", "8"]
        assert repr(read_log(source, only=8)).startswith("<LogFile '8': 2 rows of time_s, ")
        with pytest.raises(FileError, match="only=, from '7', '8'"):
            read_log(source)


@pytest.mark.parametrize(
    "table",
    [
        EXPORT,
        pd.DataFrame(EXPORT),
        pd.DataFrame(EXPORT).convert_dtypes(),
        pd.DataFrame(EXPORT).astype(str),
        pd.DataFrame(EXPORT).set_index("Test Time (min)"),
        pd.DataFrame(EXPORT).to_records(index=False),
        pd.DataFrame(EXPORT).to_dict("records"),
        pl.DataFrame(EXPORT),
        pa.table(EXPORT),
    ],
)
def test_a_frame_may_use_a_files_headers(table):
    assert to_telemetry(table) == EXPECTED


def test_keywords_join_a_frame_that_has_a_files_headers():
    telemetry = to_telemetry(EXPORT, current_a=[2, 2], cell_voltages={"a": [3, 4]})
    assert (telemetry.time_s, telemetry.current_a) == ([0, 60], [2, 2])
    assert telemetry.cell_voltages[0].voltage_v == [3, 4]


def test_a_frame_with_the_contracts_names_ignores_its_other_columns():
    frame = {"time_s": [0, 1], "current_a": [1, 1], "voltage_v": [3, 3], "SOC": [50, 51]}
    assert not to_telemetry(frame).soc


def test_a_frames_zoned_times_keep_their_zone():
    times = pd.date_range(datetime(1970, 1, 2, 9), periods=2, freq="s", tz="Asia/Tokyo")
    frame = pd.DataFrame({"timestamp": times, "Amps": [1, 1], "Volts": [3, 3]})
    for table in (frame, frame.set_index("timestamp"), pl.from_pandas(frame), pa.table(frame)):
        time_s = read_log(table, time_zone="Europe/Berlin").columns["time_s"]
        np.testing.assert_array_equal(time_s, [86_400, 86_401])


def test_an_ambiguous_frame_is_refused_with_the_cure():
    with pytest.raises(InvalidArgumentError, match=r"units=.*read_log"):
        to_telemetry(pd.read_csv(io.StringIO(UNSURE)))


@pytest.mark.parametrize("make", [dict, pd.DataFrame, pl.DataFrame])
def test_a_history_may_use_a_files_headers(make):
    table = make({"Cycle Index": [0, 100], "SOH (%)": [100, 95]})
    assert to_histories(table) == [FadeHistory(cycles=[0, 100], soh=[1, 0.95])]


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ({"Date": ["2024-01-01", "2024-06-01"], "SOH": [1, 0.9]}, "counted from the first date"),
        ({"cell": list("aabb"), "Cycle": [0, 9, 0, 9], "SOH": [1, 0.9, 1, 0.8]}, "2 batteries"),
    ],
)
def test_nothing_is_silently_assumed_of_a_history(table, cause):
    with pytest.raises(InvalidArgumentError, match=cause):
        to_histories(table)
