import json
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from cellgauge.io import FileError

START = datetime(2024, 3, 14, 23, 59, 30, tzinfo=UTC)
MOMENTS = [START + timedelta(seconds=20 * step) for step in range(4)]
UNIX_S = [moment.timestamp() for moment in MOMENTS]


def table(times, header="time"):
    return f"{header}\tcurrent_a\tvoltage_v\n" + "".join(
        f"{time}\t1\t{3.7 + row / 1000}\n" for row, time in enumerate(times)
    )


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%dT%H:%M:%SZ",
        "%Y-%m-%d %H:%M:%S.000 UTC",
        "%Y/%m/%d %H:%M:%S",
        "%d/%m/%Y %H:%M:%S",
        "%m/%d/%Y %I:%M:%S %p",
        "%m/%d/%y %H:%M:%S",
        "%d.%m.%Y %H:%M:%S,0",
        "%d.%m.%y %H:%M:%S",
        "%d-%b-%y %I:%M:%S %p",
        "%d %B %Y, %H:%M:%S",
        "%b %d, %Y %H:%M:%S",
        "%a, %d %b %Y %H:%M:%S +0000",
        "%a %b %d %Y %H:%M:%S GMT+0000 (Coordinated Universal Time)",
        "%a %b %d %Y %H:%M:%S GMT+0000 (Western European Standard Time)",
        "%b %d, %Y @ %H:%M:%S.000",
        "%Y年%m月%d日 %H:%M:%S",
        "%Y%m%d%H%M%S",
        "%Y%m%dT%H%M%SZ",
    ],
)
def test_spellings_of_dates(read, spelling):
    log = read(table(moment.strftime(spelling) for moment in MOMENTS))
    assert log.unix_time
    assert log.columns["time_s"].tolist() == UNIX_S


@pytest.mark.parametrize("ticks", [1, 10**3, 10**6, 10**9])
def test_unix_time_in_any_ticks(read, ticks):
    log = read(table(int(second) * ticks for second in UNIX_S))
    assert log.unix_time
    np.testing.assert_allclose(log.columns["time_s"], UNIX_S, rtol=0, atol=1e-6)


def test_spreadsheet_dates(read):
    serials = [second / 86_400 + 25_569 for second in UNIX_S]
    assert read(table(serials, "timestamp")).columns["time_s"].tolist() == UNIX_S
    assert read(table(serials), "--time-format=excel").columns["time_s"].tolist() == UNIX_S
    with pytest.raises(FileError, match="--time-format excel or --unit time=s"):
        read(table(serials))


def test_day_and_time_in_two_columns(read):
    times = [moment.strftime("%d.%m.%Y\t%H:%M:%S") for moment in MOMENTS]
    assert read(table(times, "Date\tTime")).columns["time_s"].tolist() == UNIX_S


def test_a_time_of_day_runs_past_midnight(read):
    log = read(table(moment.strftime("%H:%M:%S") for moment in MOMENTS))
    assert np.diff(log.columns["time_s"]).tolist() == [20, 20, 20]


def test_dates_that_can_be_swapped(read):
    one_day = read(table(["03/04/2024 10:00:00", "03/04/2024 10:00:10"]))
    assert (one_day.columns["time_s"].tolist(), one_day.time_origin_s) == ([0, 10], None)
    overnight = read(table(["03/04/2024 23:59:55", "04/04/2024 00:00:05"]))
    assert (
        overnight.columns["time_s"][0] == datetime(2024, 4, 3, 23, 59, 55, tzinfo=UTC).timestamp()
    )
    apart = table(["03/04/2024 10:00:00", "05/04/2024 10:00:00"])
    with pytest.raises(FileError, match=r"line 2.*--time-format day-first"):
        read(apart)
    assert np.ptp(read(apart, "--time-format=day-first").columns["time_s"]) == 2 * 86_400


def test_the_end_of_summer_time(read):
    content = table(f"2024-10-27 {time}" for time in ("02:50", "02:55", "02:00", "02:05"))
    with pytest.raises(FileError, match=r"line 4.*--time-zone"):
        read(content)
    log = read(content, "--time-zone=Europe/Berlin")
    assert np.diff(log.columns["time_s"]).tolist() == [300, 300, 300]


def test_a_zone_on_only_some_times(read):
    content = table(["2024-03-14T10:00:00Z", "2024-03-14T11:00:10"])
    with pytest.raises(FileError, match="--time-zone"):
        read(content)
    assert np.ptp(read(content, "--time-zone=+01:00").columns["time_s"]) == 10


def test_digits_without_a_year_run_into_the_next(read):
    moments = (datetime(2023, 12, 31, 23, 57) + timedelta(seconds=10 * row) for row in range(30))
    content = table(int(moment.strftime("%m%d%H%M%S")) for moment in moments)
    with pytest.raises(FileError, match="such as --time-format %m%d%H%M%S"):
        read(content)
    log = read(content, "--time-format=%m%d%H%M%S")
    assert np.diff(log.columns["time_s"]).tolist() == [10] * 29
    assert not log.unix_time


def test_times_that_lost_their_seconds_are_refused(read):
    with pytest.raises(FileError, match="drops seconds"):
        read(table(f"3/14/2024 10:0{row // 6}" for row in range(18)))


def test_minutes_and_seconds_need_a_format(read):
    content = table(["59:50.5", "00:00.5"])
    with pytest.raises(FileError, match="--time-format"):
        read(content)
    assert np.ptp(read(content, "--time-format=%M:%S.%f").columns["time_s"]) == 10


def test_a_bare_elapsed_time_is_seconds_with_a_warning(read):
    log = read(table([0, 10, 20]))
    assert log.columns["time_s"].tolist() == [0, 10, 20]
    assert "--unit time=" in log.warnings[0].message


def test_late_rows_are_left_for_the_service(read):
    order = [0, 2, 1, 3]
    times = [f"{20 * row}\t{MOMENTS[row].isoformat()}" for row in order]
    assert read(table(times, "time_s\tdate")).columns["time_s"].tolist() == [0, 40, 20, 60]


@pytest.mark.parametrize(
    "spell", [datetime.isoformat, lambda moment: {"$numberLong": f"{moment.timestamp():.0f}000"}]
)
def test_mongodbs_dates_and_numbers(read, spell):
    records = [
        {"timestamp": {"$date": spell(moment)}, "current": {"$numberInt": "2"}, "voltage": 3.7}
        for moment in MOMENTS
    ]
    log = read("\n".join(map(json.dumps, records)))
    assert log.columns["time_s"].tolist() == UNIX_S
    assert log.columns["current_a"].tolist() == [2] * 4


@pytest.mark.parametrize(
    ("day", "order", "expected"),
    [
        ("03.04.2024", "month-first", "2024-03-04"),
        ("03.04.2024", "day-first", "2024-04-03"),
        ("03.04.2024", None, "2024-04-03"),
        ("24.04.03", "year-first", "2024-04-03"),
    ],
)
def test_a_stated_order_wins_over_the_custom_for_points(read, day, order, expected):
    content = f"timestamp,i,v\n{day} 00:00:00,1,3.7\n{day} 00:00:10,1,3.7"
    log = read(content, *([f"--time-format={order}"] if order else []))
    assert log.columns["time_s"][0] == np.datetime64(expected, "s").astype(float)
