import json
import ssl
import stat
import subprocess
import time
from pathlib import Path

import grpc
import jwt
import psutil
import pytest

from cellgauge.v1.profile_service_pb2 import ListProfilesRequest
from cellgauge.v1.profile_service_pb2_grpc import ProfileServiceStub
from cellgauge_cli.main import main
from cellgauge_services.gateway import tokens
from cellgauge_services.gateway.settings import GatewaySettings
from cellgauge_services.runtime.settings import StartError
from tests.support.certificates import write_certificate
from tests.support.load import reason_of
from tests.support.stack import CHANNEL_OPTIONS, COMMAND, error_reason, fetch, running_stack

RATE = 3
ORIGIN = "https://app.example"


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    folder = tmp_path_factory.mktemp("keys")
    write_certificate(folder)
    assert main(["token", "key", "-o", str(folder)]) == 0
    return folder


@pytest.fixture(scope="module")
def guarded(keys):
    flags = ["--tls-cert", keys / "cert.pem", "--tls-key", keys / "key.pem", "--rate-limit", RATE]
    variables = {"CELLGAUGE_JWKS": str(keys / "jwks.json"), "CELLGAUGE_CORS_ORIGINS": ORIGIN}
    with running_stack(*flags, services=["fade"], environment=variables) as running:
        yield running


@pytest.fixture(scope="module")
def get(guarded, keys):
    context = ssl.create_default_context(cafile=keys / "cert.pem")
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT

    def send(token, path="/v1/profiles", headers=None, **options):
        bearer = {"authorization": f"Bearer {token}"} if token else {}
        return guarded.http(path, headers=bearer | (headers or {}), tls=context, **options)

    return send


@pytest.fixture(scope="module")
def list_profiles(guarded, keys):
    credentials = grpc.ssl_channel_credentials((keys / "cert.pem").read_bytes())
    with grpc.secure_channel(guarded.address, credentials, CHANNEL_OPTIONS) as channel:
        yield lambda token: ProfileServiceStub(channel).ListProfiles.future(
            ListProfilesRequest(), metadata=[("authorization", f"Bearer {token}")]
        )


def token_for(keys, subject):
    return tokens.issue(keys / tokens.KEY_FILE, subject, 1, "cellgauge", "cellgauge")


@pytest.mark.parametrize("scheme", ["bearer ", "BEARER  "])
def test_the_scheme_may_be_in_any_case(keys, get, scheme):
    assert get(None, headers={"authorization": scheme + token_for(keys, scheme)}).status == 200


def test_a_load_balancer_needs_no_token_for_its_one_path(get):
    assert {get(None, "/live").status for _ in range(3 * RATE)} == {200}
    assert get(None, "/live/../v1/profiles").status == 401


def test_a_token_from_the_command_opens_json_and_grpc(guarded, keys, get, list_profiles, capsys):
    assert main(["token", "issue", "depot", "--key", str(keys / tokens.KEY_FILE)]) == 0
    token = capsys.readouterr().out.strip()
    assert get(token).status == 200
    assert list_profiles(token).result().profiles
    assert token not in guarded.log_path.read_text()


@pytest.mark.parametrize(
    "change", [{"exp": 1_000_000_000}, {"exp": None}, {"iss": "other"}, {"aud": "other"}]
)
def test_a_token_with_a_wrong_claim_is_refused(keys, get, change):
    def signed(claims):
        present = {name: value for name, value in claims.items() if value}
        return jwt.encode(present, (keys / tokens.KEY_FILE).read_bytes(), "ES256")

    sound = {
        "iss": "cellgauge",
        "aud": "cellgauge",
        "sub": str(change),
        "exp": time.time() // 1 + 600,
    }
    assert get(signed(sound)).status == 200
    reply = get(signed(sound | change))
    assert (reply.status, error_reason(reply)) == (401, "UNAUTHENTICATED")


def test_a_token_that_our_key_did_not_sign_is_refused(keys, get, list_profiles, tmp_path):
    tokens.write_key(tmp_path)
    claims = jwt.decode(token_for(keys, "a"), options={"verify_signature": False})
    unsigned, padded = jwt.encode(claims, None, "none"), token_for(keys, "a") + "x"
    for token in (token_for(tmp_path, "a"), unsigned, padded, "nonsense"):
        assert get(token).status == 401
        failure = list_profiles(token).exception()
        assert (failure.code().name, reason_of(failure)) == ("UNAUTHENTICATED", "UNAUTHENTICATED")


@pytest.mark.parametrize("path", ["/v1/profiles", "/openapi.json", "/grpc.health.v1.Health/Check"])
def test_every_path_needs_a_token_in_the_header(keys, get, path):
    assert error_reason(get(None, path)) == "UNAUTHENTICATED"
    assert get(None, f"{path}?access_token={token_for(keys, 'a')}").status == 401


def test_plain_text_is_refused(guarded):
    with pytest.raises(ConnectionError):
        guarded.http("/v1/profiles")


def test_each_client_has_its_own_rate_limit(guarded, keys, get, list_profiles):
    greedy = token_for(keys, "greedy")
    refusal = next(reply for _ in range(200) if (reply := get(greedy)).status != 200)
    assert (refusal.status, error_reason(refusal)) == (429, "RATE_LIMITED")
    assert refusal.headers["retry-after"] == "1"
    failures = [call.exception() for call in [list_profiles(greedy) for _ in range(50)]]
    assert {(f.code().name, reason_of(f)) for f in failures if f} == {
        ("RESOURCE_EXHAUSTED", "RATE_LIMITED")
    }
    assert [get(token_for(keys, f"modest{n}")).status for n in range(4 * RATE)] == [200] * 4 * RATE
    assert guarded.metric("envoy_http_local_rate_limit_rate_limited") > 0
    assert guarded.metric("envoy_http_jwt_authn_allowed") > 0


def test_only_listed_origins_may_call_from_a_browser(get):
    def allowed(origin):
        headers = {"origin": origin, "access-control-request-method": "POST"}
        reply = get(None, "/v1/state:estimate", headers, method="OPTIONS")
        return reply.headers["access-control-allow-origin"]

    assert (allowed(ORIGIN), allowed("https://other.example")) == (ORIGIN, None)
    assert get(None, headers={"origin": ORIGIN}).headers["access-control-allow-origin"] == ORIGIN


def test_envoys_admin_is_out_of_reach(stack):
    for path in ("/config_dump", "/stats", "/clusters", "/metrics/../config_dump"):
        assert (stack.http(path).status, fetch(stack.metrics_url, path).status) == (404, 404)
    envoy = stack.envoy()
    listening = [c.laddr for c in envoy.net_connections() if c.status == psutil.CONN_LISTEN]
    assert [f"{host}:{port}" for host, port in listening] == [stack.address]
    assert stat.S_IMODE(Path(envoy.cmdline()[2]).parent.stat().st_mode) == 0o700


def test_nothing_listens_beyond_loopback_by_default(stack):
    processes = [stack.launcher, *stack.children()]
    sockets = [c for p in processes for c in p.net_connections() if c.status == psutil.CONN_LISTEN]
    assert {c.laddr.ip.removeprefix("::ffff:") for c in sockets} == {"127.0.0.1"}


@pytest.mark.parametrize("command", [["serve"], ["service", "state"]])
def test_it_will_not_listen_beyond_loopback_unasked(command):
    flags = ["--host=0.0.0.0", "--port=0", "--metrics-port=0"]
    result = subprocess.run([COMMAND, *command, *flags], capture_output=True, text=True, timeout=60)
    assert result.returncode == 1
    assert "--allow-unauthenticated" in result.stderr


def test_a_key_is_private_and_never_overwritten(tmp_path):
    tokens.write_key(tmp_path)
    assert stat.S_IMODE((tmp_path / tokens.KEY_FILE).stat().st_mode) == 0o600
    with pytest.raises(tokens.TokenError, match="exists"):
        tokens.write_key(tmp_path)
    (tmp_path / tokens.KEY_FILE).rename(tmp_path / "old.pem")
    tokens.write_key(tmp_path)
    public = json.loads((tmp_path / tokens.JWKS_FILE).read_text())["keys"]
    assert ["d" in key for key in public] == [False, False]


@pytest.mark.parametrize("content", ["", "[]", '{"keys": []}', '{"keys": [{"d": "private"}]}'])
def test_a_file_that_is_no_public_key_set_is_refused(tmp_path, content):
    (tmp_path / "jwks.json").write_text(content)
    with pytest.raises(StartError, match="public keys"):
        GatewaySettings(jwks=tmp_path / "jwks.json").check_files()
