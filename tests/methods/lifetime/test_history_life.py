"""PredictLifetime from a history, with and without reference lives. All cells are simulated."""

from contextlib import suppress

import numpy as np
import pytest

from cellgauge.v1 import common_pb2
from cellgauge_services.core.errors import DeclinedError
from tests.support.fading import (
    ONE_AH,
    correlated,
    history,
    holds,
    kneed,
    kneed_batch,
    learn_fade,
    predict,
    warned,
)

LIVES = np.geomspace(700, 1400, 14)
AGES = np.linspace(0, 450, 30)
YOUNG = history(AGES, kneed(AGES, 1000))


@pytest.fixture(scope="module")
def learnt():
    batch = [{**cell, "soh_basis": "SOH_BASIS_FIRST_CAPACITY"} for cell in kneed_batch(LIVES)]
    return learn_fade(battery=ONE_AH, histories=batch)


def test_reference_lives_see_a_knee_coming(learnt):
    reply = predict(battery={"profile": learnt.profile}, history=YOUNG)
    end = reply.end_of_life_cycles
    assert reply.method == common_pb2.METHOD_REFERENCE_LIVES
    assert holds(end, 1000)
    assert end.upper - end.lower < 200
    assert reply.fan.soh == pytest.approx(kneed(reply.fan.ages, 1000), abs=0.02)
    assert predict(history=YOUNG).end_of_life_cycles.value > 1500
    assert learnt.held_out_errors[0].mean_absolute_error < 50
    assert learnt.profile.ByteSize() < 400 * len(LIVES)


def test_cells_that_are_still_alive_count():
    short = kneed_batch(np.linspace(700, 900, 6))
    long = kneed_batch(np.linspace(1500, 1900, 8), until=0.55)
    profile = learn_fade(battery=ONE_AH, histories=short + long).profile
    end = predict(battery={"profile": profile}, history=history(AGES, kneed(AGES, 1700)))
    assert end.end_of_life_cycles.value == pytest.approx(1700, rel=0.2)
    assert holds(end.end_of_life_cycles, 1700)


def test_a_cell_unlike_the_references_is_not_given_their_life(learnt):
    ages = np.linspace(0, 2500, 30)
    reply = predict(battery={"profile": learnt.profile}, history=history(ages, kneed(ages, 5000)))
    assert "UNLIKE_PROFILE" in warned(reply)
    assert holds(reply.end_of_life_cycles, 5000)


def test_the_threshold_is_read_on_the_historys_basis(learnt):
    nominal = history(AGES, 1.05 * kneed(AGES, 1000), soh_basis="SOH_BASIS_NOMINAL")
    reply = predict(battery={"profile": learnt.profile}, history=nominal, end_of_life_soh=0.84)
    assert reply.end_of_life_cycles.value == pytest.approx(1000, rel=0.05)


def test_throughput_scales_from_the_cell_to_the_pack():
    profile = learn_fade(battery=ONE_AH, histories=kneed_batch(LIVES, axis="throughput_ah")).profile
    reply = predict(
        battery={"profile": profile, "nominal_capacity_ah": 50},
        history=history(50 * AGES, kneed(AGES, 1000), "throughput_ah", days=AGES / 2),
        usage={"throughput_ah_per_day": 50},
    )
    assert reply.end_of_life_throughput_ah.value == pytest.approx(50_000, rel=0.05)
    assert reply.remaining_days.value == pytest.approx(reply.remaining_throughput_ah.value / 50)
    assert reply.end_of_life_days.value == pytest.approx(225 + reply.remaining_days.value)


@pytest.mark.parametrize("count", [4, 25])
@pytest.mark.parametrize("first_day", [0, 900])
def test_a_noisy_month_is_declined_or_given_an_interval_that_holds(first_day, count):
    random, wrong, answered = np.random.default_rng(5), 0, 0
    for _ in range(60):
        days = np.sort(random.uniform(0, 30, count))
        soh = 0.92 - days * 0.08 / 900 + correlated(random, count, 0.012, 0.4)
        with suppress(DeclinedError):
            reply = predict(history=history(first_day + days, soh, "days"), sample_count=300)
            answered += 1
            wrong += not holds(reply.remaining_days, 0.12 / (0.08 / 900) - 30)
    assert wrong <= 6
    assert answered >= 45 or not first_day


def test_a_noisy_history_widens_a_profiles_interval(learnt):
    random, battery = np.random.default_rng(6), {"profile": learnt.profile}
    noisy = (history(AGES, kneed(AGES, 1000) + random.normal(0, 0.01, 30)) for _ in range(15))
    ends = [predict(battery=battery, history=each, sample_count=300) for each in noisy]
    assert sum(holds(each.end_of_life_cycles, 1000) for each in ends) >= 13


def test_a_threshold_already_passed_gives_the_crossing():
    ages = np.linspace(0, 1100, 56)
    risk_ages = [{"cycles": 900}, {"cycles": 1050}]
    reply = predict(history=history(ages, kneed(ages, 1000)), risk_ages=risk_ages)
    assert reply.end_of_life_reached
    assert reply.end_of_life_cycles.value == pytest.approx(1000, abs=3)
    assert reply.remaining_cycles.upper == 0
    assert [risk.probability for risk in reply.risks] == [0, 1]
    assert predict(current_soh=0.7).end_of_life_reached
    assert predict(history=history([0, 100, 200], [1, 0.97, 0.75])).end_of_life_reached


def test_a_history_without_fade_is_declined():
    with pytest.raises(DeclinedError, match="no fade"):
        predict(history=history(AGES, np.ones(30)))


def test_a_calibration_needs_three_cells():
    with pytest.raises(DeclinedError, match="3 or more"):
        learn_fade(battery=ONE_AH, histories=kneed_batch([800, 900]))
