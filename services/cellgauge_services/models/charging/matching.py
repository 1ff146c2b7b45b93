"""Matches one battery's charges to a cell type, and sums up what they tell."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.compiled import kernel
from cellgauge_services.models.charging import cell, table
from cellgauge_services.models.charging.cell import CAPACITY, PLACES, POSITIVE, Curves, Dynamics
from cellgauge_services.models.charging.points import Charge
from cellgauge_services.models.charging.search import Charges, Fits, Prior, search

PLATEAU_RISE_V = 0.04
"""Chosen on simulated and A123 LFP cells. Where the positive electrode's potential rises by so much
over a charge, half of the error that a plateau causes is left."""
ODD_START = 0.05  # Assumed: how likely any start stays, against the usual one.
KNEE_PLACE = 0.08


class CellType(NamedTuple):
    stages_v: Floats
    """`Curves.potentials_v` for each of the prior's stages."""
    curves: Curves
    dynamics: Dynamics
    noise: table.Noise
    prior: Prior
    usual_c: float
    """The temperature at which the dynamics hold; NaN if it is unknown."""
    start: tuple[float, float] = (0.5, 1.0)
    """The mean and the standard deviation of the SOC at which such batteries begin to charge."""


class Match(NamedTuple):
    """The posterior."""

    log_capacity: float
    """Its median."""
    below: float
    above: float
    """How far its 90 % interval reaches each way."""
    soc: float
    """At the end of the last charge."""
    soc_sd: float
    misfit: float
    """The root mean square of the residuals, over what the noise expects."""
    positive: float
    """The state `POSITIVE`."""
    plateau: float
    """Near 1 if the positive electrode was flat and never full, which hides lost lithium."""


def prepare(charges: Sequence[Charge], kind: CellType) -> Charges:
    rows, counts, ends = table.lay_out(charges, kind.usual_c)
    whiteners = table.whiteners(table.noise_shapes(rows, counts), counts, np.array(kind.noise))
    return Charges(cell.loads(rows, kind.dynamics), whiteners, counts, ends)


def match(charges: Charges, kind: CellType, widening: float = 1.0) -> Match:
    """`widening` multiplies each band's standard deviation of capacity."""
    return match_of(
        search(kind.stages_v, kind.curves, charges, kind.prior), charges, kind, widening
    )


def match_of(fits: Fits, charges: Charges, kind: CellType, widening: float = 1.0) -> Match:
    """All NaN if no band can hold the charges."""
    if not np.isfinite(top := fits.log_evidence.max()):
        return Match(*[math.nan] * len(Match._fields))
    kept = fits.log_evidence > top - 20
    weights = np.exp(fits.log_evidence[kept] - top)
    # A cell that has lost only lithium looks like a new one whose charge began later.
    off = (fits.starts[kept].mean(axis=1) - kind.start[0]) / kind.start[1]
    weights *= ODD_START + np.exp(-(off**2) / 2)
    weights /= weights.sum()
    level, (variance, soc, soc_variance, squares) = fits.states[kept, 0], fits.moments[kept].T
    misfit, mean_soc = math.sqrt(weights @ squares), float(weights @ soc)
    deviation = widening * max(misfit, 1.0) * np.sqrt(variance)
    lower, middle, upper = (
        _quantile(weights, level, deviation, share) for share in (0.05, 0.5, 0.95)
    )
    return Match(
        middle,
        middle - lower,
        upper - middle,
        mean_soc,
        math.sqrt(weights @ (soc_variance + (soc - mean_soc) ** 2)),
        misfit,
        float(weights @ fits.states[kept, POSITIVE]),
        _plateau(fits, charges, kind.curves),
    )


@kernel
def _quantile(weights: Floats, means: Floats, deviations: Floats, share: float) -> float:
    """Of a mixture of normal laws, by bisection."""
    low, high = -4.0, 3.0
    for _ in range(24):
        middle, total = (low + high) / 2, 0.0
        for k in range(len(weights)):
            total += weights[k] * math.erfc((means[k] - middle) / deviations[k] / math.sqrt(2)) / 2
        low, high = (middle, high) if total < share else (low, middle)
    return (low + high) / 2


def _plateau(fits: Fits, charges: Charges, curves: Curves) -> float:
    if charges.ends[:, 1].any():
        return 0.0
    state, starts = fits.states[best := fits.log_evidence.argmax()], fits.starts[best]
    ends = starts + charges.ends[:, 0] * math.exp(-state[CAPACITY])
    places = (1 - np.array([starts.min(), ends.max()])) * math.exp(-state[POSITIVE])
    # The knee is left out, since a charge that may have reached it would vouch for itself.
    low_v, high_v = np.interp(places.clip(KNEE_PLACE), PLACES, curves.potentials_v[1]).tolist()
    return float(1 / (1 + (max(high_v - low_v, 0.0) / PLATEAU_RISE_V) ** 2))
