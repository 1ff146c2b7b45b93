"""The voltage of a worn cell on charge, and its derivatives.

A cell is empty when its negative electrode is, and full when its positive one is. So the negative
electrode's potential is a curve over the charge from empty, and the positive one's over the charge
left to full. Each curve stretches with its electrode's material, and lost lithium brings the two
ends closer. Where all three shrink alike, wear is a change of scale.
"""

import math
from typing import NamedTuple

import numpy as np

from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.compiled import row_kernel
from cellgauge_services.models.charging import table as columns
from cellgauge_services.models.charging.points import LAG, MOVED, RATE, VOLTAGE

CAPACITY, NEGATIVE, POSITIVE, RESISTANCE, DIFFUSION, OFFSET, TILT, HYSTERESIS, RELAXATION = range(9)
"""A battery's state. The first four are logarithms: of its capacity over the nominal one, of each
electrode's size over that capacity, and of its resistance times that capacity. The others add to
the cell type's lead of the particles' surface, and to its voltage."""
STATES = RELAXATION + 1
START, RESIDUAL = STATES, STATES + 1
"""After the derivatives by the state: that by the SOC at the charge's start, and the measured
voltage less the model's."""
SOC, IN_NEGATIVE, IN_POSITIVE, BY_NEGATIVE_LEAD, BY_POSITIVE_LEAD = range(STATES + 2, STATES + 7)
"""Then where each point lies on the curves, and the derivative by each electrode's lead."""
OUTPUTS = BY_POSITIVE_LEAD + 1

FIRST_PLACE, PLACE_STEP, PLACE_COUNT = -0.1, 0.004, 451
PLACES = FIRST_PLACE + PLACE_STEP * np.arange(PLACE_COUNT)
"""Where the electrodes' curves are tabulated. It is part of the profile's format."""
SOC_KNOTS = 21

Q, TARGET, LOAD, COLD_LOAD, DROP, NEGATIVE_LEAD, POSITIVE_LEAD, LAGGED, SWING, TRAILING = range(10)
"""The columns of `loads`."""
TAFEL_V = (
    0.07  # From Butler-Volmer: 2RT/F where one electrode limits, and twice that where both do.
)


class Dynamics(NamedTuple):
    """As the `ChargeDynamics` message."""

    resistance_activation: float
    kinetic_v: float
    kinetic_activation: float
    lag_v: float
    slow_lag_v: float
    negative_lead: float
    positive_lead: float
    negative_activation: float
    positive_activation: float
    hysteresis_v: float
    temperature_v: float


class Curves(NamedTuple):
    potentials_v: Floats
    """The negative electrode's and the positive one's, at `PLACES`."""
    by_soc_v: Floats
    """At `SOC_KNOTS` even steps: the drop at 1C; the voltage that the electrodes leave over for
    each unit of wear, and for each square unit; and what a unit of cold adds to the drop."""
    usual: float
    lowest: float
    highest: float
    """Values of `CAPACITY`. Wear counts down from the first, and only between the other two."""


def loads(table: Floats, dynamics: Dynamics) -> Floats:
    """What the current and the temperature do at each of `table`'s points, in any battery."""
    rate, cold, lag = table[..., RATE], table[..., columns.COLD], table[..., LAG]
    factor = np.exp(dynamics.resistance_activation * cold)
    kinetic = dynamics.kinetic_v * rate * np.exp(dynamics.kinetic_activation * cold)
    trailing = dynamics.lag_v * lag + dynamics.slow_lag_v * table[..., columns.SLOW_LAG]
    swing = table[..., columns.SWING]
    out = np.empty((*rate.shape, TRAILING + 1))
    out[..., Q], out[..., LOAD] = table[..., MOVED], factor * rate
    out[..., TARGET] = (
        table[..., VOLTAGE] - dynamics.hysteresis_v * swing - dynamics.temperature_v * cold
    )
    out[..., DROP] = TAFEL_V * np.arcsinh(kinetic / TAFEL_V) + factor * trailing
    out[..., LAGGED] = lagged = (rate + lag) * np.exp(dynamics.negative_activation * cold)
    out[..., NEGATIVE_LEAD] = dynamics.negative_lead * lagged
    lagged = (rate + lag) * np.exp(dynamics.positive_activation * cold)
    out[..., POSITIVE_LEAD], out[..., COLD_LOAD] = (
        dynamics.positive_lead * lagged,
        factor * rate * cold,
    )
    out[..., SWING], out[..., TRAILING] = swing, factor * (lag + table[..., columns.SLOW_LAG])
    return out


@row_kernel
def _read(curves: Floats, which: int, place: float) -> tuple[float, float]:
    """A curve's value and its slope for each step. Past either end, it goes straight on."""
    index = int(min(place, curves.shape[1] - 2.0)) if place > 0 else 0
    rise = curves[which, index + 1] - curves[which, index]
    return curves[which, index] + (place - index) * rise, rise


@row_kernel
def linearise(
    curves: Curves, load: Floats, count: int, state: Floats, start: float, out: Floats
) -> None:
    """Fill `out`, by output and point, for a charge's first `count` points."""
    per_capacity, steps = math.exp(-state[CAPACITY]), SOC_KNOTS - 1
    per_negative, per_positive = math.exp(-state[NEGATIVE]), math.exp(-state[POSITIVE])
    growth = math.exp(state[RESISTANCE]) * per_capacity
    held = min(max(state[CAPACITY], curves.lowest), curves.highest)
    wear, is_within = curves.usual - held, held == state[CAPACITY]
    for row in range(count):
        gained = load[row, Q] * per_capacity
        soc, own_lead = start + gained, state[DIFFUSION] * load[row, LAGGED]
        negative_lead = (load[row, NEGATIVE_LEAD] + own_lead) * per_capacity
        positive_lead = (load[row, POSITIVE_LEAD] + own_lead) * per_capacity
        x, y = (soc + negative_lead) * per_negative, (1 - soc - positive_lead) * per_positive
        negative_v, by_x = _read(curves.potentials_v, 0, (x - FIRST_PLACE) / PLACE_STEP)
        positive_v, by_y = _read(curves.potentials_v, 1, (y - FIRST_PLACE) / PLACE_STEP)
        by_x, by_y = -by_x / PLACE_STEP, by_y / PLACE_STEP
        knot = min(max(soc, 0.0), 1.0) * steps
        ohmic_v, ohmic_rise = _read(curves.by_soc_v, 0, knot)
        linear_v, linear_rise = _read(curves.by_soc_v, 1, knot)
        square_v, square_rise = _read(curves.by_soc_v, 2, knot)
        cold_v, cold_rise = _read(curves.by_soc_v, 3, knot)
        drop_v = ohmic_v * load[row, LOAD] + cold_v * load[row, COLD_LOAD] + load[row, DROP]
        drop_v *= growth
        rise = growth * (ohmic_rise * load[row, LOAD] + cold_rise * load[row, COLD_LOAD])
        rise += wear * (linear_rise + wear * square_rise)
        by_negative, by_positive = by_x * per_negative, -by_y * per_positive
        by_soc = by_negative + by_positive + rise * steps * (0 < soc < 1) + state[TILT]
        out[CAPACITY, row] = -(
            by_soc * gained
            + by_negative * negative_lead
            + by_positive * positive_lead
            + drop_v
            + is_within * (linear_v + 2 * wear * square_v)
        )
        out[NEGATIVE, row], out[POSITIVE, row], out[RESISTANCE, row] = -by_x * x, -by_y * y, drop_v
        out[DIFFUSION, row] = (by_negative + by_positive) * load[row, LAGGED] * per_capacity
        out[OFFSET, row], out[TILT, row], out[START, row] = 1.0, soc - 0.5, by_soc
        out[HYSTERESIS, row], out[RELAXATION, row] = load[row, SWING], load[row, TRAILING]
        model_v = positive_v - negative_v + drop_v + wear * (linear_v + wear * square_v)
        for index in range(OFFSET, STATES):
            model_v += state[index] * out[index, row]
        out[RESIDUAL, row] = load[row, TARGET] - model_v
        out[SOC, row], out[IN_NEGATIVE, row], out[IN_POSITIVE, row] = soc, x, y
        out[BY_NEGATIVE_LEAD, row] = by_negative * per_capacity
        out[BY_POSITIVE_LEAD, row] = by_positive * per_capacity
