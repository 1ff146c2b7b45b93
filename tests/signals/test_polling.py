"""A simulated car whose maker's cloud is asked now and then for its SOC and its charging."""

from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cellgauge.io import read_log
from cellgauge_services.core.errors import DeclinedError
from cellgauge_services.profiles.pack import Pack
from tests.support.direct import estimate
from tests.support.feeds import ENERGY_WH, polled
from tests.support.logs import holds
from tests.support.roads import road_log

READINGS = ("charge_power_kw", "charged_energy_kwh", "charge_energy_added_kwh")


@settings(max_examples=150)
@given(
    seed=st.integers(0, 50),
    minutes=st.integers(5, 120),
    phase=st.floats(0, 1),
    reading=st.sampled_from(READINGS),
)
def test_at_any_step_and_phase_the_interval_holds_or_the_log_is_declined(
    seed, minutes, phase, reading
):
    log = read_log(polled(road_log(seed, 5), 60 * minutes, phase, reading))
    with suppress(DeclinedError):
        assert holds(estimate(log, Pack()).energy_wh, ENERGY_WH)


@pytest.mark.parametrize("reading", READINGS)
@pytest.mark.parametrize("minutes", [5, 15, 60])
def test_slow_charges_give_an_answer(reading, minutes):
    log = read_log(polled(road_log(0, 5), 60 * minutes, 0.5, reading))
    assert estimate(log, Pack()).energy_wh.value == pytest.approx(ENERGY_WH, rel=0.06)


def test_the_ends_of_sessions_are_no_spikes():
    hours, soc = np.arange(12) // 2 * 24 + np.arange(12) % 2 * 3, np.tile([0.3, 0.8], 6)
    log = {"time_s": 3600.0 * hours, "soc": soc, "energy_wh": 25e3 * (np.arange(1, 13) // 2)}
    answer = estimate(log, Pack(), meter_location="ac_supply")
    assert sum(session.HasField("energy_wh") for session in answer.sessions) == 6
