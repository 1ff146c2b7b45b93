"""One small log, saved in every format and spelling, reads the same."""

import bz2
import gzip
import io
import json
import lzma
import zipfile
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest
import xlsxwriter
from hypothesis import given
from hypothesis import strategies as st

from cellgauge.io import FileError, read_logs

COLUMNS = {
    "time_s": [0.0, 10.0, 1020.5],
    "current_a": [-1.5, -1.25, -1.0],
    "voltage_v": [3.712, 3.714, 3.716],
}
FRAME = pd.DataFrame(COLUMNS)
CSV = FRAME.to_csv(index=False, lineterminator="\n")
HEADER, BODY = CSV.split("\n", 1)
ROWS = [list(COLUMNS), *FRAME.to_numpy().tolist()]


def workbook(**sheets):
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        formats = {datetime: "yyyy-mm-dd hh:mm:ss", timedelta: "h:mm:ss.000"}
        formats = {kind: book.add_format({"num_format": text}) for kind, text in formats.items()}
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for row, cells in rows.items() if isinstance(rows, dict) else enumerate(rows):
                for column, cell in enumerate(cells):
                    sheet.write(row, column, cell, formats.get(type(cell)))
    return content.getvalue()


def zipped(*contents):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for number, text in enumerate(contents):
            archive.writestr(f"{number}.csv", text)
    return content.getvalue()


SAVINGS = {
    "csv": CSV,
    "byte-order mark": CSV.encode("utf-8-sig"),
    "utf-16 with tabs": CSV.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CSV.encode("utf-16-be"),
    "code page": f"Prüfstand\n{CSV}".encode("cp1252"),
    "chinese": f"时间(s),电流(A),电压(V)\n{BODY}".encode("gbk"),
    "old mac": CSV.replace("\n", "\r"),
    "decimal commas": CSV.replace(",", ";").replace(".", ","),
    "thousands points": CSV.replace(",", ";").replace(".", ",").replace("1020", "1.020"),
    "thousands commas": CSV.replace("1020.5", '"1,020.5"'),
    "spaces": CSV.replace(",", "   "),
    "padding": CSV.replace(",", " , "),
    "capitals": CSV.upper(),
    "words": f"Test Time [s],Pack current in A,Voltage / V\n{BODY}",
    "wrapped header": f'"Time\n(s)","Current\n(A)","Voltage\n(V)"\n{BODY}',
    "machine names": f"test_time_second,current_ampere,voltage_volt\n{BODY}",
    "titles": f'sep=,\nCell 7, 5" long\n\nVoltage,4.2\n{CSV}',
    "units row": f"Time,Current,Voltage\ns,A,V\n{BODY}",
    "units in cells": "t,I,U\n0 s,-1500 mA,3.712 V\n10 s,-1250 mA,3.714 V\n"
    "1020.5 s,-1000 mA,3.716V",
    "empty rows": CSV.replace("\n", "\n\n,,\n  \n"),
    "repeated header": CSV.replace("\n10.0", f"\n{HEADER}\n10.0"),
    "comments": CSV.replace("\n10.0", "\n# Paused, then, resumed\n10.0"),
    "totals": f"{CSV}Total,-3.75,11.1\n",
    "cut short": f"{CSV}1030,-1",
    "odd minus signs": CSV.replace("-1.5", "(1.5)").replace("-1.25", "1.25-").replace("-1.0", "−1"),
    "gzip": gzip.compress(CSV.encode(), mtime=0),
    "bzip2": bz2.compress(CSV.encode()),
    "xz": lzma.compress(CSV.encode()),
    "zip": zipped(CSV),
    "parquet": FRAME.to_parquet(),
    "parquet durations": FRAME.assign(time_s=pd.to_timedelta(FRAME.time_s, "s")).to_parquet(),
    "parquet text": FRAME.astype(str).to_parquet(),
    "xlsx": workbook(Notes=[["Made on", "Monday"]], Data=[["Title"], [], *ROWS]),
    "xlsx in parts": workbook(
        Channel_1=ROWS[:3], Channel_2=[ROWS[0], ROWS[3]], Statistics=ROWS[:2]
    ),
    **{
        f"json {o}": FRAME.to_json(orient=o)
        for o in ("records", "columns", "split", "index", "table")
    },
    "json lines": FRAME.to_json(orient="records", lines=True),
    "json rows": json.dumps(ROWS),
    "json request": json.dumps({"telemetry": COLUMNS}).replace("_s", "S").replace("_a", "A"),
    "json fenced": f"```json\n// A log\n{json.dumps(COLUMNS)}\n```\n",
    "json nested": json.dumps(
        [
            {"t": t, "battery": {"current": {"value": 1e3 * i, "unit": "mA"}, "voltage": v}}
            for t, i, v in ROWS[1:]
        ]
    ),
    "json units": json.dumps(
        {
            "units": {"current": "mA"},
            "data": [{"time": t, "current": 1e3 * i, "voltage": v} for t, i, v in ROWS[1:]],
        }
    ),
}


@pytest.mark.parametrize("name", SAVINGS)
def test_a_saving_reads_the_same(read, name):
    assert {k: v.tolist() for k, v in read(SAVINGS[name]).columns.items()} == COLUMNS


REFUSALS = {
    "empty": ("\n", "empty"),
    "header only": (HEADER, "no rows"),
    "no header": (BODY, "--column time="),
    "unknown current": (CSV.replace("current_a", "shunt"), "--column current=.*'shunt'"),
    "two voltages": ("t,i,pack_voltage,battery_voltage\n0,1,350,348", "--column voltage="),
    "unknown unit": (CSV.replace("current_a", "I[A/kg]"), "--unit current="),
    "two units": (CSV.replace("3.714", "3714 mV"), "says V and its cells say mV"),
    "units row disagrees": (f"{HEADER}\ns,mA,V\n{BODY}", "line 2 gives 'current_a' the unit 'mA'"),
    "a word": (CSV.replace("-1.25", "about 1"), "line 3, column 'current_a'.*--skip-bad-cells"),
    "comma twice over": (CSV.replace(".", ","), "line 2 has 6 cells"),
    "comma of either kind": ("t\ti\tv\n0\t1\t3,712\n1\t1\t3,713", "line 2.*--decimal"),
    "point of either kind": ("t;i (mA);v\n0;950;4\n1;1.050;4", "line 3.*--decimal"),
    "open quote": (CSV.replace("10.0", '"10.0'), "line 3 has an unmatched quote"),
    "milliamperes": ("t,current,voltage\n0,1500,3.7\n1,1500,3.7", "--unit current=mA"),
    "kelvin": ("t,i,v,temp\n0,1,3.7,298.1", "--unit temperature=K"),
    "fraction as percent": ("t,i,v,SOC (%)\n0,1,3.7,0.55", "--unit soc=fraction"),
    "bad json": ('[{"t": 1},\n]', "line 2.*comma"),
    "deep json": ("[" * 100_000, "nested too deeply"),
    "uneven json": (json.dumps(COLUMNS | {"soc": [0.5]}), "'soc' has 1 values"),
    "cut gzip": (SAVINGS["gzip"][:-9], "cut short"),
    "cut parquet": (SAVINGS["parquet"][:-9], "cut short"),
    "cut xlsx": (SAVINGS["xlsx"][:-99], "cut short"),
    "two files": (zipped(CSV, CSV), "2 files"),
    "native": (b"BIO-LOGIC MODULAR FILE\x1a", "export it"),
    "binary": (bytes(range(256)) * 9, "not text"),
    "stray far cell": (workbook(Data={0: ROWS[0], 10**6: [0] * 99}), "--max-file-mib"),
}


@pytest.mark.parametrize("name", REFUSALS)
def test_a_refusal_names_the_cause(read, name):
    content, message = REFUSALS[name]
    with pytest.raises(FileError, match=message):
        read(content)


def test_options_settle_what_is_ambiguous(read):
    log = read(
        "Время|X|U|U\n0|1,500|12|3,712\n1|oops|12|3,713".encode("cp1251"),
        *("--encoding=cp1251", "--separator=|", "--decimal=comma", "--skip-bad-cells"),
        *("--column=time=время", "--column=current_a=X", "--column=voltage=4", "--unit=time=min"),
        "--current-sign=discharge-positive",
    )
    np.testing.assert_equal(
        log.columns, {"time_s": [0, 60], "current_a": [-1.5, np.nan], "voltage_v": [3.712, 3.713]}
    )
    assert "line 3" in log.warnings[0].message


def test_units_of_the_other_quantities(read):
    log = read(
        "t (h),P (kW),Energy (kWh),SOC,Temp (°F),Cell 1 (mV),cell_2_v\n1,2,3,57,212,3700,3.8"
    )
    assert {name: values[0] for name, values in log.columns.items()} == pytest.approx(
        {"time_s": 3600, "power_w": 2000, "energy_wh": 3000, "soc": 0.57, "temperature_c": 100}
    )
    np.testing.assert_equal(log.cell_voltages, {"1": [3.7], "2": [3.8]})


def test_missing_values_stay_missing(read):
    frame = FRAME.assign(soc=pd.array([50, None, 51], "Int8"))
    for content in (frame.to_parquet(), frame.to_csv(na_rep="n/a"), frame.to_json()):
        np.testing.assert_equal(read(content).columns["soc"], [0.5, np.nan, 0.51])


@pytest.mark.parametrize("zone", [None, "Asia/Tokyo"])
def test_parquet_timestamps(read, zone):
    times = pd.to_datetime(FRAME.time_s + 1.7e9, unit="s", utc=True).dt.tz_convert(zone)
    log = read(FRAME.assign(time_s=times).to_parquet())
    assert log.unix_time
    assert (log.columns["time_s"] - 1.7e9).tolist() == COLUMNS["time_s"]


def test_workbook_durations_run_past_a_day(read):
    rows = [[timedelta(hours=hours), 1, 3.7] for hours in (0, 12, 24, 36.5)]
    log = read(workbook(record=[["Total Time", "Current(A)", "Voltage(V)"], *rows]))
    assert (log.columns["time_s"] / 3600).tolist() == [0, 12, 24, 36.5]


def test_sheets_that_run_side_by_side_are_separate_logs(save, read):
    content = workbook(Channel_1=ROWS, Channel_2=[ROWS[0], [0, 2, 4], [10, 2, 4]])
    assert [log.name for log in read_logs(save(content))] == ["Channel_1", "Channel_2"]
    assert read(content, "--sheet", "channel_2").columns["current_a"].tolist() == [2, 2]


def test_a_column_of_ids_parts_the_batteries(save, read):
    content = "vin,t,i,v\nA,0,1,350\nB,0,2,700\nA,1,1,351\nB,1,2,701\n"
    logs = read_logs(save(content))
    assert {log.name: log.columns["voltage_v"].tolist() for log in logs} == {
        "A": [350, 351],
        "B": [700, 701],
    }
    assert read(content, "--only", "B").name == "B"
    with pytest.raises(FileError, match="no 'C' among 'A', 'B'"):
        read(content, "--only", "C")


LARGE = (HEADER + "\n" + f"1,2,3.{'0' * 200}\n" * 6000).encode()


@pytest.mark.parametrize(
    "pack",
    [
        bytes,
        gzip.compress,
        lzma.compress,
        zipped,
        lambda _: HEADER + "\n" * 30_000,
        lambda _: pd.DataFrame(0, range(30_000), list(COLUMNS)).to_parquet(),
    ],
)
def test_a_file_past_the_limit_is_refused(read, pack):
    with pytest.raises(FileError, match=r"limit of .*--max-file-mib$"):
        read(pack(LARGE), "--max-file-mib", "1")


@given(
    st.sampled_from([content for content in SAVINGS.values() if isinstance(content, str)]),
    st.lists(st.tuples(st.integers(0, 200), st.integers(0, 6), st.text(max_size=4)), max_size=3),
)
def test_damage_gives_a_log_or_a_message(tmp_path_factory, content, edits):
    for start, length, text in edits:
        content = content[:start] + text + content[start + length :]
    path = tmp_path_factory.getbasetemp() / "damaged"
    path.write_bytes(content.encode())
    try:
        logs = read_logs(path)
    except FileError:
        return
    for log in logs:
        assert np.isfinite(log.columns["time_s"]).all()
        assert len({len(values) for values in log.columns.values()}) == 1
