"""The built-in half-cell curves that a fit starts from, and how far a cell's own may bend away."""

from functools import cache
from typing import NamedTuple

import numpy as np

from cellgauge_services.core.arrays import Floats
from cellgauge_services.models.charging.cell import PLACES
from cellgauge_services.models.electrodes.materials import NEGATIVES, POSITIVES
from cellgauge_services.models.electrodes.smoothing import blurred

PLATEAU_V = (3.15, 3.55)


class Template(NamedTuple):
    """Where a fit starts from."""

    negative: str
    positive: str
    negative_size: float
    """The logarithm of the electrode's size over the usual one."""


def has_plateau(voltage_v: Floats) -> bool:
    """Whether a cell's voltages on charge are those of LFP."""
    return bool(PLATEAU_V[0] < np.quantile(voltage_v, 0.4) < PLATEAU_V[1])


@cache
def potentials_v(template: Template) -> Floats:
    """The built-in half-cell curves on charge, over `PLACES`. Neither has a knee at its far end."""
    filling = np.linspace(0, 1, 501)
    negative_v = NEGATIVES[template.negative][0].voltage_v(filling)
    negative_v = np.where(filling > 0.06, blurred(negative_v.clip(max=0.4), 0.015), negative_v)
    negative_v = np.interp((0.015 + 0.8 * PLACES).clip(max=0.85), filling, negative_v)
    positive_v = POSITIVES[template.positive][-1].voltage_v(filling)
    if template.positive == "lfp":
        knee_v = 0.15 * np.exp(-PLACES.clip(0) / 0.012) - 12 * PLACES.clip(max=0)
        positive_v = np.interp(PLACES.clip(0.15, 0.85), filling, positive_v) + knee_v
    else:
        top = np.interp(-4.28, -positive_v, filling)
        within = (top + 0.82 * PLACES).clip(top, 0.88)
        positive_v = np.interp(within, filling, positive_v)
        positive_v -= (top + 0.82 * PLACES - within) * np.where(PLACES < 0, 1.4, 0.5)
    return np.array([negative_v - 10 * (PLACES + 0.018).clip(max=0), positive_v])


# The sizes below, in volts, were chosen on simulated fleets, cars and lab cells. The negative
# electrode may bend most near empty, and the positive one only broadly.


def negative_bends(places: Floats) -> Floats:
    """The covariance of the negative electrode's departure from its template."""
    knee = np.exp(-places.clip(0) / 0.1)
    return matern(places, 0.004 + 0.05 * knee, 0.05) + matern(places, 0.008 + 0.1 * knee, 0.3)


def positive_bends(places: Floats, template: Template) -> Floats:
    if template.positive != "lfp":
        return 0.05**2 + matern(places, 0.06, 0.5) + matern(places, 0.006, 0.08)
    knee = np.exp(-places.clip(0) / 0.025)
    return 0.03**2 + matern(places, 0.002, 0.3) + matern(places, 0.001 + 0.06 * knee, 0.02)


def matern(places: Floats, size: Floats | float, reach: float) -> Floats:
    """The covariance of a Matérn 3/2 process, whose standard deviation may vary along it."""
    apart = np.sqrt(3) * np.abs(places[:, None] - places) / reach
    sizes = np.broadcast_to(size, places.shape)
    return np.asarray(np.outer(sizes, sizes) * ((1 + apart) * np.exp(-apart) + 1e-4 * (apart == 0)))
