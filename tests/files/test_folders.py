import numpy as np
import pytest

from cellgauge.io import FileError, read_log, read_logs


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
        (export("2010-08-18"), export("2010-08-19", "high"), "b.csv: line 2"),
        (export("2010-08-18"), export("2010-08-19").replace("Current", "X"), "b.csv.*columns="),
        ("", "Notes", "no file in it can be read"),
    ],
)
def test_refusals(save, first, second, message):
    save(first, "cell/a.csv")
    with pytest.raises(FileError, match=message):
        read_log(save(second, "cell/b.csv").parent)
