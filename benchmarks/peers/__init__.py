"""Runs other projects' code, each from PyPI in an environment of its own under build/peers/."""

import json
import os
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ENVIRONMENTS = Path(__file__).parents[2] / "build" / "peers"
UV = str(Path(sys.executable).with_name("uv"))


@dataclass(frozen=True)
class Peer:
    name: str
    version: str
    python: str
    script: str
    """Reads JSON from standard input, and prints JSON as its last line."""
    also: tuple[str, ...] = ()
    """Requirements that it fails to state."""

    def run(self, task: object) -> Any:
        command = [self._install(), "-P", str(Path(__file__).with_name(self.script))]
        printed = subprocess.check_output(command, input=json.dumps(task), text=True)
        return json.loads(printed.splitlines()[-1])

    def _install(self) -> str:
        folder = ENVIRONMENTS / self.name
        python = str(folder / "bin" / "python")
        if not Path(python).exists():
            base = _find_python(self.python)
            subprocess.check_call([UV, "venv", "--quiet", "--clear", "--python", base, folder])
        wanted = f"{self.name}=={self.version}", *self.also
        subprocess.check_call([UV, "pip", "install", "--quiet", "--python", python, *wanted])
        return python


def _find_python(version: str) -> str:
    """One of pyenv's, if it has this version; otherwise uv looks for it, or downloads it."""
    if pyenv := shutil.which("pyenv"):
        chosen = os.environ | {"PYENV_VERSION": version}
        found = subprocess.run([pyenv, "which", "python"], env=chosen, capture_output=True)
        if found.returncode == 0:
            return found.stdout.decode().strip()
    return version


PROGPY = Peer("progpy", "1.9.0", "3.11", "progpy_lives.py")
CELLPY = Peer("cellpy", "2.1.5.post10", "3.13", "cellpy_curves.py")
BLAST_LITE = Peer("blast-lite", "1.1.0", "3.11", "blast_lives.py", also=("numpy<2.3",))
PYPROBE = Peer("pyprobe-data", "2.6.1", "3.11", "pyprobe_fits.py")
