"""The record carries a simulated battery from one log to the next."""

from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cellgauge
from cellgauge.records import FORMAT_VERSION
from cellgauge.v1.assessment_service_pb2 import AssessBatteryRequest
from cellgauge.v1.battery_record_pb2 import BatteryRecord
from cellgauge_services.core.call import Call
from cellgauge_services.rpc.assessment.battery import assess_battery
from tests.support.estimates import RATED, capacity, refused, state, warned
from tests.support.logs import holds
from tests.support.methods import PROFILES
from tests.support.vans import DAY_S, FIRST_DAY_S, YEAR_S, assess, day, follow, joined, rows_of

WEEK = [day(number, 0.9 - 0.0002 * number) for number in range(7)]
SAVED = sorted(Path(__file__).with_name("saved").glob("format-*.json"))


@pytest.fixture(scope="module")
def week(channel):
    return assess(channel, joined(WEEK), battery_id="van 1")


def assert_same(answer, whole, soh=0.002):
    assert answer.soh.value == pytest.approx(whole.soh.value, abs=soh)
    assert answer.soh.upper == pytest.approx(whole.soh.upper, abs=3 * soh)
    assert answer.use.throughput_ah == pytest.approx(whole.use.throughput_ah, rel=0.002)


def test_one_log_gives_what_the_other_services_give(channel, week):
    alone = capacity(channel, RATED, joined(WEEK))
    assert (week.soh, week.energy_wh) == (alone.soh, alone.energy_wh)
    assert week.resistance_ohm == alone.resistance_ohm
    assert week.capacity_details.sessions == alone.sessions
    assert week.soc == state(channel, RATED, joined(WEEK)).soc


def test_use_is_counted(week):
    assert week.use.equivalent_full_cycles == pytest.approx(7 * 0.65 * 0.9, rel=0.02)
    assert week.use.energy_in_wh > week.use.energy_out_wh > 7 * 0.65 * 1.8 * 3.5
    hours = {round(each.band.min, 1): each.duration_s / 3600 for each in week.use.time_by_soc}
    assert sum(hours.values()) * 3600 == pytest.approx(week.use.end_time_s - week.use.start_time_s)
    assert hours[0.9] > 6 * 19
    (temperature,) = week.use.time_by_temperature_c
    assert (temperature.band.min, temperature.band.max) == (20, 25)


def test_the_share_of_fast_charging(channel):
    answer = follow(channel, [day(0), day(1), day(2), day(3, c_rate=0.8)])
    assert answer.use.fast_charge_share == pytest.approx(0.25, abs=0.02)


@settings(max_examples=10)
@given(cuts=st.sets(st.integers(1, 1400), min_size=1, max_size=12))
def test_a_log_cut_anywhere_matches_the_whole(channel, week, cuts):
    log = joined(WEEK)
    parts = [rows_of(log, slice(*ends)) for ends in pairwise([0, *sorted(cuts), None])]
    assert_same(follow(channel, parts), week)


def test_a_long_session_sent_in_small_parts_is_read_whole(channel):
    log = day(0, step_s=5)
    parts = [rows_of(log, slice(row, row + 40)) for row in range(0, len(log["soc"]), 40)]
    assert_same(follow(channel, parts), assess(channel, log), soh=0.004)


def test_a_day_sent_twice_counts_once(channel, week):
    again = assess(channel, WEEK[3], week)
    assert again.record == week.record
    assert "ALREADY_RECORDED" in warned(again)
    assert_same(again, week)


def test_logs_that_overlap_count_once(channel, week):
    assert_same(follow(channel, [joined(WEEK[:5]), joined(WEEK[3:])]), week)


@pytest.mark.parametrize("late", [0, 3])
def test_a_late_day_is_merged(channel, week, late):
    answer = follow(channel, [*WEEK[:late], *WEEK[late + 1 :], WEEK[late]])
    assert "LATE_SAMPLES_MERGED" in warned(answer)
    assert_same(answer, week)
    assert answer.soc == week.soc
    assert answer.history.soh == pytest.approx(week.history.soh, abs=0.002)


@pytest.mark.parametrize(
    "log",
    [
        {},
        {"time_s": [FIRST_DAY_S + 9 * DAY_S], "current_a": [0], "voltage_v": [4.05]},
        {"time_s": [FIRST_DAY_S + 9 * DAY_S], "temperature_c": [12]},
    ],
)
def test_a_day_with_nothing_to_estimate_still_answers(channel, week, log):
    answer = assess(channel, log, week)
    assert_same(answer, week)
    assert answer.health_time_s == week.health_time_s
    assert_same(assess(channel, day(10, 0.898), answer), assess(channel, day(10, 0.898), week))


def test_a_first_day_at_rest_returns_a_record(channel):
    answer = assess(channel, rows_of(WEEK[0], slice(3)))
    assert answer.verdict == cellgauge.Verdict.VERDICT_UNKNOWN
    assert "RESULT_UNAVAILABLE" in warned(answer)
    assert holds(assess(channel, WEEK[1], answer).soh, 0.9)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"battery_id": "van 2"}, "'van 1'"),
        ({"battery": {"nominal_capacity_ah": 3}}, "nominal_capacity_ah"),
        ({"telemetry": {**day(8), "voltage_v": 96 * day(8)["voltage_v"]}}, "V battery"),
    ],
)
def test_the_record_of_another_battery_is_refused(channel, week, fields, cause):
    fields = {"telemetry": day(8), "earlier": week, **fields}
    assert cause in refused(assess, channel, **fields)


def test_a_rating_can_be_corrected_under_the_same_name(channel, week):
    answer = assess(channel, {}, week, {"nominal_capacity_ah": 1.9}, battery_id="van 1")
    assert answer.soh.value == pytest.approx(week.soh.value * 2 / 1.9, abs=0.002)
    assert assess(channel, {}, answer, {}).soh == answer.soh


def test_a_clock_that_starts_again_each_day_is_refused(channel):
    first, second = ({**d, "time_s": d["time_s"] - d["time_s"][0]} for d in WEEK[:2])
    assert "one clock" in refused(assess, channel, second, assess(channel, first))


def test_a_stale_bms_stays_caught_on_a_day_that_only_it_can_read(channel, calibrated):
    def stale(log):
        return {**log, "soc": (0.9 - (0.9 - log["soc"]) * 0.8).round(2)}

    logs = [stale(day(0, 0.8)), {**stale(day(1, 0.8)), "voltage_v": []}]
    answer = follow(channel, logs, battery=calibrated)
    assert answer.soh.value == pytest.approx(0.8, abs=0.015)
    assert answer.bms_check.disagrees
    assert max(answer.history.soh) < 0.82


def test_fifteen_years_fit_in_32_kib():
    request, truth = AssessBatteryRequest(battery=RATED, in_service_time_s=FIRST_DAY_S), 1.0
    template = day(0, step_s=30)
    extremes = {
        "cell_voltage_min_v": template["voltage_v"],
        "cell_voltage_max_v": template["voltage_v"],
    }
    for start in range(0, 15 * 365, 120):
        logs = []
        for number in range(start, start + 120, 12):
            truth = 1 - 0.25 * number * DAY_S / (15 * YEAR_S)
            current_a, time_s = (
                template["current_a"] * truth / 0.9,
                template["time_s"] + number * DAY_S,
            )
            logs.append({**template, **extremes, "time_s": time_s, "current_a": current_a})
        request.telemetry.CopyFrom(cellgauge.to_telemetry(joined(logs)))
        answer = assess_battery(request, PROFILES, Call())
        assert answer.record.ByteSize() < 32 * 1024
        request.record.CopyFrom(answer.record)
    assert holds(answer.soh, truth)
    assert answer.history.days[0] < 60
    assert answer.history.soh[0] == pytest.approx(1, abs=0.01)
    assert holds(answer.soh_change_per_year, -0.25 / 15)


@pytest.mark.parametrize(
    "damage",
    [
        lambda record: setattr(record, "format_version", FORMAT_VERSION + 1),
        lambda record: record.estimates[0].capacity_ah.pop(),
        lambda record: record.ClearField("covered_spans"),
        lambda record: record.open_session.soc.pop(),
        lambda record: setattr(record.use_totals, "throughput_ah", np.nan),
    ],
)
def test_a_damaged_record_is_refused(channel, week, damage):
    record = BatteryRecord.FromString(week.record.SerializeToString())
    damage(record)
    assert refused(assess, channel, day(8), record=record).startswith("record")


def test_each_format_has_a_saved_record():
    versions = [cellgauge.load_record(path).format_version for path in SAVED]
    assert versions == list(range(1, FORMAT_VERSION + 1))


@pytest.mark.parametrize("path", SAVED, ids=lambda path: path.name)
def test_a_saved_record_opens_whole_and_goes_on(channel, tmp_path, path):
    """Each holds the simulated `WEEK`, and other fields from other simulated batteries."""
    record = cellgauge.load_record(path)
    cellgauge.save_record(record, tmp_path / "again.json")
    assert (tmp_path / "again.json").read_text() == path.read_text()
    answer = assess(channel, day(7), record=record)
    assert answer.soh.value == pytest.approx(0.9, abs=0.01)
    assert answer.use.equivalent_full_cycles == pytest.approx(8 * 0.65 * 0.9, rel=0.02)
    assert len(answer.history.soh) == 8
    assert answer.findings == record.findings != []


def test_a_real_month_day_by_day_matches_the_whole(channel, data):
    log = pd.read_parquet(data / "fleet/vehicle_10.parquet")[
        ["time_s", "current_a", "voltage_v", "soc"]
    ]
    battery = {"nominal_capacity_ah": 505, "series_cell_count": 162}
    days = [rows.to_dict("list") for _, rows in log.groupby(log.time_s // DAY_S)]
    whole = assess(channel, log.to_dict("list"), battery=battery)
    assert_same(follow(channel, days, battery=battery), whole, soh=0.005)
