"""The median cell's voltage against SOC and current, learned from the log itself."""

from typing import NamedTuple

import numpy as np

from cellgauge_services.core.arrays import Bools, Floats

KNOTS = 21
NARROWEST_SOC_SPAN = 0.02

# Assumed: the shape of the learned curve, whose slope turns a cell's voltage into its lag.
SMOOTHING = 0.003  # A bend costs as much as a miss of its size in this share of the rows.
FLATTEST_V = 0.02  # For each unit of SOC, as on the plateau of LFP.
BEND_SOC_ERROR = 0.03  # How far a bend may be misplaced; readings near one lose weight.
SOC_ERROR, VOLTAGE_ERROR_V = 0.03, 0.02  # Deviations that weigh the two in placing a sample.


class MedianCurve(NamedTuple):
    soc: Floats
    voltage_v: Floats
    """Both rise. The outer two points carry the curve straight on."""
    drop_v: float
    """At 1C."""

    def slope_v(self, soc: Floats, lag: Floats) -> Floats:
        """The fall in voltage for each unit of SOC, on the way from `soc` to `lag` below it."""
        reach = np.maximum(np.abs(lag), 0.01) / 2
        high_v, low_v = (np.interp(soc - lag / 2 + way * reach, *self[:2]) for way in (1, -1))
        return np.asarray((high_v - low_v) / (2 * reach))

    def doubt_v(self, soc: Floats, lag: Floats) -> Floats:
        """The error in what `lag` does to the voltage, which is large where the curve bends."""
        sides = (self.slope_v(soc + way * BEND_SOC_ERROR, lag) for way in (1, -1))
        return np.asarray(np.subtract(*sides) * lag / 2)

    def place(self, soc: Floats, voltage_v: Floats, c_rate: Floats) -> Floats:
        """The voltage tells more than the reported SOC does where the curve is steep."""
        near = soc[:, None] + SOC_ERROR * np.linspace(-3, 3, 37)
        miss_v = np.interp(near, *self[:2]) - (voltage_v - self.drop_v * c_rate)[:, None]
        cost = ((near - soc[:, None]) / SOC_ERROR) ** 2 + (miss_v / VOLTAGE_ERROR_V) ** 2
        return np.asarray(near[np.arange(len(soc)), cost.argmin(axis=1)])


def fit_curve(
    soc: Floats, voltage_v: Floats, c_rate: Floats, weights: Floats
) -> MedianCurve | None:
    """None if the SOC hardly moves."""
    if np.ptp(soc) < NARROWEST_SOC_SPAN:
        return None
    knots = np.linspace(soc.min(), soc.max(), KNOTS)
    fitted = _broken_line(_hats(soc, knots), c_rate[:, None], voltage_v, weights)
    rises_v = np.maximum(np.diff(fitted[:KNOTS]), FLATTEST_V * np.diff(knots))
    volts = np.r_[0, np.cumsum(rises_v)]
    volts += np.mean(fitted[:KNOTS] - volts)
    # The end steps are noisy, so each way on takes the slope of the last three.
    below_v, above_v = (part.mean() / (knots[1] - knots[0]) for part in (rises_v[:3], rises_v[-3:]))
    return MedianCurve(
        np.r_[knots[0] - 1, knots, knots[-1] + 1],
        np.r_[volts[0] - below_v, volts, volts[-1] + above_v],
        float(fitted[-1]),
    )


def counted_soc(charge: Floats, gap_before: Bools, voltage_v: Floats, c_rate: Floats) -> Floats:
    """For a log with no SOC: the charge against the voltage, with the highest taken as full.

    `charge` is in capacities. Its origin is unknown after each gap.
    """
    steps = np.diff(c_rate) * ~gap_before[1:]
    drop_v = max(float(steps @ np.diff(voltage_v)) / max(float(steps @ steps), 1e-12), 0.0)
    unloaded_v, stretch = voltage_v - drop_v * c_rate, np.cumsum(gap_before)

    def mean(values: Floats) -> Floats:
        return (np.bincount(stretch, values) / np.maximum(np.bincount(stretch), 1))[stretch]

    hats = _hats(unloaded_v, np.linspace(unloaded_v.min(), unloaded_v.max() + 1e-6, KNOTS))
    centred = hats - np.column_stack([mean(column) for column in hats.T])
    line = _broken_line(centred, hats[:, :0], charge - mean(charge), np.ones(len(charge)))
    soc = charge + mean(hats @ line - charge)
    return np.asarray(soc - soc.max() + 1)


def _hats(values: Floats, knots: Floats) -> Floats:
    return np.asarray(1 - np.abs(values[:, None] - knots) / (knots[1] - knots[0])).clip(0)


def _broken_line(hats: Floats, others: Floats, values: Floats, weights: Floats) -> Floats:
    """The height at each knot, and then the coefficient of each of `others`."""
    design = np.c_[hats, others]
    bends = np.diff(np.eye(KNOTS, design.shape[1]), 2, axis=0)
    weighted = design.T * weights / weights.sum()
    normal = weighted @ design + SMOOTHING * bends.T @ bends + 1e-9 * np.eye(design.shape[1])
    return np.asarray(np.linalg.solve(normal, weighted @ values))
