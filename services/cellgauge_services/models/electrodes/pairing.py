"""Slides and stretches two half-cell curves onto a new cell's runs, and keeps what is left over."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cellgauge_services.core.arrays import Floats
from cellgauge_services.models.electrodes.half_cells import GRID, HalfCell
from cellgauge_services.models.electrodes.runs import Run
from cellgauge_services.models.electrodes.smoothing import blurred
from cellgauge_services.signals.log import CHARGE


class Placement(NamedTuple):
    """The stoichiometries at each end of the cell, and what the current does to its voltage."""

    negative_empty: float
    negative_full: float
    positive_empty: float
    positive_full: float
    log_drop: float
    """The logarithm of the drop at 1C, in volts."""
    hysteresis_v: float
    blur: float
    """How unevenly the negative electrode fills, as a standard deviation of stoichiometry."""


SHARE_BLUR = 0.04  # Of a run.
STARTS = ((0.85, 0.92), (0.65, 0.8), (0.95, 0.98))  # Of negative_full and positive_empty.

# Assumed: a usual cell and how far others lie from it, which pull the fit; and the fit's bounds.
USUAL = Placement(0.02, 0.85, 0.92, 0.1, float(np.log(0.12)), 0.0, 0.02)
SPREAD = Placement(0.05, 0.1, 0.1, 0.2, 0.7, 0.01, 0.04)
LOWEST = Placement(0.0, 0.35, 0.6, -0.05, -6.0, -0.05, 0.002)
HIGHEST = Placement(0.25, 1.0, 1.0, 0.55, 1.0, 0.1, 0.15)
# Assumed errors that weigh the run against that pull. The first is large, since neighbouring
# segments share it. The second, a share of capacity, keeps the steep ends from ruling the fit.
MISFIT_V, POSITION_ERROR = 0.015, 0.01
KNEE_SOC = 0.25  # Assumed: below it, a slope that neither curve has is the negative electrode's.


class Pairing(NamedTuple):
    negative: HalfCell
    positive: HalfCell
    placement: Placement
    cost: float


def fit_pair(negative: HalfCell, positive: HalfCell, runs: Sequence[Run]) -> Pairing:
    """The position of each run is its SOC."""
    from scipy.optimize import least_squares

    errors_v = [np.hypot(MISFIT_V, POSITION_ERROR * _slope(run.voltage_v, run)) for run in runs]

    def misfits(values: Floats) -> Floats:
        pairing = Pairing(negative, positive, Placement(*values), 0.0)
        parts = [residual_v(pairing, run) / each for run, each in zip(runs, errors_v, strict=True)]
        return np.concatenate([*parts, (values - USUAL) / SPREAD])

    starts = [USUAL._replace(negative_full=full, positive_empty=empty) for full, empty in STARTS]
    fits = [
        least_squares(
            misfits, start, bounds=(LOWEST, HIGHEST), x_scale=SPREAD, ftol=1e-3, max_nfev=30
        )
        for start in starts
    ]
    best = min(fits, key=lambda found: found.cost)
    return Pairing(negative, positive, Placement(*best.x.tolist()), float(best.cost))


def residual_v(pairing: Pairing, run: Run) -> Floats:
    """The run's voltage less the pair's."""
    negative_v, positive_v = _along(pairing, run, _curves_v(pairing, run.direction))
    return (
        run.voltage_v
        - positive_v
        + negative_v
        - float(np.exp(pairing.placement.log_drop)) * run.c_rate
    )


def corrected_curves_v(pairing: Pairing, run: Run) -> tuple[Floats, Floats]:
    """The negative and the positive curve, with the residual shared between them.

    Each takes as much as it has of the cell's slope there, so that a feature which the half-cell
    curves miss moves with the electrode that most likely made it.
    """
    negative_v, positive_v = curves_v = _curves_v(pairing, run.direction)
    slopes = [_slope(along_v, run) + 1e-3 for along_v in _along(pairing, run, curves_v)]
    knee = np.maximum(_slope(run.voltage_v, run) - sum(slopes), 0) * (run.position < KNEE_SOC)
    share = blurred((slopes[0] + knee) / (sum(slopes) + knee), SHARE_BLUR)
    left_v = residual_v(pairing, run)

    def on_grid(places: Floats, values: Floats) -> Floats:
        order = np.argsort(places)
        return np.asarray(np.interp(GRID, places[order], values[order]), np.float64)

    in_negative, in_positive = _stoichiometries(pairing.placement, run)
    return (
        negative_v - on_grid(in_negative, share * left_v),
        positive_v + on_grid(in_positive, (1 - share) * left_v),
    )


def _curves_v(pairing: Pairing, direction: int) -> tuple[Floats, Floats]:
    negative, positive, placement, _ = pairing
    negative_v, positive_v = (
        (negative.lithiation_v, positive.delithiation_v)
        if direction == CHARGE
        else (negative.delithiation_v, positive.lithiation_v)
    )
    return blurred(negative_v, placement.blur), positive_v + direction * placement.hysteresis_v


def _stoichiometries(at: Placement, run: Run) -> tuple[Floats, Floats]:
    return (
        at.negative_empty + run.position * (at.negative_full - at.negative_empty),
        at.positive_empty + run.position * (at.positive_full - at.positive_empty),
    )


def _along(pairing: Pairing, run: Run, curves_v: tuple[Floats, Floats]) -> list[Floats]:
    """Each electrode's potential in each segment."""
    places = _stoichiometries(pairing.placement, run)
    return [extended(curve_v, at) for curve_v, at in zip(curves_v, places, strict=True)]


def extended(curve_v: Floats, stoichiometry: Floats) -> Floats:
    """As `cell.potential`, for many places at once."""
    place = stoichiometry * (len(curve_v) - 1)
    index = place.astype(int).clip(0, len(curve_v) - 2)
    rise_v = curve_v[index + 1] - curve_v[index]
    return np.asarray(curve_v[index] + (place - index) * rise_v, np.float64)


def _slope(values: Floats, run: Run) -> Floats:
    return np.abs(np.gradient(values, run.position), dtype=np.float64)
