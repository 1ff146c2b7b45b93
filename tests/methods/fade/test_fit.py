"""FitFade on simulated histories."""

import numpy as np
import pytest

from cellgauge.v1.fade_service_pb2 import FadeCurve
from cellgauge_services.core.errors import DeclinedError, InvalidInputError
from tests.support.fading import correlated, fit, history, holds, kneed, warned

AGES = np.linspace(0, 1000, 101)
LINE = 1 - 1.5e-4 * AGES
EARLY_DROP = 0.94 + 0.06 * np.exp(-AGES / 60) - 2e-5 * AGES
TWO_LINES = 1 - 5e-5 * AGES - 4e-4 * np.maximum(AGES - 550, 0)
CURVES = {
    "LINEAR": (LINE, {"initial_soh": 1, "rate": 1.5e-4}),
    "QUADRATIC": (0.99 - 1e-7 * AGES**2 - 5e-5 * AGES, {"k1": 2e-7, "k2": 5e-5, "k3": 0.01}),
    "POWER_LAW": (1 - 0.1 * (AGES / 1000) ** 0.5, {"loss": 0.1, "exponent": 0.5}),
    "KNEE": (TWO_LINES, {"early_rate": 5e-5, "late_rate": 4.5e-4, "knee_age": 550}),
    "DOUBLE_EXPONENTIAL": (
        0.95 * np.exp(-1e-4 * AGES) + 0.05 * np.exp(-0.02 * AGES),
        {"a": 0.95, "b": -1e-4, "c": 0.05, "d": -0.02},
    ),
}


def one(soh, ages=AGES, **fields):
    return fit(histories=[history(ages, soh)], **fields).fits[0]


@pytest.mark.parametrize("name", CURVES)
def test_each_shape_is_chosen_and_recovered(name):
    soh, truth = CURVES[name]
    reply = fit(histories=[history(AGES, soh)])
    assert FadeCurve.Name(reply.curve) == f"FADE_CURVE_{name}"
    found = {each.name: each.estimate.value for each in reply.fits[0].parameters}
    assert {key: found[key] for key in truth} == pytest.approx(truth, rel=1e-3)


@pytest.mark.parametrize("correlation", [0, 0.8])
def test_the_rate_interval_holds_when_errors_are_correlated(correlation):
    random = np.random.default_rng(0)
    fits = (
        one(LINE + correlated(random, 101, 0.004, correlation), curve="FADE_CURVE_LINEAR")
        for _ in range(80)
    )
    assert 0.83 <= np.mean([holds(each.parameters[1].estimate, 1.5e-4) for each in fits]) <= 0.99


@pytest.mark.parametrize(
    "course", [LINE, EARLY_DROP, 1 - 0.004 * AGES**0.5, LINE - 0.03 * (AGES > 800)]
)
def test_no_knee_is_found_where_there_is_none(course):
    random = np.random.default_rng(1)
    recoveries = 0.012 * np.exp(-(AGES % 170) / 40)
    for errors in [0, recoveries, *(correlated(random, 101, 0.005, r) for r in (0, 0.7, 0.9) * 5)]:
        assert not one(course + errors, curve="FADE_CURVE_LINEAR").HasField("knee")


def test_a_knee_is_found_through_an_early_drop_noise_and_outliers():
    soh = (
        TWO_LINES
        + 0.04 * np.exp(-AGES / 50)
        - 0.04
        + np.random.default_rng(2).normal(0, 0.002, 101)
    )
    soh[[20, 70, 71]] += [-0.2, 0.1, 0.1]
    fitted = one(soh)
    assert fitted.outlier_indices == [20, 70, 71]
    assert holds(fitted.knee.age, 550)
    assert fitted.knee.age.upper - fitted.knee.age.lower < 100
    assert one(kneed(AGES, 1000)).HasField("knee")


@pytest.mark.parametrize("position", [0, 3, 7])
def test_an_outlier_in_a_short_history_does_not_move_the_line(position):
    ages = np.arange(8) * 100.0
    soh = 1 - 1e-4 * ages - 0.2 * (np.arange(8) == position)
    assert one(soh, ages).parameters[1].estimate.value == pytest.approx(1e-4)


def test_the_band_widens_past_the_last_point():
    band = one(
        LINE + np.random.default_rng(3).normal(0, 0.002, 101), band_ages=[500, 1100, 2000]
    ).band
    widths = np.subtract(band.upper, band.lower)
    assert widths[0] == pytest.approx(2 * 1.645 * 0.002, rel=0.25)
    assert widths[0] < widths[1] < widths[2]


def test_any_age_serves_and_gaps_are_reported():
    soh = np.where(AGES == 500, np.nan, LINE)
    cell = history(AGES, soh, "days", throughput_ah=40 * AGES)
    reply = fit(histories=[cell, history([0, 1], [1, 0.9], "days")], age_axis="AGE_AXIS_THROUGHPUT")
    assert reply.fits[0].parameters[1].estimate.value == pytest.approx(1.5e-4 / 40)
    assert warned(reply) == {"MISSING_DROPPED", "INPUT_SKIPPED"}


@pytest.mark.parametrize(
    ("cell", "error", "message"),
    [
        (history(AGES, 100 * LINE), InvalidInputError, r"histories\[0\].soh: .*percent"),
        (history(AGES[::-1], LINE), InvalidInputError, "cycles: runs backwards"),
        (history(AGES[:5], LINE), InvalidInputError, "equally long"),
        (history(AGES + 2e4, LINE, "days"), InvalidInputError, "first day"),
        ({"soh": [1, 0.9, 0.8]}, InvalidInputError, "has no age"),
        (history([0, 100], [1, 0.9]), DeclinedError, "3 are needed"),
        (history([5, 5, 5], [1, 0.9, 0.8]), DeclinedError, "different ages"),
    ],
)
def test_bad_input_names_the_field_and_the_cure(cell, error, message):
    with pytest.raises(error, match=message):
        fit(histories=[cell])
