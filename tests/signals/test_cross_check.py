"""Simulated logs that say one thing twice, with one of the columns at fault."""

from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cellgauge_services.core.errors import DeclinedError, InvalidInputError
from cellgauge_services.profiles.pack import Pack
from tests.support.direct import estimate
from tests.support.estimates import warned
from tests.support.feeds import ENERGY_WH, FAULTS, one_charge, spoilt, with_overlaps
from tests.support.logs import holds
from tests.support.roads import CAPACITY_AH, SERIES, road_log, steady_charge

PACK = Pack(150.0, SERIES)
MAIN = ("time_s", "current_a", "voltage_v", "soc")
CELLS = ("cell_voltage_min_v", "cell_voltage_max_v")
CHECKS = (("power_w",), ("energy_wh",), ("power_w", "energy_wh"), ("power_w", "energy_wh", *CELLS))
DISPUTES = {"COLUMN_OVERRULED", "COLUMNS_DISAGREE"}


def only(log, *names):
    return {name: log[name] for name in names}


def assert_holds(answer):
    for name, truth in (("capacity_ah", CAPACITY_AH), ("energy_wh", ENERGY_WH)):
        assert not answer.HasField(name) or holds(getattr(answer, name), truth), name


@settings(max_examples=150)
@given(
    seed=st.integers(0, 50),
    is_one_charge=st.booleans(),
    checks=st.sampled_from(CHECKS),
    pack=st.sampled_from([Pack(), Pack(150.0), PACK, Pack(nominal_energy_wh=54e3)]),
    place=st.integers(0, 5),
    fault=st.sampled_from(FAULTS),
    size=st.floats(0, 1),
)
def test_whichever_column_is_at_fault_the_interval_holds_or_the_log_is_declined(
    seed, is_one_charge, checks, pack, place, fault, size
):
    log = only(
        with_overlaps(one_charge(seed) if is_one_charge else road_log(seed, 2)), *MAIN, *checks
    )
    names = ("current_a", "voltage_v", *checks)
    name = names[place % len(names)]
    with suppress(DeclinedError, InvalidInputError):
        assert_holds(estimate(log | {name: spoilt(log[name], fault, size)}, pack))


@pytest.mark.parametrize("checks", CHECKS)
def test_columns_that_agree_change_nothing(checks):
    log = with_overlaps(road_log(1, 2))
    plain, checked = (estimate(only(log, *MAIN, *more), PACK) for more in ((), checks))
    assert checked.capacity_ah == plain.capacity_ah
    assert not warned(checked) & DISPUTES


@pytest.mark.parametrize(("fault", "size"), [("factor", 0), ("clipped", 0.5), ("stuck", 0)])
def test_a_current_that_power_and_counter_outvote_is_mended(fault, size):
    log = with_overlaps(road_log(2, 2))
    answer = estimate(log | {"current_a": spoilt(log["current_a"], fault, size)}, PACK)
    assert answer.capacity_ah.value == pytest.approx(CAPACITY_AH, rel=0.02)
    assert "COLUMN_OVERRULED" in warned(answer)


def test_where_nothing_decides_the_interval_allows_for_either():
    log = only(with_overlaps(steady_charge(50e3)), *MAIN, "power_w")
    answer = estimate(log | {"current_a": 0.85 * log["current_a"]}, Pack())
    assert holds(answer.capacity_ah, CAPACITY_AH)
    assert holds(answer.capacity_ah, 0.85 * CAPACITY_AH)
    assert "COLUMNS_DISAGREE" in warned(answer)


@pytest.mark.parametrize(("fault", "size"), [("factor", 0.47), ("clipped", 0), ("stuck", 0)])
def test_a_voltage_that_its_cells_contradict(fault, size):
    log = only(with_overlaps(steady_charge(50e3)), *MAIN, *CELLS)
    answer = estimate(log | {"voltage_v": spoilt(log["voltage_v"], fault, size)}, PACK)
    assert holds(answer.energy_wh, ENERGY_WH)
    assert warned(answer) & DISPUTES


def with_pauses(rows):
    """A 6 kW charge logged each minute, which stops for so many rows in 28."""
    is_on = np.arange(340) % 28 < 28 - rows
    soc = 0.2 + np.cumsum(is_on) * 18 / 60 / CAPACITY_AH
    voltage_v = SERIES * (3.45 + 0.7 * soc + 0.0003 * 18 * is_on)
    log = {"time_s": 60.0 * np.arange(340), "voltage_v": voltage_v.round(), "soc": soc.round(2)}
    return log | {"current_a": 18.0 * is_on}, is_on


@pytest.mark.parametrize("rows", [1, 2, 4, 8])
def test_true_pauses_that_whole_volts_hide_are_kept(rows):
    assert estimate(with_pauses(rows)[0], PACK).capacity_ah.value == pytest.approx(138, rel=0.015)


def test_a_current_that_is_only_repeated_while_charging_has_stopped():
    log, is_on = with_pauses(6)
    answer = estimate(log | {"current_a": np.full(340, 18.0), "is_charging": is_on}, PACK)
    assert answer.capacity_ah.value == pytest.approx(CAPACITY_AH, rel=0.015)


def test_a_flag_is_not_followed_while_the_battery_keeps_filling():
    answer = estimate(with_pauses(0)[0] | {"is_charging": np.arange(340) < 100}, PACK)
    assert answer.capacity_ah.value == pytest.approx(CAPACITY_AH, rel=0.015)
    assert "COLUMN_OVERRULED" in warned(answer)


@pytest.mark.parametrize("pack", [Pack(), Pack(75.0), Pack(75.0, 2 * SERIES)])
@pytest.mark.parametrize("noise_v", [0, 3])
def test_a_booster_gives_the_energy_and_no_capacity(pack, noise_v):
    log = only(steady_charge(50e3), "time_s", "soc")
    voltage_v = np.random.default_rng(0).normal(450, noise_v, len(log["soc"]))
    outlet = {"voltage_v": voltage_v, "current_a": 50e3 / voltage_v}
    answer = estimate(log | outlet, pack, meter_location="dc_outlet")
    assert not answer.HasField("capacity_ah")
    assert holds(answer.energy_wh, ENERGY_WH)


@pytest.mark.parametrize("fault", ["stands still", "by row"])
def test_a_counter_that_does_not_count(fault):
    log = with_overlaps(one_charge(3))
    if fault == "by row":
        log = only(log, "time_s", "soc") | {"energy_wh": np.diff(log["energy_wh"], prepend=730e3)}
    else:
        log = only(log, "time_s", "soc", "power_w") | {"energy_wh": 0 * log["soc"] + 730e3}
    assert estimate(log, Pack()).energy_wh.value == pytest.approx(ENERGY_WH, rel=0.04)


@pytest.mark.parametrize(("rise_wh", "cause"), [(0, "stands still"), (30, "no vehicle has")])
def test_rows_of_energy_that_may_be_a_counter_are_declined(rise_wh, cause):
    log = only(steady_charge(7e3), "time_s", "soc")
    with pytest.raises(DeclinedError, match=cause):
        estimate(log | {"energy_wh": 250 + rise_wh * log["soc"]}, Pack())


def test_a_slow_dc_session_with_a_strong_heater():
    answer = estimate(steady_charge(15e3, load_w=5000), PACK, meter_location="dc_outlet")
    assert holds(answer.capacity_ah, CAPACITY_AH)


@pytest.mark.parametrize("factor", [0.8, 1.1])
def test_a_factor_in_a_real_cars_current_reaches_its_noisy_drives_too(data, factor):
    log = pd.read_parquet(data / "fleet/vehicle_01.parquet")[list(MAIN)].dropna()[:30_000]
    log = log[log.voltage_v.between(200, 500) & (log.current_a.abs() < 600)]
    faulty = log.assign(power_w=log.current_a * log.voltage_v, current_a=factor * log.current_a)
    assert holds(estimate(faulty, Pack()).capacity_ah, estimate(log, Pack()).capacity_ah.value)
