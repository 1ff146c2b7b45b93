"""A pytest plugin: in CI, a test may skip for want of measured data only if there is none."""

import os
import re

import pytest

from tests.support import measured

FOR_WANT_OF_DATA = re.compile(rf"\bdata\b|{measured.VARIABLE}")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return failed_if_data_was_wanted((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return failed_if_data_was_wanted((yield))


def failed_if_data_was_wanted(report):
    """A variable that names no folder also counts: it would else switch these tests off unseen."""
    is_expected = measured.FOLDER.is_dir() or os.environ.get(measured.VARIABLE)
    is_skip = report.skipped and not hasattr(report, "wasxfail")
    if is_skip and is_expected and os.environ.get("CI") == "true":
        _, _, reason = report.longrepr
        if FOR_WANT_OF_DATA.search(reason):
            report.outcome = "failed"
            report.longrepr = f"CI must run the tests on the data in {measured.FOLDER}. {reason}"
    return report
