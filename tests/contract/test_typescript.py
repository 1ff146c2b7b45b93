"""Packs the TypeScript client, installs it in an empty project, and uses it from there."""

import json
import os
import re
import shutil
import subprocess

import pytest

from cellgauge.version import __version__
from tests.support.command import ROOT
from tests.support.stack import clean_environment

CLIENT = ROOT / "clients/typescript"
GUIDES = {"guide": ROOT / "docs/typescript-client.md", "readme": CLIENT / "README.md"}
BLOCK = re.compile(r"^```ts\n(.*?)^```", re.M | re.S)


def run(*command, folder, **variables):
    result = subprocess.run(
        command,
        cwd=folder,
        env=clean_environment(**{name: str(value) for name, value in variables.items()}),
        capture_output=True,
        text=True,
        timeout=400,
    )
    assert result.returncode == 0, f"{result.stdout}\n{result.stderr}"
    return result.stdout


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    if not (shutil.which("node") and shutil.which("npm")):
        stop = pytest.fail if os.getenv("CI") == "true" else pytest.skip
        stop("the TypeScript client needs Node.js 20 or later, with npm")
    folder = tmp_path_factory.mktemp("project")
    for name in ("examples", "test"):
        shutil.copytree(CLIENT / name, folder / name)
    for name in ("tsconfig.json", "tsconfig.programs.json", ".npmrc"):
        shutil.copy(CLIENT / name, folder)
    for name, page in GUIDES.items():
        (folder / f"examples/{name}.ts").write_text("\n".join(BLOCK.findall(page.read_text())))
    (folder / "package.json").write_text('{"type": "module"}')
    run("npm", "pack", "--pack-destination", folder, folder=CLIENT)
    run("npm", "install", "--prefer-offline", *folder.glob("*.tgz"), folder=folder)
    tools = CLIENT / "node_modules"
    options = ["--project", "tsconfig.programs.json", "--typeRoots", tools / "@types"]
    run(tools / ".bin/tsc", *options, folder=folder)
    return folder


def test_the_clients_own_tests_pass(project, stack, guarded, bodies):
    (project / "requests.json").write_text(json.dumps(dict(bodies)))
    report = run(
        *("node", "--test", "--test-reporter=tap", *project.glob("build/test/*.test.js")),
        folder=project,
        CELLGAUGE_SERVER=stack.address,
        REQUESTS=project / "requests.json",
        GUARDED_SERVER=guarded.stack.address,
        GUARDED_CA_FILE=guarded.ca_file,
        GUARDED_TOKEN=guarded.token,
    )
    assert re.search(r"^# pass [1-9]", report, re.M)


def test_the_example_finds_the_simulated_health(project, stack):
    out = run("node", "build/examples/charge-health.js", folder=project, CELLGAUGE_SERVER=stack.url)
    value, lower, upper = map(float, re.findall(r"\d+\.\d", out.splitlines()[0]))
    assert value == pytest.approx(90, abs=2)
    assert lower < 90 < upper


@pytest.mark.parametrize(("name", "shown"), [("guide", "WRONG_UNIT"), ("readme", "0.")])
def test_every_block_of_a_guide_runs(project, stack, name, shown):
    out = run("node", f"build/examples/{name}.js", folder=project, CELLGAUGE_SERVER=stack.address)
    assert shown in out
    assert "undefined" not in out


def test_the_lock_file_names_no_download_address():
    packages = json.loads((CLIENT / "package-lock.json").read_text())["packages"]
    assert [name for name, package in packages.items() if "resolved" in package] == []


def test_the_package_has_the_releases_number():
    assert json.loads((CLIENT / "package.json").read_text())["version"] == __version__
