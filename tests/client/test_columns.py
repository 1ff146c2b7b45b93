from dataclasses import make_dataclass
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cellgauge
from cellgauge import InvalidArgumentError, Telemetry, to_history, to_telemetry
from cellgauge.histories import to_histories

COLUMNS = {"time_s": [0, 30], "current_a": [1.5, -2.0], "odometer": [7, 8]}
EXPECTED = Telemetry(time_s=[0, 30], current_a=[1.5, -2.0])


@pytest.mark.parametrize(
    "table",
    [
        COLUMNS,
        {name: np.array(values, dtype=">f4") for name, values in COLUMNS.items()},
        pd.DataFrame(COLUMNS),
        pd.DataFrame(COLUMNS).set_index("time_s"),
        pd.DataFrame(COLUMNS).convert_dtypes(),
        pd.DataFrame(COLUMNS).to_records(),
        pd.DataFrame(COLUMNS).to_dict("records"),
        pa.table(COLUMNS),
        pl.DataFrame(COLUMNS),
        EXPECTED,
    ],
)
def test_every_kind_of_table_gives_the_same_message(table):
    assert to_telemetry(table) == EXPECTED


@given(st.lists(st.floats(), max_size=40))
def test_values_survive_exactly(values):
    np.testing.assert_array_equal(to_telemetry(time_s=values).time_s, values)


@pytest.mark.parametrize(
    "times",
    [
        pd.to_datetime(["2024-01-01 00:00:00", "2024-01-01 00:00:30"]),
        pd.to_datetime(["2024-01-01 01:00:00+01:00", "2024-01-01 01:00:30+01:00"]),
        [datetime(2024, 1, 1, tzinfo=UTC), datetime(2024, 1, 1, 0, 0, 30)],
    ],
)
def test_dates_become_unix_time(times):
    expected = [1_704_067_200, 1_704_067_230]
    assert to_telemetry(time_s=times).time_s == expected
    if isinstance(times, pd.Index):
        assert to_telemetry(pd.DataFrame({"soc": [0.1, 0.2]}, index=times)).time_s == expected


@pytest.mark.parametrize(
    "column",
    [[1, None], pd.array([1, None], dtype="Int64"), np.ma.array([1, 2], mask=[False, True])],
)
def test_a_missing_sample_keeps_its_place(column):
    np.testing.assert_array_equal(to_telemetry(time_s=[0, 1], soc=column).soc, [1, np.nan])


def test_a_keyword_replaces_a_column_and_leaves_the_original():
    assert to_telemetry(EXPECTED, current_a=[3, 4]).current_a == [3, 4]
    assert EXPECTED.current_a == [1.5, -2.0]


def test_cell_voltages_by_name_or_by_row():
    named = to_telemetry(time_s=[0, 1], cell_voltages={"1": [3.1, 3.2], "2": [3.3, 3.4]})
    assert named == to_telemetry(time_s=[0, 1], cell_voltages=np.array([[3.1, 3.3], [3.2, 3.4]]))
    assert named.cell_voltages[1].voltage_v == [3.3, 3.4]


@pytest.mark.parametrize(
    ("table", "keywords", "field"),
    [
        ({"time": [1]}, {}, "telemetry.time_s"),
        (COLUMNS, {"volts": [1, 2]}, "telemetry.volts"),
        (COLUMNS, {"soc": [[1], [2]]}, "telemetry.soc"),
        (COLUMNS, {"soc": ["a", "b"]}, "telemetry.soc"),
        (COLUMNS, {"soc": 0.5}, "telemetry.soc"),
        (COLUMNS, {"cell_voltages": [[1, 2], [3]]}, "telemetry.cell_voltages"),
        (np.zeros((2, 3)), {}, "telemetry"),
        ("log.csv", {}, "telemetry"),
    ],
)
def test_bad_columns_are_named(table, keywords, field):
    with pytest.raises(InvalidArgumentError) as caught:
        to_telemetry(table, **keywords)
    assert caught.value.field == field


def test_one_history_or_several():
    table = {"cycles": [0, 10], "soh": [1.0, 0.9]}
    frame, one = pd.DataFrame(table), to_history(table)
    for single in (table, frame, one, frame.to_dict("records")):
        assert to_histories(single) == [one]
    assert to_histories([table, frame, one]) == [one] * 3
    assert [history.id for history in to_histories({"a": table, "b": one})] == ["a", "b"]
    basis = to_history(table, soh_basis="first-capacity").soh_basis
    assert basis == cellgauge.SohBasis.SOH_BASIS_FIRST_CAPACITY


@pytest.mark.parametrize("make", [dict, pd.DataFrame, pl.DataFrame, pa.table])
def test_a_table_of_cell_voltages_has_a_column_for_each_cell(make):
    cells = {"a": [3.7, 3.8], "b": [3.5, 3.6]}
    telemetry = to_telemetry(COLUMNS, cell_voltages=make(cells))
    assert {cell.id: list(cell.voltage_v) for cell in telemetry.cell_voltages} == cells


def test_polars_dates_with_a_zone_and_nulls():
    times = pl.from_epoch(pl.Series([0, 30])).dt.convert_time_zone("Asia/Tokyo")
    telemetry = to_telemetry(pl.DataFrame({"time_s": times, "current_a": [None, 2]}))
    assert telemetry.time_s == [0, 30]
    np.testing.assert_equal(list(telemetry.current_a), [np.nan, 2])


def test_a_lazy_frame_is_refused_with_the_cure():
    with pytest.raises(InvalidArgumentError, match="collect"):
        to_telemetry(pl.LazyFrame(COLUMNS))


def test_times_may_be_iso_text():
    times = ["1970-01-01T00:00:30Z", None, "1970-01-01T01:01:00+01:00"]
    np.testing.assert_equal(list(to_telemetry(time_s=times).time_s), [30, np.nan, 60])
    with pytest.raises(InvalidArgumentError, match="only some"):
        to_telemetry(time_s=[times[0], "1970-01-01 00:01:00"])


@pytest.mark.parametrize("make", [dict, pd.DataFrame, pl.DataFrame])
def test_one_table_is_no_batch(make):
    with pytest.raises(InvalidArgumentError, match="list of logs"):
        cellgauge.Client().batch_estimate_state(make(COLUMNS))


def test_the_meter_location_is_carried_from_whatever_holds_it():
    outlet = Telemetry(time_s=[0, 30], meter_location="METER_LOCATION_DC_OUTLET")
    read = make_dataclass("Read", ["columns", "meter_location"])
    assert to_telemetry(time_s=[0, 30], meter_location="dc-outlet") == outlet
    assert to_telemetry({"time_s": [0, 30], "meter_location": "dc_outlet"}) == outlet
    assert to_telemetry(read({"time_s": [0, 30]}, outlet.meter_location)) == outlet
    assert to_telemetry(outlet, soc=[0, 1]).meter_location == outlet.meter_location
    assert to_telemetry(outlet, meter_location="battery").meter_location == 1
    with pytest.raises(InvalidArgumentError, match="ac_supply"):
        to_telemetry(outlet, meter_location="wall")


@pytest.mark.parametrize(
    "changed",
    [
        {"Time (s)": [0, None, 2, 3]},
        {"Current (A)": [1, None, 1, None], "Voltage (V)": [None, 3.7, None, 3.7]},
    ],
)
def test_cell_voltages_are_refused_once_they_no_longer_line_up_with_the_rows(changed):
    table = {"Time (s)": [0, 1, 2, 3], "Current (A)": [1] * 4, "Voltage (V)": [3.7] * 4}
    cells = {"1": [3.7] * 4}
    assert len(to_telemetry(table, cell_voltages=cells).cell_voltages) == 1
    with pytest.raises(InvalidArgumentError, match="give every column the contract's name"):
        to_telemetry(table | changed, cell_voltages=cells)
