"""Reading a duty, and counting its cycles."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cellgauge import Telemetry
from cellgauge_services.core.call import Call
from cellgauge_services.methods.lifetime.ageing import exposure
from cellgauge_services.signals import rainflow
from cellgauge_services.signals.duty import read_duty
from tests.support.duties import commute, cycled
from tests.support.vans import DAY_S


def read(columns):
    return read_duty(Telemetry(**columns), Call(), "duty")


def test_the_repeating_history_of_astm_e1049():
    turns = np.array([5.0, -1, 3, -4, 4, -2, 1, -3, 5])
    first, second, _ = rainflow.whole_cycles(turns).T
    assert sorted(abs(turns[first] - turns[second])) == [3, 4, 7, 9]


@given(st.lists(st.integers(0, 20), min_size=2, max_size=60), st.integers(0, 59))
def test_cycles_add_up_to_the_soc_moved_wherever_the_period_starts(levels, turn):
    def cycles(soc):
        soc = np.r_[soc, soc[0]] / 20
        duty = read({"time_s": 7200.0 * np.arange(len(soc)), "soc": soc})
        assert duty.cycles_per_day * duty.period_days == pytest.approx(abs(np.diff(soc)).sum() / 2)
        return exposure.exposure_of(duty).cycles.means[exposure.DEPTH]

    assert cycles(levels) == pytest.approx(cycles(np.roll(levels, turn)))


def test_a_written_cycle_keeps_its_conditions():
    found = exposure.exposure_of(read(cycled(0.2, 0.9, 35, charge_c=0.4, discharge_c=2)))
    assert found.cycles.means == pytest.approx([35, 0.55, 0.7, 0.4, 2])
    assert found.parked_share == 0


def test_whole_percent_and_its_flicker_add_no_cycles_and_no_speed():
    log = commute(step_s=10)
    noise = np.random.default_rng(0).normal(0, 0.001, len(log["soc"]))
    found = exposure.exposure_of(read(log | {"soc": (log["soc"] + noise + 0.004).round(2)}))
    assert found.cycles_per_day == pytest.approx(0.4, abs=0.015)
    assert found.cycles.means[exposure.CHARGE_RATE] == pytest.approx(0.15, rel=0.15)
    assert found.parked_share == pytest.approx(0.83, abs=0.03)


def test_a_logs_dropouts_are_no_cycles():
    log = commute(step_s=60)
    log["soc"][[100, 700, 701]] = 0
    log["soc"][300] = np.nan
    assert read(log).cycles_per_day == pytest.approx(0.4)


def test_days_that_were_not_logged_are_no_stand():
    log = commute(step_s=300, days=2)
    log["time_s"][log["time_s"] > DAY_S] += 100 * DAY_S
    assert read(log).cycles_per_day == pytest.approx(0.4)
    assert read({"time_s": [0, 365 * DAY_S], "soc": [0.5, 0.5]}).period_days == 365


@pytest.mark.parametrize(("days", "is_warned"), [(1, True), (30, False)])
def test_a_duty_that_does_not_close_is_warned_of_where_that_matters(days, is_warned):
    soc, call = np.tile([1.0, 0.2], days), Call()
    read_duty(Telemetry(time_s=DAY_S * np.arange(2 * days), soc=soc), call, "duty")
    assert any(field == "duty.soc" for _, field in call.notes.warnings) == is_warned


def test_a_missing_temperature_is_filled_in_by_time():
    columns = {"time_s": [0, 60, DAY_S], "soc": [0.5] * 3, "temperature_c": [10, np.nan, 30]}
    assert read(columns).mean_temperature_c == pytest.approx(20)
