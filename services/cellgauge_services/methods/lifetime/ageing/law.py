"""The loss of capacity as four terms, each a size times a function of its own clock.

The calendar and the cycle term follow Schmalstieg et al. 2014 and Naumann et al. 2018. Break-in and
a term that speeds up follow Gasper et al. 2021. The logarithm of each size is linear in its
coefficients, which have priors, so that any set of tests can be fitted.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from cellgauge_services.core.arrays import Floats, Ints
from cellgauge_services.core.room import ROOM_C
from cellgauge_services.methods.lifetime.ageing.exposure import Exposure, Table
from cellgauge_services.models.fade.history import YEAR_DAYS

CALENDAR, BREAK_IN, CYCLE, KNEE = range(4)
TERMS = ("calendar", "break_in", "cycle", "knee")
BY_TIME = slice(CALENDAR, CYCLE)
# A size is the loss after a year, or after a thousand equivalent full cycles.
CLOCK_UNITS = np.array([YEAR_DAYS, YEAR_DAYS, 1000.0, 1000.0])
KNEE_EXPONENT = 2.5  # Chosen on the Iowa State cells; 2 does as well.
SOC_BANDS = 8  # Enough to follow graphite's plateaus.
ROOM_K = ROOM_C + 273.15
UNIT_K = 20.0  # The unit in which the coefficients of temperature are stated.

Column = tuple[Floats, float, float]
"""What a coefficient multiplies, and the mean and the standard deviation of its prior."""


def _warmth(temperature_c: Floats) -> tuple[Floats, Floats]:
    """Arrhenius's variable, and its square, which turns linear far from room temperature."""
    warmth = (1 - ROOM_K / (temperature_c + 273.15)) * ROOM_K / UNIT_K
    return warmth, 4.5 * (np.hypot(1, warmth / 1.5) - 1)


def _soc_ramps(soc: Floats, deviation: float) -> list[Column]:
    """A broken line through zero at half charge."""
    return [
        (np.clip(soc * SOC_BANDS - band, 0, 1) - (2 * band < SOC_BANDS), 0.0, deviation)
        for band in range(SOC_BANDS)
    ]


def _rate(c_rate: Floats, usual: float) -> Floats:
    """Logarithmic, but level below the usual rate of a test: gentler ones age a cell alike."""
    return np.log(((c_rate / usual) ** 2 + 1) / 2) / 2


# The priors below are assumed, from the range of published cells. Their widths were chosen on the
# sets in docs/methods/ageing.md.
def _calendar(temperature_c: Floats, soc: Floats) -> list[Column]:
    warmth, bend = _warmth(temperature_c)
    return [
        (np.ones_like(soc), -3.7, 1.0),
        (warmth, 0.7, 0.35),
        (bend, 0.0, 0.08),
        (soc - 0.5, 1.2, 0.8),
        (warmth * (soc - 0.5), 0.0, 0.3),
        *_soc_ramps(soc, 0.25),
    ]


def _break_in(temperature_c: Floats, soc: Floats) -> list[Column]:
    return [
        (np.ones_like(soc), -5.5, 1.0),
        (_warmth(temperature_c)[0], 0.2, 0.2),
        (soc - 0.5, 2.0, 1.5),
        *_soc_ramps(soc, 0.3),
    ]


def _cycle(
    temperature_c: Floats, soc: Floats, depth: Floats, charge: Floats, discharge: Floats
) -> list[Column]:
    warmth, bend = _warmth(temperature_c)
    soc, depth = soc - 0.5, depth - 0.5
    charge, discharge = _rate(charge, 0.5), _rate(discharge, 1.0)
    return [
        (np.ones_like(soc), -3.5, 1.0),
        (warmth, 0.1, 0.5),
        (bend, 0.15, 0.2),
        (soc, 0.5, 1.0),
        (soc**2, 0.0, 2.0),
        (depth, 1.0, 1.0),
        (depth**2, 0.0, 1.5),
        (charge, 0.3, 0.5),
        (discharge, 0.1, 0.3),
        (warmth * soc, 0.0, 0.3),
        (warmth * depth, 0.0, 0.3),
        (warmth * charge, -0.1, 0.3),
        (warmth * discharge, 0.0, 0.3),
    ]


def _knee(
    temperature_c: Floats, soc: Floats, depth: Floats, charge: Floats, discharge: Floats
) -> list[Column]:
    warmth, bend = _warmth(temperature_c)
    return [
        (np.ones_like(soc), -8.5, 2.0),
        (warmth, -0.3, 1.0),
        (bend, 0.3, 0.4),
        (soc - 0.5, 0.5, 1.5),
        (depth - 0.5, 2.0, 2.0),
        (_rate(charge, 0.5), 1.5, 1.0),
        (_rate(discharge, 1.0), 0.3, 0.6),
    ]


# Assumed means and deviations that the fit is pulled to: the logarithms of the calendar exponent,
# the cycle exponent and the days of break-in.
SHAPE_PRIORS = [(np.log(0.5), 0.25), (np.log(0.7), 0.25), (np.log(30.0), 0.7)]
_COLUMNS: tuple[Callable[..., list[Column]], ...] = (_calendar, _break_in, _cycle, _knee)
_PRIORS = [
    [prior for _, *prior in columns(*np.ones((count, 1)))]
    for columns, count in zip(_COLUMNS, (2, 2, 5, 5), strict=True)
]
COUNTS = [len(priors) for priors in _PRIORS]
PRIOR_MEANS, PRIOR_DEVIATIONS = np.vstack((*_PRIORS, SHAPE_PRIORS)).T


def split(parameters: Floats) -> list[Floats]:
    """Each term's coefficients, and lastly the three of `SHAPE_PRIORS`."""
    return np.split(parameters, np.cumsum(COUNTS), axis=-1)


class Stress(NamedTuple):
    """What one term reads of several exposures, one after another."""

    columns: Floats
    shares: Floats
    starts: Ints


def stresses_of(exposures: Sequence[Exposure]) -> list[Stress]:
    """One for each term."""

    def stress(columns: Callable[..., list[Column]], tables: list[Table]) -> Stress:
        conditions, shares = map(np.concatenate, zip(*tables, strict=True))
        starts = np.cumsum([0, *(len(table.shares) for table in tables[:-1])])
        return Stress(np.array([values for values, *_ in columns(*conditions.T)]), shares, starts)

    times, cycles = [each.time for each in exposures], [each.cycles for each in exposures]
    return list(map(stress, _COLUMNS, (times, times, cycles, cycles)))


def shapes_of(parameters: Floats) -> Floats:
    """For each row and term, the exponent of its clock; for the break-in, its time constant."""
    calendar, cycle, days = np.exp(split(parameters)[-1].clip((-2.5, -2.5, -2), (1, 1, 8))).T
    return np.column_stack((calendar, days / YEAR_DAYS, cycle, np.full(len(days), KNEE_EXPONENT)))


def log_sizes(parameters: Floats, stresses: list[Stress]) -> Floats:
    """By row of `parameters`, exposure and term.

    Under changing conditions a term goes on from the loss that it has reached. What averages is
    therefore the pace of its clock, which is the size to the inverse of the exponent.
    """
    exponents = shapes_of(parameters)
    exponents[:, BREAK_IN] = 1.0
    found = []
    for coefficients, stress, exponent in zip(
        split(parameters), stresses, exponents.T[:, :, None], strict=False
    ):
        paces = np.exp(np.clip(coefficients @ stress.columns, -30, 10) / exponent)
        found.append(exponent * np.log(np.add.reduceat(paces * stress.shares, stress.starts, 1)))
    return np.stack(found, axis=-1)


def clocks_at(days: Floats | float, cycles: Floats | float) -> Floats:
    """With the terms on a new last axis."""
    return np.asarray(np.stack((days, days, cycles, cycles), axis=-1) / CLOCK_UNITS)


def growth(shapes: Floats, clocks: Floats) -> Floats:
    """What each term's size is multiplied by. The terms are on the last axis."""
    powers: Floats = clocks**shapes
    powers[..., BREAK_IN] = -np.expm1(-clocks[..., BREAK_IN] / shapes[..., BREAK_IN])
    return powers
