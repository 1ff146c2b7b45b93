"""Fits the open-circuit curve and the elements' tables to samples whose SOC is known.

With the time constants fixed, the voltage is linear in every table entry. The fit is least squares
with nothing negative, a penalty on bends, and less weight for what the circuit cannot explain.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize, sparse

from cellgauge_services.core.arrays import Bools, Floats, Ints
from cellgauge_services.core.call import Call
from cellgauge_services.models.circuit.filter import ELEMENTS, MIDDLE
from cellgauge_services.models.circuit.model import warming

CURVE_POINTS, SOC_POINTS, PARTS = 51, 21, ELEMENTS + 1
POINT_SPACING_K, MOST_TEMPERATURE_POINTS = 10.0, 7
ROUNDS = 3

# Assumed: each halves a weight in the fit.
OUTLIER_V = 0.015  # That of a sample that misses by this much.
HEAVY_C_RATE = 0.4  # That of a sample under this load, at the coldest: errors grow with the load.
SHARP_BEND_V = 0.02  # The cost of a bend this sharp, so that resistance may soar near empty.


@dataclass(frozen=True)
class Samples:
    soc: Floats
    above_coldest_k: Floats
    drives: Floats
    """For each sample: the C-rate through each element, then the hysteresis state."""
    voltage_v: Floats
    weight: Floats


class Problem:
    """The fit of one set of samples, which can be solved again with some of them left out."""

    def __init__(self, samples: Samples, span_k: float, call: Call) -> None:
        self._points = int(min(np.ceil(span_k / POINT_SPACING_K) + 1, MOST_TEMPERATURE_POINTS))
        self._call, self._voltage_v = call, samples.voltage_v
        self._design = _design(samples, span_k, self._points)
        self._penalties, self._strengths = _penalties(self._points, span_k / (self._points - 1))
        load = np.abs(samples.drives[:, [0, MIDDLE]]).mean(axis=1)
        load *= warming(samples.above_coldest_k)
        self._weight = samples.weight / (1 + (load / HEAVY_C_RATE) ** 2)

    def solve(self, used: Bools) -> Floats:
        """The curve's points, followed by the tables'."""
        design, voltage_v = self._design[np.flatnonzero(used)], self._voltage_v[used]
        solution, miss_v = np.zeros(design.shape[1]), np.zeros(len(voltage_v))
        for round_ in range(1, ROUNDS + 1):
            self._call.check_wanted()
            weight = self._weight[used] / (1 + (miss_v / OUTLIER_V) ** 2)
            normal = design.T @ design.multiply(weight[:, None]) + self._penalty(solution)
            solver = _solve_signed if round_ == ROUNDS else _solve_free
            solution = solver(normal.toarray(), design.T @ (weight * voltage_v))
            miss_v = design @ solution - voltage_v
        return solution

    def split(self, solution: Floats) -> tuple[Floats, Floats]:
        """The curve, and the tables by temperature, SOC and element."""
        tables = solution[CURVE_POINTS:].reshape(self._points, SOC_POINTS, PARTS)
        return solution[:CURVE_POINTS], tables

    def misses(self, solution: Floats) -> tuple[Floats, Floats]:
        """The size of each sample's error, and the voltage across the elements there."""
        resistive = solution.copy()
        resistive[:CURVE_POINTS] = resistive[CURVE_POINTS + ELEMENTS :: PARTS] = 0
        return np.abs(self._design @ solution - self._voltage_v), abs(self._design) @ resistive

    def _penalty(self, solution: Floats) -> sparse.csr_array:
        bends = _differences(CURVE_POINTS, 2)
        costs = 1 / (1 + (self._penalties @ solution[CURVE_POINTS:] / SHARP_BEND_V) ** 2)
        tables = self._penalties.T @ sparse.diags_array(self._strengths * costs) @ self._penalties
        return sparse.csr_array(sparse.block_diag([1e-3 * bends.T @ bends, tables]))


def _solve_free(normal: Floats, target: Floats) -> Floats:
    return np.asarray(linalg.cho_solve(linalg.cho_factor(normal), target), np.float64)


def _solve_signed(normal: Floats, target: Floats) -> Floats:
    """With no table entry negative, and a curve that never falls."""
    rises = np.eye(len(target))
    rises[:CURVE_POINTS, :CURVE_POINTS] = np.tri(CURVE_POINTS)
    root = linalg.cholesky(rises.T @ normal @ rises)
    goal = linalg.solve_triangular(root, rises.T @ target, trans="T")
    return np.asarray(rises @ optimize.nnls(root, goal, maxiter=20 * len(goal))[0], np.float64)


def _neighbours(share: Floats, points: int) -> list[tuple[Ints, Floats]]:
    """The two table points around each share of the range, with their weights."""
    place = np.clip(share, 0, 1) * (points - 1)
    left = np.minimum(place.astype(np.int64), points - 2)
    return [(left, 1 - (place - left)), (left + 1, place - left)]


def _design(samples: Samples, span_k: float, points: int) -> sparse.csr_array:
    entries = _neighbours(samples.soc, CURVE_POINTS)
    drives = samples.drives * warming(samples.above_coldest_k)[:, None]
    for row, row_weight in _neighbours(samples.above_coldest_k / span_k, points):
        for column, weight in _neighbours(samples.soc, SOC_POINTS):
            first = CURVE_POINTS + (row * SOC_POINTS + column) * PARTS
            entries += [(first + k, row_weight * weight * drives[:, k]) for k in range(PARTS)]
    columns, values = (np.stack(part, axis=1).ravel() for part in zip(*entries, strict=True))
    starts = np.arange(len(drives) + 1) * len(entries)
    shape = (len(drives), CURVE_POINTS + points * SOC_POINTS * PARTS)
    return sparse.csr_array((values, columns, starts), shape=shape)


def _differences(points: int, order: int) -> sparse.csr_array:
    return sparse.csr_array(np.diff(np.eye(points), order, axis=0))


def _penalties(points: int, spacing_k: float) -> tuple[sparse.csr_array, Floats]:
    """The differences between table entries that should be small, and the cost of each."""
    every, hysteresis = np.eye(PARTS), np.eye(PARTS)[ELEMENTS:]
    closeness = (POINT_SPACING_K / spacing_k) ** 2
    terms = [  # cost, order in temperature, order in SOC, elements
        (5e-4, 0, 2, every),
        (5e-4 * closeness, 2, 0, every),
        (1e-3 * closeness, 1, 1, every),
        (1e-5 * closeness**2, 1, 0, every),
        (1e-6, 0, 1, every),
        (2e-3, 0, 1, hysteresis),
        (1e-8, 0, 0, every),
    ]
    blocks = [
        sparse.kron(sparse.kron(_differences(points, warm), _differences(SOC_POINTS, full)), parts)
        for _, warm, full, parts in terms
    ]
    costs = np.repeat([term[0] for term in terms], [block.shape[0] for block in blocks])
    return sparse.csr_array(sparse.vstack(blocks)), costs
