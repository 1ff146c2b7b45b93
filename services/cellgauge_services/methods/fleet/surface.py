"""A fleet's charging voltage, as a function of SOC, current, temperature and wear.

The voltage is linear in one vector of coefficients: a curve over SOC, a resistance over SOC, and
one coefficient each for the lag, the onset and the temperature. The vector moves with wear, and
each charge departs from it at random, with a covariance that is learned too.
"""

import math
from typing import NamedTuple

import numpy as np

from cellgauge_services.core.arrays import Floats, Ints
from cellgauge_services.core.compiled import kernel
from cellgauge_services.methods.fleet.points import LAG, MOVED, ONSET, RATE, TEMPERATURE

CURVE_KNOTS, RESISTANCE_KNOTS = 41, 6  # They are part of the profile's format.
FIRST_RESISTANCE, FIRST_SINGLE = CURVE_KNOTS, CURVE_KNOTS + RESISTANCE_KNOTS
SIZE, TERMS = FIRST_SINGLE + 3, 7  # All coefficients, and those that bear on one point.
FALL_PER_K = 0.02
"""Assumed: the share by which resistance falls with each kelvin, before the logs correct it."""
WEAR_REACH = 0.5
"""Assumed: the trend with wear is followed past the fleet's health by this share of its range."""


class Surface(NamedTuple):
    coefficients: Floats
    """Three rows: at the middle of the fleet's health, and per unit and square unit from there."""
    covariance: Floats
    noise_v: float
    lowest_soh: float
    highest_soh: float
    usual_c: float
    """NaN if the fleet logged no temperature."""


@kernel
def wear_terms(soh: float, lowest: float, highest: float) -> tuple[float, float]:
    """What the second and third rows of the coefficients are multiplied by."""
    half, past = (highest - lowest) / 2, soh - (highest + lowest) / 2
    reach = half * (1 + 2 * WEAR_REACH)
    within, past = min(max(past, -half), half), min(max(past, -reach), reach)
    return past, within * (2 * past - within)


@kernel
def warmth(points: Floats, usual_c: float) -> Floats:
    """Each point's resistance over that at the usual temperature."""
    factors = np.ones(len(points))
    for row in range(len(points)):
        above_k = points[row, TEMPERATURE] - usual_c
        if math.isfinite(above_k):
            factors[row] = math.exp(-FALL_PER_K * above_k)
    return factors


@kernel
def lay_out(
    points: Floats, factors: Floats, start_soc: float, soh: float, places: Ints, weights: Floats
) -> None:
    """Fill in, for each point, the coefficients that bear on it and their weights.

    Current counts against the capacity that is left, so a worn cell has more resistance.
    """
    for row in range(len(points)):
        soc, load = start_soc + points[row, MOVED] / soh, factors[row] / soh
        place = soc * (CURVE_KNOTS - 1)
        left = int(min(max(place, 0), CURVE_KNOTS - 2))
        places[row, 0], weights[row, 0] = left, left + 1 - place
        places[row, 1], weights[row, 1] = left + 1, place - left
        place = min(max(soc, 0), 1) * (RESISTANCE_KNOTS - 1)
        left, rate = int(min(place, RESISTANCE_KNOTS - 2)), load * points[row, RATE]
        places[row, 2], weights[row, 2] = FIRST_RESISTANCE + left, rate * (left + 1 - place)
        places[row, 3], weights[row, 3] = FIRST_RESISTANCE + left + 1, rate * (place - left)
        places[row, 4], weights[row, 4] = FIRST_SINGLE, load * points[row, LAG]
        places[row, 5], weights[row, 5] = FIRST_SINGLE + 1, load * points[row, ONSET]
        places[row, 6], weights[row, 6] = FIRST_SINGLE + 2, rate - points[row, RATE] / soh
