"""One estimate for the end of a log, from the estimates of its sessions."""

import math
from collections.abc import Sequence
from itertools import chain

import numpy as np

from cellgauge_services.core.arrays import Floats, median
from cellgauge_services.core.intervals import MAD_TO_DEVIATION, Z90, Interval

# Assumed: ordinary ageing, as a share of the value, is 20 % in 1,000 cycles or in 5 years. It
# widens an interval with the time since its evidence, and lowers older sessions' weight.
WEAR_PER_CYCLE = 2e-4
WEAR_PER_SECOND = 0.2 / (5 * 365 * 86400)
# Assumed: past a knee, ageing runs up to this many times faster, and each step may be this many
# times the last. A faster change counts as disagreement, and widens the interval.
FASTEST_WEAR, KNEE_GROWTH = 30.0, 2.5
# Assumed: a session is left out if it lies so many standard errors from its neighbours, or is so
# many times rougher than the sharpest of its age.
OUTLIER_DEVIATIONS, ROUGHEST = 3.5, 3.0
POOL_DEVIATIONS = 2.0  # Older sessions join while every shorter pool agrees within so many errors.
STATED_SESSIONS = 2  # The stated errors count as so many sessions when the scatter is measured.
DISAGREEING_SCATTER = 2.0  # Scatter above this multiple of the stated errors draws a warning.
RECENT_SESSIONS = 20
SMALLEST_OWN_FRACTION = 0.1
_TINY = 1e-12


def combine(
    values: Sequence[Interval],
    times_s: Sequence[float] | Floats,
    throughputs_ah: Sequence[float] | Floats,
    shared_fraction: float,
) -> tuple[Interval, bool]:
    """The value at the last session, and whether the sessions disagree.

    `values` are one method's positive estimates, oldest first, at `times_s` and after
    `throughputs_ah` (zeros if unknown). `shared_fraction`, from 0 to 1, is the part of an
    estimate's half-width that all of them share; no number of sessions narrows that part.
    """
    if len(values) == 1:
        return values[0], False
    age = _age(np.asarray(times_s, np.float64), np.asarray(throughputs_ah, np.float64))
    # A rough estimate adds little beside a sharp one of about the same age, and may mislead.
    table = np.fromiter(chain.from_iterable(values), np.float64).reshape(-1, 3)
    shares = (table[:, 2] - table[:, 1]) / (2 * np.maximum(table[:, 0], _TINY))
    useful = np.flatnonzero(shares <= ROUGHEST * (shares + FASTEST_WEAR / 3 * age).min())
    if len(useful) == 1:
        return values[useful[0]], False
    return _combine(table[useful], age[useful], shared_fraction)


def _combine(values: Floats, age: Floats, shared_fraction: float) -> tuple[Interval, bool]:
    value, lower, upper = values.T
    value = np.maximum(value, _TINY)
    level, below, above = np.log(value), 1 - lower / value, upper / value - 1
    half_width = np.minimum(np.maximum((below + above) / 2, 1e-6), 1e3)
    # What a session's width has over a good one's is its own error, however little they scatter.
    good = np.minimum(half_width, half_width[-RECENT_SESSIONS:].min())
    usual = good * math.sqrt(max(1 - shared_fraction**2, SMALLEST_OWN_FRACTION**2)) / Z90
    extra = np.sqrt(half_width**2 - good**2) / Z90
    error = np.hypot(usual, extra)

    scatter = _scatter(level, error)
    noise = error * max(scatter, 1.0)
    error = np.hypot(usual * scatter, extra * max(scatter, 1.0))
    typical = np.abs(level - _running_median(level)) <= OUTLIER_DEVIATIONS * np.hypot(
        noise, median(noise)
    )
    kept = np.flatnonzero(typical)[::-1]
    size = _pool_size(level[kept], error[kept])
    pool = kept[:size]
    centre, spread, weights = _latest(level[pool], error[pool], age[pool])
    spread = math.hypot(
        Z90 * max(spread, math.sqrt(weights**2 @ noise[pool] ** 2)), weights @ age[pool]
    )
    combined = Interval(
        1.0,
        1 - math.hypot(shared_fraction * (weights @ below[pool]), spread),
        1 + math.hypot(shared_fraction * (weights @ above[pool]), spread),
    ).scaled(math.exp(centre))

    # The latest session, and the one before a very short pool, may be right and the pool wrong.
    rivals = [len(values) - 1, *(kept[size : size + 1] if size < 3 else ())]
    disagree = scatter > DISAGREEING_SCATTER
    for rival in rivals:
        allowed = OUTLIER_DEVIATIONS * math.hypot(noise[rival], noise[pool].min())
        change = centre - level[rival]
        if 0 < rival < len(values) - 1 and change * (level[rival] - level[rival - 1]) > 0:
            # A trend that was already under way may carry on, and quicken.
            allowed += KNEE_GROWTH * abs(level[rival] - level[rival - 1])
        if abs(change) > allowed + FASTEST_WEAR * age[rival]:
            combined, disagree = combined.reaching(values.item(rival, 0)), True
    return combined.clipped(), disagree


def _age(times_s: Floats, throughputs_ah: Floats) -> Floats:
    """The ordinary wear between each session and the last. A clock may have restarted."""
    wear = WEAR_PER_SECOND * np.fmax(times_s[1:] - times_s[:-1], 0)
    moved_ah = np.fmax(throughputs_ah[1:] - throughputs_ah[:-1], 0)
    if moved_ah.any():
        # The usual throughput between two estimates stands for a cycle.
        wear += WEAR_PER_CYCLE * moved_ah / median(moved_ah[moved_ah > 0])
    return np.concatenate((wear[::-1].cumsum()[::-1], (0.0,)))


def _scatter(level: Floats, error: Floats) -> float:
    """The sessions' scatter over their stated errors, from second differences: fade has none."""
    if len(level) < 3:
        return 1.0
    expected = np.sqrt(error[:-2] ** 2 + 4 * error[1:-1] ** 2 + error[2:] ** 2)
    seen = median(np.abs(level[:-2] - 2 * level[1:-1] + level[2:]) / expected) * MAD_TO_DEVIATION
    if len(level) < 9:
        # One outlier spoils three differences, which here would be half of them.
        seen = min(seen, median(np.abs(level - median(level)) / error) * 1.5)
    count = len(level) - 2
    return math.sqrt((STATED_SESSIONS + count * seen**2) / (STATED_SESSIONS + count))


def _running_median(level: Floats) -> Floats:
    """A median of five that keeps a trend to its ends, by Tukey's end-point rule."""
    if len(level) < 3:
        return level
    smooth = level.copy()
    smooth[1], smooth[-2] = median(level[:3]), median(level[-3:])
    if len(level) >= 5:
        smooth[2:-2] = np.sort(level[np.arange(len(level) - 4)[:, None] + np.arange(5)])[:, 2]
    for end, near, far in ((0, 1, 2), (-1, -2, -3)):
        trend = smooth[near] - smooth[far] if len(level) > 3 else 0.0
        smooth[end] = sorted((level[end], smooth[near], smooth[near] + 2 * trend))[1]
    return smooth


def _pool_size(level: Floats, error: Floats) -> int:
    """How many sessions, newest first, share one value (Goldenshluger and Nemirovski 1997)."""
    weight = np.cumsum(error**-2)
    mean, reach = np.cumsum(level / error**2) / weight, POOL_DEVIATIONS / np.sqrt(weight)
    agree = np.maximum.accumulate(mean - reach) <= np.minimum.accumulate(mean + reach)
    return int(agree.sum())


def _latest(level: Floats, error: Floats, age: Floats) -> tuple[float, float, Floats]:
    """The pool's level at age 0, its standard error, and each session's weight.

    A trend is followed as far as it stands out from the scatter.
    """
    weights = 1 / (error**2 + age**2)
    weights /= weights.sum()
    mean, mean_age = float(weights @ level), float(weights @ age)
    variance = float(weights**2 @ error**2)
    leverage = weights * (age - mean_age)
    extent = float(leverage @ (age - mean_age))
    if extent > _TINY**2:
        slope = float(leverage @ level) / extent
        slope_variance = float(leverage**2 @ error**2) / extent**2
        trust = max(1 - POOL_DEVIATIONS**2 * slope_variance / max(slope**2, _TINY), 0.0)
        slope = min(max(trust * slope, -FASTEST_WEAR), FASTEST_WEAR)
        mean -= slope * mean_age
        variance += min(trust * slope_variance, FASTEST_WEAR**2) * mean_age**2
    return mean, math.sqrt(variance), weights
