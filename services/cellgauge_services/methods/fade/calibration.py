"""From many cells' histories to a profile's `fade` section, and its held-out errors."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cellgauge.v1 import common_pb2
from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge.v1.profile_pb2 import Profile
from cellgauge_services.calibration.report import HeldOut
from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.call import Call
from cellgauge_services.core.errors import DeclinedError
from cellgauge_services.models.fade import fitting, lives, model, shapes
from cellgauge_services.models.fade import history as histories
from cellgauge_services.models.fade import like_cells as forecast
from cellgauge_services.models.fade.history import CYCLES, History
from cellgauge_services.models.fade.law import BatchLaw, Law

ENOUGH_LIVES = 10  # With fewer, the caller is warned.
HELD_OUT_THRESHOLDS = (0.8, 0.85, 0.9, 0.95)  # The first that half of the lives reach is tested.
MOST_HELD_OUT = 40


class Validation(NamedTuple):
    errors: list[HeldOut]
    threshold: float | None
    """The end of life that the errors were measured at; None if there are none."""


def calibrate(
    given: Sequence[History], parallel: float, profile: Profile, call: Call
) -> Validation:
    """Write the profile's section. `parallel` turns a pack's throughput into one cell's."""
    section = profile.fade
    section.Clear()
    section.soh_basis = given[0].basis
    screened = []
    for history in given:
        call.check_wanted()
        screened.append(histories.without_outliers(history, next(iter(history.ages)), call))
        if len(screened[-1].soh) >= histories.FEWEST_POINTS:
            model.write_life(screened[-1], parallel, section.lives.add())
    population = model.load_lives(profile)  # as a forecast will see it, rounding included
    if not population.lives:
        raise DeclinedError(
            "histories",
            f"needs {lives.FEWEST_LIVES} or more usable histories that count age in one way; "
            "send more, or fit a single one with FitFade",
        )
    if law := _fit_law([history for history in screened if CYCLES in history.ages], call):
        model.write_law(law, section.law)
    if len(section.lives) < ENOUGH_LIVES:
        text = f"With fewer than {ENOUGH_LIVES} cells, forecasts will have wide intervals."
        call.notes.warn(codes.WARNING_CODE_FEW_CELLS, "histories", text)
    return _validate(population, call)


def _fit_law(batch: Sequence[History], call: Call) -> BatchLaw | None:
    """Singh et al. 2019, Table 4: the mean of each cell's own coefficients."""
    cells = [fitting.Points(each.ages[CYCLES], each.soh, each.c_rate) for each in batch]
    cells = [points for points in cells if histories.distinct_ages(points.ages) >= 3]
    if not cells:
        return None
    call.check_wanted()
    curves = [fitting.fit_curve(shapes.QUADRATIC, points) for points in cells]
    law = Law(*np.mean([curve.values * curve.units for curve in curves], axis=0).tolist())
    errors = [np.abs(law.state_of_health(ages, c_rate) - soh).mean() for ages, soh, c_rate in cells]
    if not max(map(abs, law)) <= model.LARGEST_COEFFICIENT:
        return None
    return BatchLaw(
        law,
        c_rate=float(np.median([points.c_rate[-1] for points in cells])),
        last_cycle=max(curve.last_age for curve in curves),
        mean_absolute_error=min(float(np.mean(errors)), 1.0),
    )


def _validate(population: lives.Population, call: Call) -> Validation:
    """Every axis is tested at the threshold of the first that could be."""
    reports = []
    tested: float | None = None
    for axis, reference in population.lives.items():
        threshold = tested or _reached_threshold(reference)
        if threshold is not None and (errors := _held_out_errors(reference, threshold, call)).size:
            method, quantity = common_pb2.METHOD_REFERENCE_LIVES, f"end_of_life_{axis.name}"
            reports.append(HeldOut.of(method, quantity, errors, common_pb2.HOLDOUT_CELLS))
            tested = threshold
    return Validation(reports, tested)


def _reached_threshold(reference: lives.Lives) -> float | None:
    typical_end = np.median(reference.soh[:, -1])
    return next((each for each in HELD_OUT_THRESHOLDS if typical_end <= each), None)


def _held_out_errors(reference: lives.Lives, threshold: float, call: Call) -> Floats:
    """Each cell is forecast by the others, from the first half of its life."""
    endings = reference.endings(threshold)
    ended, errors = np.flatnonzero(endings.variances == 0), []
    for row in ended[:: len(ended) // MOST_HELD_OUT + 1]:
        call.check_wanted()
        past = reference.ages[row] <= endings.ages[row] / 2
        if np.count_nonzero(past) < 2:
            continue
        others = np.arange(len(endings.ages)) != row
        outlook = forecast.outlook(
            lives.Lives(reference.ages[others], reference.soh[others]),
            lives.Endings(endings.ages[others], endings.variances[others]),
            reference.ages[row, past],
            reference.soh[row, past],
            threshold,
            shared_error=0.0,
        )
        if outlook is not None:
            errors.append(abs(outlook.best_age - endings.ages[row]))
    return np.array(errors)
