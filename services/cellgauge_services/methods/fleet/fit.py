"""Fits the surface to charges whose SOC and health are known: a linear mixed model, by EM."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.call import Call
from cellgauge_services.methods.fleet import surface
from cellgauge_services.methods.fleet.points import MOST_POINTS, TEMPERATURE, VOLTAGE
from cellgauge_services.methods.fleet.surface import FIRST_RESISTANCE, FIRST_SINGLE, SIZE, Surface


class Charge(NamedTuple):
    battery: str
    points: Floats
    start_soc: float
    soh: float


class Spread(NamedTuple):
    """Standard deviations of the coefficients, in volts, or volts at 1C."""

    offset: float
    bend: float
    ripple: float
    resistance: float
    resistance_bend: float
    lag: float
    onset: float
    temperature: float

    def covariance(self) -> Floats:
        matrix = np.diag(np.r_[np.zeros(FIRST_SINGLE), self[-3:]] ** 2)
        curve, resistance = slice(FIRST_RESISTANCE), slice(FIRST_RESISTANCE, FIRST_SINGLE)
        matrix[curve, curve] = (
            self.offset**2
            + self.bend**2 * _matern(surface.CURVE_KNOTS, BEND_SOC)
            + self.ripple**2 * _matern(surface.CURVE_KNOTS, RIPPLE_SOC)
        )
        bends = _matern(surface.RESISTANCE_KNOTS, BEND_SOC)
        matrix[resistance, resistance] = self.resistance**2 + self.resistance_bend**2 * bends
        return matrix


BEND_SOC, RIPPLE_SOC = 0.5, 0.08  # Assumed: the widths of a curve's broad and fine features.
# Assumed. What is expected before any log is seen: of the coefficients, of their change over a
# whole unit of health, and of one charge's departure from them.
USUAL_DROP_V = 0.08
ANY_CELL = Spread(1.0, 0.4, 0.02, 0.08, 0.03, 0.04, 0.03, 0.03)
WEAR = Spread(0.2, 0.2, 0.03, 0.2, 0.1, 0.05, 0.02, 0.02)
ONE_CHARGE = Spread(0.005, 0.004, 0.001, 0.008, 0.003, 0.005, 0.01, 0.005)
ANOTHER_BATTERY = Spread(0.006, 0.0, 0.0, 0.02, 0.0, 0.005, 0.015, 0.0)
"""Assumed: how a battery differs from the only one that was learned from, in its sensor, its joints
and its logger. It is divided by the number of batteries, as several show their own spread."""
UNSEEN_WEAR = Spread(0.1, 0.05, 0.01, 0.4, 0.2, 0.05, 0.02, 0.0)
"""Chosen on worn CALCE, NASA and Tongji cells, read by a profile of young ones: how far the
coefficients may move for each unit of SOH below the fleet's."""
PRIOR_CHARGES = 5.0  # Assumed: `ONE_CHARGE` counts for this many of the fleet's own.
FIRST_NOISE_V, LEAST_NOISE_V = 0.003, 0.0005  # Where the fit of the noise starts, and its floor.
ROUNDS = 6  # Chosen on CALCE, NASA, Tongji and A123 cells and a car; 3 to 15 do as well.
TAIL_DEGREES = 8.0
"""Assumed: departures follow Student's law, so that a faulty charge counts for little."""


def fit_surface(charges: Sequence[Charge], call: Call) -> Surface:
    """The covariance includes what the charges leave unknown of the coefficients."""
    healths = [charge.soh for charge in charges]
    lowest, highest = min(healths), max(healths)
    every_c = np.concatenate([charge.points[:, TEMPERATURE] for charge in charges])
    usual_c = float(np.nanmedian(every_c)) if np.isfinite(every_c).any() else np.nan
    design, voltage_v = _design(charges, usual_c)
    counts = np.array([len(charge.points) for charge in charges])
    wear = np.array([(1.0, *surface.wear_terms(soh, lowest, highest)) for soh in healths])
    votes = _votes(charges)
    expected = np.zeros((3, SIZE))
    expected[0, :FIRST_RESISTANCE] = voltage_v.sum() / counts.sum()
    expected[0, FIRST_RESISTANCE:FIRST_SINGLE] = USUAL_DROP_V
    expected[0, FIRST_SINGLE] = USUAL_DROP_V / 3
    prior = np.kron(np.diag([1.0, 0, 0]), np.linalg.inv(ANY_CELL.covariance()))
    prior += np.kron(np.diag([0, 1.0, 1.0]), np.linalg.inv(WEAR.covariance()))
    pairs = (wear[:, :, None] * wear[:, None, :]).reshape(-1, 9)
    covariance, noise_v, trust = ONE_CHARGE.covariance(), FIRST_NOISE_V, np.ones(len(charges))
    for _ in range(ROUNDS):
        call.check_wanted()
        inverse = np.linalg.inv(design @ covariance @ design.mT + noise_v**2 * np.eye(MOST_POINTS))
        gain = design.mT @ inverse
        information, weight = gain @ design, votes * trust
        blocks = (pairs.T * weight) @ information.reshape(len(charges), -1)
        normal = blocks.reshape(3, 3, SIZE, SIZE).transpose(0, 2, 1, 3).reshape(prior.shape)
        unknown = np.linalg.inv(normal + prior)
        target = (wear.T * weight) @ np.matvec(gain, voltage_v)
        coefficients = (unknown @ (target.ravel() + prior @ expected.ravel())).reshape(3, SIZE)

        miss_v = voltage_v - np.matvec(design, wear @ coefficients)
        whitened = np.matvec(inverse, miss_v)
        trust = (TAIL_DEGREES + counts) / (TAIL_DEGREES + np.vecdot(miss_v, whitened))
        departures, weight = np.matvec(gain, miss_v) @ covariance, votes * trust
        seen = (departures.T * weight) @ departures + votes.sum() * covariance
        seen -= covariance @ np.tensordot(votes, information, 1) @ covariance
        covariance = seen + PRIOR_CHARGES * ONE_CHARGE.covariance()
        covariance = (covariance + covariance.T) / (2 * (votes.sum() + PRIOR_CHARGES))
        # MacKay's fixed point, which settles sooner than EM's own step.
        free = np.trace(inverse, axis1=1, axis2=2) * noise_v**2 - (MOST_POINTS - counts)
        noise_v *= noise_v * np.sqrt(weight @ np.vecdot(whitened, whitened) / (votes @ free))
        noise_v = max(float(noise_v), LEAST_NOISE_V)
    usual = np.kron(wear.mean(axis=0), np.eye(SIZE))
    covariance += usual @ unknown @ usual.T
    covariance += ANOTHER_BATTERY.covariance() / len({charge.battery for charge in charges}) ** 2
    return Surface(coefficients, covariance, noise_v, lowest, highest, usual_c)


def warm_up(points: Floats) -> None:
    surface.wear_terms(1.0, 0.9, 1.0)
    _design([Charge("", points, 0.0, 1.0)], np.nan)


def _design(charges: Sequence[Charge], usual_c: float) -> tuple[Floats, Floats]:
    """The weights and the voltages, by charge and point. Zeros fill up a short charge."""
    design = np.zeros((len(charges), MOST_POINTS, SIZE))
    voltage_v = np.zeros((len(charges), MOST_POINTS))
    for index, (_, points, start_soc, soh) in enumerate(charges):
        shape = (len(points), surface.TERMS)
        places, weights = np.empty(shape, np.int64), np.empty(shape)
        surface.lay_out(points, surface.warmth(points, usual_c), start_soc, soh, places, weights)
        np.put_along_axis(design[index, : len(points)], places, weights, axis=1)
        voltage_v[index, : len(points)] = points[:, VOLTAGE]
    return design, voltage_v


def _votes(charges: Sequence[Charge]) -> Floats:
    """Each charge's weight. No battery counts for more than the median one."""
    counts = Counter(charge.battery for charge in charges)
    usual = float(np.median(list(counts.values())))
    return np.array([min(usual / counts[charge.battery], 1.0) for charge in charges])


def _matern(knots: int, width: float) -> Floats:
    """The Matérn 3/2 correlation between evenly spaced points in SOC."""
    soc = np.linspace(0, 1, knots)
    distance = np.sqrt(3) * np.abs(soc[:, None] - soc) / width
    return np.asarray((1 + distance) * np.exp(-distance))
