import argparse

import pytest

from cellgauge.io import ReadOptions, add_arguments, read_logs


@pytest.fixture
def options():
    """Reading options from command-line flags."""
    parser = argparse.ArgumentParser()
    add_arguments(parser)
    return lambda *flags: ReadOptions.from_arguments(parser.parse_args(flags))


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
    """The one log in a file with this content."""

    def read_one(content, *flags):
        (log,) = read_logs(save(content), options(*flags))
        return log

    return read_one
