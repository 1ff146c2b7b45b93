"""A simulated parked car, whose current is only its sensor's offset."""

import numpy as np
import pytest

from cellgauge_services.core.errors import CallError, InvalidInputError
from cellgauge_services.profiles.pack import Pack
from tests.support.direct import STATE, estimate
from tests.support.roads import road_log


def parked(offset_a, hours, drain):
    share = np.linspace(0, 1, 600)
    return {
        "time_s": 3600 * hours * share,
        "current_a": offset_a + np.random.default_rng(0).normal(0, 0.1, 600).round(1),
        "voltage_v": np.round(370 - 60 * drain * share - 4 * share),
        "soc": np.round(0.7 - drain * share, 2),
    }


@pytest.mark.parametrize("pack", [Pack(), Pack(150.0, 96)])
@pytest.mark.parametrize("offset_a", [0.0, 0.3, 1.0, -0.3])
@pytest.mark.parametrize(("hours", "drain"), [(2, 0.0), (12, 0.0), (12, 0.04), (96, 0.06)])
def test_it_is_told_that_it_is_parked(pack, offset_a, hours, drain):
    log = parked(offset_a, hours, drain)
    assert estimate(log, pack, STATE).soc.value == pytest.approx(0.7 - drain, abs=0.01)
    with pytest.raises(CallError, match="parked"):
        estimate(log, pack)


def test_a_stuck_soc_is_not_taken_for_a_parked_battery():
    minutes = np.arange(100.0)
    log = {"time_s": 60 * minutes, "current_a": 0 * minutes + 48, "voltage_v": 340 + minutes / 2}
    with pytest.raises(CallError, match=r"soc.* is stuck"):
        estimate(log | {"soc": 0 * minutes + 0.5}, Pack(nominal_capacity_ah=120))


def test_a_flipped_drive_in_a_long_stand_is_still_refused():
    log = road_log(0, 1)
    stand = {name: np.full(50_000, values[-1]) for name, values in log.items()}
    stand["time_s"] += 10.0 * np.arange(1, 50_001)
    log = {name: np.r_[values, stand[name]] for name, values in log.items()}
    with pytest.raises(InvalidInputError, match="negate"):
        estimate(log | {"current_a": -log["current_a"]}, Pack(150.0))
