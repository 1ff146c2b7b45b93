"""What every lifetime method returns, and the spread that several of them add."""

import math
from collections.abc import Callable
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.intervals import Interval
from cellgauge_services.models.fade.history import Axis, Basis
from cellgauge_services.models.life.usage import Change

# The fan is drawn from this many lives, so memory does not grow with lives × ages.
PATH_COUNT = 512

# Chosen on the six sets in docs/methods/fade.md: scales of the logarithm of life.
LIKE_CELL_SPREAD = 0.2  # Of one cell against another that was cycled alike.
UNSEEN_FASTER, UNSEEN_SLOWER = 0.7, 0.3  # Past what was measured, fade rather speeds up than slows.
# Assumed: Student's degrees, which widen the tails, and a cap on the spread's growth late in life.
SPREAD_DEGREES, LARGEST_SPREAD_GAIN = 5, 3.0


class Uncertainty(Enum):
    """What an interval allows for. The names are those of the contract's `UncertaintySource`."""

    USAGE = auto()
    CELL_SPREAD = auto()
    KNEE = auto()
    MEASUREMENT = auto()
    PARAMETERS = auto()
    CELL_TYPE = auto()


class Gain(NamedTuple):
    change: Change
    description: str
    years: Interval | None


class UnderDuty(NamedTuple):
    """What only a method that reads a duty's conditions can tell."""

    calendar_share: Interval
    gains: list[Gain]


class Forecast(NamedTuple):
    axis: Axis
    age: float
    """Today's."""
    lives: Floats
    """Each life's end, from the battery's first day; infinite if it outlasted `horizon`."""
    paths: Callable[[Floats], Floats]
    """The health of some of the lives at the given ages, a row each."""
    includes: tuple[Uncertainty, ...]
    horizon: float = math.inf
    best_age: float | None = None
    """The single answer, where it is not the median."""
    basis: Basis | None = None
    """What its health is a fraction of, where that is not the inputs' basis."""
    under_duty: UnderDuty | None = None
    measured_change: Interval | None = None
    """Today's change in health for each unit of age, where the history shows it. The paths start
    with more spread than this, since they also allow for a change of pace."""
    weighted_paths: tuple[Callable[[Floats], Floats], Floats] | None = None
    """As `paths`, with their weights, where `lives` were drawn from a larger weighted sample."""
    days_since_knee: float | None = None
    """Set if the method looks for a knee, and the history clearly shows one."""


def stretches(
    left: float,
    age: float,
    measured_age: float,
    spread: float,
    count: int,
    random: np.random.Generator,
) -> Floats:
    """How much longer than a model's own cell, which has `left` to live, each real one lasts.

    Cells differ by `spread`, and the part of life past `measured_age` may hold a knee.
    """
    left = max(left, 1e-9)
    gain = min(math.sqrt(1 + age / left), LARGEST_SPREAD_GAIN)
    cell = spread * gain * np.clip(random.standard_t(SPREAD_DEGREES, count), -6, 6)
    unseen = min(max((age + left - measured_age) / left, 0.0), 1.0)
    deviates = random.standard_normal(count)
    knee = np.exp(deviates * np.where(deviates < 0, UNSEEN_FASTER, UNSEEN_SLOWER))
    return np.exp(np.clip(cell, -10, 10)) * (1 - unseen + unseen * knee)
