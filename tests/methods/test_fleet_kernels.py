"""The charging model's derivatives, whitening and search, against plain NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from cellgauge_services.methods.fleet import model, priors
from cellgauge_services.models.charging import cell, matching, table, templates
from cellgauge_services.models.charging.points import COLUMNS, MOVED, RATE, VOLTAGE, Charge, Pause
from cellgauge_services.models.charging.population import ANY_FLEET

COUNT, KNOTS = 20, np.linspace(0, 1, cell.SOC_KNOTS)
BY_SOC_V = np.array([0.05 + 0.02 * KNOTS, 0.03 * KNOTS, -0.02 * KNOTS, 0.01 * KNOTS])
CURVES = cell.Curves(templates.potentials_v(priors.SLOPED[0]), BY_SOC_V, -0.1, -0.3, 0.0)
KIND = model.cell_type(CURVES, priors.USUAL_DYNAMICS, priors.USUAL_NOISE, ANY_FLEET, 25.0, 0.0)


def outputs(charge, state, start):
    rows, counts, _ = table.lay_out([charge], 25.0)
    out = np.zeros((cell.OUTPUTS, table.ROWS))
    cell.linearise(KIND.curves, cell.loads(rows, KIND.dynamics)[0], counts[0], state, start, out)
    return out[:, : counts[0]]


def modelled(state, start):
    points = np.zeros((COUNT, COLUMNS))
    points[:, MOVED], points[:, RATE] = np.linspace(0.01, 0.55, COUNT), np.linspace(1, 0.4, COUNT)
    points[:, VOLTAGE] = -outputs(Charge(points), state, start)[cell.RESIDUAL]
    return Charge(points)


def test_the_derivatives_are_those_of_the_voltage():
    values = np.array([-0.15, 0.03, -0.04, 0.1, 0.002, 0.003, 0.004, 0.001, 0.002, 0.2])
    charge = modelled(values[:-1], values[-1])._replace(before=Pause(0.0, 3.5, 0.0, 600.0))
    out = outputs(charge, values[:-1], values[-1])
    for index, nudged in enumerate(values + 1e-8 * np.eye(len(values))):
        change = out[cell.RESIDUAL] - outputs(charge, nudged[:-1], nudged[-1])[cell.RESIDUAL]
        assert_allclose(out[index], change / 1e-8, atol=1e-5)


def test_the_whitener_undoes_the_covariance():
    charge = modelled(np.zeros(cell.STATES), 0.2)._replace(voltage_step_v=0.01)
    rows, counts, _ = table.lay_out([charge._replace(after=Pause(0.56, 3.9, 0.0, 4e3))], 25.0)
    shapes, deviations = table.noise_shapes(rows, counts), np.array(priors.USUAL_NOISE)
    (whitener,) = table.whiteners(shapes, counts, deviations)
    whitened = whitener @ np.tensordot(deviations**2, shapes[0], 1) @ whitener.T
    assert_allclose(whitened[: COUNT + 1, : COUNT + 1], np.eye(COUNT + 1), atol=1e-8)


@pytest.mark.parametrize("level", [-0.02, -0.13, -0.28])
def test_the_search_finds_the_state_that_made_the_charges(level):
    state = np.r_[level, (CURVES.usual - level) * ANY_FLEET.trends]
    charges = [modelled(state, start) for start in (0.1, 0.2)]
    one, both = (matching.match(matching.prepare(c, KIND), KIND) for c in (charges[1:], charges))
    assert both.log_capacity == pytest.approx(level, abs=0.01)
    assert both.soc == pytest.approx(0.2 + 0.55 * np.exp(-level), abs=0.01)
    assert both.below + both.above < one.below + one.above
