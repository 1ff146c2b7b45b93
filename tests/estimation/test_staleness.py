"""When an estimate holds for, and that later data leaves earlier sessions alone."""

import numpy as np
import pytest

from cellgauge.v1.common_pb2 import METHOD_REPORTED_SOC
from cellgauge_services.profiles.pack import Pack
from tests.support.cells import NOMINAL_AH, SimulatedCell
from tests.support.direct import STATE, estimate
from tests.support.estimates import between, warned
from tests.support.roads import one_after_another, road_log, steady_charge
from tests.support.vans import rows_of

DAY_S = 86400.0


@pytest.mark.parametrize("pack", [Pack(), Pack(150.0)])
@pytest.mark.parametrize("later_size", [0.1, 1.0, 40.0])
@pytest.mark.parametrize("seed", range(3))
def test_later_data_changes_no_earlier_session(pack, later_size, seed):
    first, later = road_log(seed, 2), road_log(seed + 10, 2)
    later["current_a"] *= min(later_size, 2.0) if pack.nominal_capacity_ah else later_size
    alone = estimate(first, pack).sessions
    assert sum(session.HasField("capacity_ah") for session in alone) >= 2
    assert estimate(one_after_another(first, later), pack).sessions[: len(alone)] == alone[:]


def test_a_worn_cell_with_no_rating_is_read_at_its_end():
    new, worn = (SimulatedCell(soh).cycle().cycle().columns() for soh in (1.0, 0.4))
    answer = estimate(one_after_another(new, worn, pause_s=200 * DAY_S), Pack())
    assert answer.capacity_ah.value == pytest.approx(0.4 * NOMINAL_AH, rel=0.05)
    assert answer.health_time_s > 200 * DAY_S
    assert "STALE_ESTIMATE" not in warned(answer)


@pytest.mark.parametrize(("days", "is_stale"), [(3, False), (90, True)])
def test_an_estimate_says_when_it_holds_for(days, is_stale):
    charge = steady_charge(50e3)
    log = one_after_another(charge, rows_of(charge, slice(4)), pause_s=days * DAY_S)
    for answer in (estimate(log, Pack(150.0)), estimate(log, Pack(150.0), STATE)):
        assert answer.health_time_s == charge["time_s"][-1]
        assert ("STALE_ESTIMATE" in warned(answer)) == is_stale


def test_a_resistance_says_when_it_holds_for():
    pulse = SimulatedCell(soc=0.6, step_s=5).rest().discharge(until_soc=0.55).rest().columns(True)
    later = SimulatedCell(soc=0.1).charge(until_soc=0.7).columns(soc=True)
    answer = estimate(one_after_another(pulse, later, pause_s=60 * DAY_S), Pack(NOMINAL_AH))
    assert answer.resistance_time_s < DAY_S < answer.health_time_s
    assert [w.field for w in answer.warnings if "before the log" in w.message] == [
        "resistance_time_s"
    ]


def test_a_sharp_old_answer_gives_way_to_a_lower_new_one():
    old = SimulatedCell().cycle().columns()
    old["soc"] = np.full(len(old["time_s"]), np.nan)
    new = between(SimulatedCell(0.7).charge(), 0.3, 0.5, soc=True)
    answer = estimate(one_after_another(old, new, pause_s=60 * DAY_S), Pack(NOMINAL_AH))
    assert answer.soh.value == pytest.approx(0.7, abs=0.03)
    assert answer.method == METHOD_REPORTED_SOC
