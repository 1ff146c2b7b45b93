"""Verdict, trend, life left and warranty, on simulated batteries."""

import numpy as np
import pytest

from cellgauge import Verdict
from cellgauge.v1.assessment_service_pb2 import BatchAssessBatteryRequest
from cellgauge_services.methods.lifetime.usual_wear import lives_of
from tests.support.estimates import RATED, refused, warned
from tests.support.logs import holds
from tests.support.stack import call_rpc
from tests.support.vans import DAY_S, FIRST_DAY_S, YEAR_S, assess, day, follow, joined

EURO_7 = {"preset": "WARRANTY_PRESET_EURO_7_CAR"}


def aged(years, **fields):
    return {"in_service_time_s": FIRST_DAY_S - years * YEAR_S, "warranty": EURO_7, **fields}


@pytest.mark.parametrize(
    ("soh", "verdict"),
    [
        (0.98, "LITTLE_WEAR"),
        (0.9, "SOME_WEAR"),
        (0.85, "WORN"),
        (0.8, "NEAR_END_OF_LIFE"),
        (0.72, "PAST_END_OF_LIFE"),
        (0.5, "RATING_IN_DOUBT"),
        (1.3, "RATING_IN_DOUBT"),
    ],
)
def test_the_verdict(channel, soh, verdict):
    answer = assess(channel, day(0, soh))
    assert Verdict.Name(answer.verdict) == f"VERDICT_{verdict}"
    assert (f"about {answer.soh.value * 100:.0f} %" in answer.verdict_text) == (
        verdict != "RATING_IN_DOUBT"
    )
    assert "_" not in answer.verdict_text


def test_a_healthier_battery_never_has_the_higher_risk(channel):
    answers = [assess(channel, day(0, soh), **aged(3)) for soh in np.arange(1.02, 0.75, -0.03)]
    for limit in (0, 1):
        risks = [answer.warranty_risks[limit].probability for answer in answers]
        assert risks == sorted(risks)
        assert risks[0] < 0.02
        assert risks[-1] > 0.85
    left = [answer.remaining_days.value for answer in answers]
    assert left == sorted(left, reverse=True)


def test_the_risk_is_steady_while_estimates_scatter_from_day_to_day(channel):
    random, answer, risks = np.random.default_rng(0), None, []
    for number in range(21):
        answer = assess(channel, day(number, random.normal(0.88, 0.008)), answer, **aged(3))
        risks.append(answer.warranty_risks[0].probability)
    assert 0.02 < np.median(risks) < 0.6
    assert np.ptp(risks[6:]) < 0.08


def test_the_risk_comes_true_as_often_as_it_says():
    """On simulated lives from the model's own population, so this checks only the arithmetic."""
    random, said, failed = np.random.default_rng(1), [], []
    for _ in range(600):
        power = 0.73 * random.lognormal(0, 0.3)
        loss = 4 * 0.023 * random.lognormal(-(0.7**2) / 2, 0.7) * (3 / 4) ** power
        knee, since = (
            0.02 * random.lognormal(0, 0.9) * (random.random() < 0.06),
            random.uniform(0, 3),
        )
        soh = random.normal(1, 0.02) - loss - knee * since**2
        if soh > 0.6:
            lives = lives_of(np.array([3 * 365.25]), np.array([random.normal(soh, 0.023)]), 0.02)
            said.append(lives.weight @ (lives.soh_at(np.array([8 * 365.25]))[:, 0] <= 0.8))
            onward = loss * ((8 / 3) ** power - 1) + knee * ((since + 5) ** 2 - since**2)
            failed.append(soh - onward * random.lognormal(0, 0.45) < 0.8)
    said, failed = np.array(said), np.array(failed)
    for group in (said < 0.3, said >= 0.3):
        assert failed[group].mean() == pytest.approx(said[group].mean(), abs=0.08)


def test_distance_ends_a_warranty_sooner(channel):
    slow, fast = (assess(channel, day(0, 0.88), **aged(3, odometer_km=km)) for km in (3e4, 1.2e5))
    assert slow.warranty_risks[0].end_time_s == pytest.approx(FIRST_DAY_S + 2 * YEAR_S)
    first, second = fast.warranty_risks
    assert first.expired
    assert not first.HasField("probability")
    assert second.end_time_s == pytest.approx(FIRST_DAY_S + YEAR_S, abs=2 * 86400)
    assert second.probability < slow.warranty_risks[1].probability


def test_the_record_remembers_the_date_and_the_odometer(channel):
    first = assess(channel, day(0), **aged(3, odometer_km=9e4))
    second = assess(channel, day(1), first, warranty=EURO_7)
    assert second.warranty_risks[0].end_time_s < FIRST_DAY_S + 0.4 * YEAR_S


@pytest.mark.parametrize("fields", [{"warranty": EURO_7}, aged(-1), aged(60)])
def test_with_no_usable_date_a_week_tells_no_future(channel, fields):
    answer = assess(channel, joined([day(number) for number in range(7)]), **fields)
    assert not any(map(answer.HasField, ("soh_change_per_year", "remaining_days")))
    assert not answer.warranty_risks[0].HasField("probability")
    assert any("in_service_time_s" in warning.message for warning in answer.warnings)


def test_a_year_of_record_tells_its_own_trend_and_life(channel):
    answer = follow(
        channel, [day(number, 0.98 - 0.06 * number / 365) for number in range(0, 366, 14)]
    )
    assert holds(answer.soh_change_per_year, -0.06)
    assert answer.soh_change_per_year.upper < -0.03
    assert holds(answer.remaining_days, 2 * 365)


def test_a_callers_history_is_forecast_from(channel):
    history = {"days": np.arange(0, 1001, 50), "soh": np.linspace(1, 0.9, 21)}
    assert holds(assess(channel, day(0), history=history).remaining_days, 1000)


@pytest.mark.parametrize("limit", [{"min_soh": 80, "years": 5}, {"min_soh": 0.8}])
def test_a_wrong_limit_is_refused(channel, limit):
    assert "warranty.limits[0]" in refused(assess, channel, day(0), warranty={"limits": [limit]})


def test_a_bad_item_spoils_no_other(channel):
    items = [
        {"telemetry": day(0)},
        {"telemetry": {"time_s": [1, 2], "soc": [0.5]}},
        {"telemetry": day(0, 0.8)},
    ]
    first, bad, last = call_rpc(
        channel, BatchAssessBatteryRequest(requests=items, battery=RATED)
    ).results
    assert holds(first.response.soh, 0.9)
    assert "telemetry.soc" in bad.error.message
    assert holds(last.response.soh, 0.8)
    assert "RELIES_ON_REPORTED_SOC" in warned(last.response)


def test_a_newer_log_corrects_the_odometer_and_an_older_one_does_not(channel):
    in_metres = assess(channel, day(1), **aged(3, odometer_km=3e7))
    assert in_metres.warranty_risks[0].expired
    for log in (day(0), day(1), None):
        answer = assess(channel, log, in_metres, odometer_km=3e4)
        assert answer.record.odometer_km == 3e7
        assert any("was ignored" in warning.message for warning in answer.warnings)
    corrected = assess(channel, day(2), in_metres, odometer_km=3e4, warranty=EURO_7)
    assert not corrected.warranty_risks[0].expired
    assert "odometer_km" in {warning.field for warning in corrected.warnings}


def test_a_warranty_expires_by_age_whatever_the_health(channel):
    log = {name: values[:3] for name, values in day(0).items()}
    answer = assess(channel, log, **aged(6))
    assert "soh" not in answer
    assert [risk.expired for risk in answer.warranty_risks] == [True, False]


def test_use_that_was_not_counted_is_unset(channel):
    log = day(0)
    use = assess(channel, {name: log[name] for name in ("time_s", "soc")}).use
    assert use.equivalent_full_cycles > 0
    assert not any(map(use.HasField, ("throughput_ah", "energy_in_wh", "energy_out_wh")))
    use = assess(channel, {name: log[name] for name in ("time_s", "current_a")}, battery={}).use
    assert use.throughput_ah > 0
    assert "equivalent_full_cycles" not in use


def test_a_van_has_lower_limits_than_a_car(channel):
    van = aged(3, warranty={"preset": "WARRANTY_PRESET_EURO_7_VAN"})
    as_van, as_car = (
        assess(channel, day(0, 0.85), **each).warranty_risks for each in (van, aged(3))
    )
    assert [risk.limit.min_soh for risk in as_van] == [0.75, 0.67]
    assert as_van[0].probability < as_car[0].probability


def test_euro_7_is_judged_on_energy_where_that_is_rated(channel):
    by_capacity = assess(channel, day(0, 0.92), **aged(3))
    battery = RATED | {"nominal_energy_wh": by_capacity.energy_wh.value / 0.82}
    warranty = EURO_7 | {"limits": [{"min_soh": 0.8, "years": 5}]}
    risks = assess(
        channel, day(0, 0.92), None, battery, **aged(3, warranty=warranty)
    ).warranty_risks
    assert [risk.judged_on_energy for risk in risks] == [True, True, False]
    assert risks[2].probability == by_capacity.warranty_risks[0].probability < 0.1
    assert risks[0].probability > 0.5


def test_fast_charging_shortens_the_usual_life(channel):
    slow, fast = (
        assess(channel, joined([day(n, 0.98, c_rate=rate) for n in range(20)]), **aged(0.5))
        for rate in (0.3, 0.8)
    )
    assert fast.remaining_days.value < 0.8 * slow.remaining_days.value


def test_the_health_at_a_date_or_a_distance(channel):
    lease_s, facts = FIRST_DAY_S + 2 * YEAR_S, aged(3, odometer_km=6e4)
    asked = [
        {"time_s": lease_s},
        {"odometer_km": 1e5},
        {"time_s": lease_s, "odometer_km": 8e4},
        {"time_s": FIRST_DAY_S - DAY_S},
    ]
    answer = assess(channel, day(0), forecast_at=asked, **facts)
    by_date, by_distance, sooner, past = answer.health_forecasts
    assert by_date.time_s == pytest.approx(lease_s)
    assert by_distance.soh.value == pytest.approx(by_date.soh.value, abs=0.001)
    assert answer.soh.value > sooner.soh.value > by_date.soh.value > 0.8
    assert "soh" not in past
    assert "health_forecasts.soh" in {warning.field for warning in answer.warnings}
    end = [{"time_s": answer.use.end_time_s + answer.remaining_days.value * DAY_S}]
    (at_end,) = assess(channel, day(0), forecast_at=end, **facts).health_forecasts
    assert at_end.soh.value == pytest.approx(0.8, abs=0.003)


@pytest.mark.parametrize("milestone", [{}, {"time_s": np.nan}, {"odometer_km": -1}])
def test_a_wrong_milestone_is_refused(channel, milestone):
    assert "forecast_at[0]" in refused(assess, channel, day(0), forecast_at=[milestone])
