"""Real exports, and simulated ones in the makes' other layouts."""

import csv

import numpy as np
import pandas as pd
import pytest

from cellgauge.io import FileError, read_logs
from cellgauge_cli.main import main
from tests.support.cells import SimulatedCell

# Each holds a rest, and then 2 A of discharge, at 0, 30, 60 and 90 s.
LAYOUTS = {
    "maccor, unsigned": """Today's Date:\t1 May 2021\tDate of Test:\t1 May 2021, 10:00:00 AM
Rec#\tCyc#\tTestTime\tStepTime\tAmp-hr\tAmps\tVolts\tState\tDPt Time\t
1\t0\t  0d 00:00:0\t  0d 00:00:0\t0\t0\t3.9\tR\t05/01/2021 10:00:00\t
2\t0\t  0d 00:00:30\t  0d 00:00:30\t0\t0\t3.9\tR\t05/01/2021 10:00:30\t
3\t0\t  0d 00:01:0.0\t  0d 00:00:30\t0\t2\t3.8\tD\t05/01/2021 10:01:00\t
4\t0\t  0d 00:01:30\t  0d 00:01:0\t0\t2\t3.7\tO\t05/01/2021 10:01:30\t""",
    "maccor, hours": """Rec,Cycle P,Cycle C,TestTime,Current,Voltage,MD,DPT Time
1,0,1,0,0,3.9,R,21-May-21 9:00:00 AM
2,0,1,0.00833333,0,3.9,R,21-May-21 9:00:30 AM
3,0,1,0.01666667,2,3.8,D,21-May-21 9:01:00 AM
4,0,1,0.025,2,3.7,D,21-May-21 9:01:30 AM""",
    "biologic, decimal commas": """EC-Lab ASCII FILE
Nb header lines : 4
I\t2,000\t0,000
mode\ttime/s\tcontrol/mA\tEwe/V\t<Ewe>/V\t|I|/A\tI Range\t<I>/mA\tstep time/s\t
3\t0,0E+000\t0\t3,9E+000\t0\t0\t41\t0,0E+000\t0
3\t3,0E+001\t0\t3,9E+000\t0\t0\t41\t0,0E+000\t30
1\t6,0E+001\t0\t3,8E+000\t0\t0\t41\t-2,0E+003\t30
1\t9,0E+001\t0\t3,7E+000\t0\t0\t41\t-2,0E+003\t60""",
    "basytec, spaces": """~Resultfile from Basytec Battery Test System
~
~Time[h] DataSet DateTime t-Step[h] Command U[V] I[A] State
0 1 21.05.2021 09:00:00 0 Pause 3.9 0 3
0.00833333 2 21.05.2021 09:00:30 0 Pause 3.9 0 1
0.01666667 3 21.05.2021 09:01:00 0 Discharge 3.8 -2 0
0.025 4 21.05.2021 09:01:30 0 Discharge 3.7 -2 1""",
    "neware, step times": """\
Record Index,Status,Cur(mA),Voltage(V),Relative Time(h:min:s.ms),Absolute Time
1,Rest,0,3.9,0:00:00.000,2021-05-21 09:00:00
2,Rest,0,3.9,0:00:30.000,2021-05-21 09:00:30
3,CC_DChg,-2000,3.8,0:00:00.000,2021-05-21 09:01:00
4,CC_DChg,-2000,3.7,0:00:30.000,2021-05-21 09:01:30""",
    "neware, a total time that drops out": """Time(s),Total Time(s),Current(A),Voltage(V),Date
0,0,0,3.9,2021-05-21 09:00:00
30,30,0,3.9,2021-05-21 09:00:30
0,0,-2,3.8,2021-05-21 09:01:00
30,90,-2,3.7,2021-05-21 09:01:30""",
    "neware, flat without dates": """Step Index,Time,Current(A),Voltage(V)
1,00:00:00,0,3.9
1,00:00:30,0,3.9
1,00:01:00,-2,3.8
2,00:00:30,-2,3.7""",
    "neware, nested without dates": """"Cycle ID","Cap_Chg(mAh)"
,"Step ID","Step Name"
,,"Record ID","Time(H:M:S:ms)","Vol(mV)","Cur(mA)"
"\t1","\t0"
,"\t1","\tRest"
,,"\t1","\t0:00:00:000","\t3900","\t0"
,,"\t2","\t0:00:30:000","\t3900","\t0"
,,"\t3","\t0:01:00:000","\t3800","\t-2000"
,"\t2","\tCC_DChg"
,,"\t4","\t0:00:30:000","\t3700","\t-2000"
""",
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_other_layouts(read, name):
    columns = read(LAYOUTS[name]).columns
    np.testing.assert_allclose(columns["time_s"], [0, 30, 60, 90], atol=1e-3)
    assert columns["current_a"].tolist() == [0, 0, -2, -2]
    assert columns["voltage_v"].tolist() == [3.9, 3.9, 3.8, 3.7]


def test_a_mode_does_not_sign_a_current_that_has_the_other_sign(read):
    content = "t,i,v,mode\n0,-1,3.9,CCCV\n1,2,3.8,Discharge\n"
    with pytest.raises(FileError, match="--current-sign discharge-positive"):
        read(content)
    assert read(content, "--current-sign=discharge-positive").columns["current_a"].tolist() == [
        1,
        -2,
    ]


def test_a_biologic_rest_has_no_current_column(read):
    log = read("mode\terror\ttime/s\tEwe/V\t<Ece>/V\n3\t0\t0\t3.9\t0\n")
    assert log.columns["current_a"].tolist() == [0]
    with pytest.raises(FileError, match="--column current="):
        read("mode\terror\ttime/s\tEwe/V\tdq/mA.h\n1\t0\t0\t3.9\t0.1\n")


@pytest.mark.parametrize("with_soc", [False, True])
def test_a_sign_that_the_log_contradicts_is_refused(read, with_soc):
    frame = pd.DataFrame(SimulatedCell().cycle().cycle().cycle().columns(soc=with_soc))
    reversed_csv = frame.assign(current_a=-frame.current_a).to_csv()
    with pytest.raises(FileError, match="--current-sign discharge-positive"):
        read(reversed_csv)
    log = read(reversed_csv, "--current-sign=discharge-positive")
    np.testing.assert_allclose(log.columns["current_a"], frame.current_a)
    with pytest.raises(FileError, match=r"never negative.*--column mode="):
        read(frame.assign(current_a=frame.current_a.abs()).to_csv())


def test_real_exports_convert_to_their_known_values(data, tmp_path):
    expected = list(csv.DictReader((data / "exports/expected.csv").read_text().splitlines()))
    assert expected
    for row in expected:
        output = tmp_path / "out.bdf.csv"
        assert main(["convert", str(data / "exports" / row["file"]), "-o", str(output)]) == 0
        frame = pd.read_csv(output)
        voltage_v, current_a = frame["Voltage / V"], frame["Current / A"]
        assert len(frame) == int(row["rows"]), row["file"]
        # The known durations are rounded to 0.01 s, or to seven digits.
        duration_s = pytest.approx(float(row["duration_s"]), abs=0.006, rel=1e-6)
        assert np.ptp(frame["Test Time / s"]) == duration_s, row["file"]
        ranges = [voltage_v.min(), voltage_v.max(), current_a.min(), current_a.max()]
        known = [float(row[name]) for name in ("v_min", "v_max", "i_min_a", "i_max_a")]
        assert ranges == pytest.approx(known, rel=1e-6), row["file"]


def test_an_arbin_workbook(data):
    (log,) = read_logs(data / "cells/calce/CS2_35_9_8_10.xlsx")
    assert len(log.columns["time_s"]) == 2350
    assert pd.Timestamp(log.time_origin_s, unit="s").round("min") == pd.Timestamp(
        "2010-09-07 10:44"
    )


@pytest.mark.parametrize("vehicle", ["vehicle_01", "vehicle_10"])
def test_fleet_files_as_published(data, options, vehicle):
    path = data / f"fleet/{vehicle}_first_1500_rows.csv"
    keywords = {"time_format": "%m%d%H%M%S"}
    for incomplete, missing in (({}, "time_format="), (keywords, "current_sign=")):
        with pytest.raises(FileError, match=missing):
            read_logs(path, **incomplete)
    (log,) = read_logs(path, **keywords, current_sign="discharge-positive")
    known = pd.read_parquet(data / f"fleet/{vehicle}.parquet").head(1500)
    for name in ("time_s", "current_a", "voltage_v", "soc"):
        np.testing.assert_allclose(log.columns[name], known[name], rtol=1e-12)


PROTOCOLS = {
    "a schedule": '"Step","Mode","Current (A)","Voltage (V)","Time (s)"\n"1","CC","1","4.2","60"\n',
    "a schedule with tabs": '"Step"\t"Current"\t"Voltage"\t"Time"\n"1"\t"1.0"\t"4.2"\t"3600"\n',
    "the quantities logged": '"Record","Time","Current","Voltage"\n',
    "json": '{"protocol": "CCCV", "steps": [1, 2]}\n',
    "a section": '["Protocol"]\n"Charge at 1C, to 4.2 V"\n',
    "stray quotes": '"Step 1" charge at "1C"\n"Rest, until\n',
}


@pytest.mark.parametrize("name", PROTOCOLS)
def test_a_protocol_above_the_header(read, name):
    log = read(PROTOCOLS[name] + "Test Time (s),Current (A),Voltage (V)\n0,1,3.7\n9,1,3.8\n")
    assert log.columns["voltage_v"].tolist() == [3.7, 3.8]
