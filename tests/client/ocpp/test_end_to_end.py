"""From a charger's frames to an estimate: the example's central system, and `cellgauge assess`."""

import asyncio
import json
import subprocess
import sys
from pathlib import Path

import pytest
from ocpp import v16, v201
from websockets.asyncio.client import connect

from cellgauge_cli.main import main

EXAMPLES = Path(__file__).resolve().parents[3] / "examples"
PATIENCE_S = 120
# The simulated car: 100 Ah, charged at 100 A from 20 to 80 %.
SAMPLES = [
    (
        f"2025-03-04T10:{minute:02}:00Z",
        {"Current.Import": 100, "Voltage": 350 + minute, "SoC": round(20 + minute / 0.6)},
    )
    for minute in range(37)
]


def meter_value(time, values, spell):
    samples = [{"measurand": name, "value": spell(value)} for name, value in values.items()]
    return [{"timestamp": time, "sampledValue": samples}]


async def charge_v16(charger):
    await charger.call(v16.call.BootNotification("Simulated", "Simulated"), suppress=False)
    started = await charger.call(v16.call.StartTransaction(1, "CARD", 0, SAMPLES[0][0]))
    for sample in SAMPLES:
        values = v16.call.MeterValues(1, meter_value(*sample, str), started.transaction_id)
        await charger.call(values, suppress=False)
    stop = v16.call.StopTransaction(22_080, SAMPLES[-1][0], started.transaction_id)
    await charger.call(stop, suppress=False)


async def charge_v201(charger):
    station = {"model": "Simulated", "vendor_name": "Simulated"}
    await charger.call(v201.call.BootNotification(station, "PowerUp"), suppress=False)
    kinds = ["Started", *["Updated"] * (len(SAMPLES) - 2), "Ended"]
    for number, (kind, sample) in enumerate(zip(kinds, SAMPLES, strict=True)):
        event = v201.call.TransactionEvent(
            kind,
            sample[0],
            "MeterValuePeriodic",
            number,
            {"transaction_id": "tx"},
            meter_value(*sample, float),
        )
        await charger.call(event, suppress=False)


async def simulate_charger(url, protocol, package, charge):
    async with connect(f"{url}/{protocol}", subprotocols=[protocol], proxy=None) as socket:
        charger = package.ChargePoint(protocol, socket)
        listening = asyncio.create_task(charger.start())
        await charge(charger)
        listening.cancel()


async def charge_two_cars(address):
    script = EXAMPLES / "ocpp_central_system.py"
    flags = ["--port=0", "--nominal-ah=125", f"--server={address}"]
    system = await asyncio.create_subprocess_exec(
        sys.executable, script, *flags, stdout=subprocess.PIPE
    )
    try:
        async with asyncio.timeout(PATIENCE_S):
            url = json.loads(await system.stdout.readline())["listening"]
            await asyncio.gather(
                simulate_charger(url, "ocpp1.6", v16, charge_v16),
                simulate_charger(url, "ocpp2.0.1", v201, charge_v201),
            )
            return [json.loads(await system.stdout.readline()) for _ in range(2)]
    finally:
        system.terminate()
        await system.communicate()


def test_the_central_system_estimates_health_when_a_transaction_ends(stack):
    reports = asyncio.run(charge_two_cars(stack.address))
    assert {report["station"] for report in reports} == {"ocpp1.6", "ocpp2.0.1"}
    for report in reports:
        assert report["soh"]["value"] == pytest.approx(0.8, abs=0.02)
        assert report["capacity_ah"]["lower"] < 100 < report["capacity_ah"]["upper"]


def test_the_simulated_samples_are_up_to_date(tmp_path):
    subprocess.run([sys.executable, EXAMPLES / "simulate_formats.py", tmp_path], check=True)
    written = {path.name: path.read_text() for path in tmp_path.iterdir()}
    assert written
    assert written == {name: (EXAMPLES / "data" / name).read_text() for name in written}


@pytest.fixture
def assess(data, stack, capsys):
    def run(number, *flags):
        path = next(data.glob(f"ocpp/0{number}_*"))
        status = main(["assess", str(path), "--json", "--server", stack.address, *flags])
        return status, capsys.readouterr()

    return run


@pytest.mark.parametrize("number", [1, 6])
def test_a_real_charge_gives_its_capacity(assess, number):
    _, output = assess(number, "--nominal-ah=150", "--series-cells=91")
    assert json.loads(output.out)["capacity_ah"]["value"] == pytest.approx(136, rel=0.03)


def test_energy_and_soc_alone_give_energy(assess):
    answer = json.loads(assess(2)[1].out)
    assert answer["energy_wh"]["value"] == pytest.approx(60_000, rel=0.03)
    assert "capacity_ah" not in answer


def test_an_ac_session_is_declined_with_the_reason(assess):
    status, output = assess(3)
    assert status == 1
    assert "AC session" in output.err + output.out
