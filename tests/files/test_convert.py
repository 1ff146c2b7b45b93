import io
import subprocess
import sys

import pytest

from cellgauge_cli.display import terminal
from cellgauge_cli.main import main

LOG = (
    "timestamp,I (mA),U,SOC (%)\n2024-03-14T00:00:00Z,1500,3.7,50\n2024-03-14T00:00:00.1Z,0,3.7,\n"
)
BDF = """\
Test Time / s,Voltage / V,Current / A,State of Charge / 1,Unix Time / s
0,3.7,1.5,0.5,1710374400
0.1,3.7,0,,1710374400.1
"""


def test_convert_writes_what_it_read_and_reads_it_back(save, tmp_path, capsys):
    output = tmp_path / "out.bdf.csv"
    assert main(["convert", str(save(LOG)), "-o", str(output)]) == 0
    assert output.read_text() == BDF
    assert "current_a from I (mA), in mA" in capsys.readouterr().err
    assert main(["convert", str(output)]) == 0
    assert capsys.readouterr().out == BDF


def test_a_log_without_current_or_voltage_is_read_back(save, read, capsys):
    assert main(["convert", str(save("time_s,energy_wh,soc\n0,5,0.5\n"))]) == 0
    columns = read(capsys.readouterr().out).columns
    assert {name: v.tolist() for name, v in columns.items()} == {
        "time_s": [0],
        "soc": [0.5],
        "energy_wh": [5],
    }


def test_standard_input():
    command = [sys.executable, "-m", "cellgauge_cli", "convert", "-"]
    assert subprocess.run(command, input=LOG, capture_output=True, text=True).stdout == BDF


def test_the_input_is_never_overwritten(save, tmp_path, capsys):
    path = save(LOG, "cell/log.csv")
    (tmp_path / "link.csv").symlink_to(path)
    for source, output in ((path, path), (path, tmp_path / "link.csv"), (path.parent, path)):
        assert main(["convert", str(source), "-o", str(output)]) == 1
        assert "give -o" in capsys.readouterr().err
    assert path.read_text() == LOG


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("t,i,v\n0,\x1b[2J,3", "line 2"),
        ("vin,t,i,v\nA,0,1,3\nA,1,1,3\nB,0,1,3\nB,1,1,3", "--only, from 'A', 'B'"),
    ],
)
def test_a_failure_leaves_the_output_as_it_was(save, tmp_path, capsys, content, message):
    output = save("earlier", "out.csv")
    assert main(["convert", str(save(content)), "-o", str(output)]) == 1
    error = capsys.readouterr().err
    assert message in error
    assert "\x1b" not in error
    assert output.read_text() == "earlier"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["log", "out.csv"]


def test_a_counter_of_charging_is_not_written_as_net_energy(save, capsys):
    content = "time_s,temperature_c,soc,TractionBattery.AccumulatedChargedEnergy\n0,20,0.5,2\n"
    assert main(["convert", str(save(content))]) == 0
    written = capsys.readouterr().out
    assert ",Temperature T1 / degC,Charging Energy / Wh," in written
    assert main(["convert", str(save(written))]) == 0
    assert capsys.readouterr().out == written


@pytest.mark.parametrize("page", ["ascii", "cp1252", "cp437", "gbk"])
def test_output_in_any_code_page(monkeypatch, page):
    stream = io.TextIOWrapper(io.BytesIO(), page)
    monkeypatch.setattr(sys, "stdout", stream)
    terminal.allow_any_text()
    terminal.print_table([["5 mΩ", "x"], ["车 🔋", "x"]], after_blank_line=False)
    terminal.say("5 mΩ ± 1 at 20 °C 🔋")
    stream.flush()
    first, second, sentence = stream.buffer.getvalue().decode(page).splitlines()
    assert len(first) == len(second)
    assert sentence.startswith(("5 mOhm", "5 mΩ"))
