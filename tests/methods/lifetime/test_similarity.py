"""PredictLifetime from a similarity database, and CalibrateLifetime, on simulated curves."""

import numpy as np
import pytest

from cellgauge.v1 import lifetime_service_pb2 as messages
from cellgauge_services.core.errors import DeclinedError, InvalidInputError, LimitError
from tests.support.fading import (
    ONE_AH,
    SONY,
    history,
    holds,
    kneed,
    learn_database,
    predict,
    warned,
)


def sony(**fields):
    return predict(**{"battery": SONY, "end_of_life_soh": 0.85, "sample_count": 2000} | fields)


def curve(life, **conditions):
    cycles = np.linspace(0, 1.05 * life, 36)
    return {"history": history(cycles, kneed(cycles, life)), "conditions": conditions}


def test_the_default_adds_the_spread_between_cells_and_says_so():
    plain, default = sony(method="METHOD_SIMILARITY"), sony()
    assert plain.interval_includes == [messages.UNCERTAINTY_SOURCE_USAGE]
    assert messages.UNCERTAINTY_SOURCE_CELL_SPREAD in default.interval_includes
    assert default.end_of_life_cycles.value == pytest.approx(452, rel=0.05)
    assert default.distribution.standard_deviation > 5 * plain.distribution.standard_deviation


def test_the_parts_of_an_answer_agree():
    first = sony(usage={"cycles_per_day": 2})
    end, lives, fan = first.end_of_life_cycles, first.distribution, first.fan
    assert first.end_of_life_days.value == pytest.approx(end.value / 2)
    assert sum(lives.histogram_counts) + lives.outlasting_count == lives.sample_count
    assert [each.age for each in lives.quantiles][::3] == [end.lower, end.value, end.upper]
    assert np.interp(end.value, fan.ages, fan.soh) == pytest.approx(0.85, abs=0.004)
    assert np.interp(end.lower, fan.ages, fan.lower) == pytest.approx(0.85, abs=0.008)
    ages = [{"cycles": end.value}, {"cycles": 1e4, "days": end.lower / 2}, {"throughput_ah": 9}]
    risks = sony(usage={"cycles_per_day": 2}, risk_ages=ages).risks
    assert [risk.probability for risk in risks[:2]] == pytest.approx([0.5, 0.05], abs=0.002)
    assert not risks[2].HasField("probability")


@pytest.mark.parametrize(
    "today",
    [
        {"current_soh": 0.9},
        {"current_age": {"cycles": 200}},
        {"current_soh": 0.9, "current_age": {"cycles": 205}},
    ],
)
def test_a_used_battery_that_is_on_course_ends_when_a_new_one_would(today):
    reply = sony(method="METHOD_SIMILARITY", **today)
    assert reply.end_of_life_cycles.value == pytest.approx(452, abs=30)
    assert reply.remaining_cycles.value == reply.end_of_life_cycles.value - reply.start_age


def test_lives_that_outlast_the_horizon_are_counted():
    some = sony(method="METHOD_SIMILARITY", horizon={"cycles": 460})
    assert 300 < some.distribution.outlasting_count < 600
    assert some.end_of_life_cycles.value == pytest.approx(452, abs=1)
    assert "HORIZON_REACHED" in warned(some)
    every = sony(method="METHOD_SIMILARITY", horizon={"cycles": 100})
    assert every.distribution.outlasting_count == 2000
    assert not every.HasField("end_of_life_cycles")


def test_zero_cycles_a_day_never_ends_in_days():
    reply = sony(usage={"cycles_per_day": 0}, risk_ages=[{"days": 3000}])
    assert reply.HasField("end_of_life_cycles")
    assert not reply.HasField("end_of_life_days")
    assert "RESULT_UNAVAILABLE" in warned(reply)


def test_a_c_rate_just_past_the_database_is_warned_of():
    assert "OUTSIDE_CALIBRATION" in warned(sony(usage={"discharge_c_rate": {"min": 2, "max": 3.4}}))


@pytest.mark.parametrize(
    ("fields", "error", "message"),
    [
        ({"usage": {"discharge_c_rate": {"min": 2, "max": 8}}}, DeclinedError, "1 to 3C"),
        ({"current_soh": 0.9, "current_age": {"cycles": 9000}}, DeclinedError, "far past"),
        ({"usage": {"discharge_c_rate": {"min": 3, "max": 1}}}, InvalidInputError, "min ≤ max"),
        ({"usage": {"cycles_per_day": -1}}, InvalidInputError, "cycles_per_day"),
        ({"end_of_life_soh": 80}, InvalidInputError, "fraction"),
        ({"current_soh": 92}, InvalidInputError, "fraction"),
        ({"sample_count": 0}, InvalidInputError, "sample_count"),
        ({"sample_count": 1_000_001}, LimitError, "sample_count"),
        ({"method": "METHOD_IC_PEAK"}, InvalidInputError, "method"),
    ],
)
def test_bad_input(fields, error, message):
    with pytest.raises(error, match=message):
        sony(**fields)


def test_a_database_gives_back_its_curves_and_interpolates():
    lives = {(1, 25): 2000, (2, 25): 1200, (1, 45): 1000, (2, 45): 600}
    curves = [curve(life, discharge_c_rate=c, temperature_c=t) for (c, t), life in lives.items()]
    learnt = learn_database(battery=ONE_AH, curves=curves)
    assert learnt.held_out_errors[0].case_count == 4

    def life(c_rate, temperature):
        usage = {"cycle_conditions": [{"discharge_c_rate": c_rate, "temperature_c": temperature}]}
        battery = {"profile": learnt.profile}
        reply = predict(battery=battery, usage=usage, method="METHOD_SIMILARITY", sample_count=1)
        return reply.end_of_life_cycles.value

    assert {key: life(*key) for key in lives} == pytest.approx(lives, rel=0.01)
    assert 1200 < life(1.5, 25) < 2000
    assert 1000 < life(1, 35) < 2000
    with pytest.raises(DeclinedError, match="temperature_c"):
        life(1, -10)


def test_soc_ranges_and_repeats_are_learnt():
    curves = [curve(life, discharge_c_rate=1) for life in (600, 800, 1000, 1250, 1650)]
    curves.append(curve(3000, discharge_c_rate=1, start_soc=0.8, end_soc=0.2))
    curves.append({"history": history([0, 9], [1, 1]), "conditions": {"discharge_c_rate": 2}})
    learnt = learn_database(battery=ONE_AH, curves=curves)
    assert "INPUT_SKIPPED" in warned(learnt)
    assert learnt.profile.similarity.log_life_spread == pytest.approx(0.32, abs=0.04)
    for cycle, truth in (({}, 1000), ({"start_soc": 0.8, "end_soc": 0.2}, 3000)):
        usage = {"cycle_conditions": [{"discharge_c_rate": 1, **cycle}]}
        end = predict(battery={"profile": learnt.profile}, usage=usage, sample_count=2000)
        assert end.end_of_life_cycles.value == pytest.approx(truth, rel=0.05)
        assert holds(end.end_of_life_cycles, 0.62 * truth)


def test_a_range_with_one_end_is_refused():
    with pytest.raises(InvalidInputError, match="both ends"):
        sony(usage={"temperature_c": {"max": 30}})
