"""`CalibrateAgeing`, and `PredictLifetime` under a duty, through the gateway."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cellgauge import Method, Profile
from cellgauge.v1.lifetime_service_pb2 import CalibrateAgeingRequest, PredictLifetimeRequest
from cellgauge_services.core.call import Call
from cellgauge_services.methods.lifetime.ageing import coverage
from cellgauge_services.profiles.store import ProfileStore
from cellgauge_services.rpc.lifetime import predict_lifetime
from tests.support import duties
from tests.support.duties import ageing_tests, commute, cycled, stored, true_life_days, true_losses
from tests.support.estimates import RATED, declined, refused, warned, width
from tests.support.methods import holds
from tests.support.stack import call_rpc

BUILT_IN = ("ageing-lfp", "ageing-nmc", "ageing-nca")


def calibrate(channel, tests):
    return call_rpc(channel, CalibrateAgeingRequest(battery=RATED, tests=tests))


def predict(channel, battery, duty, **fields):
    request = PredictLifetimeRequest(battery=battery, usage={"duty": duty}, **fields)
    request.sample_count = 2000
    return call_rpc(channel, request)


@pytest.fixture(scope="module")
def calibration(channel):
    return calibrate(channel, ageing_tests())


@pytest.fixture(scope="module")
def battery(calibration):
    return {"profile": calibration.profile}


def test_errors_are_reported_on_held_out_conditions(calibration):
    assert [error.cases for error in calibration.held_out_errors] == ["storage", "cycling"]
    assert all(0 < error.mean_absolute_error < 0.012 for error in calibration.held_out_errors)
    assert not warned(calibration)


@pytest.mark.parametrize(
    "duty", [commute(), commute(0.7, 32), stored(0.8, 30), cycled(0.1, 0.9, 30)]
)
def test_an_untested_duty_gets_the_true_life_and_its_cause(channel, battery, duty):
    days = [0, 365, 1500]
    answer = predict(channel, battery, duty, forecast_days=days)
    life_days = true_life_days(duty)
    assert answer.method == Method.METHOD_CALENDAR_AND_CYCLE
    assert holds(answer.end_of_life_days, life_days)
    assert answer.end_of_life_days.value == pytest.approx(life_days, rel=0.2)
    assert all(map(holds, answer.forecast_soh, 1 - sum(true_losses(duty, days))))
    by_time, _ = true_losses(duty, life_days)
    assert answer.calendar_loss_share.value == pytest.approx(by_time / 0.2, abs=0.12)
    cycles = answer.duty_summary.cycles_per_day * answer.end_of_life_days.value
    assert answer.end_of_life_cycles.value == pytest.approx(cycles)


@pytest.mark.parametrize("name", BUILT_IN)
def test_sampling_at_5_15_and_60_minutes_gives_the_same_life(channel, name):
    answers = [
        predict(channel, {"profile_name": name}, commute(step_s=s)) for s in (300, 900, 3600)
    ]
    lives = [answer.end_of_life_days.value for answer in answers]
    assert max(lives) < 1.03 * min(lives)


def test_an_hourly_log_of_fast_charges_says_that_it_hides_their_rate(channel, battery):
    fine, coarse = (predict(channel, battery, commute(charge_c=1, step_s=s)) for s in (300, 3600))
    assert "WEAK_EVIDENCE" in warned(coarse) - warned(fine)


def test_what_if_gives_the_true_gains_the_best_first(channel, battery):
    duty = commute(1.0, 28, charge_c=1.0)
    results = predict(channel, battery, duty).what_if_results
    gains = {result.WhichOneof("change"): result.years_gained for result in results}
    assert list(gains) == ["max_soc", "parked_cooling_k", "fast_charge_factor"]
    lower_years = (true_life_days(commute(0.8, 28, 1.0)) - true_life_days(duty)) / 365.25
    slower_years = (true_life_days(commute(1.0, 28, 0.15)) - true_life_days(duty)) / 365.25
    assert holds(gains["max_soc"], lower_years)
    assert holds(gains["fast_charge_factor"], slower_years / 2)
    assert gains["parked_cooling_k"].lower > 0


def test_what_if_compares_on_the_same_draws(channel, battery):
    what_ifs = [
        {"duty": commute()},
        {"max_soc": 1},
        {"parked_cooling_k": -5},
        {"duty": stored(1, 99)},
    ]
    answer = predict(channel, battery, commute(), what_ifs=what_ifs)
    same, uncapped, warmer, outside = answer.what_if_results
    assert max(width(same.years_gained), width(uncapped.years_gained)) < 1e-6
    assert warmer.years_gained.upper < 0
    assert "years_gained" not in outside
    assert "RESULT_UNAVAILABLE" in warned(answer)


def test_a_what_if_past_the_tests_is_wider_and_says_so(channel, battery, monkeypatch):
    request = PredictLifetimeRequest(
        battery=battery, usage={"duty": commute()}, what_ifs=[{"parked_cooling_k": 30}], seed=1
    )
    assert "what_ifs[0]" in {warning.field for warning in call_rpc(channel, request).warnings}

    def gain():
        return predict_lifetime(request, ProfileStore(), Call()).what_if_results[0].years_gained

    allowing = gain()
    monkeypatch.setattr(coverage, "SPREAD_PER_DISTANCE", np.zeros(5))
    assert width(allowing) > 1.05 * width(gain())


def test_a_what_if_that_cannot_be_told_is_unset_with_its_reason(channel, battery):
    unlogged = {"duty": commute(1.0, 35) | {"temperature_c": []}}
    answer = predict(channel, battery, commute(1.0, 35), what_ifs=[unlogged])
    assert "years_gained" not in answer.what_if_results[0]
    assert any("one duty has a temperature" in warning.message for warning in answer.warnings)
    ended = predict(channel, battery, commute(), current_soh=0.7, what_ifs=[{"max_soc": 0.8}])
    assert "what_if_results" in {warning.field for warning in ended.warnings}


@pytest.mark.parametrize("pace", [0.6, 1.0, 1.6])
def test_a_history_moves_a_guide_to_the_battery_and_narrows_it(channel, pace):
    days, battery = np.linspace(0, 1500, 16), {"profile_name": "ageing-nca"}
    soh = 1 - pace * sum(true_losses(commute(), np.r_[days, 2500]))
    history = {"days": days, "soh": soh[:-1], "soh_basis": "SOH_BASIS_FIRST_CAPACITY"}
    before = predict(channel, battery, commute(), forecast_days=[2500])
    after = predict(channel, battery, commute(), history=history, forecast_days=[700, 1500, 2500])
    assert all(map(holds, after.forecast_soh, soh[[7, -2, -1]]))
    assert width(after.forecast_soh[-1]) < width(before.forecast_soh[0]) / 4
    assert after.start_age == 1500


def test_a_history_that_no_life_fits_is_declined(channel, battery):
    history = {"days": np.linspace(0, 900, 10), "soh": np.linspace(0.85, 1.1, 10)}
    assert "METHOD_OWN_TREND" in declined(predict, channel, battery, commute(), history=history)


@pytest.mark.parametrize(
    ("tested", "unaffected"),
    [(duties.STORAGE, stored(0.5, 40)), (duties.CYCLING, cycled(0, 1, 30))],
)
def test_one_kind_of_test_is_enough_with_a_warning_where_the_other_matters(
    channel, tested, unaffected
):
    battery = {"profile": calibrate(channel, ageing_tests(tested)).profile}
    assert "AGEING_UNTESTED" not in warned(predict(channel, battery, unaffected))
    answer = predict(channel, battery, commute(celsius=30))
    assert "AGEING_UNTESTED" in warned(answer)
    assert holds(answer.end_of_life_days, true_life_days(commute(celsius=30)))


def test_past_the_tests_it_widens_and_then_declines(channel, battery):
    def spread(celsius):
        answer = predict(channel, battery, stored(0.6, celsius), forecast_days=[100])
        soh = answer.forecast_soh[0]
        return width(soh) / (1 - soh.value), "OUTSIDE_CALIBRATION" in warned(answer)

    (inside, warns_inside), (outside, warns_outside) = spread(48), spread(65)
    assert (warns_inside, warns_outside) == (False, True)
    assert outside > 1.5 * inside
    assert "15 to 50 °C" in declined(predict, channel, battery, stored(0.6, 85))
    assert "charge" in declined(predict, channel, battery, cycled(0, 1, 25, charge_c=6))


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_built_in_profile_is_only_a_guide(channel, name):
    guide = predict(channel, {"profile_name": name}, commute(), forecast_days=[1500])
    assert "PROFILE_IS_A_GUIDE" in warned(guide)
    assert holds(guide.forecast_soh[0], 1 - sum(true_losses(commute(), 1500)))
    assert width(guide.forecast_soh[0]) > 0.15
    assert "end_of_life_throughput_ah" not in guide


@settings(max_examples=15)
@given(celsius=st.floats(10, 45), warmer_k=st.floats(1, 8), shift_s=st.floats(-1e9, 2e9))
def test_warmth_shortens_life_whatever_the_clock(channel, battery, celsius, warmer_k, shift_s):
    def soh(duty):
        return predict(channel, battery, duty, forecast_days=[1000]).forecast_soh[0].value

    duty = stored(0.7, celsius)
    assert soh(duty | {"time_s": np.add(duty["time_s"], shift_s)}) == pytest.approx(soh(duty))
    assert soh(stored(0.7, celsius + warmer_k)) < soh(duty)


def test_other_methods_take_the_duty_as_a_pace_and_give_health_by_day(channel):
    history = {"cycles": np.linspace(0, 400, 20), "soh": np.linspace(1, 0.92, 20)}
    answer = predict(channel, {}, commute(), history=history, forecast_days=[500, 1250])
    assert answer.remaining_days.value == pytest.approx(answer.remaining_cycles.value / 0.4)
    assert [soh.value for soh in answer.forecast_soh] == pytest.approx([0.96, 0.9], abs=0.01)
    assert "FIELD_IGNORED" in warned(answer)


def test_bad_duties_get_a_clear_error(channel, battery):
    day = stored(0.5, 25)
    for change, words in (
        ({"soc": []}, "usage.duty.soc: is required"),
        ({"soc": [np.nan] * 2}, "usage.duty.soc: has no valid value"),
        ({"soc": [50, 50]}, "divide by 100"),
        ({"temperature_c": [298.15] * 2}, "kelvin"),
        ({"time_s": [5, 5]}, "spans no time"),
    ):
        assert words in refused(predict, channel, battery, day | change)
    one_drive = {"time_s": [0, 3600], "soc": [0.9, 0.4]}
    assert "cannot repeat" in declined(predict, channel, battery, one_drive)
    assert "CalibrateAgeing" in declined(predict, channel, {}, day)
    assert "max_soc" in refused(predict, channel, battery, day, what_ifs=[{"max_soc": 80}])
    assert "forecast_days" in refused(predict, channel, battery, day, forecast_days=[-1])
    no_climate = predict(channel, battery, day | {"temperature_c": []})
    assert "usage.duty.temperature_c" in [each.field for each in no_climate.applied_defaults]


def test_bad_tests_are_skipped_or_refused(channel):
    single = {"duty": stored(0.5, 25), "history": {"days": [0], "soh": [1]}}
    assert "tests[0].history: has 1 usable" in declined(calibrate, channel, [single])
    assert "INPUT_SKIPPED" in warned(calibrate(channel, [single, *ageing_tests(duties.STORAGE)]))
    (test,) = ageing_tests(duties.STORAGE[:1])
    cold = test | {"duty": test["duty"] | {"temperature_c": []}}
    assert "temperature_c: is required" in refused(calibrate, channel, [cold])
    by_cycles = test | {"history": {"cycles": [0, 100], "soh": [1, 0.9]}}
    assert "history.days: is required" in refused(calibrate, channel, [by_cycles])


def test_a_damaged_section_is_refused(channel, calibration):
    profile = Profile.FromString(calibration.profile.SerializeToString())
    del profile.ageing.covariance_factor[-1]
    assert "profile.ageing" in refused(predict, channel, {"profile": profile}, commute())
