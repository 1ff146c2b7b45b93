"""From a charger's frames to an estimate: the example's central system, and `cellgauge assess`."""

import asyncio
import csv
import json
import subprocess
import sys
from pathlib import Path

import pytest
from ocpp import v16, v21, v201
from websockets.asyncio.client import connect

from cellgauge import Battery, Client
from cellgauge_cli.main import main
from tests.support.ocpp import charge, event, needs, only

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


async def charge_v21(charger):
    battery = {"ev_max_current": 200, "ev_max_voltage": 400, "ev_energy_capacity": 46_000}
    needs = {"requested_energy_transfer": "DC", "dc_charging_parameters": battery}
    await charger.call(
        v21.call.NotifyEVChargingNeeds(evse_id=1, charging_needs=needs), suppress=False
    )
    kinds = ["Started", *["Updated"] * (len(SAMPLES) - 2), "Ended"]
    for number, (kind, (time, values)) in enumerate(zip(kinds, SAMPLES, strict=True)):
        shown = {name.replace("SoC", "Display.PresentSOC"): v for name, v in values.items()}
        event = v21.call.TransactionEvent(
            event_type=kind,
            timestamp=time,
            trigger_reason="MeterValuePeriodic",
            seq_no=number,
            transaction_info={"transaction_id": "tx"},
            meter_value=meter_value(time, shown, float),
            evse={"id": 1},
        )
        await charger.call(event, suppress=False)


async def simulate_charger(url, protocol, package, charge):
    async with connect(f"{url}/{protocol}", subprotocols=[protocol], proxy=None) as socket:
        charger = package.ChargePoint(protocol, socket)
        listening = asyncio.create_task(charger.start())
        await charge(charger)
        listening.cancel()


async def charge_cars(address):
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
                simulate_charger(url, "ocpp2.1", v21, charge_v21),
            )
            return [json.loads(await system.stdout.readline()) for _ in range(3)]
    finally:
        system.terminate()
        await system.communicate()


def test_the_central_system_estimates_health_when_a_transaction_ends(stack):
    reports = asyncio.run(charge_cars(stack.address))
    assert {report["station"] for report in reports} == {"ocpp1.6", "ocpp2.0.1", "ocpp2.1"}
    for report in reports:
        assert report["soh"]["value"] == pytest.approx(0.8, abs=0.02)
        assert report["capacity_ah"]["lower"] < 100 < report["capacity_ah"]["upper"]
        is_claimed = any("car's own claim" in warning for warning in report["warnings"])
        assert is_claimed == ("energy_soh" in report) == (report["station"] == "ocpp2.1")


def test_the_callers_rating_comes_before_the_cars_claim(stack):
    transaction = only([needs(evEnergyCapacity=75_000), *(event(t, v) for t, v in charge())])
    with Client(stack.address) as client:
        claimed = client.assess(transaction)
        rated = client.assess(transaction, Battery(nominal_energy_wh=66_000))
    assert claimed.energy_soh.value == pytest.approx(claimed.energy_wh.value / 75_000)
    assert rated.energy_soh.value == pytest.approx(rated.energy_wh.value / 66_000)
    assert not any("claim" in warning.message for warning in rated.warnings)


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


@pytest.mark.parametrize(
    "name",
    [
        *("ocpp_server.log", "ocpp_station_prefix.txt", "ocpp_table.csv", "ocpi_session.json"),
        *("ocpp_id_reused.json", "ocpp_id_changes.json", "ocpp21_display_soc.json"),
        *("ocpp_body_voltage.json", "row_per_session.csv", "cabin_heater.json"),
        *("ac_energy.json", "ac_current_only.json", "ac_400v.json"),
    ],
)
def test_a_reported_fault_gives_its_right_result(data, stack, capsys, name):
    cases = csv.DictReader((data / "reports/expected.csv").read_text().splitlines())
    case = next(case for case in cases if case["file"] == name)
    flags = [*case["arguments"].split(), "--json", "--server", stack.address]
    main(["assess", str(data / "reports" / name), *flags])
    answer = json.loads(capsys.readouterr().out)
    found, low, high = answer[case["key"]], float(case["low"]), float(case["high"])
    if case["must"] == "answer":
        assert low <= found["value"] <= high
    else:
        assert found["lower"] <= low <= found["upper"]
    assert case["absent"] not in answer
    assert not case["logs"] or len(answer.get("logs", [answer])) == int(case["logs"])
