"""A profile's reference lives: how they are stored and read, and where each one ends."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cellgauge.v1 import fade_history_pb2, fade_model_pb2
from cellgauge.v1.profile_pb2 import Profile
from cellgauge_services.core.arrays import Floats, floats
from cellgauge_services.core.errors import InvalidProfileError
from cellgauge_services.methods.fade import trend
from cellgauge_services.methods.fade.compact import corner_starts, crossings, group_means
from cellgauge_services.methods.fade.history import (
    AXES,
    HIGHEST_SOH,
    Axis,
    Basis,
    History,
    distinct_ages,
)
from cellgauge_services.profiles.pack import Pack

FEWEST_LIVES = 3
MOST_LIVES = 1000
MOST_STORED_CORNERS = 256
LOWEST_SOH = 1e-6
SOH_DECIMALS = 6
TREND_DRAWS = 200
MOST_DONORS = 64
SHAPE_SPREAD = 0.35
"""The error in the logarithm of the life left, when a curve is stretched onto another cell."""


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


def store_life(history: History, parallel: float, life: fade_model_pb2.ReferenceLife) -> None:
    """`parallel` turns a pack's throughput into one cell's."""
    starts = corner_starts(len(history.soh))
    life.id = history.id[:100]
    soh = group_means(history.soh, starts).round(SOH_DECIMALS)
    life.soh.extend(np.maximum(soh, 2 * LOWEST_SOH).tolist())
    for axis, column in history.ages.items():
        scale = parallel if axis.name == "throughput_ah" else 1.0
        corners = np.maximum.accumulate(group_means(column, starts) / scale).astype(np.float32)
        if corners[-1] <= axis.greatest and distinct_ages(corners.astype(np.float64)) > 1:
            getattr(life, axis.name).extend(corners.tolist())


def profile_basis(pack: Pack) -> Basis:
    """The basis of a history that states none."""
    if pack.has("fade"):
        return pack.model("fade", load, "CalibrateFade").basis
    return fade_history_pb2.SOH_BASIS_NOMINAL


def load(profile: Profile) -> Population:
    field = "battery.profile.fade"
    model = profile.fade
    if model.soh_basis not in fade_history_pb2.SohBasis.values():
        raise InvalidProfileError(f"{field}.soh_basis", "is not a value of SohBasis")
    if len(model.lives) > MOST_LIVES:
        raise InvalidProfileError(f"{field}.lives", f"holds more than {MOST_LIVES:,} lives")
    lines: dict[Axis, list[tuple[Floats, Floats]]] = {axis: [] for axis in AXES}
    for index, life in enumerate(model.lives):
        path, soh = f"{field}.lives[{index}]", floats(life.soh)
        in_range = ((soh >= LOWEST_SOH) & (soh <= HIGHEST_SOH)).all()
        if not (2 <= len(soh) <= MOST_STORED_CORNERS and in_range):
            raise InvalidProfileError(
                f"{path}.soh", f"must hold 2 to {MOST_STORED_CORNERS} fractions; calibrate again"
            )
        for axis in AXES:
            if len(ages := floats(getattr(life, axis.name))):
                lines[axis].append(_line(ages, soh, axis, path))
    return Population(
        model.soh_basis or fade_history_pb2.SOH_BASIS_NOMINAL,
        {axis: Lives.stack(rows) for axis, rows in lines.items() if len(rows) >= FEWEST_LIVES},
    )


def _line(ages: Floats, soh: Floats, axis: Axis, path: str) -> tuple[Floats, Floats]:
    in_order = ages[0] >= 0 and ages[-1] <= axis.greatest and (np.diff(ages) >= 0).all()
    if len(ages) != len(soh) or not in_order or distinct_ages(ages) < 2:
        raise InvalidProfileError(
            f"{path}.{axis.name}", "must be as long as soh, and rise from 0 or more"
        )
    distinct, starts = np.unique(ages.round(9), return_index=True)
    return distinct, group_means(soh, starts)
