"""Fits to reference cycles, and their errors on the cells that each fit never saw."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import median
from typing import TypeVar

import numpy as np
from numpy.polynomial import Polynomial

from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge.v1.common_pb2 import HOLDOUT_CELLS, HOLDOUT_STRETCHES, Method
from cellgauge.v1.empirical_fit_pb2 import ErrorBand, QuadraticFit
from cellgauge_services.calibration.report import HeldOut
from cellgauge_services.core.arrays import Bools, Floats, Ints
from cellgauge_services.core.call import Notes
from cellgauge_services.core.intervals import student_t90

FEWEST_CYCLES = 5
"""Derived: leaving one out must leave more than a quadratic's three coefficients."""
MOST_FOLDS = 10
STRETCHES = 5  # A lone cell's life is held out in this many parts.
FEW_CELLS = 4  # Fewer cells than this give a warning.
WIDENING = 1.15
"""Assumed: intervals are this much wider than the held-out errors. A cell's errors go together, so
there are far fewer independent errors than cycles."""
FEW_CELLS_WIDENING = 0.4
"""Assumed: with n cells, this over n adds to `WIDENING`, as few show little of how cells differ."""
ONE_CELL_FLOOR = 0.03
"""Assumed: the least half-width with one cell, as a share of the value. One cell's errors miss the
spread between cells."""
FLOOR = 0.015
"""Assumed: the least half-width, as a share of the value, since the references are no better."""
CASES_PER_KNOT = 40
MOST_KNOTS = 24
OUTLIER_DEVIATIONS = 8.0
"""A case this many median absolute residuals off is left out of the fit. A normal error gets this
far less than once in a million."""
SAME_LOAD = 0.2  # A cycle whose current is further than this share from the median is left out.

Item = TypeVar("Item")


@dataclass(frozen=True)
class Folds:
    """Which cases are left out together."""

    fold: Ints
    cell_count: int

    @classmethod
    def of(cls, cells: Ints) -> "Folds":
        """For cycles listed cell by cell and oldest first: by cell, or by stretch of life."""
        names, cell = np.unique(cells, return_inverse=True)
        if len(names) > 1:
            return cls(cell % MOST_FOLDS, len(names))
        return cls(np.arange(len(cells)) * STRETCHES // len(cells), 1)

    def predict(self, fit_and_predict: Callable[[Bools, Bools], Floats], shape: int = 1) -> Floats:
        """`shape` results for each case, from `fit_and_predict(known, unseen)`."""
        results = np.empty((shape, len(self.fold)))
        for fold in np.unique(self.fold):
            unseen = self.fold == fold
            results[:, unseen] = fit_and_predict(~unseen, unseen)
        return results

    def report(self, method: Method.ValueType, quantity: str, errors: Floats) -> HeldOut:
        holdout = HOLDOUT_CELLS if self.cell_count > 1 else HOLDOUT_STRETCHES
        return HeldOut.of(method, quantity, errors, holdout)

    def write_band(self, band: ErrorBand, inputs: Floats, errors: Floats, scale: float) -> None:
        """Set `band` from held-out errors (estimate less truth) of values of about `scale`.

        Each knot takes the 5 % and 95 % points of the errors near it. Since those are themselves
        noisy, no knot reaches much less far than is typical of all.
        """
        count = min(max(len(errors) // CASES_PER_KNOT, 1), MOST_KNOTS)
        groups = np.array_split(np.argsort(inputs), count)
        typical = median(float(np.quantile(np.abs(errors[group]), 0.9)) for group in groups)
        if count == 1:
            typical = max(typical, student_t90(len(errors) - 1) * float(np.mean(errors**2)) ** 0.5)
        least = typical if count == 1 else 0.8 * typical
        widening = WIDENING + FEW_CELLS_WIDENING / self.cell_count
        floor = scale * (FLOOR if self.cell_count > 1 else ONE_CELL_FLOOR)
        for group in groups:
            at = float(np.median(inputs[group]))
            if not band.inputs or at > band.inputs[-1]:
                low, high = np.quantile(errors[group], [0.05, 0.95])
                band.inputs.append(at)
                band.below.append(max(widening * max(high, least), floor))
                band.above.append(max(widening * max(-low, least), floor))


def warn_if_few_cells(cell_count: int, notes: Notes) -> None:
    if cell_count >= FEW_CELLS:
        return
    message = (
        "With one cell, errors were measured on held-out stretches of its life. They miss the "
        "spread between cells, so intervals were widened; add cells to measure it."
        if cell_count == 1
        else f"{cell_count} cells show little of the spread between cells, so intervals were "
        "widened; add cells to measure it."
    )
    notes.warn(codes.WARNING_CODE_FEW_CELLS, "cells", message)


def at_usual_current(
    items: Sequence[Item], current_a: Callable[[Item], float], notes: Notes
) -> list[Item]:
    """The items at about the median current, since one fit holds for one load."""
    if not items:
        return []
    usual = sorted(map(current_a, items))[len(items) // 2]
    kept = [item for item in items if abs(current_a(item) / usual - 1) <= SAME_LOAD]
    if skipped := len(items) - len(kept):
        message = f"Cycles far from the usual {usual:.4g} A were left out of the papers' fits."
        notes.warn(codes.WARNING_CODE_INPUT_SKIPPED, "cells.cycles", message, skipped)
    return kept


@dataclass(frozen=True)
class HeldOutQuadratic:
    """A quadratic through (x, y), with each case's error from a fit that left it out."""

    x: Floats
    y: Floats
    folds: Folds
    errors: Floats

    @classmethod
    def fit(cls, x: Floats, y: Floats, cells: Ints) -> "HeldOutQuadratic | None":
        """None if the cases are too few, or too alike, to fit."""
        if len(x) < FEWEST_CYCLES or np.ptp(x) <= max(1e-6 * np.abs(x).max(), 1e-9):
            return None
        folds = Folds.of(cells)

        def fit_and_predict(known: Bools, unseen: Bools) -> Floats:
            curve, _ = _fit_quadratic(x[known], y[known])
            edge = np.clip(x[unseen], *curve.domain)
            predicted: Floats = curve(edge) + curve.deriv()(edge) * (x[unseen] - edge)
            return predicted

        return cls(x, y, folds, folds.predict(fit_and_predict)[0] - y)

    @property
    def mean_absolute_error(self) -> float:
        return float(np.abs(self.errors).mean())

    def write(self, message: QuadraticFit) -> Bools:
        """Fill in a profile's fit, and return which cases were not outliers."""
        curve, kept = _fit_quadratic(self.x, self.y)
        terms = np.r_[curve.convert().coef, 0.0, 0.0]
        message.constant, message.linear, message.square = terms[:3]
        message.input_range.min, message.input_range.max = curve.domain
        self.folds.write_band(message.error_band, self.x, self.errors, float(np.mean(self.y)))
        return kept


def _fit_quadratic(x: Floats, y: Floats) -> tuple[Polynomial, Bools]:
    """Least squares, and once more without any case that lies wildly off the first curve."""
    curve = _least_squares(x, y)
    residuals = np.abs(curve(x) - y)
    kept = residuals <= OUTLIER_DEVIATIONS * np.median(residuals) + FLOOR * np.abs(y)
    return (curve if kept.all() else _least_squares(x[kept], y[kept])), kept


def _least_squares(x: Floats, y: Floats) -> Polynomial:
    low = float(x.min())
    high = max(float(x.max()), low + 1e-6 * abs(low), low + 1e-9)
    terms = min(3, len(np.unique(x)))
    design = np.vander((2 * x - low - high) / (high - low), terms, increasing=True)
    return Polynomial(np.linalg.lstsq(design, y)[0], domain=[low, high])
