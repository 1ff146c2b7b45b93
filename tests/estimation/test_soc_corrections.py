"""With no profile, a BMS is judged by how it corrects its own count. All batteries are simulated,
but for the last test's."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cellgauge.v1.common_pb2 import METHOD_REPORTED_SOC
from tests.support.estimates import capacity, warned
from tests.support.vans import DAY_S, FIRST_DAY_S, YEAR_S, assess, follow, joined, rows_of

PACK = {"nominal_capacity_ah": 100}


def days_of(true_ah, counted_ah, count=8, seed=0, logs_sleep=False):
    """A drive and a charge each day, with a sleep after each, after which the BMS resets."""
    rng, soc, days = np.random.default_rng(seed), 0.8, []
    for number in range(count):
        parts = []
        for hour, target, current_a in ((8, rng.uniform(0.2, 0.5), -30.0), (16, 0.8, 20.0)):
            steps = int((target - soc) * true_ah / current_a * 60)
            currents = np.r_[0.0, np.full(steps, current_a), np.zeros(240 if logs_sleep else 1)]
            moved_ah = np.cumsum(currents) / 60
            start_s = FIRST_DAY_S + number * DAY_S + hour * 3600
            reported = soc + rng.normal(0, 0.007) + moved_ah / counted_ah
            soc += moved_ah[-1] / true_ah
            if logs_sleep:
                reported[-60:] = soc
            time_s = start_s + 60.0 * np.arange(len(currents))
            parts.append({"time_s": time_s, "current_a": currents, "soc": reported.round(2)})
        days.append(joined(parts))
    return days


@pytest.mark.parametrize("logs_sleep", [False, True])
def test_a_stale_bms_is_named_and_outweighed(channel, logs_sleep):
    answer = capacity(channel, PACK, joined(days_of(78, 100, logs_sleep=logs_sleep)))
    assert answer.soh.lower < 0.78 < answer.soh.upper < 0.9
    assert answer.bms_check.disagrees
    assert answer.bms_check.capacity_error.lower < 100 / 78 - 1
    assert answer.bms_check.capacity_error.upper > 100 / 78 - 1
    assert "BMS_DISAGREES" in warned(answer)


def test_the_bms_alone_can_still_be_asked_for(channel):
    answer = capacity(channel, PACK, joined(days_of(78, 100)), method=METHOD_REPORTED_SOC)
    assert answer.soh.value == pytest.approx(1, abs=0.02)


@settings(max_examples=20)
@given(true_ah=st.floats(70, 100), seed=st.integers(0, 1000))
def test_a_sound_bms_is_not_accused(channel, true_ah, seed):
    answer = capacity(channel, PACK, joined(days_of(true_ah, true_ah, seed=seed)))
    assert not answer.bms_check.disagrees
    assert answer.capacity_ah.value == pytest.approx(true_ah, rel=0.02)


def test_charges_that_were_not_logged_are_no_corrections(channel):
    days = days_of(99, 99)
    drives = [rows_of(day, day["time_s"] % DAY_S < 15 * 3600) for day in days]
    answer = capacity(channel, PACK, joined(drives))
    assert not answer.bms_check.disagrees
    assert answer.soh.lower > 0.92


def test_a_record_gathers_the_corrections_day_by_day(channel):
    days = days_of(78, 100)
    fields = {"battery": PACK, "in_service_time_s": FIRST_DAY_S - 6 * YEAR_S}
    whole, daily = assess(channel, joined(days), **fields), follow(channel, days, **fields)
    assert daily.bms_check.disagrees
    assert daily.soh.value == pytest.approx(whole.soh.value, abs=0.005)
    assert -0.08 < daily.soh_change_per_year.value < -0.01


def test_a_real_bms_that_steps_up_in_every_long_charge(channel, data):
    """From end to end its charges give 110 Ah and its drives 115. It counts against 137."""
    log = pd.read_parquet(data / "cars/vehicle_07.parquet")
    columns = log[["time_s", "current_a", "voltage_v", "soc"]].to_dict("list")
    answer = capacity(channel, {"nominal_capacity_ah": 120}, columns)
    assert answer.capacity_ah.lower < 114 < answer.capacity_ah.upper
    assert answer.bms_check.disagrees
