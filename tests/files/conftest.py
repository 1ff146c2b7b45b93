import argparse

import pytest

from cellgauge.core.wording import spelling_options
from cellgauge.io.reading import read_logs
from cellgauge_cli.commands.reading import add_arguments, as_flag, options_from


@pytest.fixture
def options():
    """Reading options from command-line flags."""
    parser = argparse.ArgumentParser()
    add_arguments(parser)
    return lambda *flags: options_from(parser.parse_args(flags))


@pytest.fixture
def save(tmp_path):
    def write(content, name="log"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def read(save, options):
    """The one log in a file with this content, read as the command reads it."""

    def read_one(content, *flags):
        with spelling_options(as_flag):
            (log,) = read_logs(save(content), options(*flags))
        return log

    return read_one
