import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge_services.core.call import Call
from cellgauge_services.core.errors import DeclinedError
from cellgauge_services.methods import reported_soc
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.signals.log import CHARGE
from tests.support.logs import holds, read, warning_codes

CAPACITY_AH, MEAN_V = 140.0, 350.0
ENERGY_WH = CAPACITY_AH * MEAN_V


def charge(start=0.31, end=0.83, step_s=10.0, resolution=0.01, jump=0.0, jump_at=0.55):
    """A simulated pack under a tapering current. The SOC gains `jump` over one minute."""
    time_s = np.arange(0, 9000, 1.0)
    current_a = 60 + 90 * np.exp(-time_s / 1500)
    true_soc = start + np.cumsum(current_a) / 3600 / CAPACITY_AH
    voltage_v = MEAN_V + 60 * (true_soc - 0.5)
    soc = true_soc + jump * np.clip((time_s - np.interp(jump_at, true_soc, time_s)) / 60, 0, 1)
    columns = {
        "time_s": time_s,
        "current_a": current_a,
        "voltage_v": voltage_v,
        "soc": np.minimum(np.floor(soc / resolution) * resolution, 1),
        "energy_wh": 5e6 + np.cumsum(current_a * voltage_v) / 3600,
    }
    rows = np.flatnonzero(true_soc <= end)[:: round(step_s)]
    return {name: values[rows] for name, values in columns.items()}


def metered(columns):
    return {name: columns[name] for name in ("time_s", "energy_wh", "soc")}


def estimate(columns, pack=None, call=None):
    pack = pack or Pack()
    log, sessions = read(columns, pack)
    longest = max(sessions, key=lambda session: session.stop - session.start)
    return reported_soc.estimate(log, longest, pack, call or Call())


def test_a_typical_charge_needs_no_rating_and_says_what_it_leans_on():
    call = Call()
    answer = estimate(charge(), call=call)
    assert answer.capacity_ah.value == pytest.approx(CAPACITY_AH, rel=0.002)
    assert 0.025 < answer.capacity_ah.half_width / CAPACITY_AH < 0.04
    assert answer.energy_wh.value == pytest.approx(ENERGY_WH, rel=0.005)
    assert answer.relies_on_bms
    assert not warning_codes(call)


@given(
    start=st.floats(0.02, 0.6),
    gain=st.floats(0.3, 0.38),
    step_s=st.sampled_from([1, 10, 30, 60, 180, 300]),
    resolution=st.sampled_from([1e-6, 0.001, 0.005, 0.01]),
)
def test_the_interval_holds_at_any_sampling_and_resolution(start, gain, step_s, resolution):
    call = Call()
    answer = estimate(charge(start, start + gain, step_s, resolution), call=call)
    assert holds(answer.capacity_ah, CAPACITY_AH)
    assert holds(answer.energy_wh, ENERGY_WH)
    assert codes.WARNING_CODE_SOC_JUMP_REMOVED not in warning_codes(call)


@pytest.mark.parametrize("step_s", [10, 180, 300])
def test_an_soc_in_fives_is_covered(step_s):
    starts = np.linspace(0.05, 0.5, 30)
    answers = [estimate(charge(start, start + 0.4, step_s, 0.05)) for start in starts]
    assert np.mean([holds(answer.capacity_ah, CAPACITY_AH) for answer in answers]) >= 0.9


@pytest.mark.parametrize("jump", [0.025, -0.025, 0.1, -0.1])
@pytest.mark.parametrize(("step_s", "resolution"), [(10, 0.01), (30, 0.01), (1, 1e-6)])
def test_a_jump_is_left_out_and_reported(jump, step_s, resolution):
    call = Call()
    answer = estimate(charge(jump=jump, step_s=step_s, resolution=resolution), call=call)
    assert answer.capacity_ah.value == pytest.approx(CAPACITY_AH, rel=0.015)
    assert codes.WARNING_CODE_SOC_JUMP_REMOVED in warning_codes(call)


def test_a_stall_near_full_moves_the_upper_end_and_not_the_value():
    stalled = charge(0.5, 1.04)
    stalled["soc"] = np.minimum(stalled["soc"], 0.99)
    answer, clean = estimate(stalled).capacity_ah, estimate(charge(0.5, 0.99)).capacity_ah
    assert answer.value == pytest.approx(clean.value, rel=0.001)
    assert answer.upper > 1.02 * clean.upper


def test_an_soc_that_is_mostly_missing_still_serves():
    columns = charge()
    columns["soc"][np.arange(len(columns["soc"])) % 6 != 0] = np.nan
    assert estimate(columns).capacity_ah.value == pytest.approx(CAPACITY_AH, rel=0.01)


@pytest.mark.parametrize("columns", [charge(0.5, 0.54), charge() | {"soc": 0 * charge()["soc"]}])
def test_a_small_gain_is_declined(columns):
    with pytest.raises(DeclinedError, match="10 points or more"):
        estimate(columns)


def test_a_meter_alone_gives_energy_and_no_capacity():
    answer = estimate(metered(charge()))
    assert answer.capacity_ah is None
    assert holds(answer.energy_wh, ENERGY_WH)


def test_a_meter_read_at_start_and_stop_only():
    columns = {"time_s": [0, 1800], "soc": [0.3, 0.8], "energy_wh": [1000, 31000]}
    assert estimate(columns).energy_wh.value == pytest.approx(60000, rel=0.001)
    columns["soc"] = [0.5, 1.0]
    assert holds(estimate(columns).energy_wh, 60000)


@pytest.mark.parametrize("rows", [slice(100, None), slice(100, 110)], ids=["reset", "dropout"])
def test_a_register_that_falls_back_is_bridged(rows):
    columns, call = metered(charge()), Call()
    clean = estimate(columns).energy_wh
    columns["energy_wh"][rows] -= columns["energy_wh"][100]
    assert estimate(columns, call=call).energy_wh.value == pytest.approx(clean.value, rel=0.005)
    assert codes.WARNING_CODE_COUNTER_REPAIRED in warning_codes(call)


def test_a_meter_in_whole_kilowatt_hours():
    columns = metered(charge())
    columns["energy_wh"] = np.floor(columns["energy_wh"] / 1000) * 1000
    assert estimate(columns).energy_wh.value == pytest.approx(ENERGY_WH, rel=0.03)


@pytest.mark.parametrize(
    ("columns", "pack", "field"),
    [
        (charge(), Pack(1400.0), "battery.nominal_capacity_ah"),
        (metered(charge()), Pack(nominal_energy_wh=50.0), "battery.nominal_energy_wh"),
        (charge() | {"time_s": charge()["time_s"] / 60}, Pack(), "telemetry.time_s"),
    ],
)
def test_wrong_units_give_no_number(columns, pack, field):
    with pytest.raises(DeclinedError) as declined:
        estimate(columns, pack)
    assert declined.value.field == field


@pytest.mark.parametrize("pack", [Pack(150.0), Pack()])
def test_the_last_soc_is_carried_past_missing_readings(pack):
    columns = charge()
    columns["soc"][-40:] = np.nan
    soc = reported_soc.last_soc(read(columns, pack)[0], pack, Call())
    assert soc.value == pytest.approx(0.83, abs=0.015)
    assert 0.05 <= soc.half_width < 0.07


def test_a_stuck_soc_widens_the_way_the_charge_went():
    columns, pack = charge(), Pack(150.0)
    columns["soc"] = np.minimum(columns["soc"], 0.6)
    assert holds(reported_soc.last_soc(read(columns, pack)[0], pack, Call()), 0.83)


def test_the_last_soc_is_not_carried_across_a_gap():
    columns, pack = charge(), Pack(150.0)
    columns["soc"][-40:] = np.nan
    columns["time_s"][-20:] += 86400
    with pytest.raises(DeclinedError, match="missing at the end"):
        reported_soc.last_soc(read(columns, pack)[0], pack, Call())


def test_a_real_car_s_drives_are_rough_and_say_so(data):
    pack = Pack(150.0, 91)
    log, sessions = read(pd.read_parquet(data / "fleet/vehicle_01.parquet"), pack)
    charges, drives = [], []
    for session in sessions:
        try:
            answer = reported_soc.estimate(log, session, pack, Call())
        except DeclinedError:
            continue
        (charges if session.direction == CHARGE else drives).append(answer.capacity_ah)
    typical_ah = np.median([each.value for each in charges])
    assert np.std([each.value for each in charges]) < 0.02 * typical_ah
    assert np.mean([holds(each, typical_ah) for each in drives]) > 0.8
