"""Runs the `cellgauge` command inside the test's process."""

import io
import json
import os
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

from cellgauge_cli.main import main
from tests.support.stack import clean_environment

ROOT = Path(__file__).resolve().parents[2]
EXAMPLES = ROOT / "examples/data"
VAN = (EXAMPLES / "van.csv", "--nominal-ah", 120, "--series-cells", 96)


class Result(NamedTuple):
    status: int
    out: str
    err: str


def run(*arguments):
    with (
        patch.dict(os.environ, clean_environment(), clear=True),
        redirect_stdout(io.StringIO()) as out,
        redirect_stderr(io.StringIO()) as err,
    ):
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as end:
            status = end.code
    return Result(status, out.getvalue(), err.getvalue())


def text(*arguments):
    result = run(*arguments)
    assert result.status == 0, result.err
    return result.out


def document(*arguments):
    return json.loads(text(*arguments, "--json"))


def refusal(*arguments):
    """The one line with which the command fails."""
    result = run(*arguments)
    lines = [line for line in result.err.splitlines() if not line.endswith(" ...")]
    assert result.status != 0, result.out
    assert len(lines) == 1, result.err
    assert "unexpected" not in lines[0]
    return lines[0]


def holds(estimate, truth):
    return estimate["lower"] <= truth <= estimate["upper"]
