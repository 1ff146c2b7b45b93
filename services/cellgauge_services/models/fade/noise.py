"""What in a history is not fade: scatter, outliers, and errors that neighbours share."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cellgauge_services.core.arrays import Bools, Floats
from cellgauge_services.core.intervals import MAD_TO_DEVIATION
from cellgauge_services.models.fade.polyline import corner_starts, group_means

FEWEST_FOR_SCATTER = 8
FEWEST_FOR_WANDER = 10
WANDER_TERMS = 5

FEWEST_SCREENED = 5

# Assumed standard deviations for a history too short to show its own, which set its intervals: of a
# careful capacity test, and of estimates from the field, as which it counts below `NEW_SOH`.
ASSUMED_SCATTER, FIELD_SCATTER, NEW_SOH = 0.005, 0.015, 0.98
# Assumed: a point is dropped as an outlier beyond so many deviations, and this much SOH.
OUTLIER_DEVIATIONS, SMALLEST_OUTLIER = 5.0, 0.003
SPARSE_POINTS, SMALLEST_SPARSE_OUTLIER = 12, 0.02  # Fewer points tell their scatter poorly.
LAST_POINT_STEPS = 3.0  # The last point may begin a knee, so it may fall so many steps further.


def scatter(ages: Floats, soh: Floats) -> float:
    """The standard deviation of points about the line between their two neighbours."""
    if len(soh) < 3:
        return ASSUMED_SCATTER
    span = ages[2:] - ages[:-2]
    share = np.divide(ages[1:-1] - ages[:-2], span, out=np.full(len(span), 0.5), where=span > 0)
    gap = soh[1:-1] - (1 - share) * soh[:-2] - share * soh[2:]
    gap /= np.sqrt(1 + share**2 + (1 - share) ** 2)
    deviation = MAD_TO_DEVIATION * float(np.median(np.abs(gap)))
    if len(soh) >= FEWEST_FOR_SCATTER:
        return deviation
    # A few points cannot show their scatter. If they keep falling, what shows is the curve's bend.
    if (np.diff(soh) < 0).all():
        deviation = min(deviation, ASSUMED_SCATTER)
    return deviation if soh[0] > NEW_SOH else max(deviation, FIELD_SCATTER)


def wander(ages: Floats, soh: Floats) -> float:
    """The standard deviation of slow errors: of group means about a smooth curve through them."""
    if len(np.unique(ages)) < FEWEST_FOR_WANDER:
        return 0.0
    starts = corner_starts(len(soh))
    shares = np.sqrt((group_means(ages, starts) - ages[0]).clip(0) / np.ptp(ages))
    design, means = np.vander(shares, WANDER_TERMS), group_means(soh, starts)
    residuals = means - design @ np.linalg.lstsq(design, means)[0]
    return float(np.sqrt(residuals @ residuals / max(len(means) - WANDER_TERMS, 1)))


def find_outliers(ages: Floats, soh: Floats) -> Bools:
    """Points that leave the history and come back. Steps, bends and an early drop stay."""
    count = len(soh)
    if count < FEWEST_SCREENED:
        return np.zeros(count, dtype=np.bool_)
    reach = min(max(count // 20, 2), 5)
    steps = np.diff(ages)
    slopes = np.divide(np.diff(soh), steps, out=np.zeros(count - 1), where=steps > 0)
    falls = np.append(0.0, _running_median(slopes, reach) * steps)
    level = soh - np.cumsum(falls)
    gap = level - _running_median(level, reach)
    if count < SPARSE_POINTS:  # one outlier would spoil most of `scatter`'s terms
        deviation, floor = 2 * MAD_TO_DEVIATION * np.median(np.abs(gap)), SMALLEST_SPARSE_OUTLIER
        deviation = max(deviation, FIELD_SCATTER * (np.max(soh[:2]) <= NEW_SOH))
    else:  # repeated values hide the scatter of rounded readings; the typical change does not
        change = np.quantile(np.abs(np.diff(level)), 0.8)
        deviation, floor = max(scatter(ages, soh), change / 2), SMALLEST_OUTLIER
    limit = max(OUTLIER_DEVIATIONS * deviation, floor) + np.abs(falls) / 2
    if gap[-1] < 0:
        limit[-1] += LAST_POINT_STEPS * abs(falls[-1])
    outliers: Bools = np.abs(gap) > limit
    early_drop = (gap[:reach] > 0) & (np.diff(soh[: reach + 1]) < 0) & (soh[:reach] < 1.1)
    outliers[:reach] &= ~np.logical_and.accumulate(early_drop)
    if (np.diff(soh[-3:]) < -limit[-2:]).all():  # two falls in a row are a collapse
        outliers[-2:] = False
    return outliers


def independent_share(residuals: Floats) -> float:
    """The share of points that count as independent, from the residuals' lag-1 correlation."""
    count, power = len(residuals), float(residuals @ residuals)
    if count < 4 or power < 1e-24:
        return 1.0
    correlation = float(residuals[1:] @ residuals[:-1]) / power
    # A fit absorbs slow errors, so its residuals look less correlated than the errors are.
    correlation = min(max(correlation + (2 + 4 * correlation) / count, 0.0), 1.0)
    return max((1 - correlation) / (1 + correlation), 1 / count)


def _running_median(values: Floats, reach: int) -> Floats:
    """Near an end the window stops sliding, so the end itself can be outvoted."""
    width = min(2 * reach + 1, len(values))
    medians = np.median(sliding_window_view(values, width), axis=1)
    before = (width - 1) // 2
    return np.pad(medians, (before, width - 1 - before), mode="edge")
