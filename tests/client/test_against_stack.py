"""Every RPC, through the real gateway."""

import subprocess

import pandas as pd
import pytest

import cellgauge
from cellgauge import Battery, Client, CycleConditions, CycleLifeCurve
from cellgauge.client.operations import Operations
from cellgauge_services.runtime.service import load_service
from cellgauge_services.runtime.settings import SERVICE_NAMES
from tests.support import command
from tests.support.cells import NOMINAL_AH, SimulatedCell, reference_cells
from tests.support.command import EXAMPLES
from tests.support.stack import running_stack

CELL = Battery(nominal_capacity_ah=NOMINAL_AH)


@pytest.fixture
def client(stack):
    with Client(stack.address) as opened:
        yield opened


def test_every_rpc_has_its_method():
    methods = {name.replace("_", "") for name in dir(Operations)}
    rpcs = {rpc.lower() for name in SERVICE_NAMES for rpc in load_service(name).handlers}
    assert rpcs <= methods


def test_assess_spans_the_services(call, stack):
    van = Battery(nominal_capacity_ah=120, series_cell_count=96)
    result = call(stack.address, "assess", pd.read_csv(EXAMPLES / "van.csv"), van)
    assert result.soh.lower < 0.9138 < result.soh.upper
    assert all([result.soc, result.fade, result.lifetime])
    assert not result.errors


def test_state_and_capacity(client):
    cells = {c["id"]: [cycle["telemetry"] for cycle in c["cycles"]] for c in reference_cells(3, 6)}
    battery = Battery(profile=client.calibrate_state(cells, CELL).profile)
    battery = Battery(profile=client.calibrate_capacity(cells, battery).profile)
    charge = SimulatedCell(soh=0.9).rest().charge().columns()
    discharge = SimulatedCell(soh=0.9, soc=1).rest().discharge(until_soc=0.6).columns()
    state = client.estimate_state(discharge, battery)
    capacity = client.estimate_capacity(charge, battery, indicator="peak_height")
    assert (state.soc.value, capacity.soh.value) == pytest.approx((0.6, 0.9), abs=0.04)
    assert client.batch_estimate_state([discharge], battery) == [state]
    assert client.batch_estimate_capacity([charge], battery, indicator="peak_height") == [capacity]
    assert client.analyze_charge(charge, CELL, span_fraction=0.05).indicators


def test_circuit_and_heat(client):
    log = pd.read_csv(EXAMPLES / "van.csv")
    van = Battery(nominal_capacity_ah=120, series_cell_count=96)
    days = [day for _, day in log.groupby(log.time_s // 86_400)][:3]
    assert client.calibrate_circuit(days, van).profile.HasField("circuit")
    cycles = [cycle for _, cycle in pd.read_csv(EXAMPLES / "cell-1.csv").groupby("cycle")]
    cell = Battery(profile=client.calibrate_thermal(cycles[:3], CELL).profile)
    heat = client.predict_temperature(cycles[3], cell, ambient_temperature_c=23)
    assert list(heat.temperature_c) == pytest.approx(list(cycles[3].temperature_c), abs=1)


def test_fade_and_life(client):
    lives = dict(list(pd.read_csv(EXAMPLES / "lives.csv").groupby("cell")))
    assert len(client.fit_fade(lives, curve="linear").fits) == 12
    assert len(client.calibrate_fade(lives, CELL).profile.fade.lives) == 12
    conditions = CycleConditions(discharge_c_rate=1)
    curves = [CycleLifeCurve(history=cellgauge.to_history(lives[1]), conditions=conditions)]
    battery = Battery(profile=client.calibrate_lifetime(curves, CELL).profile)
    assert client.predict_lifetime(None, battery, sample_count=100).end_of_life_cycles.value > 500


def test_a_guarded_gateway_with_low_limits(call, guarded):
    stack, settings = guarded
    with pytest.raises(cellgauge.AuthenticationError):
        call(stack.url, "list_profiles", settings=settings | {"token": ""})
    van = Battery(nominal_capacity_ah=120, series_cell_count=96)
    result = call(stack.url, "assess", pd.read_csv(EXAMPLES / "van.csv"), van, settings=settings)
    assert len(result.sessions) == 20
    assert result.soh.lower < 0.9138 < result.soh.upper
    assert cellgauge.WarningCode.WARNING_CODE_SENT_IN_PARTS in [w.code for w in result.warnings]


def test_the_command_reaches_a_guarded_gateway(guarded):
    stack, settings = guarded
    options = "--server", stack.url, "--ca-file", settings["ca_file"]
    assert "token" in command.refusal("profiles", *options)
    assert "calce-cs2" in command.text("profiles", *options, "--token", settings["token"])


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    """A gateway with TLS, tokens and small limits, and the client's settings for it."""
    keys = tmp_path_factory.mktemp("keys")
    make = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=test -keyout key.pem -out cert.pem"
    names = ["-addext", "subjectAltName=IP:127.0.0.1"]
    subprocess.run([*make.split(), *names], cwd=keys, check=True, capture_output=True)
    command.text("token", "key", "-o", keys)
    token = command.text("token", "issue", "tester", "--key", keys / "signing-key.pem").strip()
    flags = (
        *(
            "--jwks",
            keys / "jwks.json",
            "--tls-cert",
            keys / "cert.pem",
            "--tls-key",
            keys / "key.pem",
        ),
        *("--max-message-bytes=100000", "--max-samples=1500", "--drain-seconds=0"),
    )
    with running_stack(*flags, services=["assessment"]) as stack:
        yield stack, {"ca_file": keys / "cert.pem", "token": token, "retries": 0}
