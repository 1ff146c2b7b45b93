"""Which of a charger's readings are used, and where its meter is."""

import numpy as np
import pytest

from cellgauge.ocpp import read_transactions
from cellgauge.v1.telemetry_pb2 import METER_LOCATION_AC_SUPPLY, METER_LOCATION_DC_OUTLET
from tests.support.ocpp import (
    REGISTER,
    charge,
    codes,
    dc,
    event,
    meter,
    metered,
    needs,
    only,
    start,
    stop,
)

INTERVAL = "Energy.Active.Import.Interval"


def at(values, **fields):
    return {name: {"value": value, **fields} for name, value in values.items()}


def net_wh(transaction):
    energy_wh = transaction.columns["energy_wh"]
    return energy_wh[np.isfinite(energy_wh)][-1] - energy_wh[np.isfinite(energy_wh)][0]


@pytest.mark.parametrize("location", ["Body", "Cable", "EV", "Inlet", "Upstream"])
@pytest.mark.parametrize("order", [1, -1])
def test_the_outlet_is_chosen_in_any_order(location, order):
    other = at({"Voltage": 24, "Current.Import": 2, REGISTER: 77}, location=location)
    frames = [f for t, v in charge() for f in [meter(t, v), meter(t, other)][::order]]
    np.testing.assert_equal(only(frames).columns, only(metered(charge())).columns)


@pytest.mark.parametrize(
    ("location", "is_used"), [("EV", True), ("Cable", True), ("Body", False), ("Upstream", False)]
)
def test_only_a_voltage_near_the_car_stands_in_for_the_outlets(location, is_used):
    frames = [meter(t, v | at({"Voltage": v["Voltage"]}, location=location)) for t, v in charge()]
    assert ("voltage_v" in only(frames).columns) == is_used


@pytest.mark.parametrize(
    ("location", "place"), [("Body", METER_LOCATION_DC_OUTLET), ("Inlet", METER_LOCATION_AC_SUPPLY)]
)
def test_the_meter_that_bills_is_used_whatever_its_label(location, place):
    frames = [meter(t, at(v, location=location)) for t, v in charge()]
    transaction = only([start(), *frames, stop(2400, 45_000)])
    assert (transaction.meter_location, net_wh(transaction)) == (place, 40_000)
    assert np.isfinite(transaction.columns["energy_wh"]).all()


def test_an_inlet_that_feeds_other_outlets_is_not_used():
    frames = [
        meter(t, {"SoC": v["SoC"]} | at({REGISTER: 2 * v[REGISTER]}, location="Inlet"))
        for t, v in charge()
    ]
    assert net_wh(only([start(), *frames, stop(2400, 45_000)])) == 40_000


def test_the_displayed_soc_is_used_and_never_mixed_with_the_other():
    shown = [event(t, {"Display.PresentSOC": v["SoC"], REGISTER: v[REGISTER]}) for t, v in charge()]
    expected = [v["SoC"] / 100 for _, v in charge()]
    assert only(shown).columns["soc"] == pytest.approx(expected)
    assert only([*shown, event(0, {"SoC": 25})]).columns["soc"] == pytest.approx(expected)


@pytest.mark.parametrize(
    "values",
    [
        lambda n: {"Energy.Active.Net": 3500 - 200 * n},
        lambda n: {"Energy.Active.Net": -200 * n, REGISTER: 9000},
        lambda n: {REGISTER: 9000, "Energy.Active.Export.Register": 200 * n},
        lambda n: {REGISTER: 9000, "Energy.Active.Export.Interval": 200},
        lambda n: {INTERVAL: 0, "Energy.Active.Export.Interval": 200},
        lambda n: {"Energy.Active.Export.Interval": 200},
    ],
)
def test_energy_that_the_car_gives_back_counts(values):
    transaction = only(event(60 * n, values(n) | {"SoC": 80 - n // 3}) for n in range(31))
    assert net_wh(transaction) == -6000


@pytest.mark.parametrize("offset_s", [0, 7])
def test_one_series_of_intervals_is_used(offset_s):
    frames = [meter(t, {INTERVAL: 1000, "SoC": v["SoC"]}) for t, v in charge()]
    aligned = at({INTERVAL: 15_000}, context="Sample.Clock")
    frames += [meter(t + offset_s, aligned) for t in (900, 1800)]
    assert net_wh(only([start(), *frames])) == 40_000


def test_a_lost_interval_is_made_up_for():
    frames = [meter(t, {INTERVAL: 1000, "SoC": v["SoC"]}) for t, v in charge() if t != 600]
    assert net_wh(only(frames)) == 40_000
    assert "COUNTER_REPAIRED" in codes(only(frames))


@pytest.mark.parametrize("has_total", [False, True])
def test_an_ac_session_gives_its_energy_and_no_current(has_total):
    frames = []
    for time_s, values in charge():
        total = {REGISTER: values[REGISTER]} if has_total else {}
        frames.append(meter(6 * time_s, {"SoC": values["SoC"]} | total))
        one = {"Voltage": 230, "Current.Import": 14.5, REGISTER: values[REGISTER] / 3}
        frames += [meter(6 * time_s, at(one, phase=phase)) for phase in ("L1", "L2", "L3")]
    transaction = only(frames)
    assert transaction.meter_location == METER_LOCATION_AC_SUPPLY
    assert set(transaction.columns) == {"time_s", "energy_wh", "soc"}
    assert net_wh(transaction) == pytest.approx(40_000)


@pytest.mark.parametrize(
    ("slowness", "mode", "place"),
    [
        (1, None, METER_LOCATION_DC_OUTLET),
        (6, None, METER_LOCATION_AC_SUPPLY),
        (6, "DC_BPT", METER_LOCATION_DC_OUTLET),
        (2, "AC_three_phase", METER_LOCATION_AC_SUPPLY),
    ],
)
def test_with_energy_alone_the_car_or_the_power_tells_the_supply(slowness, mode, place):
    frames = [event(slowness * t, {k: v[k] for k in (REGISTER, "SoC")}) for t, v in charge()]
    assert only([needs(mode), *frames]).meter_location == place


@pytest.mark.parametrize("position", [0, 1, 20])
def test_the_cars_claim_is_kept_whenever_it_comes(position):
    frames = [event(t, v, evse=1 if t == 0 else None) for t, v in charge()]
    frames.insert(position, needs(evEnergyCapacity=64_000))
    assert only(frames).claimed_energy_wh == 64_000


def test_the_display_may_hold_the_claim():
    frames = [event(t, v | {"Display.BatteryEnergyCapacity": 64_000}) for t, v in charge()]
    assert only(frames).claimed_energy_wh == 64_000


@pytest.mark.parametrize(
    "before",
    [
        [needs(evEnergyCapacity=0)],
        [needs(evEnergyCapacity=64)],
        [needs(evEnergyCapacity=200_000)],
        [needs(evEnergyCapacity=64_000, evse=2)],
        [needs(evEnergyCapacity=64_000, stateOfCharge=70)],
        [
            needs(evEnergyCapacity=64_000),
            [2, "s", "StatusNotification", {"evseId": 1, "connectorStatus": "Available"}],
        ],
    ],
)
def test_a_false_claim_or_another_cars_is_not_kept(before):
    assert only([*before, *(event(t, v) for t, v in charge())]).claimed_energy_wh is None


def test_a_claim_stays_with_its_car():
    frames = [needs(evEnergyCapacity=64_000)]
    frames += [event(t, v) for t, v in (*charge(), *charge(start_s=20_000, first_wh=45_000))]
    assert [t.claimed_energy_wh for t in read_transactions(frames)] == [64_000, None]


def test_a_current_that_reads_far_too_low_leaves_the_register_alone():
    frames = [meter(300 * n, dc(5 * n, **{"Current.Import": 15})) for n in range(8)]
    assert only(frames).columns["energy_wh"].tolist() == [5000 + 5000 * n for n in range(8)]
