import pytest

from cellgauge.v1.assessment_service_pb2 import VERDICT_RATING_IN_DOUBT
from cellgauge_services.profiles.pack import Pack
from tests.support.cells import NOMINAL_AH
from tests.support.direct import CAPACITY, STATE, estimate
from tests.support.estimates import warned
from tests.support.roads import one_after_another, steady_charge
from tests.support.vans import day, follow, rows_of


@pytest.mark.parametrize("rpc", [CAPACITY, STATE])
@pytest.mark.parametrize(
    ("rated_ah", "in_doubt"), [(100.0, True), (130.0, False), (200.0, False), (276.0, True)]
)
def test_an_implausible_health_questions_the_rating(rpc, rated_ah, in_doubt):
    answer = estimate(steady_charge(50e3), Pack(rated_ah), rpc)
    assert answer.soh.value == pytest.approx(138 / rated_ah, rel=0.01)
    assert ("RATING_IN_DOUBT" in warned(answer)) == in_doubt


def test_a_rated_energy_is_questioned_too():
    answer = estimate(steady_charge(50e3), Pack(150.0, nominal_energy_wh=100e3))
    doubts = [warning.field for warning in answer.warnings if "rating" in warning.message]
    assert doubts == ["battery.nominal_energy_wh"]


def test_a_battery_that_once_held_its_rating_is_simply_worn():
    life = [steady_charge(50e3, capacity_ah=ah) for ah in range(145, 70, -5)]
    answer = estimate(one_after_another(*life, pause_s=200 * 86400.0), Pack(150.0))
    assert answer.soh.upper < 0.6
    assert "RATING_IN_DOUBT" not in warned(answer)


def test_a_record_keeps_the_doubt_and_says_when_it_is_stale(channel):
    doubled = {"nominal_capacity_ah": 2 * NOMINAL_AH}
    answer = follow(channel, [day(0), day(1), rows_of(day(90), slice(2))], battery=doubled)
    assert answer.verdict == VERDICT_RATING_IN_DOUBT
    assert {"RATING_IN_DOUBT", "STALE_ESTIMATE"} <= warned(answer)
