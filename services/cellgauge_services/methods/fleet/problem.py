"""What the fleet's fit is given, what it finds, and how that reads as a cell type."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cellgauge_services.core.arrays import Floats, Ints
from cellgauge_services.methods.fleet import priors
from cellgauge_services.models.charging import cell
from cellgauge_services.models.charging.cell import CAPACITY, STATES, Curves, Dynamics
from cellgauge_services.models.charging.population import Population, PositiveLimit
from cellgauge_services.models.charging.table import Noise, Table
from cellgauge_services.models.charging.templates import Template, potentials_v


class Labels(NamedTuple):
    """Each has a row of values and one of inverse standard deviations, which are 0 for none."""

    reported: Floats
    """By week: the logarithm of the SOH that the BMS's SOC implies."""
    known: Floats
    """By week: that of the SOH from any other source."""
    soc: Floats
    """By charge: the reported SOC. A third row has the charge moved there."""


@dataclass(frozen=True)
class Problem:
    """A week is one battery's charges over a few days, in which its state is taken as fixed."""

    table: Table
    weeks: Ints
    """Each charge's. They run in order from 0."""
    weights: Floats
    labels: Labels
    template: Template
    expected: Floats
    precision: Floats
    usual: float
    noise: Noise
    whiteners: Floats
    spreads: Floats
    """A row of `Population.spreads`, and one of their growths."""
    limit: PositiveLimit
    deviations: Floats
    """By week, of each trait about its trend."""

    def by_week(self, values: Floats) -> Floats:
        return np.add.reduceat(values, np.flatnonzero(np.diff(self.weeks, prepend=-1)))


class Solution(NamedTuple):
    parameters: Floats
    states: Floats
    starts: Floats


def curves_of(
    problem: Problem, parameters: Floats, span: tuple[float, float] = (-9.0, 9.0)
) -> Curves:
    bends = parameters[: priors.BY_SOC.start].reshape(2, -1) @ priors.basis().T
    by_soc_v = parameters[priors.BY_SOC].reshape(4, -1).copy()
    return Curves(potentials_v(problem.template) + bends, by_soc_v, problem.usual, *span)


def dynamics_of(parameters: Floats) -> Dynamics:
    return Dynamics(*parameters[priors.DYNAMICS].tolist())


def population_of(problem: Problem, parameters: Floats) -> Population:
    means, trends = np.zeros((2, STATES - 1))
    means[:2], trends[:4] = parameters[priors.MEANS], parameters[priors.TRENDS]
    return Population(means, trends, *problem.spreads)


def log_health(problem: Problem, parameters: Floats, states: Floats) -> Floats:
    """The logarithm of each state's SOH."""
    shortfall, _ = problem.limit.shortfall(states[:, cell.POSITIVE])
    return np.asarray(states[:, CAPACITY] + parameters[priors.LOG_FACTOR] - shortfall)
