from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.support.estimates import calibrated_battery
from tests.support.stack import running_stack

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The measured data, which is not part of the project."""
    folder = Path(__file__).resolve().parents[2] / "shared/data"
    if not folder.is_dir():
        pytest.skip("the measured data is not at ../shared/data")
    return folder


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
