"""Carries out deploy/Dockerfile with no container engine, into a folder that stands for /opt.

This machine's Python stands in for the base image, and its uv for the `installer` stage.
"""

import json
import os
import re
import shlex
import shutil
import subprocess
from dataclasses import dataclass, field, replace
from pathlib import Path
from string import Template

from tests.support.network import with_mounts
from tests.support.tools import ROOT, program

SYSTEM_PYTHON = "/usr/bin/python3"
"""Every user can run this one, which may not be so of the one that runs the tests."""


@dataclass
class Stage:
    environment: dict = field(default_factory=lambda: {"PATH": "/usr/bin:/bin"})
    steps: tuple = ()
    """The WORKDIR, COPY and RUN instructions of this stage alone."""
    user: str = "0:0"
    entrypoint: tuple = ()
    command: tuple = ()


def read_stages(**build_arguments):
    text = re.sub(r"^#.*|\\\n", "", (ROOT / "deploy/Dockerfile").read_text(), flags=re.MULTILINE)
    stages, arguments = {}, {}
    for keyword, rest in (line.split(" ", 1) for line in text.splitlines() if line):
        if keyword == "FROM":
            parent, _, name = rest.split()
            stage = stages[name] = replace(stages.get(parent, Stage()), steps=())
        elif keyword == "ARG":
            arguments |= _assignments(rest, {}) | build_arguments
        elif keyword == "ENV":
            known = arguments | stage.environment
            stage.environment = stage.environment | _assignments(rest, known)
        elif keyword in ("WORKDIR", "COPY", "RUN"):
            stage.steps += ((keyword, rest),)
        elif keyword == "USER":
            stage.user = rest
        elif keyword in ("ENTRYPOINT", "CMD"):
            setattr(stage, "command" if keyword == "CMD" else "entrypoint", json.loads(rest))
        else:
            assert keyword in ("LABEL", "EXPOSE", "HEALTHCHECK"), f"{keyword} is not understood"
    return stages


def build(stages, folder, kernel_cache):
    """Run the `build` stage, and return what the `worker` stage takes from it.

    Its kernel folder starts as a copy of `kernel_cache`, which spares a minute of compiling.
    """
    opt, image, stage = folder / "build", folder / "image", stages["build"]
    kernels = opt / _in_opt(stage.environment["CELLGAUGE_CACHE_DIR"])
    # Another process may be saving a kernel, under a name that lasts only a moment.
    shutil.copytree(kernel_cache, kernels, ignore=shutil.ignore_patterns("*.tmp.*"))
    (opt / "uv").mkdir()
    shutil.copy(program("uv"), opt / "uv")
    # The installer keeps this user's index settings and downloads, but not the tests' own Python.
    variables = {n: v for n, v in os.environ.items() if not re.match("CELLGAUGE|VIRTUAL_ENV", n)}
    variables |= stage.environment | {"PATH": stage.environment["PATH"] + ":/opt/uv"}
    for keyword, rest in stage.steps:
        if keyword == "WORKDIR":
            place = opt / _in_opt(rest)
            place.mkdir()
        elif keyword == "RUN":
            command = with_mounts([("--bind", opt, "/opt")], ["sh", "-c", rest])
            done = subprocess.run(command, cwd=place, env=variables, capture_output=True, text=True)
            assert done.returncode == 0, f"{rest}\n{done.stdout}{done.stderr}"
        elif not rest.startswith("--from=installer"):
            *sources, target = rest.split()
            _copy(sources, opt / _in_opt(target) if target.startswith("/") else place / target)
    image.mkdir()
    for keyword, rest in stages["worker"].steps:
        origin, source, target = rest.split()
        assert (keyword, origin) == ("COPY", "--from=build")
        (opt / _in_opt(source)).rename(image / _in_opt(target))
    return image


def _assignments(text, known):
    pairs = (word.split("=", 1) for word in shlex.split(text))
    return {name: Template(value).substitute(known) for name, value in pairs}


def _in_opt(path):
    return Path(path).relative_to("/opt")


def _copy(sources, target):
    let_through = (ROOT / ".dockerignore").read_text().splitlines()
    for name in sources:
        assert f"!{name}" in let_through
        if (ROOT / name).is_dir():
            shutil.copytree(ROOT / name, target, ignore=shutil.ignore_patterns("__pycache__"))
        else:
            shutil.copy(ROOT / name, target)
