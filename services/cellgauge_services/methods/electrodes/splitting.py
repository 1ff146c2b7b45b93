"""Splits a new cell's slow charge between its electrodes, in each way that its features allow."""

import numpy as np

from cellgauge_services.core.arrays import Floats
from cellgauge_services.models.charging import templates
from cellgauge_services.models.charging.cell import PLACES
from cellgauge_services.models.charging.templates import Template

FIRST, LAST = 25, 275  # The rows of `PLACES` at 0 and 1.
ROWS = np.r_[FIRST + 5 : LAST - 10 : 3, LAST - 10 : LAST]
SOC = PLACES[ROWS]
"""Where the new cell's voltage is read: more finely near full, where LFP has its knee."""
NEGATIVE_SIZES, POSITIVE_SIZES = np.linspace(-0.15, 0.45, 12), (-0.3, -0.15, 0.0, 0.15)
NOISE_V, POSITION_ERROR = 0.0005, 0.0003  # Assumed: how closely the bends follow the curve.
TEMPER = (
    4.0  # Assumed: the curve's errors are not independent, so its evidence counts this much less.
)
USUAL_SIZE, SIZE_SPREAD = 0.1, 0.15  # Assumed: a negative electrode has some room to spare.


def splits(voltage_v: Floats) -> list[tuple[float, Floats]]:
    """From the voltage at `SOC`: the likeliest `Curves.potentials_v`, each after its log weight.

    Each pair of templates is bent onto the voltage as a Gaussian process. Graphite's steps can only
    come from the negative electrode, so where they lie tells its size.
    """
    names = ("lfp",) if templates.has_plateau(voltage_v) else ("nmc", "nmc532", "lco")
    noise = np.diag(NOISE_V**2 + (POSITION_ERROR * np.gradient(voltage_v, SOC)) ** 2)
    mirrored = FIRST + LAST - ROWS
    in_negative = templates.negative_bends(PLACES)[:, ROWS]
    in_positive = templates.positive_bends(PLACES, Template("", names[0], 0.0))[:, mirrored]
    inverse = np.linalg.inv(in_negative[ROWS] + in_positive[mirrored] + noise)
    found = []
    for size in NEGATIVE_SIZES.tolist():
        pairs = [
            _stretched(Template(negative, positive, 0.0), (size, positive_size))
            for negative in ("graphite", "graphite_silicon")
            for positive in names
            for positive_size in POSITIVE_SIZES
        ]
        left_v = np.array([voltage_v - each[1, mirrored] + each[0, ROWS] for each in pairs])
        costs = np.vecdot(left_v @ inverse, left_v)
        pull = inverse @ left_v[best := int(costs.argmin())]
        bends_v = np.array([-in_negative @ pull, in_positive @ pull])
        cost = costs.item(best) / TEMPER + ((size - USUAL_SIZE) / SIZE_SPREAD) ** 2
        found.append((-cost / 2, pairs[best] + bends_v))
    # Neighbouring sizes give much the same answer, so only the best of each third is kept.
    thirds = (found[first : first + 4] for first in range(0, len(found), 4))
    kept = sorted(
        (max(each, key=lambda split: split[0]) for each in thirds), key=lambda split: -split[0]
    )
    return [(weight - kept[0][0], curves_v) for weight, curves_v in kept]


def _stretched(template: Template, sizes: tuple[float, float]) -> Floats:
    pairs = zip(sizes, templates.potentials_v(template), strict=True)
    return np.array([np.interp(PLACES * np.exp(-size), PLACES, own_v) for size, own_v in pairs])
