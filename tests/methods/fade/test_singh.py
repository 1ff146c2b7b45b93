"""The figures of Singh et al. 2019."""

import numpy as np
import pytest

from cellgauge_services.core.errors import DeclinedError
from cellgauge_services.models.fade.law import Law
from tests.support.fading import PROFILES, SAMSUNG, fit, history, holds, predict, warned

CYCLES = [1, 100, 200, 300, 400, 500, 550, 600, 650]
TABLE_2 = [
    [100, 95.93, 95.35, 93.65, 91.64, 90.12],
    [100, 97.16, 96.65, 94.42, 92.08, 89.83],
    [100, 97.42, 96.23, 94.92, 92.72, 89.66, 89.17],
    [100, 97.48, 95.94, 94.27, 92.15, 89.81, 88.64],
    [100, 98.41, 96.21, 94.8, 93.43, 90.83, 89.55, 87.53],
    [100, 97.93, 96.19, 94.95, 92.86, 90.08, 88.34, 86.8],
    [100, 98.11, 96.91, 95.06, 93.57, 90.97, 88.27, 85.86, 82.93],
    [100, 97, 96.14, 94.03, 91.26, 88.76, 87, 84.95, 82.57],
]
TABLE_3 = [
    Law(-3.28e-7, 1.779e-4, 0.013339),
    Law(1.73e-7, 1.21e-4, 0.012944),
    Law(9.71e-7, -3.64e-5, 0.0241156),
    Law(1.24e-7, 1.87e-4, -0.0081339),
    Law(7.39e-8, 1.81e-4, -0.00796576),
    Law(2.63e-7, 9.98e-5, 0.00652144),
    Law(1.97e-7, 5.15e-5, 0.025597),
    Law(2.38e-7, 2.19e-4, -0.0092757),
]
TABLE_4 = [2.14e-7, 1.25e-4, 0.007143]
PAPERS_CYCLES = np.array([40.0, 150.0, 250.0])
CELLS = [history(CYCLES[: len(soh)], np.array(soh) / 100) for soh in TABLE_2]
QUADRATIC = "FADE_CURVE_QUADRATIC"


def values(fitted):
    return [parameter.estimate.value for parameter in fitted.parameters]


def test_three_points_give_table_3_and_their_mean_is_table_4():
    cells = [history(PAPERS_CYCLES, law.state_of_health(PAPERS_CYCLES, 1)) for law in TABLE_3]
    reply = fit(histories=cells, curve=QUADRATIC)
    for fitted, law in zip(reply.fits, TABLE_3, strict=True):
        assert values(fitted) == pytest.approx(law, rel=1e-8)
    assert values(reply.batch_average) == pytest.approx(TABLE_4, rel=2e-3)
    assert "SINGLE_CURRENT" in warned(reply)


def test_the_built_in_profile_holds_tables_2_and_4():
    model = PROFILES.find(SAMSUNG["profile_name"], "").message.fade
    assert [model.law.k1, model.law.k2, model.law.k3] == TABLE_4
    for life, cell in zip(model.lives, CELLS, strict=True):
        assert list(life.soh) == pytest.approx(cell["soh"])
        assert life.cycles == cell["cycles"]


def test_table_4_against_table_2():
    errors = fit(battery=SAMSUNG, histories=CELLS, curve=QUADRATIC).profile_law_errors
    points = [100 * each.mean_absolute_error for each in errors]
    assert points == pytest.approx([0.97, 0.49, 0.37, 0.49, 0.46, 0.48, 1.14, 1.62], abs=0.006)


def test_table_3_cannot_be_derived_from_table_2():
    reply = fit(histories=CELLS[:1], curve=QUADRATIC, fit_ages=PAPERS_CYCLES)
    assert values(reply.fits[0]) != pytest.approx(TABLE_3[0], rel=0.2)


def test_one_cells_law_serves_its_batch_within_the_papers_bound():
    reply = fit(histories=CELLS, curve=QUADRATIC)
    errors = [each.mean_absolute_error for fitted in reply.fits for each in fitted.batch_errors]
    assert len(errors) == 8 * 7
    assert max(errors) < 0.025


def test_leaving_out_the_first_cycles_fits_the_rest_better():
    whole, later = (fit(histories=CELLS, curve=QUADRATIC, skip_before_age=age) for age in (0, 60))
    assert later.fits[0].errors.point_count == 5
    for before, after in zip(whole.fits, later.fits, strict=True):
        assert after.errors.root_mean_square_error < before.errors.root_mean_square_error


def test_k3_tells_of_another_current_only_if_several_were_measured():
    cycles, c_rate = np.arange(0.0, 600, 50), np.tile([0.5, 1.0, 2.0], 4)
    soh = TABLE_3[1].state_of_health(cycles, c_rate)
    cell = history(cycles, soh, discharge_c_rate=c_rate)
    fitted = fit(histories=[cell], discharge_c_rate=1.5, band_ages=[300]).fits[0]
    assert values(fitted) == pytest.approx(TABLE_3[1])
    assert fitted.band.soh[0] == pytest.approx(TABLE_3[1].state_of_health(300, 1.5))
    with pytest.raises(DeclinedError, match="only an offset"):
        fit(histories=CELLS[:1], discharge_c_rate=2)


def test_a_negative_k1_is_not_followed_past_its_turn():
    law = TABLE_3[0]
    cell = history(PAPERS_CYCLES, law.state_of_health(PAPERS_CYCLES, 1))
    reply = fit(histories=[cell], curve=QUADRATIC, band_ages=[300, 530, 560, 2000])
    assert law.turn == pytest.approx(542, abs=1)
    assert reply.fits[0].band.ages == [300, 530]
    assert "CURVE_TURNS" in warned(reply)
    assert law.end_of_life(0.8, 1) is None
    assert law.state_of_health(law.end_of_life(0.95, 1), 1) == pytest.approx(0.95)
    with pytest.raises(DeclinedError, match="no end of life"):
        predict(history=cell, method="METHOD_FADE_LAW")


def test_the_profile_gives_a_life_by_its_law_and_by_its_cells():
    by_law = predict(battery=SAMSUNG, method="METHOD_FADE_LAW").end_of_life_cycles
    assert Law(*TABLE_4).state_of_health(by_law.value, 1) == pytest.approx(0.8)
    assert holds(predict(battery=SAMSUNG, end_of_life_soh=0.85).end_of_life_cycles, 607)
