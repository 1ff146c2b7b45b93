"""Judges each BMS by the voltage, and all of them by how they follow wear.

The capacities that the BMSs imply are laid against those from the voltage alone. Sound BMSs lie on
a line of slope 1. A stale one reads the rating, whatever the wear. If all are stale, or release a
reserve as they wear, the line is flatter. A known capacity shows a bias of the line.
"""

from typing import NamedTuple

import numpy as np

from cellgauge_services.core.arrays import Bools, Floats
from cellgauge_services.methods.fleet.anchors import Fleet
from cellgauge_services.models.charging.population import PositiveLimit

FEWEST_VOTERS = 3  # Two batteries cannot outvote each other.


class Habit(NamedTuple):
    """What a fleet's BMSs may have in common, in the logarithm of the capacity."""

    share: float
    """Of fleets, before any log is seen."""
    bias_sd: float
    slope: float
    slope_sd: float


# Assumed: these decide how much evidence it takes to overrule a whole fleet's BMSs.
SOUND, BIASED, LAGGING = HABITS = (
    Habit(0.8, 0.009, 1.0, 0.02),
    Habit(0.04, 0.1, 1.0, 0.05),
    Habit(0.16, 0.1, 0.5, 0.3),
)
TRUSTING_ODDS = 2.0
"""Assumed: BMSs count as sound at these odds against both faults together. Trusting faulty ones
gives a narrow, wrong interval, where doubting sound ones only gives a wide one."""
VOLTAGE_SLOPE_SD, VOLTAGE_ERROR = 0.17, 0.015
"""Chosen on the development fleets of `priors`. How far the voltage alone misreads the differences
between batteries, as a share of them; and one battery, beyond the fit's own error."""
# Assumed: a fleet has few stale BMSs or many, at these odds, and they read the rating so closely.
STALE_SHARES, STALE_ODDS, STALE_SD = np.array([0.04, 0.3]), np.array([0.8, 0.2]), 0.015
WILD_SHARE, WILD_DENSITY = 0.02, 2.0  # Of BMSs that are wrong in any other way.
VAGUE_SD, BLUNDER_ODDS = 0.04, 2.0
"""Chosen on simulated LFP fleets. A voltage this vague is far off more often than a BMS is wild."""
LIMIT_STEPS, LIMIT_SD, MOST_KNOWN = np.linspace(-2, 2, 13), 0.02, 12
SCATTERS, SLOPE_PER_SCATTER = np.array([0.0, 0.02, 0.045, 0.09]), 4.0
"""What the voltage may miss of one battery beyond that, in a type that the model suits less."""


class Verdict(NamedTuple):
    habit: Habit
    follows: Bools
    """By battery: whether its BMS does as the fleet's do."""
    limit: PositiveLimit


def judge(
    fleet: Fleet, level: Floats, deviation: Floats, positive: Floats, limit: PositiveLimit
) -> Verdict:
    """From each week's `CAPACITY`, its deviation and its `POSITIVE`, by the voltage alone.

    `limit` is the prior. It is found here too, since a battery that it cuts short would pass for
    one with a wrong BMS.
    """
    if not fleet.labels.reported[1].any():
        return Verdict(SOUND, np.zeros(len(fleet.names), bool), limit)
    reported, weight = fleet.labels.reported
    if np.std(reported[weight > 0]) < 2 * STALE_SD:
        evidence, chances = _evidence(fleet, level - limit.shortfall(positive)[0], deviation)
        # Among batteries so alike, a slope is mostly the voltage's own error.
        best = _likeliest(np.exp(evidence - evidence.max()), 1.0)
        return Verdict(HABITS[best], chances[best] > 0.5, limit)
    sizes = limit.size + limit.spread * LIMIT_STEPS
    shortfalls = [PositiveLimit(size, LIMIT_SD).shortfall(positive)[0] for size in sizes]
    tried = [_evidence(fleet, level - shortfall, deviation) for shortfall in shortfalls]
    evidence, chances = map(np.array, zip(*tried, strict=True))
    evidence -= LIMIT_STEPS[:, None] ** 2 / 2
    odds = np.exp(evidence - evidence.max())
    best = _likeliest(odds.sum(axis=0), TRUSTING_ODDS)
    weights = odds[:, best] / odds[:, best].sum()
    size = float(weights @ sizes)
    limit = PositiveLimit(size, float(np.sqrt(weights @ (sizes - size) ** 2 + LIMIT_SD**2)))
    return Verdict(HABITS[best], weights @ chances[:, best] > 0.5, limit)


def faulty_share(fleet: Fleet, verdict: Verdict) -> float | None:
    """The chance that one more BMS of this type is faulty, by Laplace's rule of succession."""
    if verdict.habit is not SOUND:
        return 1.0
    follows = verdict.follows[np.unique(fleet.batteries[fleet.labels.reported[1] > 0])]
    return (
        (int((~follows).sum()) + 1) / (len(follows) + 2) if len(follows) >= FEWEST_VOTERS else None
    )


def _likeliest(odds: Floats, trusting_odds: float) -> int:
    return 0 if odds[0] > trusting_odds * odds[1:].sum() else 1 + int(np.argmax(odds[1:]))


def _evidence(fleet: Fleet, level: Floats, deviation: Floats) -> tuple[Floats, Floats]:
    """For each habit: the logarithm of its odds, and the chance that each BMS follows the rest."""
    (reported, weight), (known, known_weight) = fleet.labels.reported, fleet.labels.known
    has, weeks = weight > 0, np.flatnonzero(known_weight)
    owner = fleet.batteries[has] == np.arange(len(fleet.names))[:, None]
    # One battery's weeks share its errors.
    votes = owner / np.sqrt(np.maximum(owner.sum(axis=1, keepdims=True), 1))
    # The axes are: stale share, offset, slope, scatter, and week or battery.
    shares = STALE_SHARES[:, None, None, None, None]
    offsets = np.median(reported[has]) + np.linspace(-0.2, 0.2, 41)[:, None, None, None]
    slopes = np.linspace(-0.1, 1.6, 18)[:, None, None]
    line = offsets + slopes * (level - level[has].mean())
    spread = deviation**2 + VOLTAGE_ERROR**2 + SCATTERS[:, None] ** 2
    on_line = _log_normal(reported[has] - line[..., has], spread[:, has] + weight[has] ** -2)
    as_stale = _log_normal(reported[has], STALE_SD**2 + weight[has] ** -2 / 2) @ votes.T
    as_wild = np.log(WILD_SHARE) + np.log(WILD_DENSITY) * votes.sum(axis=1)
    sound = np.log(1 - shares - WILD_SHARE) + on_line @ votes.T
    is_vague = owner @ deviation[has] > VAGUE_SD * owner.sum(axis=1)
    sound = np.logaddexp(sound, as_wild + np.where(is_vague, np.log(BLUNDER_ODDS), -np.inf))
    faulty = np.logaddexp(np.log(shares) + as_stale, as_wild)
    each = np.logaddexp(sound, faulty - 1e3 * (owner.any(axis=1).sum() < FEWEST_VOTERS))
    follows = np.exp(sound - each) * owner.any(axis=1)
    likelihood = each.sum(axis=-1) + np.log(STALE_ODDS)[:, None, None, None]
    evidence, chances = [], []
    for habit in HABITS:
        # Where the voltage scatters, it also seems to show more wear than there is.
        slope_sd = np.hypot(VOLTAGE_SLOPE_SD, SLOPE_PER_SCATTER * SCATTERS)
        slope_variance = habit.slope_sd**2 + (habit.slope * slope_sd) ** 2
        own = likelihood + _log_normal(slopes[..., 0] - habit.slope, slope_variance)
        for week in weeks[:: len(weeks) // MOST_KNOWN + 1]:
            # A BMS that does as the others do shows their bias more sharply than the line.
            left = habit.bias_sd**2 + known_weight[week] ** -2
            term = _log_normal(line[..., week] - known[week], left + spread[:, week])
            if has[week]:
                direct = _log_normal(reported[week] - known[week], left + weight[week] ** -2)
                share = follows[..., fleet.batteries[week]]
                term = np.log(share * np.exp(direct) + (1 - share) * np.exp(term) + 1e-300)
            own = own + term / np.sqrt(min(len(weeks), MOST_KNOWN))
        odds = np.exp(own - own.max())
        evidence.append(own.max() + np.log(habit.share * odds.sum()))
        chances.append(np.tensordot(odds, follows, 4) / odds.sum())
    return np.array(evidence), np.array(chances)


def _log_normal(off: Floats, variance: Floats | float) -> Floats:
    return np.asarray(-(off**2 / variance + np.log(2 * np.pi * variance)) / 2)
