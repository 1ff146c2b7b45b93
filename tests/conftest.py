import pytest
from hypothesis import HealthCheck, settings

from tests.support import measured
from tests.support.estimates import calibrated_battery
from tests.support.stack import running_stack

pytest_plugins = ["tests.support.data_skips"]

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")

SHARE_FIXTURES = ("deploy", "contract")
"""Folders whose files share a costly fixture, such as a built image."""


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """In a parallel run, keep each file, and each folder of `SHARE_FIXTURES`, in one process.

    Every process has its own stack on free ports. Tests in different files that need the same
    fixed resource can name one `xdist_group`.
    """
    if not config.pluginmanager.hasplugin("xdist"):
        return
    for item in items:
        if not item.get_closest_marker("xdist_group"):
            folder = item.path.parent.name
            group = folder if folder in SHARE_FIXTURES else f"{folder}.{item.path.stem}"
            item.add_marker(pytest.mark.xdist_group(group))


@pytest.fixture(scope="session")
def data():
    if not measured.FOLDER.is_dir():
        pytest.skip(measured.ABSENT)
    return measured.FOLDER


@pytest.fixture(scope="session")
def stack():
    """Every service behind the real gateway, with default settings."""
    with running_stack() as running:
        yield running


@pytest.fixture(scope="session")
def channel(stack):
    """A gRPC channel to the gateway."""
    with stack.channel() as opened:
        yield opened


@pytest.fixture(scope="session")
def calibrated(channel):
    """A `Battery`, as a dict, whose profile was calibrated on the simulated reference cells."""
    return calibrated_battery(channel)
