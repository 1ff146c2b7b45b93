import os
import signal
import subprocess
import sys

import pytest

from cellgauge import __version__
from cellgauge_cli import main
from cellgauge_cli.display.terminal import printable
from tests.support.command import EXAMPLES, VAN, refusal, run, text
from tests.support.stack import COMMAND, clean_environment, wait_for


def test_version():
    assert text("--version") == f"cellgauge {__version__}\n"


@pytest.mark.parametrize("command", main.COMMANDS)
def test_every_command_has_help_with_examples(command):
    assert f"  cellgauge {command}" in text(command, "--help").partition("examples:")[2]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((), "COMMAND"),
        (("assess", "missing.csv"), "missing.csv"),
        (("assess", *VAN, "--nominal-ah", "nan"), "--nominal-ah"),
        (("assess", *VAN, "--profile", "missing.json"), "missing.json"),
        (("assess", *VAN, "--profile", "missing"), "cellgauge profiles"),
        (("assess", *VAN, "--profile", EXAMPLES / "van.csv"), "not a saved profile"),
        (("assess", *VAN, "--report", "missing/report.html"), "missing or read-only"),
        (("assess", *VAN, "--report", VAN[0]), "also an input"),
        (("assess", *VAN, "--tls"), "--server"),
        (("lifetime",), "--profile"),
        (("lifetime", "--profile", "sony-us18650", "--soh", "85"), "0.85"),
        (("calibrate", VAN[0], "-o", "out.json"), "--nominal-ah"),
        (("profiles", "show"), "NAME_OR_FILE"),
    ],
)
def test_a_mistake_gets_one_line_that_names_it(arguments, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert cause in refusal(*arguments)


@pytest.mark.parametrize(("error", "status"), [(KeyboardInterrupt, 130), (ZeroDivisionError, 1)])
def test_nothing_ends_in_a_traceback(error, status, monkeypatch):
    def fail(_):
        raise error

    monkeypatch.setattr("cellgauge_cli.commands.profiles.action.run", fail)
    result = run("profiles")
    assert (result.status, result.err.count("\n")) == (status, 1)


def test_a_closed_pipe_is_silent(tmp_path):
    (profile := tmp_path / "cell.json").write_text('{"nominal_capacity_ah": 1}')
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "cellgauge_cli", "profiles", "show", profile]
    result = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (result.returncode, result.stderr) == (141, b"")


def test_text_cannot_steer_the_terminal():
    assert printable("a\x1b[2J\nb\u202eé") == "a\\x1b[2J b\\u202eé"


def test_building_the_parser_loads_nothing_heavy():
    code = "import sys, cellgauge_cli.main as m; m.build_parser(); print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert not {"numpy", "grpc", "google.protobuf"} & set(loaded.stdout.split())


@pytest.mark.parametrize("command", ["assess", "fleet"])
def test_ctrl_c_ends_a_command_that_is_compiling(tmp_path, command):
    environment = clean_environment() | {"CELLGAUGE_CACHE_DIR": str(tmp_path)}
    arguments = [COMMAND, command, EXAMPLES / "van.csv", "--nominal-ah=120"]
    with subprocess.Popen(
        arguments,
        env=environment,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        wait_for(lambda: any(tmp_path.iterdir()))
        process.send_signal(signal.SIGINT)
        said = process.communicate(timeout=120)[1]
    assert (process.returncode, said.splitlines()[-1]) == (130, "cellgauge: interrupted")
    assert "Traceback" not in said
