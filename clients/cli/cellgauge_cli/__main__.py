"""Lets `python -m cellgauge_cli` stand for `cellgauge`."""

import sys

from cellgauge_cli.main import main

sys.exit(main())
