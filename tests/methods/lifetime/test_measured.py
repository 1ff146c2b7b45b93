"""The intervals on a thinned share of the measured cells."""

import numpy as np
import pytest

from cellgauge_services.models.fade import fitting, shapes
from cellgauge_services.models.fade.law import Law
from tests.support import measured_fade as measured


@pytest.mark.parametrize("name", ["rwth", "severson"])
def test_intervals_hold_and_other_cells_help(data, name):
    cells = measured.read(data, name)
    alone, helped = (measured.forecasts(cells, profile, step=4) for profile in (False, True))
    assert min(alone["held"], helped["held"]) >= 80
    assert helped["error"] < min(19, alone["error"])
    assert measured.similarity(cells, None, 0.8, step=4)["held"] >= 75
    bands = measured.bands(cells, step=8)
    assert min(bands["inside"], bands["ahead"], bands["knees"]) >= 80


def test_a_cells_own_quadratic_cannot_see_its_knee(data):
    errors = []
    for cell in measured.read(data, "severson"):
        past = cell.ages <= 0.4 * cell.end(0.85)
        points = fitting.Points(cell.ages[past], cell.soh[past], np.ones(past.sum()))
        curve = fitting.fit_curve(shapes.QUADRATIC, points)
        if end := Law(*curve.values * curve.units).end_of_life(0.85, 1):
            errors.append(abs(end / cell.end(0.85) - 1))
    assert np.mean(errors) > 0.28
