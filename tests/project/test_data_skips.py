"""In CI, no test skips for want of measured data that is there."""

import os
import re
import subprocess
import sys

import pytest

from tests.support import data_skips, measured
from tests.support.tools import ROOT

TESTS = """
import pytest
from tests.support import measured

@pytest.fixture
def data():
    pytest.skip(measured.ABSENT)

def test_in_a_fixture(data): ...

@pytest.mark.skipif(True, reason="no data for this cell")
def test_by_a_mark(): ...

def test_for_another_reason():
    pytest.skip("needs root")

@pytest.mark.xfail(reason="the data has a fault")
def test_known_to_fail():
    assert False
"""
MODULE = 'import pytest\npytest.skip("no data", allow_module_level=True)'
ALLOWED = {"skipped": 4, "xfailed": 1}
FORBIDDEN = {"skipped": 1, "xfailed": 1, "errors": 3}


def test_this_run_has_the_plugin(pytestconfig):
    assert pytestconfig.pluginmanager.is_registered(data_skips)


@pytest.mark.parametrize(
    ("ci", "folder", "outcomes"),
    [("true", ".", FORBIDDEN), ("true", "mistyped", FORBIDDEN), ("", ".", ALLOWED)],
)
def test_a_skip_for_want_of_data_fails_in_ci(tmp_path, ci, folder, outcomes):
    (tmp_path / "test_some.py").write_text(TESTS)
    (tmp_path / "test_module.py").write_text(MODULE)
    variables = {
        "CI": ci,
        measured.VARIABLE: str(tmp_path / folder),
        "PYTHONPATH": str(ROOT),
        "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1",
    }
    options = ["-q", "-p", data_skips.__name__, "--continue-on-collection-errors"]
    result = subprocess.run(
        [sys.executable, "-m", "pytest", *options],
        cwd=tmp_path,
        env=os.environ | variables,
        capture_output=True,
        text=True,
    )
    counts = re.findall(r"(\d+) (\w+)", result.stdout.splitlines()[-1])
    assert {outcome: int(count) for count, outcome in counts} == outcomes, result.stdout
    assert result.returncode == (outcomes is FORBIDDEN)


def test_ci_with_no_data_may_skip(monkeypatch, tmp_path):
    monkeypatch.setenv("CI", "true")
    monkeypatch.delenv(measured.VARIABLE, raising=False)
    monkeypatch.setattr(measured, "FOLDER", tmp_path / "absent")
    skip = pytest.CollectReport("test", "skipped", ("test.py", 1, measured.ABSENT), [])
    assert data_skips.failed_if_data_was_wanted(skip).skipped
