"""Write every generated file, or with `--check` fail if a committed one is stale."""

import argparse
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from collections.abc import Callable
from pathlib import Path

import deployment

ROOT = Path(__file__).resolve().parent.parent
GOOGLE_PROTOS = ROOT / "build/googleapis"
STUBS = Path("clients/python/cellgauge/v1")

Files = dict[Path, bytes]
"""Contents by path from the project's root."""


def copy_google_protos() -> None:
    """Put the protos that the contract imports where buf and protoc look for them."""
    installed = Path(sysconfig.get_path("purelib"))
    for name in ("api/annotations", "api/http", "rpc/status", "rpc/error_details"):
        target = GOOGLE_PROTOS / f"google/{name}.proto"
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(installed / f"google/{name}.proto", target)


def protoc(*outputs: str) -> None:
    """Run protoc on the whole contract."""
    protos = sorted(str(path) for path in (ROOT / "proto").rglob("*.proto"))
    includes = [f"-I{ROOT / 'proto'}", f"-I{GOOGLE_PROTOS}"]
    command = [sys.executable, "-m", "grpc_tools.protoc", *includes, *outputs, *protos]
    subprocess.run(command, check=True)


def python_stubs() -> Files:
    scripts = Path(sysconfig.get_path("scripts"))
    with tempfile.TemporaryDirectory() as out:
        protoc(
            f"--plugin=protoc-gen-mypy={scripts / 'protoc-gen-mypy'}",
            f"--plugin=protoc-gen-mypy_grpc={scripts / 'protoc-gen-mypy_grpc'}",
            f"--python_out={out}",
            f"--grpc_python_out={out}",
            f"--mypy_out=quiet:{out}",
            f"--mypy_grpc_out=quiet:{out}",
        )
        files = {
            STUBS / path.name: path.read_bytes()
            for path in Path(out, "cellgauge/v1").iterdir()
            if "_pb2_grpc" not in path.name or "_service_" in path.name
        }
    return {**files, STUBS / "__init__.py": b'"""Generated from proto/cellgauge/v1."""\n'}


GENERATORS: list[Callable[[], Files]] = [python_stubs]
WHOLLY_GENERATED = [STUBS]


def bring_up_to_date(files: Files, check: bool) -> list[Path]:
    """The files that differ from what is on disk. Unless `check`, they are written."""
    changed = [
        path
        for path, content in files.items()
        if not (ROOT / path).exists() or (ROOT / path).read_bytes() != content
    ]
    if not check:
        for path in changed:
            (ROOT / path).parent.mkdir(parents=True, exist_ok=True)
            (ROOT / path).write_bytes(files[path])
    return changed


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true")
    check = parser.parse_args().check
    copy_google_protos()
    wanted: set[Path] = set()
    stale: list[Path] = []
    # The deployment's files come last, since they are made from the others.
    for make in (*GENERATORS, deployment.envoy_configurations, deployment.monitoring_files):
        files = make()
        wanted |= files.keys()
        stale += bring_up_to_date(files, check)
    folders = (*WHOLLY_GENERATED, deployment.COMPOSE_ENVOY, deployment.KUBERNETES_ENVOY)
    present = {path.relative_to(ROOT) for name in folders for path in (ROOT / name).glob("*.*")}
    surplus = sorted(present - wanted)
    if check:
        for path in stale + surplus:
            print(f"{path} is stale; run `make generate`", file=sys.stderr)
        return 1 if stale or surplus else 0
    for path in surplus:
        (ROOT / path).unlink()
    return 0


if __name__ == "__main__":
    sys.exit(main())
