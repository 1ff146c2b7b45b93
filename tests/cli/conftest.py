import pytest


@pytest.fixture
def server(stack):
    """The options that send a command to the real gateway."""
    return "--server", stack.address
