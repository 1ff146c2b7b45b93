import inspect
import pickle
import socket
import subprocess
import sys
import threading

import grpc
import pytest
from grpc import StatusCode

import cellgauge
from cellgauge.client.connection import Connection
from tests.support.scripted_server import fail, scripted

LOG = {"time_s": [0, 30], "voltage_v": [3.8, 3.79]}


@pytest.mark.parametrize(
    ("code", "reason", "kind", "attempts"),
    [
        (StatusCode.INVALID_ARGUMENT, "WRONG_UNIT", cellgauge.InvalidArgumentError, 1),
        (StatusCode.FAILED_PRECONDITION, "INSUFFICIENT_DATA", cellgauge.DeclinedError, 1),
        (StatusCode.NOT_FOUND, "PROFILE_NOT_FOUND", cellgauge.NotFoundError, 1),
        (StatusCode.RESOURCE_EXHAUSTED, "LIMIT_EXCEEDED", cellgauge.LimitExceededError, 1),
        (StatusCode.RESOURCE_EXHAUSTED, "OVERLOADED", cellgauge.OverloadedError, 3),
        (StatusCode.UNAVAILABLE, "", cellgauge.UnavailableError, 3),
        (StatusCode.UNAUTHENTICATED, "", cellgauge.AuthenticationError, 1),
        (StatusCode.INTERNAL, "", cellgauge.CellgaugeError, 1),
    ],
)
def test_failures_are_typed_and_only_passing_ones_are_retried(call, code, reason, kind, attempts):
    seen = []

    def answer(request, context):
        seen.append(request)
        fail(context, code, reason, "telemetry.soc")

    with scripted(EstimateState=answer) as address, pytest.raises(kind) as caught:
        call(address, "estimate_state", LOG, settings={"retries": 2})
    error = pickle.loads(pickle.dumps(caught.value))
    assert type(error) is kind
    assert (error.code, error.reason, error.field) == (code.name, reason, "telemetry.soc")
    assert len(seen) == attempts


def test_a_retry_gets_the_answer_and_a_fresh_token(call):
    tokens, sent = iter("abc"), []

    def answer(request, context):
        sent.append(dict(context.invocation_metadata())["authorization"])
        if len(sent) < 3:
            context.abort(StatusCode.UNAVAILABLE, "starting")
        return {"soc": {"value": 0.5}, "method": request.method}

    with scripted(EstimateState=answer) as address:
        settings = {"token": lambda: next(tokens)}
        state = call(address, "estimate_state", LOG, method="voltage-slope", settings=settings)
    assert (state.soc.value, state.method) == (0.5, cellgauge.Method.METHOD_VOLTAGE_SLOPE)
    assert sent == ["Bearer a", "Bearer b", "Bearer c"]


def test_the_deadline_ends_a_call_that_hangs(call):
    released = threading.Event()
    with scripted(ListProfiles=lambda *_: released.wait(30) and {}) as address:
        with pytest.raises(cellgauge.DeadlineExceededError):
            call(address, "list_profiles", timeout_s=0.1)
        released.set()


def test_a_closed_port_is_named(call):
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(cellgauge.UnavailableError, match=address):
            call(address, "assess", LOG)


def test_tls_trusts_only_the_given_certificate(call, tmp_path):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    command = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test"
    names = ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate]
    subprocess.run([*command.split(), *names], check=True, capture_output=True)
    credentials = grpc.ssl_server_credentials([(key.read_bytes(), certificate.read_bytes())])
    with scripted(credentials, GetProfile=lambda r, _: {"profile": {"name": r.name}}) as address:
        assert call(address, "get_profile", "x", settings={"ca_file": certificate}).name == "x"
        for untrusting in (f"https://{address}", address):
            with pytest.raises(cellgauge.UnavailableError):
                call(untrusting, "get_profile", "x", settings={"retries": 0})


@pytest.mark.parametrize(
    ("address", "target", "is_secure"),
    [
        (None, "127.0.0.1:8080", False),
        ("localhost", "localhost:8080", False),
        ("http://[::1]:9/", "[::1]:9", False),
        ("https://gauge.invalid", "gauge.invalid:443", True),
    ],
)
def test_addresses(address, target, is_secure, monkeypatch):
    monkeypatch.delenv("CELLGAUGE_SERVER", raising=False)
    connection = Connection.to(address, None, "", "secret")
    assert (connection.target, connection.credentials is not None) == (target, is_secure)
    assert "secret" not in repr(connection)


def test_the_environment_gives_the_defaults(monkeypatch):
    monkeypatch.setenv("CELLGAUGE_SERVER", "127.0.0.1:9")
    monkeypatch.setenv("CELLGAUGE_TOKEN", "abc\n")
    connection = Connection.to(None, None, None, None)
    assert connection.target == "127.0.0.1:9"
    assert connection.metadata() == (("authorization", "Bearer abc"),)


@pytest.mark.parametrize(
    "settings",
    [
        {"address": "gauge.invalid:8080", "token": "secret"},
        {"address": "https://gauge.invalid", "tls": False},
        {"address": "ftp://gauge.invalid"},
        {"address": "localhost:port"},
        {"timeout_s": 0},
        {"retries": -1},
    ],
)
def test_unsafe_or_senseless_settings_are_refused_before_any_call(settings):
    with pytest.raises(cellgauge.InvalidArgumentError):
        cellgauge.Client(**settings)


def test_methods_show_their_signatures_and_kinds():
    blocking, awaited = cellgauge.Client().assess, cellgauge.AsyncClient().assess
    assert inspect.iscoroutinefunction(awaited)
    assert not inspect.iscoroutinefunction(blocking)
    assert list(inspect.signature(blocking).parameters)[:2] == ["telemetry", "battery"]
    assert blocking.__doc__


def test_the_client_imports_nothing_heavy():
    script = "from cellgauge import *; import sys; print(*{m.split('.')[0] for m in sys.modules})"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "grpc" in loaded
    assert not {"scipy", "pandas", "numba", "cellgauge_services", "cellgauge_cli"} & set(loaded)
