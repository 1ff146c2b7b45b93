import subprocess
from types import SimpleNamespace

import pytest
from google.protobuf.json_format import MessageToDict

from cellgauge_cli.main import main
from cellgauge_services.gateway import tokens
from tests.support.sound_requests import sound_requests
from tests.support.stack import running_stack

CERTIFICATE = (
    "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=cellgauge-test "
    "-addext subjectAltName=IP:127.0.0.1 -keyout key.pem -out cert.pem"
)


@pytest.fixture(scope="package")
def bodies(channel):
    """Sound requests for every RPC: the name of each one's type, and its JSON."""
    return [
        (request.DESCRIPTOR.name, MessageToDict(request, preserving_proto_field_name=True))
        for request in sound_requests(channel)
    ]


@pytest.fixture(scope="package")
def guarded(tmp_path_factory):
    """A gateway with TLS, tokens and a low rate limit."""
    keys = tmp_path_factory.mktemp("keys")
    subprocess.run(["openssl", *CERTIFICATE.split()], cwd=keys, check=True, capture_output=True)
    assert main(["token", "key", "-o", str(keys)]) == 0
    token = tokens.issue(keys / tokens.KEY_FILE, "depot", 1, "cellgauge", "cellgauge")
    tls = ["--tls-cert", keys / "cert.pem", "--tls-key", keys / "key.pem"]
    access = ["--jwks", keys / "jwks.json", "--rate-limit", 4]
    with running_stack(*tls, *access, services=["state"]) as stack:
        yield SimpleNamespace(stack=stack, ca_file=keys / "cert.pem", token=token)
