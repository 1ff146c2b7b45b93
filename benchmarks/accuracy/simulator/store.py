"""Keeps the simulated fleets under build/, and installs PyBaMM there when one must be made."""

import hashlib
import subprocess
import sys
import tempfile
from pathlib import Path

SOURCE = Path(__file__).resolve().parent
ROOT = SOURCE.parents[2]
FLEETS = ROOT / "build/fleets"
ENVIRONMENT = ROOT / "build/simulator"
UV = Path(sys.executable).with_name("uv")
REQUIREMENTS = ("pybamm==26.12.1.0", "casadi==3.8.1", "pandas", "pyarrow")
"""Those with no version here, and NumPy and SciPy, take that of requirements/dev.txt."""


def fleet_folder(pack_type: str, seed: int) -> Path:
    """The fleet is made unless this very source of the simulator has made it before."""
    folder = FLEETS / _source_digest() / f"{pack_type}-{seed}"
    if not folder.is_dir():
        print(f"Simulating the fleet {folder.relative_to(FLEETS)} in {FLEETS}", file=sys.stderr)
        folder.parent.mkdir(parents=True, exist_ok=True)
        # An interrupted run must leave no folder that would pass for a fleet.
        with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
            unfinished = Path(scratch, folder.name)
            _simulate(pack_type, seed, unfinished)
            unfinished.rename(folder)
    return folder


def _source_digest() -> str:
    source = b"".join(path.read_bytes() for path in sorted(SOURCE.glob("*.py")))
    return hashlib.sha256(source).hexdigest()[:12]


def _simulate(pack_type: str, seed: int, folder: Path) -> None:
    python = ENVIRONMENT / "bin/python"
    if not python.exists():
        _run(UV, "venv", "--quiet", "--clear", "--python", sys.executable, ENVIRONMENT)
    pinned = ("--constraints", "requirements/dev.txt", *REQUIREMENTS)
    _run(UV, "pip", "install", "--quiet", "--python", python, *pinned)
    _run(python, "-m", "benchmarks.accuracy.simulator", pack_type, seed, folder)


def _run(*command: object) -> None:
    subprocess.check_call([str(word) for word in command], cwd=ROOT)
