"""The Compose file's services, with their own commands, users and files, on a private network."""

import json
import os
import shutil
import subprocess
from dataclasses import dataclass, field
from pathlib import Path

import pytest
from numba.core.registry import cpu_target

from cellgauge_services.core.kernel_cache import cache_folder
from cellgauge_services.gateway import tokens
from cellgauge_services.gateway.envoy import find_envoy
from cellgauge_services.runtime.settings import SERVICE_NAMES
from tests.support import dockerfile
from tests.support.manifests import DEPLOY, kustomize, read_compose
from tests.support.network import Network
from tests.support.stack import START_TIMEOUT_S, clean_environment, fetch, wait_for
from tests.support.tools import SEARCH_PATH, program


@dataclass
class Deployment:
    network: Network
    folder: Path
    """A copy of deploy/compose, with its secrets made."""
    image: Path
    stages: dict
    compose: dict = field(default_factory=read_compose)
    hosts: dict = field(default_factory=dict)

    @property
    def token(self):
        key = self.folder / "secrets" / tokens.KEY_FILE
        return tokens.issue(key, "tests", 1, "cellgauge", "cellgauge")

    def fetch(self, name, port, path, body=None, **options):
        url = f"//{self.hosts[name].address}:{port}"
        return self.network.call(fetch, url, path, body, **options)

    def http(self, path, body=None, headers=None):
        """A call through the gateway, with a token."""
        headers = {"authorization": f"Bearer {self.token}", **(headers or {})}
        return self.fetch("gateway", 8080, path, body, headers=headers)

    def wait_until_ready(self, name, port, path):
        def is_ready():
            for host in self.hosts.values():
                assert host.process.poll() is None, host.log_path.read_text()
            try:
                return self.fetch(name, port, path).status == 200
            except ConnectionError:
                return False

        wait_for(is_ready, START_TIMEOUT_S)

    def start_worker(self, name):
        service = self.compose["services"][name]
        stage = self.stages[service["build"]["target"]]
        command = [*stage.entrypoint, *service["command"]]
        self._start(name, command, stage.environment | service["environment"], self.image)

    def start_program(self, name, path):
        """Run a service of a third party's image with this machine's copy of its program."""
        service = self.compose["services"][name]
        command = [*service["entrypoint"], *service["command"]]
        # A named volume has no place to be mounted here.
        command = [word.replace("=/prometheus", "=/tmp") for word in command]
        self._start(name, command, {"PATH": "/opt:/usr/bin:/bin"}, Path(path).parent)

    def _start(self, name, command, environment, programs):
        service = self.compose["services"][name]
        volumes = [volume.split(":") for volume in service["volumes"]]
        files = {target: source for source, target, *_ in volumes if source.startswith(".")}
        for secret in service.get("secrets", ()):
            files[f"/run/secrets/{secret}"] = self.compose["secrets"][secret]["file"]
        self.hosts[name] = self.network.start(
            [name, f"cellgauge-{name}"],
            command,
            user=service["user"],
            environment=environment,
            programs=programs,
            files={target: self.folder / source for target, source in files.items()},
            writable_tmp="tmpfs" in service or len(files) < len(volumes),
        )


@pytest.fixture(scope="package")
def compose_folder(tmp_path_factory):
    """A copy of deploy/compose, prepared as the guide says."""
    copy = tmp_path_factory.mktemp("project") / "deploy"
    shutil.copytree(DEPLOY, copy, ignore=shutil.ignore_patterns("secrets", ".env"))
    script = copy / "compose/make-secrets.sh"
    subprocess.run([script], env=clean_environment(PATH=SEARCH_PATH), check=True, umask=0o077)
    return copy / "compose"


@pytest.fixture(scope="package")
def kubernetes():
    return kustomize(DEPLOY / "kubernetes")


@pytest.fixture(scope="package")
def deployment(stack, compose_folder, tmp_path_factory):
    if os.geteuid() != 0 or not Path("/proc/self/ns/net").exists():
        pytest.skip("making network namespaces and changing user needs root on Linux")
    program(dockerfile.SYSTEM_PYTHON)
    prometheus = program("prometheus")
    folder = tmp_path_factory.mktemp("deployment")
    # The kernels that `stack` compiled are for this CPU, so the image is built for it too.
    _, cpu, features = cpu_target.target_context.codegen().magic_tuple()
    stages = dockerfile.read_stages(KERNEL_CPU=cpu, KERNEL_CPU_FEATURES=features)
    image = dockerfile.build(stages, folder, cache_folder())
    profile = stack.http("/v1/profiles/calce-cs2").json["profile"]
    (compose_folder / "profiles/our-cell.json").write_text(json.dumps(profile))
    with Network(folder) as network:
        running = Deployment(network, compose_folder, image, stages)
        for name in SERVICE_NAMES:
            running.start_worker(name)
        running.start_program("gateway", find_envoy())
        running.start_program("prometheus", prometheus)
        running.wait_until_ready("gateway", 9464, "/ready")
        running.wait_until_ready("prometheus", 9090, "/-/ready")
        yield running
    shutil.rmtree(folder)
