"""Finds the knee of a history: the age at which fade turns lastingly faster.

Two lines are fitted, with a decaying term that takes up an early drop. Their corner is a knee only
if the second line is much steeper, and the health lost to it stands clear of the residuals.
"""

import math
from typing import NamedTuple

import numpy as np

from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.intervals import Interval, student_t90
from cellgauge_services.models.fade.fitting import Points
from cellgauge_services.models.fade.history import distinct_ages
from cellgauge_services.models.fade.noise import independent_share

FEWEST_POINTS = 6
FEWEST_FOR_EARLY_DROP = 8
SEARCH_POINTS = 120
CANDIDATES = 100

# Chosen on the six sets in docs/methods/fade.md: what a corner needs to be reported as a knee.
FITTED_RATE_RATIO, MEASURED_RATE_RATIO = 1.7, 1.4  # Of the late rate to the early.
EARLIEST_SHARE = 0.2  # Of the history. An earlier corner cannot be told from a slow start.
SMALLEST_EXTRA_LOSS, EXTRA_LOSS_DEVIATIONS = 0.02, 5.0
CHANGE_HALF_WIDTHS = 2.2  # The change of rate, in half-widths of its own 90 % interval.
PLAIN_LOSS, PLAIN_LOSS_DEVIATIONS = 0.04, 10.0  # A knee this large is spared that last test.
SPENT_SHARE = 0.5  # Below this share of its best capacity a cell levels out, and is left out.
EARLY_DROP_SHARE = 0.08  # Assumed: the time constant, as a share, of a drop that is no knee.


class Knee(NamedTuple):
    age: Interval
    soh: float
    early_rate: float
    late_rate: float


def find_knee(whole: Points) -> Knee | None:
    working = int(np.count_nonzero(whole.soh > SPENT_SHARE * whole.soh.max()))
    ages, soh, c_rate = whole.first(max(working + 1, FEWEST_FOR_EARLY_DROP)).thinned(SEARCH_POINTS)
    if distinct_ages(ages) < FEWEST_POINTS:
        return None
    span, count = float(np.ptp(ages)), len(soh)
    shares = (ages - ages[0]) / span
    fixed = [np.ones(count), shares]
    if count >= FEWEST_FOR_EARLY_DROP:
        fixed += [np.exp(-shares / EARLY_DROP_SHARE), c_rate - c_rate.mean()]
    # At least two points lie past a knee, so that one bad reading cannot make one.
    earliest, latest = max(shares[2], EARLIEST_SHARE), shares[-max(3, count // 25)]
    if not earliest < latest < 1:
        return None
    corners = np.linspace(earliest, latest, CANDIDATES)
    hinges = np.maximum(shares[:, None] - corners, 0.0)
    design = np.column_stack(fixed)
    stacked = np.column_stack([soh, hinges])
    weights, _, rank, _ = np.linalg.lstsq(design, stacked, rcond=1e-9)
    rest = stacked - design @ weights
    sizes = np.maximum((rest[:, 1:] ** 2).sum(axis=0), 1e-12)
    changes = -(rest[:, 0] @ rest[:, 1:]) / sizes
    misfits = np.maximum(rest[:, 0] @ rest[:, 0] - np.maximum(changes, 0.0) ** 2 * sizes, 0.0)
    best = int(np.argmin(misfits))
    change, corner = float(changes[best]), float(corners[best])
    residuals = rest[:, 0] + change * rest[:, 1 + best]
    line = weights[:, 0] + change * weights[:, 1 + best]
    early, share = -float(line[1]), independent_share(residuals)
    deviation = math.sqrt(misfits[best] / max(count - int(rank) - 2, 1))
    reach = student_t90(max(count * share - int(rank) - 2, 3.0)) * deviation / math.sqrt(share)
    extra_loss = min(change, early + change) * (1 - corner)
    is_clear = change * math.sqrt(sizes[best]) >= CHANGE_HALF_WIDTHS * reach
    if (
        best == 0
        or early + change < FITTED_RATE_RATIO * max(early, 0.0)
        or extra_loss < max(SMALLEST_EXTRA_LOSS, EXTRA_LOSS_DEVIATIONS * deviation)
        or not (is_clear or extra_loss > max(PLAIN_LOSS, PLAIN_LOSS_DEVIATIONS * deviation))
        or not _keeps_falling(shares, soh, corner, early, deviation)
    ):
        return None
    step = float(corners[1] - corners[0])
    likely = ages[0] + span * corners[misfits <= misfits[best] + reach**2]
    age = float(ages[0]) + span * corner
    interval = Interval(age, float(likely.min()) - step * span, float(likely.max()) + step * span)
    return Knee(
        interval.clipped(), float(np.interp(age, ages, soh)), early / span, (early + change) / span
    )


def _keeps_falling(
    shares: Floats, soh: Floats, corner: float, early: float, deviation: float
) -> bool:
    """A step down is no knee: most of what follows a knee is steeper than what led up to it."""
    marks = np.append(corner / 3, np.linspace(corner, 1.0, 4))
    before, *after = -np.diff(np.interp(marks, shares, soh)) / np.diff(marks)
    chance = 1.5 * deviation / (marks[-1] - marks[-2])
    steep = MEASURED_RATE_RATIO * max(before, early, 0.0)
    return bool(np.median(after) > steep + chance and after[-1] > steep)
