import numpy as np
import pandas as pd
import pytest

from cellgauge import WarningCode
from cellgauge.io import FileError, read_log, read_logs
from tests.files.car import CAR, START_S, car


def export(day, voltage_v=3.7, rows=3):
    lines = (f"{10 * row},{day} 10:00:{row}0,1,1,{voltage_v}\n" for row in range(rows))
    return "Test_Time(s),Date_Time,Cycle_Index,Current(A),Voltage(V)\n" + "".join(lines)


def test_files_are_ordered_by_their_dates_and_not_their_names(save):
    save(export("2010-10-15", 3.8), "cell/10_15_10.csv")
    save("Cycled at room temperature.", "cell/notes.txt")
    (log,) = read_logs(save(export("2010-08-18"), "cell/8_18_10.csv").parent)
    assert (log.name, log.unix_time) == ("cell", True)
    assert np.diff(log.columns["time_s"]).tolist() == [10, 10, 58 * 86_400 - 20, 10, 10]
    assert log.columns["voltage_v"].tolist() == [3.7] * 3 + [3.8] * 3
    assert log.cycle_index.tolist() == [1, 1, 1, 2, 2, 2]
    assert "notes.txt" in log.warnings[0].message


def test_a_start_date_above_the_header_orders_files(save):
    for name, day, voltage_v in (("a", "06/01/2024", 3.8), ("b", "05/02/2024", 3.7)):
        text = f"Acquisition started on : {day} 10:00:00.5\ntime/s\tEwe/V\tI/mA\n0\t{voltage_v}\t0"
        folder = save(text, f"cell/{name}.mpt").parent
    assert read_log(folder).columns["voltage_v"].tolist() == [3.7, 3.8]


def test_a_second_export_of_one_test_counts_once(save):
    save(export("2010-08-18"), "cell/early.csv")
    log = read_log(save(export("2010-08-18", rows=5), "cell/later.csv").parent)
    assert np.diff(log.columns["time_s"]).tolist() == [10] * 4


def test_files_without_dates_go_by_name_with_a_warning(save):
    for number in (10, 9):
        folder = save(f"time_s,i,v\n0,1,{number}\n10,1,{number}", f"cell/part{number}.csv").parent
    log = read_log(folder)
    assert log.columns["voltage_v"].tolist() == [9, 9, 10, 10]
    assert (np.diff(log.columns["time_s"]) > 0).all()
    assert "order of their names" in log.warnings[0].message


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        (export("2010-08-18"), export("2010-08-18", 3.9), "not of one battery"),
        (export("01/02/2010"), export("02/01/2010"), "time_format="),
        ("Notes", export("2010-08-19", "high"), "b.csv: line 2"),
        ("Notes", export("2010-08-19").replace("Current", "X"), "b.csv.*columns="),
        ("", "Notes", "no file in it can be read"),
    ],
)
def test_refusals(save, first, second, message):
    save(first, "cell/a.csv")
    with pytest.raises(FileError, match=message):
        read_log(save(second, "cell/b.csv").parent)


@pytest.mark.parametrize(
    "bad", [export("2010-08-19", "high"), export("2010-08-19").replace("Current", "X"), b"PAR1.."]
)
def test_one_bad_file_does_not_stop_the_rest(save, bad):
    good = read_log(save(export("2010-08-18"), "cell/a.csv"))
    log = read_log(save(bad, "cell/b.csv").parent)
    assert log.columns["voltage_v"].tolist() == good.columns["voltage_v"].tolist()
    assert any("skipped" in each.message and "b.csv" in each.message for each in log.warnings)


def folder_of(save, *frames):
    files = [save(frame.to_csv(index=False), f"fleet/{n}.csv") for n, frame in enumerate(frames)]
    return files[0].parent


TOMORROW_S = START_S + 86_400


def test_files_are_grouped_by_the_vehicle_that_they_name(save):
    both = pd.concat([car(start_s=TOMORROW_S).assign(vin=vin) for vin in "AB"])
    folder = folder_of(save, CAR.assign(vin="A"), CAR.assign(vin="C"), both)
    logs = read_logs(folder)
    assert {log.name: len(log.columns["soc"]) for log in logs} == {"A": 600, "B": 300, "C": 300}
    assert not any(log.warnings for log in logs)
    assert read_log(folder, only="C").battery_id == "C"
    with pytest.raises(FileError, match="only=, from 'A', 'C', 'B'"):
        read_log(folder)


def test_a_cell_may_move_to_another_channel(save):
    folder = folder_of(save, CAR.assign(channel=1), car(start_s=TOMORROW_S).assign(channel=2))
    assert len(read_log(folder).columns["soc"]) == 600


OTHERS = {
    "the voltage is about": car(series=192, start_s=TOMORROW_S),
    "at the same SOC": car(series=108, start_s=TOMORROW_S),
    "the battery holds about": car(capacity_ah=90, start_s=TOMORROW_S),
    "the SOC jumps": car(start_s=START_S + 6000 - 3600)[180:],
}


@pytest.mark.parametrize("reason", OTHERS)
def test_files_that_cannot_be_of_one_battery_are_refused(save, reason):
    folder = folder_of(save, CAR, OTHERS[reason])
    with pytest.raises(FileError, match=f"not of one battery: {reason}.*'id': ''"):
        read_logs(folder)
    assert len(read_logs(folder, columns={"id": None})) == 1


def test_files_that_name_no_battery_are_joined_with_a_warning(save):
    (warning,) = read_log(folder_of(save, CAR, car(start_s=TOMORROW_S))).warnings
    assert warning.code == WarningCode.WARNING_CODE_FILES_JOINED


def test_one_table_that_seems_to_hold_two_batteries_gets_a_warning():
    assert not read_log(pd.concat([CAR, car(start_s=TOMORROW_S)])).warnings
    (warning,) = read_log(pd.concat([CAR, OTHERS["at the same SOC"]])).warnings
    assert warning.code == WarningCode.WARNING_CODE_BATTERIES_MAY_DIFFER
    assert "from number 301" in warning.message


@pytest.mark.parametrize(
    "text",
    [
        "Date,Current(A),Voltage(V)\n{0} 10:00:00,1,3.7\n{0} 10:00:10,1,3.7",
        "Test_Time(s),Date,Current(A),Voltage(V)\n0,{0} 10:00:00,1,3.7\n10,{0} 10:00:10,1,3.7",
        "Start,End,Start SOC,End SOC,Energy (kWh)\n{0} 10:00,{0} 11:00,20,80,40",
    ],
)
def test_files_whose_dates_read_two_ways_are_not_ordered_by_name(save, text):
    for name, day in (("a", "05/04/2024"), ("b", "03/04/2024")):
        folder = save(text.format(day), f"cell/{name}.csv").parent
    with pytest.raises(FileError, match="order is not known"):
        read_log(folder)
