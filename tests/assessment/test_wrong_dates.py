"""A simulated battery's record, when its logger's clock is wrong or its logs come out of order."""

from pathlib import Path

import pytest

import cellgauge
from tests.support.estimates import RATED, capacity, warned, width
from tests.support.logs import holds
from tests.support.vans import DAY_S, FIRST_DAY_S, YEAR_S, assess, day, follow, quick_day

ROLLOVER_DAYS = 1024 * 7


def days(numbers, soh=0.9):
    return [quick_day(number, soh) for number in numbers]


def last_day(answer):
    return (answer.use.end_time_s - FIRST_DAY_S) // DAY_S


@pytest.fixture(scope="module")
def week(channel):
    return follow(channel, days(range(7)), in_service_time_s=FIRST_DAY_S - YEAR_S)


@pytest.mark.parametrize("leap", [ROLLOVER_DAYS, -ROLLOVER_DAYS])
def test_a_leap_is_held_apart(channel, week, leap):
    warranty = {"preset": "WARRANTY_PRESET_EURO_7_VAN"}
    answer = assess(channel, quick_day(7 + leap, 0.9), week, warranty=warranty)
    assert "TIME_LEAP_HELD" in warned(answer)
    assert last_day(answer) == 6
    assert not any(risk.expired for risk in answer.warranty_risks)
    assert answer.use.throughput_ah == pytest.approx(week.use.throughput_ah * 8 / 7)
    assert assess(channel, quick_day(7 + leap, 0.9), answer).use == answer.use
    assert "LATE_SAMPLES_MERGED" not in warned(assess(channel, quick_day(8, 0.9), answer))


def test_later_logs_confirm_a_long_silence(channel, week):
    first = assess(channel, quick_day(1100, 0.8), week)
    assert holds(first.soh, 0.8)
    assert holds(first.soh, 0.9)
    answer = follow(channel, days(range(1101, 1104), 0.8), first)
    assert last_day(answer) == 1103
    assert answer.soh.value == pytest.approx(0.8, abs=0.01)
    assert "held_logs" not in answer.record


@pytest.mark.parametrize(("leap", "wrong_days"), [(365, 1), (365, 5), (ROLLOVER_DAYS, 20)])
def test_a_clock_that_is_put_right_again_frees_the_record(channel, week, leap, wrong_days):
    wrong = days(range(7 + leap, 7 + leap + wrong_days))
    answer = follow(channel, wrong + days(range(30, 55), 0.86), week)
    assert last_day(answer) == 54
    assert answer.soh.value == pytest.approx(0.86, abs=0.01)


def test_a_first_log_may_be_the_misdated_one(channel):
    answer = follow(channel, days([ROLLOVER_DAYS]) + days(range(1, 6), 0.85))
    assert last_day(answer) == 5
    assert answer.soh.value == pytest.approx(0.85, abs=0.01)


def test_a_frozen_record_of_format_1_recovers(channel):
    record = cellgauge.load_record(Path(__file__).with_name("saved") / "format-1.json")
    start_s = FIRST_DAY_S + ROLLOVER_DAYS * DAY_S
    record.covered_spans.add(start_time_s=start_s, end_time_s=start_s + 9000)
    record.estimates.append(record.estimates[-1])
    record.estimates[-1].time_s = start_s + 9000
    answer = assess(channel, day(1000, 0.75), record=record)
    answer = follow(channel, days(range(1001, 1004), 0.75), answer)
    assert last_day(answer) == 1003
    assert answer.soh.value == pytest.approx(0.75, abs=0.01)


@pytest.mark.parametrize("recent_days", [2, 20])
def test_a_backlog_of_old_logs_is_no_wrong_clock(channel, recent_days):
    recent, backlog = days(range(200, 200 + recent_days)), days(range(0, 200, 8))
    answer, in_order = follow(channel, recent + backlog), follow(channel, backlog + recent)
    answer, in_order = (assess(channel, quick_day(221, 0.9), each) for each in (answer, in_order))
    assert last_day(answer) == 221
    assert answer.use.throughput_ah == pytest.approx(in_order.use.throughput_ah, rel=0.001)
    assert answer.history.days == pytest.approx(in_order.history.days, abs=0.1)


@pytest.mark.parametrize("row", [0, 100, -1])
def test_a_row_with_no_time_is_dropped(channel, week, row):
    log = day(7)
    clean, log["time_s"][row] = assess(channel, day(7), week), 0xFFFFFFFF
    answer = assess(channel, log, week)
    assert "MISSING_DROPPED" in warned(answer)
    assert last_day(answer) == 7
    assert width(answer.soh) == pytest.approx(width(clean.soh), rel=0.02)
    assert holds(capacity(channel, RATED, log).soh, 0.9)


@pytest.mark.parametrize("row", [0, -1])
@pytest.mark.parametrize("time_s", [0, 2**31 - 1, FIRST_DAY_S + ROLLOVER_DAYS * DAY_S])
def test_a_row_with_a_wild_time_does_not_move_the_record(channel, week, row, time_s):
    log = day(7)
    log["time_s"][row] = time_s
    for earlier in (None, week):
        answer = assess(channel, log, earlier)
        assert last_day(answer) == 7
        assert answer.use.start_time_s > FIRST_DAY_S
        assert "SPIKES_DROPPED" in warned(answer)
        assert holds(answer.soh, 0.9)


def test_a_first_log_that_opens_before_its_clock_is_set(channel):
    log = day(0)
    log["time_s"][:3] -= FIRST_DAY_S
    answer = assess(channel, log)
    assert answer.use.start_time_s > FIRST_DAY_S
    assert holds(answer.soh, 0.9)
