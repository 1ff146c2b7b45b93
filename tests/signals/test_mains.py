"""Simulated readings of the mains, beside batteries that look most like it."""

import numpy as np
import pandas as pd
import pytest

from cellgauge import to_telemetry
from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge.v1.telemetry_pb2 import METER_LOCATION_AC_SUPPLY
from cellgauge_services.core.call import Call
from cellgauge_services.core.errors import DeclinedError, InvalidInputError
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.signals.intake import read_log
from tests.support.direct import estimate
from tests.support.estimates import warned
from tests.support.logs import holds

ENERGY_WH = 48_000


def wallbox(volts=230.0, amperes=32.0, phases=1.0, without=(), noise=0.002, span=0.7):
    """A charge of 48 kWh from 20 %, of which the car's charger loses a tenth."""
    power_w = volts * amperes * phases
    time_s = np.arange(0, span * ENERGY_WH / 0.9 / power_w * 3600, 120.0)
    columns = {
        "time_s": time_s,
        "current_a": np.full(len(time_s), amperes),
        "voltage_v": np.round(volts * (1 + noise * np.sin(time_s / 900)), 1),
        "energy_wh": power_w * time_s / 3600,
        "soc": np.round(0.2 + 0.9 * power_w * time_s / 3600 / ENERGY_WH, 2),
    }
    return {name: values for name, values in columns.items() if name not in without}


def is_mains(columns, pack=None, **options):
    log = read_log(to_telemetry(columns, **options), pack or Pack(), Call(), needs=())
    return log.meter_location == METER_LOCATION_AC_SUPPLY


@pytest.mark.parametrize("pack", [Pack(), Pack(138.0, 96), Pack(70.0, 192)])
@pytest.mark.parametrize("stated", [None, "dc_outlet"])
@pytest.mark.parametrize(
    "columns",
    [
        *(wallbox(volts) for volts in (120.0, 208.0, 230.0, 277.0, 347.0)),
        wallbox(400.0, 16.0, 3**0.5),
        wallbox(230.0, 16.0, 3.0),
        wallbox(noise=0.0, span=0.3),
        wallbox(without=["voltage_v"]),
        wallbox(230.0, 16.0, 3.0, without=["voltage_v"]),
    ],
)
def test_mains_gives_energy_and_no_capacity(columns, pack, stated):
    answer = estimate(columns, pack, meter_location=stated)
    assert not answer.HasField("capacity_ah")
    assert holds(answer.energy_wh, ENERGY_WH)
    assert {"MAINS_READINGS_DROPPED", "METERED_OUTSIDE_BATTERY"} <= warned(answer)


@pytest.mark.parametrize("without", [["energy_wh"], ["energy_wh", "voltage_v"]])
@pytest.mark.parametrize("pack", [Pack(), Pack(138.0, nominal_energy_wh=52_000)])
def test_with_no_meter_and_unknown_phases_there_is_no_energy(without, pack):
    with pytest.raises(DeclinedError, match="AC supply"):
        estimate(wallbox(230.0, 16.0, 3.0, without), pack)


def test_the_rating_can_show_that_there_was_one_phase():
    answer = estimate(wallbox(without=["energy_wh"]), Pack(nominal_energy_wh=52_000))
    assert holds(answer.energy_wh, ENERGY_WH)


def test_a_sag_gives_away_a_supply_that_drifts_upwards():
    columns = wallbox(without=["energy_wh"], noise=0.0)
    rows = np.arange(len(columns["time_s"]))
    columns["voltage_v"] *= 1 + 0.02 * rows / len(rows)
    assert not is_mains(columns | {"voltage_v": columns["voltage_v"] * (1 + rows / 2000)})
    columns["current_a"][rows % 40 < 10] = 16.0
    columns["voltage_v"] -= 0.2 * columns["current_a"]
    assert is_mains(columns)


def test_what_the_caller_states_is_believed():
    assert not is_mains(wallbox(), meter_location="battery")
    rising = wallbox() | {"voltage_v": 330 + 60 * wallbox()["soc"]}
    assert not estimate(rising, Pack(), meter_location="ac_supply").HasField("capacity_ah")


def test_a_held_voltage_is_not_the_mains():
    time_s = np.arange(0, 3600.0, 30)
    decay = np.exp(-time_s / 1200)
    held = {"current_a": 50 * decay, "voltage_v": 400 + 0 * decay, "soc": 1 - 0.25 * decay}
    assert not is_mains({"time_s": time_s, **held})
    assert not is_mains({"time_s": time_s, **held}, Pack(66.0, 96))


def test_a_steady_current_alone_is_the_batterys_if_it_fits_the_rating():
    columns = wallbox(without=["energy_wh", "voltage_v"])
    assert estimate(columns, Pack(240.0)).capacity_ah.value == pytest.approx(232, rel=0.01)


def test_a_flipped_discharge_is_not_the_mains():
    columns = wallbox(without=["energy_wh"])
    with pytest.raises(InvalidInputError) as refusal:
        is_mains(columns | {"soc": columns["soc"][::-1]})
    assert refusal.value.reason == codes.ERROR_REASON_WRONG_SIGN


def test_dc_charges_among_ac_ones_still_give_the_capacity():
    slow, time_s = wallbox(without=["energy_wh"]), np.arange(0, 2400.0, 30)
    soc = 0.2 + 140 * time_s / 3600 / 138
    fast = [time_s + 86400, 140 + 0 * soc, 330 + 60 * soc, soc.round(2)]
    both = {name: np.r_[slow[name], more] for name, more in zip(slow, fast, strict=True)}
    answer = estimate(both, Pack())
    assert answer.capacity_ah.value == pytest.approx(138, rel=0.02)
    assert "MAINS_READINGS_DROPPED" in warned(answer)


@pytest.mark.parametrize(("vehicle", "series"), [("08", 156), ("10", 162)])
def test_real_iron_phosphate_charges_scaled_to_a_wallboxs_current_are_not(data, vehicle, series):
    log = pd.read_parquet(data / f"fleet/vehicle_{vehicle}.parquet")
    log = log[(log.charging_signal == 1) & log.current_a.between(0, 900)]
    charges = [rows for _, rows in log.groupby((log.time_s.diff() > 300).cumsum())]
    charges = [rows for rows in charges if rows.soc.max() - rows.soc.min() > 0.3]
    assert len(charges) > 5
    for rows in charges:
        slow = rows[["time_s", "voltage_v", "soc"]].assign(current_a=rows.current_a / 5)
        assert not is_mains(slow)
        assert not is_mains(slow, Pack(None, series))
