"""Programs that tests need beyond Python packages. tools/system_tools.sh installs them."""

import os
import shutil
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
SEARCH_PATH = os.pathsep.join(
    [str(Path(sys.executable).parent), os.environ.get("PATH", os.defpath), "/usr/sbin", "/sbin"]
)


def program(name):
    """The path of a program. Without it the test skips, or in CI fails."""
    if found := shutil.which(name, path=SEARCH_PATH):
        return found
    give_up = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
    return give_up(f"{name} is missing; `make system-tools` installs it")
