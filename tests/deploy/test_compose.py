import stat
import subprocess
import sys

import pytest
from google.protobuf.message_factory import GetMessageClass

from cellgauge_services.runtime.settings import SERVICE_NAMES
from tests.support import dockerfile
from tests.support.load import TWO_SAMPLES
from tests.support.manifests import read_compose
from tests.support.sound_requests import sound_requests
from tests.support.stack import COMMAND, METHODS, clean_environment, error_reason
from tests.support.tools import SEARCH_PATH

SERVICES = read_compose()["services"]
ROUTE = "/v1/state:estimate"
FRAME_HEADER_BYTES = 5

CACHE_KEY = """
from numba.core.registry import cpu_target
print(cpu_target.target_context.codegen().magic_tuple()[1:])
"""
CACHE_USE = f"""
import gc
from numba.core.dispatcher import Dispatcher
from cellgauge_services.runtime.worker import compile_kernels
for name in {SERVICE_NAMES}:
    compile_kernels(name)
stats = [item.stats for item in gc.get_objects() if issubclass(type(item), Dispatcher)]
print(sum(len(s.cache_hits) for s in stats), sum(len(s.cache_misses) for s in stats))
"""


def test_only_the_gateway_and_grafana_publish_a_port_and_on_loopback():
    assert SERVICES.keys() == {*SERVICE_NAMES, "gateway", "prometheus", "grafana"}
    published = {name: service["ports"] for name, service in SERVICES.items() if "ports" in service}
    assert published == {"gateway": ["127.0.0.1:8080:8080"], "grafana": ["127.0.0.1:3000:3000"]}
    with_workers = {name for name, service in SERVICES.items() if "workers" in service["networks"]}
    assert with_workers == SERVICES.keys() - {"grafana"}


def test_prometheus_can_reach_an_alertmanager_and_no_worker_can_reach_out():
    networks = read_compose()["networks"]
    reaching = {
        name
        for name, service in SERVICES.items()
        if not all(networks[each].get("internal") for each in service["networks"])
    }
    assert reaching == {"gateway", "prometheus", "grafana"}


@pytest.mark.parametrize("name", SERVICES)
def test_each_container_is_confined_and_checked(name, compose_folder):
    service = SERVICES[name]
    assert (service["read_only"], service["cap_drop"]) == (True, ["ALL"])
    assert not service["user"].startswith("0:")
    assert service["healthcheck"]["test"][0] == "CMD"
    assert not [
        variable
        for variable in service.get("environment", ())
        if "PASSWORD" in variable and not variable.endswith("__FILE")
    ]
    for volume in (volume for volume in service["volumes"] if volume.startswith(".")):
        source, _, mode = volume.split(":")
        assert (compose_folder / source).exists()
        assert mode == "ro"


def test_each_service_has_its_own_image_with_the_same_user_and_command():
    stages = dockerfile.read_stages()
    for name in SERVICE_NAMES:
        stage = stages[SERVICES[name]["build"]["target"]]
        assert stage.command == SERVICES[name]["command"] == ["service", name]
        assert stage.user == SERVICES[name]["user"]


def test_an_images_kernels_do_not_depend_on_the_builders_cpu():
    variables = dockerfile.read_stages()["worker"].environment
    command = [sys.executable, "-c", CACHE_KEY]
    assert subprocess.check_output(command, env=variables, text=True) == "('generic', '')\n"


def test_secrets_are_private_and_made_once(compose_folder):
    folder = compose_folder / "secrets"
    before = {path.name: path.read_bytes() for path in folder.iterdir()}
    variables = clean_environment(PATH=SEARCH_PATH)
    subprocess.run([compose_folder / "make-secrets.sh"], env=variables, check=True)
    assert {path.name: path.read_bytes() for path in folder.iterdir()} == before
    assert len(before["grafana-password"]) >= 32
    for path in (folder, folder / "signing-key.pem"):
        assert not path.stat().st_mode & (stat.S_IRWXG | stat.S_IRWXO)


def test_every_rpc_answers_through_the_gateway(deployment, channel):
    requests = sound_requests(channel)
    assert {request.DESCRIPTOR.name for request in requests} == METHODS.keys()
    for request in requests:
        method, content = METHODS[request.DESCRIPTOR.name], request.SerializeToString()
        reply = deployment.http(
            f"/{method.containing_service.full_name}/{method.name}",
            len(content).to_bytes(FRAME_HEADER_BYTES) + content,
            {"content-type": "application/grpc-web+proto"},
        )
        assert b"grpc-status:0" in reply.body, reply.headers
        size = int.from_bytes(reply.body[:FRAME_HEADER_BYTES])
        answer = reply.body[FRAME_HEADER_BYTES:][:size]
        assert GetMessageClass(method.output_type).FromString(answer).ListFields()


def test_a_call_needs_a_token(deployment):
    reply = deployment.fetch("gateway", 8080, ROUTE, TWO_SAMPLES)
    assert error_reason(reply) == "UNAUTHENTICATED"
    assert 0 < deployment.http(ROUTE, TWO_SAMPLES).json["soc"]["value"] < 1


def test_the_command_finds_a_profile_of_the_mounted_folder(deployment):
    server = f"http://{deployment.hosts['gateway'].address}:8080"
    command = [COMMAND, "profiles", "--server", server]
    variables = {"CELLGAUGE_TOKEN": deployment.token}
    assert b"our-cell" in deployment.network.call(subprocess.check_output, command, env=variables)


@pytest.mark.parametrize("name", [*SERVICE_NAMES, "gateway"])
def test_health_checks_pass(deployment, name):
    assert deployment.hosts[name].run(*SERVICES[name]["healthcheck"]["test"][1:]).returncode == 0


def test_a_workers_health_check_fails_where_nothing_listens(deployment):
    probe = SERVICES["fade"]["healthcheck"]["test"][1:]
    done = deployment.hosts["fade"].run("env", "CELLGAUGE_PORT=50052", *probe)
    assert (done.returncode, done.stderr) == (1, "127.0.0.1:50052: UNAVAILABLE\n")


def test_a_worker_is_not_root_and_cannot_write(deployment):
    worker = deployment.hosts["state"]
    assert worker.run("id", "-u").stdout == "65532\n"
    folders = ["/opt/cellgauge", "/opt/kernels", "/etc/cellgauge/profiles", "/tmp"]
    done = worker.run("find", *folders, "-maxdepth", "0", "-writable")
    assert (done.returncode, done.stdout) == (0, "")


def test_a_worker_compiles_nothing_as_it_starts(deployment):
    done = deployment.hosts["state"].run("python", "-c", CACHE_USE)
    assert done.returncode == 0, done.stderr
    loaded, compiled = map(int, done.stdout.split())
    assert loaded > 0
    assert compiled == 0


def test_the_image_has_bytecode_and_no_envoy_or_file_reader(deployment):
    (packages,) = deployment.image.glob("cellgauge/lib/*/site-packages")
    assert not {"envoy", "pyarrow", "python_calamine"} & {path.name for path in packages.iterdir()}
    sources = list(packages.glob("cellgauge*/**/*.py"))
    assert sources
    assert len(list(packages.glob("cellgauge*/**/*.pyc"))) == len(sources)
