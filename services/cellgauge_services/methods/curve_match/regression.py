"""Local ridge regression of SOH, SOC and resistance on the shape of a window.

Each reference is compared with the window in two ways: by the charge it needs to reach the
window's voltages, and by the voltage it shows after the window's charges. The first is sharp where
the curve is steep, the second stays sound on a plateau. Each difference is reduced to a few
Legendre coefficients. The references' labels are regressed on those, with most weight on the
nearest, and read off where the difference is zero.

Tables have a column for each reference, so that the inner loops run across them and vectorise.
"""

import numpy as np
from numpy.typing import NDArray

from cellgauge_services.core.arrays import Floats, Ints
from cellgauge_services.core.compiled import vector_kernel
from cellgauge_services.methods.curve_match.window import SEGMENTS

Singles = NDArray[np.float32]

CHARGE_TERMS, VOLTAGE_TERMS = 4, 5
TERMS = CHARGE_TERMS + VOLTAGE_TERMS
TARGETS = 3  # SOH, SOC at the window's end, and the logarithm of resistance.
COLUMNS = TERMS + TARGETS
SOH, LOG_RESISTANCE, LENGTH, START_SOC, SOC_SLOPE = range(5)
"""The rows of `labels`."""
NEIGHBOURS = 96

# Assumed: how local the regression is, and how far it is shrunk to the neighbours' mean.
NEAR_SHARE, FEWEST_NEAR = 0.1, 5  # Most weight goes to a share of the references, and a few more.
RIDGE, SCARCITY_RIDGE = 0.003, 0.03  # The second counts more as fewer references hold the weight.
BETWEEN_CELLS = 0.5  # Contrasts between whole cells rest on few cells, and count this much less.
BEYOND_V = 3.0  # The slope, in volts per nominal capacity, given to a reference past its ends.


def _legendre() -> Floats:
    places = (np.arange(SEGMENTS) + 0.5) / SEGMENTS * 2 - 1
    basis = np.linalg.qr(np.polynomial.legendre.legvander(places, VOLTAGE_TERMS))[0][:, 1:]
    return np.ascontiguousarray((basis * np.sign(basis[-1]) / np.sqrt(SEGMENTS)).T)


ORDERS = np.r_[1 : CHARGE_TERMS + 1, 1 : VOLTAGE_TERMS + 1].astype(np.float64)
# Higher orders are smaller by nature, and the voltage view counts half.
BASIS = _legendre()[ORDERS.astype(int) - 1] * ORDERS[:, None]
BASIS[CHARGE_TERMS:] /= 2
NOISE_GAINS = ORDERS**1.6  # Assumed: higher orders weigh less than white noise would warrant.
# A straight ramp, in the first-order terms.
UNIT_STRETCH = BASIS @ (np.arange(SEGMENTS) / SEGMENTS) * (ORDERS == 1)
UNIT_STRETCH[CHARGE_TERMS:] *= -1
VOLTAGE_BASIS = BASIS[CHARGE_TERMS:].astype(np.float32)


@vector_kernel
def _locate(levels: Floats, value: float) -> tuple[int, float]:
    low, high = 0, len(levels) - 1
    while high - low > 1:
        middle = (low + high) // 2
        if levels[middle] <= value:
            low = middle
        else:
            high = middle
    return low, min(max((value - levels[low]) / (levels[high] - levels[low]), 0.0), 1.0)


@vector_kernel
def _project(basis: Singles, table: Singles) -> Singles:
    """The matrix product. `table` has a row for each segment."""
    terms = np.empty((len(basis), table.shape[1]), np.float32)
    for term in range(len(basis)):
        for j in range(table.shape[1]):
            total = np.float32(0)
            for k in range(SEGMENTS):
                total += basis[term, k] * table[k, j]
            terms[term, j] = total
    return terms


@vector_kernel
def _compare_charges(
    window: Floats, width: float, offset_v: float, levels: Floats, reached: Singles
) -> tuple[Singles, Singles]:
    """For every reference: the charge terms and where the window starts; and the change of each
    with an offset in voltage."""
    count = reached.shape[1]
    basis = np.empty((CHARGE_TERMS + 1, SEGMENTS), np.float32)
    gaps, changes = np.empty((SEGMENTS, count), np.float32), np.empty((SEGMENTS, count), np.float32)
    total = 0.0
    for k in range(SEGMENTS):
        before, after = max(k - 1, 0), min(k + 1, SEGMENTS - 1)
        steepness = max(window[after] - window[before], 0.0) / (after - before) + 1e-5
        basis[CHARGE_TERMS, k], total = steepness, total + steepness
    for k in range(SEGMENTS):
        basis[CHARGE_TERMS, k] /= total
        for term in range(CHARGE_TERMS):
            basis[term, k] = BASIS[term, k] / width
        at, share = _locate(levels, window[k])
        up, up_share = _locate(levels, window[k] + offset_v)
        down, down_share = _locate(levels, window[k] - offset_v)
        f, g, h = np.float32(share), np.float32(up_share), np.float32(down_share)
        moved = np.float32((k + 0.5) / SEGMENTS * width)
        for j in range(count):
            gaps[k, j] = reached[at, j] + f * (reached[at + 1, j] - reached[at, j]) - moved
            changes[k, j] = np.float32(0.5) * (
                (reached[up, j] + g * (reached[up + 1, j] - reached[up, j]))
                - (reached[down, j] + h * (reached[down + 1, j] - reached[down, j]))
            )
    return _project(basis, gaps), _project(basis, changes)


@vector_kernel
def _smallest(values: Floats, rank: int) -> float:
    """About the `rank`-th smallest of values that are above zero."""
    low, high = 1e-14, 1e6
    for _ in range(14):
        middle = np.sqrt(low * high)
        below = 0
        for j in range(len(values)):
            below += values[j] <= middle
        if below >= rank:
            high = middle
        else:
            low = middle
    return high


@vector_kernel
def _nearest(terms: Singles, groups: Ints, left_out: int) -> tuple[Ints, int]:
    """The references nearest by their charge terms, and how many there were to choose from."""
    distance = np.empty(len(groups))
    usable = 0
    for j in range(len(groups)):
        total = np.inf if groups[j] == left_out else 0.0
        for term in range(CHARGE_TERMS):
            total += (terms[term, j] * ORDERS[term]) ** 2
        distance[j], usable = total, usable + (groups[j] != left_out)
    farthest = _smallest(distance, NEIGHBOURS) if usable > NEIGHBOURS else 1e300
    chosen = np.empty(len(groups), np.int64)
    count = 0
    for j in range(len(groups)):
        chosen[count] = j
        count += distance[j] <= farthest
    return chosen[:count], usable


@vector_kernel
def _compare_voltages(
    window: Floats, width: float, curves: Singles, chosen: Ints, lengths: Floats, starts: Singles
) -> tuple[Singles, Singles]:
    """For each chosen reference: the voltage terms of its distance, and those of its slope."""
    count, last = len(chosen), np.float32(curves.shape[1] - 1)
    gaps, slopes = np.empty((SEGMENTS, count), np.float32), np.empty((SEGMENTS, count), np.float32)
    start, per_point = np.empty(count, np.float32), np.empty(count, np.float32)
    points, places = np.empty(count, np.uint32), np.empty(count, np.float32)
    for j in range(count):
        start[j], per_point[j] = starts[chosen[j]], last / lengths[chosen[j]]
    for k in range(SEGMENTS):
        moved, level = np.float32((k + 0.5) / SEGMENTS * width), np.float32(window[k])
        for j in range(count):
            places[j] = (start[j] + moved) * per_point[j]
            points[j] = np.int32(min(max(np.float32(0), places[j]), last - np.float32(1)))
        for j in range(count):
            row = np.uint64(chosen[j])
            gaps[k, j], slopes[k, j] = curves[row, points[j]], curves[row, points[j] + np.uint32(1)]
        for j in range(count):
            rise, inside = slopes[k, j] - gaps[k, j], min(max(places[j], np.float32(0)), last)
            gap = gaps[k, j] - level + rise * (inside - np.float32(points[j]))
            gaps[k, j] = gap + np.float32(BEYOND_V) * (places[j] - inside) / per_point[j]
            slopes[k, j] = rise * per_point[j] if places[j] == inside else np.float32(BEYOND_V)
    return _project(VOLTAGE_BASIS, gaps), _project(VOLTAGE_BASIS, slopes)


@vector_kernel
def _gather(
    window: Floats, width: float, span: float, offset_v: float, levels: Floats, reached: Singles,
    curves: Singles, labels: Floats, groups: Ints, left_out: int,
) -> tuple[Floats, Floats, Ints, int]:  # fmt: skip
    """The nearest references: terms and targets, their change with an offset, and their groups."""
    charges, changes = _compare_charges(window, width, offset_v, levels, reached)
    chosen, usable = _nearest(charges, groups, left_out)
    starts, drifts = charges[CHARGE_TERMS], changes[CHARGE_TERMS]
    gaps, slopes = _compare_voltages(window, width, curves, chosen, labels[LENGTH], starts)
    own, moved = np.empty((COLUMNS, len(chosen))), np.empty((COLUMNS, len(chosen)))
    for j in range(len(chosen)):
        at = np.uint64(chosen[j])
        for term in range(CHARGE_TERMS):
            own[term, j], moved[term, j] = charges[term, at], changes[term, at]
        for term in range(VOLTAGE_TERMS):
            own[CHARGE_TERMS + term, j] = gaps[term, j] / span
            moved[CHARGE_TERMS + term, j] = slopes[term, j] * drifts[at] / span
        own[TERMS, j], moved[TERMS, j] = labels[SOH, at], 0.0
        own[TERMS + 1, j] = labels[START_SOC, at] + labels[SOC_SLOPE, at] * (starts[at] + width)
        moved[TERMS + 1, j] = labels[SOC_SLOPE, at] * drifts[at]
        own[TERMS + 2, j], moved[TERMS + 2, j] = labels[LOG_RESISTANCE, at], 0.0
        chosen[j] = groups[at]
    return own, moved, chosen, usable


@vector_kernel
def _weigh(own: Floats, usable: int) -> tuple[Floats, float]:
    """Weights that sum to one, and the distance to the nearest reference."""
    count = own.shape[1]
    weights = np.empty(count)
    for j in range(count):
        distance = 0.0
        for term in range(TERMS):
            distance += (own[term, j] * ORDERS[term]) ** 2
        weights[j] = distance
    nearest = np.inf
    for j in range(count):
        nearest = min(nearest, weights[j])
    reach = _smallest(weights, min(int(NEAR_SHARE * usable) + FEWEST_NEAR, count))
    total = 0.0
    for j in range(count):
        weights[j] = 1 / (1 + weights[j] / reach) ** 3
        total += weights[j]
    for j in range(count):
        weights[j] /= total
    return weights, np.sqrt(nearest)


@vector_kernel
def _add_outer(scatter: Floats, vector: Floats, weight: float) -> None:
    for a in range(COLUMNS):
        for b in range(a, COLUMNS):
            scatter[a, b] += weight * vector[a] * vector[b]


@vector_kernel
def _centre(own: Floats, weights: Floats) -> tuple[Floats, float]:
    """Take the weighted mean out of each row. Returns the means, and the terms' total variance."""
    mean, variance = np.empty(COLUMNS), 0.0
    for a in range(COLUMNS):
        total = squares = 0.0
        for j in range(len(weights)):
            total += weights[j] * own[a, j]
        for j in range(len(weights)):
            own[a, j] -= total
            squares += weights[j] * own[a, j] ** 2
        mean[a], variance = total, variance + squares * (a < TERMS)
    return mean, variance


@vector_kernel
def _scatter(
    own: Floats, moved: Floats, groups: Ints, weights: Floats, stretch: float
) -> tuple[Floats, Floats]:
    """The weighted mean of terms and targets, and the upper triangle of their scatter.

    A cell's references are adjacent.
    """
    count = len(weights)
    mean, trace = _centre(own, weights)
    cell, scatter = np.zeros(COLUMNS), np.zeros((COLUMNS, COLUMNS))
    cell_weight = scarcity = 0.0
    for j in range(count):
        for a in range(COLUMNS):
            cell[a] += weights[j] * own[a, j]
        cell_weight, scarcity = cell_weight + weights[j], scarcity + weights[j] ** 2
        if j + 1 == count or groups[j + 1] != groups[j]:
            _add_outer(scatter, cell, -BETWEEN_CELLS / (cell_weight + 1e-300))
            cell_weight = 0.0
            for a in range(COLUMNS):
                cell[a] = 0.0
    for term in range(TERMS):
        trace, cell[term] = trace + scatter[term, term], UNIT_STRETCH[term]
    cell[TERMS] = mean[TERMS]
    _add_outer(scatter, cell, stretch**2)
    for a in range(COLUMNS):
        for b in range(a, COLUMNS):
            total = 0.0
            for j in range(count):
                total += weights[j] * (own[a, j] * own[b, j] + moved[a, j] * moved[b, j])
            scatter[a, b] += total
    for term in range(TERMS):
        scatter[term, term] += (RIDGE + SCARCITY_RIDGE * scarcity) * trace + 1e-12
    return mean, scatter


@vector_kernel
def regress(
    window: Floats, width: float, samples: int, noise_v: float, offset_v: float, stretch: float,
    levels: Floats, reached: Singles, curves: Singles, labels: Floats, groups: Ints, left_out: int,
) -> Floats:  # fmt: skip
    """Match a window of `width` against every reference outside group `left_out`.

    Each reference also stands for its copies that are `offset_v` higher or lower and `stretch`
    longer or shorter, since an unseen cell differs from the known ones in just those ways.
    Returns the three targets, the scatter left in each, the window's distance from the
    references' trend in standard deviations, and its distance from the nearest reference.
    """
    span = max(window[SEGMENTS - 1] - window[0], 1e-4)
    own, moved, chosen, usable = _gather(
        window, width, span, offset_v, levels, reached, curves, labels, groups, left_out
    )
    for term in range(TERMS):
        if ORDERS[term] >= samples:  # too few samples to show this order
            for j in range(len(chosen)):
                own[term, j] = moved[term, j] = 0.0
    weights, nearest = _weigh(own, usable)
    mean, scatter = _scatter(own, moved, chosen, weights, stretch)
    for term in range(TERMS):
        scatter[term, term] += (noise_v / span * NOISE_GAINS[term]) ** 2
    # Eliminating each term in turn conditions the targets on that term being zero.
    leverage = 0.0
    for term in range(TERMS):
        leverage += mean[term] ** 2 / scatter[term, term]
        for a in range(term + 1, COLUMNS):
            factor = scatter[term, a] / scatter[term, term]
            mean[a] -= factor * mean[term]
            for b in range(a, COLUMNS):
                scatter[a, b] -= factor * scatter[term, b]
    result = np.empty(2 * TARGETS + 2)
    for target in range(TARGETS):
        result[target] = mean[TERMS + target]
        result[TARGETS + target] = np.sqrt(max(scatter[TERMS + target, TERMS + target], 0.0))
    result[2 * TARGETS], result[2 * TARGETS + 1] = np.sqrt(max(leverage, 0.0)), nearest
    return result
