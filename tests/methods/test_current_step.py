import numpy as np
import pandas as pd
import pytest

from cellgauge_services.core.call import Call
from cellgauge_services.core.errors import DeclinedError
from cellgauge_services.methods import current_step as current_steps
from cellgauge_services.profiles.pack import Pack
from tests.support.cells import RC_TIME_S, SimulatedCell
from tests.support.logs import holds, read


def estimate(columns, pack):
    return current_steps.estimate(read(columns, pack)[0], pack, Call())


def pulsed(cell, pulse_s=60):
    for current_a in (-2.0, 2.0) * 3:
        cell.rest(300)
        for _ in range(round(pulse_s / cell.step_s)):
            cell.step(current_a)
    return cell


def after(cell, seconds):
    return cell.resistance_ohm * (1.5 - 0.5 * np.exp(-seconds / RC_TIME_S))


def driving(step_s=10.0):
    """A simulated 40 mOhm pack whose voltage is read in whole volts."""
    current_a = np.random.default_rng(0).normal(-10, 40, 600)
    voltage_v = np.round(350 + 0.04 * current_a + np.linspace(3, -3, 600))
    return {"time_s": np.arange(600) * step_s, "current_a": current_a, "voltage_v": voltage_v}


@pytest.mark.parametrize(("step_s", "duration_s"), [(0.5, 10), (2, 10), (10, 10), (30, 30)])
def test_a_held_step_states_its_conditions(step_s, duration_s):
    cell = pulsed(SimulatedCell(soc=0.7, step_s=step_s))
    columns = cell.columns(soc=True)
    resistance = estimate(columns | {"temperature_c": 0 * columns["soc"] + 21}, Pack(2.0))
    assert resistance.pulse_duration_s == duration_s
    assert resistance.ohm.value == pytest.approx(after(cell, duration_s), rel=0.1)
    assert resistance.soc == pytest.approx(0.7, abs=0.02)
    assert resistance.temperature_c == 21


def test_durations_are_not_mixed():
    cell = pulsed(SimulatedCell(soc=0.7, step_s=2))
    alone = estimate(cell.columns(), Pack(2.0))
    cell.step_s = 60
    both = estimate(pulsed(cell, 180).columns(), Pack(2.0))
    assert both.pulse_duration_s == 10
    assert both.ohm.value == pytest.approx(alone.ohm.value, rel=0.01)


def test_a_long_life_gives_today_s_resistance():
    cell = SimulatedCell()
    for factor in np.linspace(1, 2, 40):
        cell.resistance_factor = factor
        cell.cycle()
    assert holds(estimate(cell.columns(), Pack(2.0)).ohm, after(cell, 30))


@pytest.mark.parametrize("lag", [0, 1, -1])
def test_a_voltage_logged_a_sample_apart(lag):
    cell = pulsed(SimulatedCell(soc=0.7, step_s=10))
    for columns, pack, ohm in (
        (cell.columns(), Pack(2.0), after(cell, 10)),
        (driving(), Pack(150.0), 0.04),
    ):
        log, _ = read(columns, pack)
        log.voltage_v = np.roll(log.voltage_v, lag)
        assert current_steps.estimate(log, pack, Call()).ohm.value == pytest.approx(ohm, rel=0.1)


def test_whole_volts_do_not_bias_a_drive():
    resistance = estimate(driving(), Pack())
    assert resistance.ohm.value == pytest.approx(0.04, rel=0.03)
    assert resistance.pulse_duration_s == 10


def test_a_voltage_unrelated_to_the_current_is_declined():
    columns = driving()
    np.random.default_rng(1).shuffle(columns["voltage_v"])
    with pytest.raises(DeclinedError, match="does not follow"):
        estimate(columns, Pack(150.0))


def test_a_step_lost_in_the_rounding_is_declined():
    current_a = np.repeat([0.0, 25.0], 20)
    columns = {"time_s": np.arange(40) * 10, "current_a": current_a}
    with pytest.raises(DeclinedError, match="finer voltage"):
        estimate(columns | {"voltage_v": 350 + current_a / 25}, Pack(150.0))


def test_a_steady_charge_and_its_taper_have_no_step():
    with pytest.raises(DeclinedError, match="no clear step"):
        estimate(SimulatedCell(soc=0.3).charge().columns(), Pack(2.0))


def test_a_measured_pulse_test_matches_its_own_pulses(data):
    run = pd.read_parquet(data / "drive/25C_hppc.parquet")
    resistance = estimate(run, Pack(2.9))
    loaded = (run.current_a < -0.5).to_numpy()
    rests = run.iloc[np.flatnonzero(~loaded[:-1] & loaded[1:])].reset_index()
    ends = run.iloc[np.flatnonzero(loaded[:-1] & ~loaded[1:])].reset_index()
    ohms = ((ends.voltage_v - rests.voltage_v) / ends.current_a)[rests.soc.between(0.4, 0.7)]
    assert holds(resistance.ohm, ohms.median())
    assert resistance.pulse_duration_s == pytest.approx(10, abs=1)


def test_measured_drives_agree_and_rise_in_the_cold(data):
    ohm = {
        name: estimate(pd.read_parquet(data / f"drive/{name}.parquet"), Pack(2.9)).ohm
        for name in ("25C_la92", "25C_us06", "0C_la92")
    }
    assert ohm["25C_la92"].value == pytest.approx(ohm["25C_us06"].value, rel=0.05)
    assert ohm["0C_la92"].lower > ohm["25C_la92"].upper
