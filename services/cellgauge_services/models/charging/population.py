"""How the batteries of one type differ, as a prior for the search."""

import math
from typing import NamedTuple

import numpy as np

from cellgauge_services.core.arrays import Floats
from cellgauge_services.models.charging.cell import CAPACITY, STATES, Curves
from cellgauge_services.models.charging.search import Prior

LOWEST_SOH, HIGHEST_SOH, BAND = 0.25, 1.25, 0.09
"""The capacities that are searched, and the width of a band in their logarithm."""
BAND_DEVIATION = 0.6 * BAND  # Neighbouring bands overlap, so that together they are even.

UNSEEN_REACH = 0.15
"""Assumed: a capacity this far outside the fleet's, in its logarithm, is e times less likely."""


class Population(NamedTuple):
    """As the `trait_` fields of `FleetCellModel`."""

    means: Floats
    trends: Floats
    spreads: Floats
    spread_growths: Floats

    def deviations(self, lost: Floats) -> Floats:
        """A row for each loss of `CAPACITY` against the fleet's best battery."""
        return np.asarray(np.hypot(self.spreads, self.spread_growths * lost.clip(0)[:, None]))


ANY_FLEET = Population(
    np.zeros(STATES - 1),
    np.array([0.4, 0.35, 0, 0, 0, 0, 0, 0]),
    np.array([0.02, 0.012, 0.12, 0.004, 0.004, 0.002, 0.002, 0.004]),
    np.array([0.35, 0.35, 0.6, 0.03, 0.01, 0.01, 0.003, 0.01]),
)
"""Chosen on simulated fleets, cars and lab cells. At a trend of 0 an electrode shrinks with the
capacity, and at 1 only lithium is lost."""
ODD_SPREAD = 1.5  # Assumed: so many times wider is the spread of batteries that wear in odd ways.
LIMIT_REACH = 1.6  # Chosen on simulated NMC and NCA fleets: in spreads of the positive limit.


class PositiveLimit(NamedTuple):
    """The `POSITIVE` state below which that electrode fills before the negative one empties.

    It then ends the discharge, at a lower SOC than most charges show.
    """

    size: float
    spread: float

    def shortfall(self, positive: Floats) -> tuple[Floats, Floats]:
        """What the logarithm of the capacity is expected to lose, and the chance of any loss."""
        width = 0.6 * self.spread  # Of the logistic law that is nearest to a normal one.
        past = (self.size - positive) / width
        return width * np.logaddexp(0, past), (1 + np.tanh(past / 2)) / 2

    def loss(self, positive: float, anchor: float) -> tuple[float, float, float]:
        """The expected shortfall, and how much more and less it may be. What the state `anchor`
        falls short by is taken to be in the scale."""
        own, shared = self.shortfall(np.array([positive, anchor]))[0].tolist()
        sizes = (self.size + side * LIMIT_REACH * self.spread for side in (-1, 1))
        more = [max(size - positive, 0) - max(size - anchor, 0) - own + shared for size in sizes]
        return own, max(*more, 0.0), -min(*more, 0.0)


def prior_of(population: Population, curves: Curves, odd_share: float = 0.0) -> Prior:
    """Outside the fleet's range of capacity, wear is a change of scale. Likely bands come first.

    `odd_share` of batteries are taken to wear in any usual way, whatever the fleet showed.
    """
    steps = np.arange(-30, 31)
    centres = curves.usual + BAND * steps[np.argsort(np.abs(steps), kind="stable")]
    centres = centres[(centres > math.log(LOWEST_SOH)) & (centres < math.log(HIGHEST_SOH))]
    held = centres.clip(curves.lowest, curves.highest)
    means = np.c_[centres, population.means + np.outer(curves.usual - held, population.trends)]
    own = population.deviations(curves.highest - held)
    deviations = np.c_[np.full(len(held), BAND_DEVIATION), own]
    # The share of a band that lies within the range, over which the traits follow their trends.
    sides = [(centres + side * BAND).clip(curves.lowest, curves.highest) for side in (-0.5, 0.5)]
    slopes = np.outer((sides[1] - sides[0]) / BAND, population.trends)
    log_weights = centres - np.abs(centres - held) / UNSEEN_REACH * np.where(centres > held, 2, 1)
    usual = mixture(means, deviations, slopes, log_weights, np.zeros(len(held)))
    if not odd_share:
        return usual
    means = means + np.outer((held - centres).clip(0), np.r_[0, ANY_FLEET.trends])
    deviations[:, 1:] = ODD_SPREAD * np.maximum(own, ANY_FLEET.deviations(curves.highest - centres))
    odd = mixture(means, deviations, slopes, log_weights + math.log(odd_share), np.zeros(len(held)))
    return Prior._make(map(np.concatenate, zip(usual, odd, strict=True)))


def mixture(
    means: Floats, deviations: Floats, slopes: Floats, log_weights: Floats, stages: Floats
) -> Prior:
    """In each component the traits are independent, once `slopes` times the wear is taken off."""
    roots = np.tile(np.eye(STATES), (len(means), 1, 1))
    roots[:, 1:, CAPACITY] = slopes
    roots /= deviations[:, :, None]
    log_weights = log_weights - np.log(deviations).sum(axis=1)
    return Prior(means, roots.mT @ roots, log_weights, stages.astype(np.int64))
