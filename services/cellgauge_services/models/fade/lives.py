"""The lives of reference cells, and where each one ends."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cellgauge_services.core.arrays import Floats
from cellgauge_services.models.fade import trend
from cellgauge_services.models.fade.history import Axis, Basis
from cellgauge_services.models.fade.polyline import crossings

FEWEST_LIVES = 3
MOST_LIVES = 1000
TREND_DRAWS = 200
MOST_DONORS = 64  # Finished lives that are used to finish another.
SHAPE_SPREAD = 0.35  # Assumed: the least deviation of the log of life left, where it is foreseen.


class LogNormal(NamedTuple):
    """The mean and the variance of a quantity's logarithm."""

    mean: float
    variance: float


class Endings(NamedTuple):
    """Where each life crosses a threshold, and the variance of its logarithm where foreseen."""

    ages: Floats
    variances: Floats


@dataclass(frozen=True)
class Lives:
    """Broken lines on one axis, a row each. A short row repeats its last corner."""

    ages: Floats
    soh: Floats

    @classmethod
    def stack(cls, lines: Sequence[tuple[Floats, Floats]]) -> "Lives":
        width = max(len(soh) for _, soh in lines)
        padded = np.array(
            [np.pad(line, ((0, 0), (0, width - len(line[0]))), "edge") for line in lines]
        )
        return cls(padded[:, 0], padded[:, 1])

    def soh_at(self, row: int, ages: Floats, ending: float, threshold: float) -> Floats:
        """One life's health, carried on to its foreseen ending and then straight on."""
        last = int(np.argmax(self.ages[row]))
        known, soh = self.ages[row, : last + 1], self.soh[row, : last + 1]
        if ending > known[-1]:
            known, soh = np.append(known, ending), np.append(soh, threshold)
        rate = max((soh[-2] - soh[-1]) / (known[-1] - known[-2]), 0.0)
        return np.asarray(np.interp(ages, known, soh) - rate * np.maximum(ages - known[-1], 0.0))

    @cached_property
    def relative(self) -> "Lives":
        """The same, each as a fraction of its own first capacity."""
        return Lives(self.ages, self.soh / self.soh[:, :1])

    @cached_property
    def futures(self) -> list[trend.Futures]:
        ends = np.argmax(self.ages, axis=1) + 1
        random = np.random.default_rng(0)
        return [
            trend.draw_futures(trend.measure(ages[:end], soh[:end]), TREND_DRAWS, random)
            for ages, soh, end in zip(self.ages, self.soh, ends, strict=True)
        ]

    def endings(self, threshold: float) -> Endings:
        """A life that stops above the threshold is finished, so that long lives still count."""
        ages = crossings(self.ages, self.soh, threshold)
        variances = np.zeros(len(ages))
        for row in np.flatnonzero(np.isinf(ages)):
            left = self.life_left(self.futures[row], self.soh[row, -1], threshold)
            ages[row] = self.ages[row, -1] + math.exp(left.mean)
            variances[row] = left.variance * (math.exp(left.mean) / ages[row]) ** 2
        return Endings(ages, variances)

    def life_left(self, futures: trend.Futures, soh: float, threshold: float) -> LogNormal:
        """From a cell's own trend, and from finished lives stretched to pass through its health."""
        own = np.log(np.maximum(futures.age_at(threshold) - futures.age, 1e-3 * futures.age))
        mean, variance = float(np.median(own)), max(float(own.var()), SHAPE_SPREAD**2)
        donors = np.flatnonzero(self.soh[:, -1] <= threshold)
        donors = donors[:: len(donors) // MOST_DONORS + 1]
        reached = crossings(self.ages[donors], self.soh[donors], soh)
        ended = crossings(self.ages[donors], self.soh[donors], threshold)
        usable = (reached > self.ages[donors, 0]) & (ended > reached)
        if (count := np.count_nonzero(usable)) < FEWEST_LIVES:
            return LogNormal(mean, variance)
        stretched = np.log(futures.age * (ended[usable] / reached[usable] - 1) + 1e-3 * futures.age)
        spread = float(stretched.var(ddof=1)) * (1 + 3 / count) + SHAPE_SPREAD**2
        weight = variance / (variance + spread)
        gap = float(np.median(stretched)) - mean
        return LogNormal(
            mean + weight * gap, min(variance, spread) + weight * (1 - weight) * gap**2
        )


class Population(NamedTuple):
    basis: Basis
    lives: dict[Axis, Lives]
    """The axes that enough lives are counted on."""
