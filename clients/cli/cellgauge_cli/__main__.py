"""Lets `python -m cellgauge_cli` stand for `cellgauge`."""

from cellgauge_cli.main import start

start()
