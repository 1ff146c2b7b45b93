import json
import subprocess
from contextlib import ExitStack
from dataclasses import replace

import pytest

from cellgauge_cli.main import main
from cellgauge_services.core.limits import Limits
from cellgauge_services.gateway import tokens
from cellgauge_services.gateway.config import BOOTSTRAP, gateway_files
from cellgauge_services.gateway.envoy import envoy_command
from cellgauge_services.gateway.layout import CONTAINER_HOSTS, container_layout
from cellgauge_services.gateway.processes import reserve_port
from cellgauge_services.gateway.settings import GatewaySettings
from cellgauge_services.runtime.settings import LOOPBACK
from tests.support.load import TWO_SAMPLES
from tests.support.servers import serving
from tests.support.stack import fetch, wait_for


def write(layout, settings):
    for name, content in gateway_files(layout, settings, Limits()).items():
        (layout.folder / name).write_bytes(content)
    return envoy_command(layout.folder / BOOTSTRAP, 1)


@pytest.mark.parametrize("target", CONTAINER_HOSTS)
def test_envoy_accepts_each_target_without_a_warning(tmp_path, target):
    tokens.write_key(tmp_path)
    layout = replace(container_layout(target), folder=tmp_path)
    command = write(layout, GatewaySettings(jwks=tmp_path / tokens.JWKS_FILE))
    command[command.index("error")] = "warning"
    result = subprocess.run([*command, "--mode", "validate"], capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (0, "")


def test_the_command_writes_a_folder_only_if_access_is_settled(tmp_path, capsys):
    command = ["gateway", "kubernetes", "-o", str(tmp_path)]
    assert main(command) == 1
    assert "--allow-unauthenticated" in capsys.readouterr().err
    assert main([*command, "--allow-unauthenticated"]) == 0
    clusters = json.loads((tmp_path / BOOTSTRAP).read_text())["static_resources"]["clusters"]
    assert '"address": "cellgauge-state", "port_value": 50051' in json.dumps(clusters[0])


def test_a_containers_metrics_port_shows_nothing_else_of_admin(tmp_path_factory):
    folder = tmp_path_factory.mktemp("e")

    def status(path, **options):
        try:
            return fetch(f"http://{LOOPBACK}:{metrics_port}", path, **options).status
        except ConnectionError:
            return None

    with ExitStack() as resources, ExitStack() as worker:
        (first, port), (second, metrics_port) = reserve_port(LOOPBACK), reserve_port(LOOPBACK)
        resources.enter_context(first)
        resources.enter_context(second)
        worker_port = int(worker.enter_context(serving(["state"])).partition(":")[2])
        layout = replace(
            container_layout("compose"),
            host=LOOPBACK,
            port=port,
            metrics_port=metrics_port,
            workers={"state": [(LOOPBACK, worker_port)]},
            folder=folder,
            admin_socket=folder / "a",
        )
        envoy = resources.enter_context(subprocess.Popen(write(layout, GatewaySettings())))
        resources.callback(envoy.kill)

        wait_for(lambda: status("/ready") == 200)
        assert fetch(f"http://{LOOPBACK}:{port}", "/v1/state:estimate", TWO_SAMPLES).status == 200
        assert status("/metrics") == 200
        for path in ("/config_dump", "/metrics/../../config_dump", "/metrics?filter=.", "/stats"):
            assert status(path) == 404
        worker.close()
        wait_for(lambda: status("/ready") == 503)
        assert status("/live") == 200
