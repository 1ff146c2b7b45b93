from datetime import UTC, datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cellgauge import Battery, Client, WarningCode, to_telemetry
from cellgauge.telematics import SignalError, from_records, from_signals, from_table
from cellgauge.v1.telemetry_pb2 import MeterLocation

BRANCH = "Vehicle.Powertrain.TractionBattery"


def test_vss_names_and_units():
    values = {
        "CurrentCurrent": 50,
        "StateOfCharge.Displayed": 60,
        "StateOfCharge.Current": 50,
        "AccumulatedChargedEnergy": 2,
        "CellVoltage.CellVoltages": [3.7, 3.8],
        "NominalVoltage": 400,
    }
    log = from_records((0, f"{BRANCH}.{name}", value) for name, value in values.items())
    np.testing.assert_equal(
        log.columns, {"time_s": [0], "current_a": [50], "soc": [0.5], "energy_wh": [2000]}
    )
    np.testing.assert_equal(log.cell_voltages, {"1": [3.7], "2": [3.8]})
    assert not log.warnings


@pytest.mark.parametrize(
    "time",
    [
        60,
        "60",
        "1970-01-01T01:01:00+01:00",
        datetime.fromtimestamp(60, UTC),
        np.datetime64(60, "s"),
    ],
)
def test_kinds_of_time(time):
    assert from_records([(time, "current_a", "1")]).columns["time_s"].tolist() == [60]


def test_a_value_holds_until_its_next_report_or_its_limit():
    signals = {"current_a": ([0, 10, 20, 30, 40], [1] * 5), "voltage_v": ([10, 40], [350, None])}
    log = from_signals(signals)
    np.testing.assert_equal(log.columns["voltage_v"], [np.nan, 350, 350, 350, np.nan])
    assert log.warnings[0].code == WarningCode.WARNING_CODE_SIGNALS_ALIGNED
    limited = from_signals(signals, max_hold_s=15).columns["voltage_v"]
    np.testing.assert_equal(limited, [np.nan, 350, 350, np.nan, np.nan])


def test_a_table_has_empty_cells_where_nothing_was_sent():
    frame = pd.DataFrame(
        {
            "at": pd.to_datetime([0, 10], unit="s", utc=True),
            f"{BRANCH}.CurrentCurrent": [1, 2],
            f"{BRANCH}.StateOfCharge.Current": pd.array([50, None], "Int64"),
        }
    )
    expected = {"time_s": [0, 10], "current_a": [1, 2], "soc": [0.5, 0.5]}
    np.testing.assert_equal(from_table(frame, time="at").columns, expected)


def test_reports_of_one_frame_make_one_row():
    log = from_signals({"current_a": ([0, 10], [0, 90]), "voltage_v": ([0.02, 10.03], [350, 360])})
    np.testing.assert_equal(
        log.columns, {"time_s": [0.02, 10.03], "current_a": [0, 90], "voltage_v": [350, 360]}
    )


def test_a_change_after_a_quiet_spell_is_a_step():
    columns = from_signals({"current_a": ([0, 1, 2, 3, 200, 201], [3, 2, 1, 0, 100, 99])}).columns
    assert columns["time_s"][-3:].tolist() == [199, 200, 201]
    assert columns["current_a"][-3:].tolist() == [0, 100, 99]


def test_after_sleep_a_stale_value_is_not_paired_with_a_fresh_one():
    signals = {
        "current_a": ([0, 10, 9000, 9010], [1, 2, 3, 4]),
        "soc": ([0, 9005], [0.2, 0.9]),
        "voltage_v": ([0], [350]),
    }
    columns = from_signals(signals).columns
    np.testing.assert_equal(columns["soc"], [0.2, 0.2, np.nan, 0.9, 0.9])
    assert columns["voltage_v"].tolist() == [350] * 5


@pytest.mark.parametrize(
    ("signals", "message"),
    [
        ({"Vehicle.Speed": ([0], [1])}, "no signal"),
        ({"current_a": ([0, 1], [1])}, "current_a: give one number"),
        ({"current_a": (["noon"], [1])}, "current_a: times or values"),
        ({"current_a": ([1.7e12], [1])}, "milliseconds"),
    ],
)
def test_refusals(signals, message):
    with pytest.raises(SignalError, match=message):
        from_signals(signals)


@given(
    st.dictionaries(
        st.tuples(st.floats(0, 1000), st.sampled_from(["current_a", "voltage_v", "soc"])),
        st.floats(-9, 9),
        min_size=1,
    )
)
def test_the_order_of_records_does_not_matter(reports):
    records = [(*key, value) for key, value in reports.items()]
    columns = from_records(records).columns
    np.testing.assert_equal(from_records(records[::-1]).columns, columns)
    assert (np.diff(columns["time_s"]) >= 0).all()


def test_a_real_car_sent_on_change_has_the_same_capacity(data, stack):
    frame = pd.read_parquet(data / "fleet/vehicle_01.parquet").dropna(subset="soc")
    frame = frame[["time_s", "current_a", "voltage_v", "soc"]]
    signals = {}
    for name, delay_s in (("current_a", 0), ("voltage_v", 3), ("soc", 6)):
        changed = frame[frame[name].diff() != 0]
        signals[name] = changed.time_s + delay_s, changed[name]
    battery = Battery(nominal_capacity_ah=150)
    with Client(stack.address) as client:
        whole = client.estimate_capacity(frame, battery).capacity_ah
        on_change = client.estimate_capacity(from_signals(signals).columns, battery).capacity_ah
    assert on_change.value == pytest.approx(whole.value, rel=0.01)


@pytest.mark.parametrize("make", [dict, pd.DataFrame, pl.DataFrame])
def test_an_aligned_table_is_a_log_with_its_cells(make):
    table = {
        "timestamp": [0, 10],
        f"{BRANCH}.CurrentCurrent": [5, None],
        f"{BRANCH}.CurrentVoltage": [7.4, 7.5],
        f"{BRANCH}.CellVoltage.CellVoltages": [[3.6, 3.8], [3.7, 3.8]],
    }
    telemetry = to_telemetry(from_table(make(table)))
    assert telemetry.current_a == [5, 5]
    assert [cell.voltage_v for cell in telemetry.cell_voltages] == [[3.6, 3.7], [3.8, 3.8]]


@pytest.mark.parametrize("make", [list, pd.DataFrame, pl.DataFrame])
def test_records_of_another_shape_are_refused_with_the_right_one(make):
    with pytest.raises(SignalError, match="time, name, value"):
        from_records(make([{"time": 0, "name": "current_a", "value": 5}] * 3))


def test_the_charged_energy_is_paired_with_the_consumed():
    charged = {f"{BRANCH}.AccumulatedChargedEnergy": (range(5), [9, 9, 9, 9, 12])}
    # The second counter drops out for one report.
    consumed = {f"{BRANCH}.AccumulatedConsumedEnergy": (range(5), [5, 6, 0, 8, 8])}
    log = from_signals(charged | consumed)
    np.testing.assert_equal(log.columns["energy_wh"], [4000, 3000, np.nan, 1000, 4000])
    assert to_telemetry(log).meter_location == MeterLocation.METER_LOCATION_BATTERY
    power = {f"{BRANCH}.CurrentPower": (range(5), [-9, -9, -9, 5, 5])}
    assert set(from_signals(charged | power).columns) == {"time_s", "power_w"}
