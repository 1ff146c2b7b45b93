"""Finds the health and the SOC at which a charge's points lie on the fleet's surface.

Health is cut into bands. In each, Gauss-Newton steps find the best place, and the parabola there
gives the likelihood across the band. A flat curve fits in many bands, so its answer is wide.
"""

import math
from typing import NamedTuple

import numpy as np

from cellgauge_services.core.arrays import Floats, Ints
from cellgauge_services.core.compiled import kernel, vector_kernel
from cellgauge_services.methods.fleet.fit import UNSEEN_WEAR
from cellgauge_services.methods.fleet.points import MOVED, VOLTAGE
from cellgauge_services.methods.fleet.surface import (
    SIZE,
    TERMS,
    Surface,
    lay_out,
    warmth,
    wear_terms,
)

LOWEST_SOH, HIGHEST_SOH = 0.25, 1.3
BANDS, STEPS_IN_A_BAND = 11, 40  # Steps of 0.4 %.
BAND = math.log(HIGHEST_SOH / LOWEST_SOH) / BANDS
STEPS = 4  # Of Gauss-Newton, in each band.
SCAN_STEP = 0.04  # Of SOC, between the places tried before the first step.
OVERHANG = 0.02
"""Assumed: the standard deviation by which a charge may seem to run past empty or full."""
LEVEL_WEIGHT = 0.1
"""Assumed: what a miss in level counts for in the scan, beside a miss in shape."""
TAIL_DEGREES = 8.0  # Assumed: of Student's law, by which a charge that fits badly tells less.
HOPELESS = 25.0  # A band whose cost lies this far above the best is not refined.
NEW_SOH, ABOVE_NEW = 1.02, 0.04
"""Assumed: every health is as likely up to that of a new cell, or of the fleet's best. Above it the
likelihood falls off with this standard deviation."""
UNSEEN_PENALTY = 0.5
"""Chosen on the cells named at `UNSEEN_WEAR`, and A123 ones. In full, the likelihood counts against
wear for being unseen, and worn cells read too high; with none, any flat curve might be worn out."""
NUDGE = 0.004  # The step of the derivatives.

_UNSEEN = UNSEEN_WEAR.covariance()

Parabola = tuple[float, float, float, float, float, float]
"""The squared distance from the surface, its half gradients in SOC and in log health, and the three
entries of its half curvature."""


class Match(NamedTuple):
    log_soh: float
    log_soh_sd: float
    soc: float
    """At the last point."""
    soc_sd: float
    misfit: float
    """The root mean square of the misses, over what the surface expects."""


def match(points: Floats, surface: Surface) -> Match:
    """The posterior's means and standard deviations."""
    factors = warmth(points, surface.usual_c)
    return Match(*_search(points, factors, _UNSEEN, *surface[:-1]))


@kernel
def _misses(
    points: Floats,
    factors: Floats,
    coefficients: Floats,
    health: tuple[float, float],
    middle_soc: float,
    log_soh: float,
    places: Ints,
    weights: Floats,
    out: Floats,
) -> None:
    """Each point's voltage less the surface's, and then how far the ends overhang."""
    soh, count = math.exp(log_soh), len(points)
    half = points[count - 1, MOVED] / soh / 2
    lay_out(points, factors, middle_soc - half, soh, places, weights)
    linear, square = wear_terms(soh, health[0], health[1])
    for row in range(count):
        miss = points[row, VOLTAGE]
        for term in range(TERMS):
            at = places[row, term]
            worn = coefficients[0, at] + linear * coefficients[1, at] + square * coefficients[2, at]
            miss -= weights[row, term] * worn
        out[row] = miss
    out[count] = (max(middle_soc + half - 1, 0) + max(half - middle_soc, 0)) / OVERHANG


@vector_kernel
def _factor(
    places: Ints,
    weights: Floats,
    covariance: Floats,
    unseen: Floats,
    past: float,
    noise_v: float,
    root: Floats,
    work: Floats,
) -> float:
    """Fill in the Cholesky root of the points' covariance, and return its log determinant.

    `unseen` adds to `covariance` by the square of `past`, the health lost beyond the fleet's.
    """
    log_determinant = 0.0
    for row in range(len(places)):
        for at in range(SIZE):
            work[at] = 0.0
        for term in range(TERMS):
            weight, line = weights[row, term], covariance[places[row, term]]
            more = unseen[places[row, term]]
            for at in range(SIZE):
                work[at] += weight * (line[at] + past * past * more[at])
        for other in range(row + 1):
            total = 0.0
            for term in range(TERMS):
                total += weights[other, term] * work[places[other, term]]
            for earlier in range(other):
                total -= root[row, earlier] * root[other, earlier]
            if other < row:
                root[row, other] = total / root[other, other]
            else:
                root[row, row] = math.sqrt(max(total, 0.0) + noise_v**2)
                log_determinant += 2 * math.log(root[row, row])
    return log_determinant


@kernel
def _products(root: Floats, misses: Floats) -> Parabola:
    """From the misses at a place, and those with the SOC and then the health nudged."""
    square = by_soc = by_soh = soc_soc = soc_soh = soh_soh = 0.0
    for row in range(len(root) + 1):
        miss = misses[0, row]
        soc, soh = (misses[1, row] - miss) / NUDGE, (misses[2, row] - miss) / NUDGE
        if row < len(root):
            for earlier in range(row):
                miss -= root[row, earlier] * misses[0, earlier]
                soc -= root[row, earlier] * misses[1, earlier]
                soh -= root[row, earlier] * misses[2, earlier]
            miss, soc, soh = miss / root[row, row], soc / root[row, row], soh / root[row, row]
        misses[0, row], misses[1, row], misses[2, row] = miss, soc, soh
        square, by_soc, by_soh = square + miss**2, by_soc + miss * soc, by_soh + miss * soh
        soc_soc, soc_soh, soh_soh = soc_soc + soc**2, soc_soh + soc * soh, soh_soh + soh**2
    # No SOC is less certain than a uniform one, whose variance is a twelfth.
    return square, by_soc, by_soh, soc_soc + 12, soc_soh, soh_soh + 1


@kernel
def _scan(
    points: Floats,
    factors: Floats,
    coefficients: Floats,
    health: tuple[float, float],
    log_soh: float,
    places: Ints,
    weights: Floats,
    out: Floats,
) -> float:
    """The SOC at the middle of the charge that fits best, by plain least squares."""
    room, soc, least = max(1 - points[-1, MOVED] / math.exp(log_soh), 0.0), 0.5, np.inf
    tries = int(min(room, 1.0) / SCAN_STEP) + 1
    for step in range(tries):
        tried = 0.5 + room * ((step + 0.5) / tries - 0.5)
        _misses(points, factors, coefficients, health, tried, log_soh, places, weights, out)
        total = square = 0.0
        for row in range(len(points)):
            total, square = total + out[row], square + out[row] ** 2
        cost = square - (1 - LEVEL_WEIGHT) * total**2 / len(points)
        if cost < least:
            soc, least = tried, cost
    return soc


@kernel
def _add_band(
    sums: Floats,
    points: Floats,
    top: float,
    place: tuple[float, float],
    parabola: Parabola,
    scale: float,
    new_soh: float,
) -> None:
    """Add a band's posterior weight to `sums`, then its first two moments of health and of SOC."""
    (soc, log_soh), degrees = place, TAIL_DEGREES + len(points)
    square, by_soc, by_soh, soc_soc, soc_soh, soh_soh = parabola
    for step in range(STEPS_IN_A_BAND):
        at_soh = top - BAND * (step + 0.5) / STEPS_IN_A_BAND
        soh, change = math.exp(at_soh), at_soh - log_soh
        shift = -(by_soc + soc_soh * change) / soc_soc
        there = square + change * (2 * by_soh + soh_soh * change) - soc_soc * shift**2
        there = 1 + max(there, square / 2) / TAIL_DEGREES
        prior = soh * math.exp(-((max(soh - new_soh, 0) / ABOVE_NEW) ** 2) / 2)
        weight = scale * prior * there ** (-degrees / 2) / math.sqrt(soc_soc)
        end_soc = soc + shift + points[-1, MOVED] / soh / 2
        variance = there * TAIL_DEGREES / degrees / soc_soc
        moments = (1.0, at_soh, at_soh**2, end_soc, end_soc**2 + variance)
        for moment in range(5):
            sums[moment] += weight * moments[moment]


@kernel
def _search(
    points: Floats,
    factors: Floats,
    unseen: Floats,
    coefficients: Floats,
    covariance: Floats,
    noise_v: float,
    lowest: float,
    highest: float,
) -> tuple[float, float, float, float, float]:
    count, health = len(points), (lowest, highest)
    places, weights = np.empty((count, TERMS), np.int64), np.empty((count, TERMS))
    misses, root, work = np.empty((3, count + 1)), np.empty((count, count)), np.empty(SIZE)
    sums, best, misfit = np.zeros(5), np.inf, np.inf
    for band in range(BANDS):
        top = math.log(HIGHEST_SOH) - band * BAND
        if points[-1, MOVED] > math.exp(top) * (1 + 3 * OVERHANG):
            break
        log_soh, log_determinant = top - BAND / 2, 0.0
        soc = _scan(points, factors, coefficients, health, log_soh, places, weights, misses[0])
        for step in range(STEPS + 1):
            for nudged in range(2, -1, -1):
                at_soc, at_soh = soc + NUDGE * (nudged == 1), log_soh + NUDGE * (nudged == 2)
                out = misses[nudged]
                _misses(points, factors, coefficients, health, at_soc, at_soh, places, weights, out)
            if step == 0 or step == STEPS - 1:
                log_determinant = _factor(
                    places, weights, covariance, unseen, 0.0, noise_v, root, work
                )
                past = lowest - math.exp(log_soh)
                if past > 0:
                    wider = _factor(places, weights, covariance, unseen, past, noise_v, root, work)
                    log_determinant += UNSEEN_PENALTY * (wider - log_determinant)
            parabola = _products(root, misses)
            square, by_soc, by_soh, soc_soc, soc_soh, soh_soh = parabola
            cost = (TAIL_DEGREES + count) * math.log1p(square / TAIL_DEGREES) + log_determinant
            if step == STEPS or (step and cost > best + HOPELESS):
                break
            change = (soc_soh * by_soc - soc_soc * by_soh) / (soc_soc * soh_soh - soc_soh**2)
            change = min(max(log_soh + change, top - BAND), top) - log_soh
            log_soh += change
            soc -= min(max((by_soc + soc_soh * change) / soc_soc, -SCAN_STEP), SCAN_STEP)
        if cost < best:
            for moment in range(5):
                sums[moment] *= math.exp((cost - best) / 2)
            best, misfit = cost, math.sqrt(square / count)
        if cost <= best + HOPELESS:
            scale = math.exp((best - log_determinant) / 2)
            _add_band(sums, points, top, (soc, log_soh), parabola, scale, max(highest, NEW_SOH))
    log_soh, soc = sums[1] / sums[0], sums[3] / sums[0]
    log_soh_variance = max(sums[2] / sums[0] - log_soh**2, (BAND / STEPS_IN_A_BAND) ** 2 / 12)
    soc_sd = math.sqrt(max(sums[4] / sums[0] - soc**2, 0.0))
    return log_soh, math.sqrt(log_soh_variance), soc, soc_sd, misfit
