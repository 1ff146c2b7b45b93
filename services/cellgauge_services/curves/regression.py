"""Local ridge regression of SOH, SOC and resistance on the shape of a window.

Each reference is compared with the window in two ways: by the charge it needs to reach the
window's voltages, and by the voltage it shows after the window's charges. The first is sharp where
the curve is steep, the second stays sound on a plateau. Each difference is reduced to a few
Legendre coefficients. The references' labels are regressed on those, with most weight on the
nearest, and read off where the difference is zero.
"""

import numpy as np
from numpy.typing import NDArray

from cellgauge_services.curves.window import SEGMENTS
from cellgauge_services.numerics.arrays import Floats, Ints
from cellgauge_services.numerics.compiled import vector_kernel

Singles = NDArray[np.float32]

CHARGE_TERMS, VOLTAGE_TERMS = 4, 5
TERMS = CHARGE_TERMS + VOLTAGE_TERMS
TARGETS = 3
"""SOH, SOC at the window's end, and the logarithm of resistance."""
COLUMNS = TERMS + TARGETS
SOH, LOG_RESISTANCE, LENGTH, START_SOC, SOC_SLOPE = range(5)
"""The rows of `labels`."""

NEIGHBOURS = 96
NEAR_SHARE, FEWEST_NEAR = 0.1, 5
"""The references that get most of the weight: a share of all, and a few more."""
RIDGE, SCARCITY_RIDGE = 0.003, 0.03
BETWEEN_CELLS = 0.5
"""Contrasts between whole cells rest on few cells, so they count this much less."""
BEYOND_V = 3.0
"""The slope, in volts per nominal capacity, given to a reference past its ends."""


def _legendre() -> Floats:
    places = (np.arange(SEGMENTS) + 0.5) / SEGMENTS * 2 - 1
    basis = np.linalg.qr(np.polynomial.legendre.legvander(places, VOLTAGE_TERMS))[0][:, 1:]
    return np.ascontiguousarray((basis * np.sign(basis[-1]) / np.sqrt(SEGMENTS)).T)


ORDERS = np.r_[1 : CHARGE_TERMS + 1, 1 : VOLTAGE_TERMS + 1].astype(np.float64)
# Higher orders are smaller by nature, and the voltage view counts half.
BASIS = _legendre()[ORDERS.astype(int) - 1] * ORDERS[:, None]
BASIS[CHARGE_TERMS:] /= 2
NOISE_GAINS = ORDERS**1.6
"""Higher orders are trusted less than white noise alone would warrant."""
UNIT_STRETCH = BASIS @ (np.arange(SEGMENTS) / SEGMENTS) * (ORDERS == 1)
UNIT_STRETCH[CHARGE_TERMS:] *= -1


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
def _compare_charges(
    window: Floats, width: float, offset_v: float, levels: Floats, reached: Singles
) -> Singles:
    """For every reference: the charge terms, where the window starts, and the change of each
    with an offset in voltage."""
    count = reached.shape[1]
    sums = np.zeros((2, CHARGE_TERMS + 1, count), np.float32)
    row = np.empty((2, count), np.float32)
    steepness = np.empty(SEGMENTS)
    total = 0.0
    for k in range(SEGMENTS):
        before, after = max(k - 1, 0), min(k + 1, SEGMENTS - 1)
        steepness[k] = max(window[after] - window[before], 0.0) / (after - before) + 1e-5
        total += steepness[k]
    for k in range(SEGMENTS):
        at, share = _locate(levels, window[k])
        up, up_share = _locate(levels, window[k] + offset_v)
        down, down_share = _locate(levels, window[k] - offset_v)
        f, g, h = np.float32(share), np.float32(up_share), np.float32(down_share)
        moved = np.float32((k + 0.5) / SEGMENTS * width)
        for j in range(count):
            row[0, j] = reached[at, j] + f * (reached[at + 1, j] - reached[at, j]) - moved
        for j in range(count):
            row[1, j] = np.float32(0.5) * (
                (reached[up, j] + g * (reached[up + 1, j] - reached[up, j]))
                - (reached[down, j] + h * (reached[down + 1, j] - reached[down, j]))
            )
        for term in range(CHARGE_TERMS + 1):
            weight = np.float32(
                BASIS[term, k] / width if term < CHARGE_TERMS else steepness[k] / total
            )
            for side in range(2):
                for j in range(count):
                    sums[side, term, j] += weight * row[side, j]
    return sums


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
def _describe(
    window: Floats, width: float, span: float, curve: Singles, length: float, start: float,
    drift: float, own: Floats, moved: Floats,
) -> None:  # fmt: skip
    """Fill in one reference's voltage terms, and their change with an offset."""
    last = len(curve) - 1
    per_point = last / length
    for k in range(SEGMENTS):
        place = (start + (k + 0.5) / SEGMENTS * width) * per_point
        inside = min(max(place, 0.0), last - 1e-6)
        point = int(inside)
        slope = (curve[point + 1] - curve[point]) * per_point
        voltage = curve[point] + slope * (inside - point) / per_point
        if place != inside:
            slope = BEYOND_V
            voltage += slope * (place - inside) / per_point
        gap, change = (voltage - window[k]) / span, slope * drift / span
        for term in range(CHARGE_TERMS, TERMS):
            own[term] += BASIS[term, k] * gap
            moved[term] += BASIS[term, k] * change


@vector_kernel
def _gather(
    window: Floats, width: float, span: float, offset_v: float, levels: Floats, reached: Singles,
    curves: Singles, labels: Floats, groups: Ints, left_out: int,
) -> tuple[Floats, Floats, Ints, int]:  # fmt: skip
    """The nearest references: terms and targets, their change with an offset, and their groups."""
    sums = _compare_charges(window, width, offset_v, levels, reached)
    distance = np.empty(len(groups))
    usable = 0
    for j in range(len(groups)):
        distance[j] = np.inf if groups[j] == left_out else 0.0
        usable += groups[j] != left_out
        for term in range(CHARGE_TERMS):
            distance[j] += (sums[0, term, j] * ORDERS[term]) ** 2
    farthest = _smallest(distance, NEIGHBOURS) if usable > NEIGHBOURS else 1e300
    own, moved = np.zeros((usable, COLUMNS)), np.zeros((usable, COLUMNS))
    chosen = np.empty(usable, np.int64)
    count = 0
    for j in range(len(groups)):
        if distance[j] <= farthest:
            for term in range(CHARGE_TERMS):
                own[count, term], moved[count, term] = sums[0, term, j], sums[1, term, j]
            start, drift = float(sums[0, CHARGE_TERMS, j]), float(sums[1, CHARGE_TERMS, j])
            length = labels[LENGTH, j]
            _describe(
                window, width, span, curves[j], length, start, drift, own[count], moved[count]
            )
            own[count, TERMS] = labels[SOH, j]
            own[count, TERMS + 1] = labels[START_SOC, j] + labels[SOC_SLOPE, j] * (start + width)
            own[count, TERMS + 2] = labels[LOG_RESISTANCE, j]
            moved[count, TERMS + 1] = labels[SOC_SLOPE, j] * drift
            chosen[count] = groups[j]
            count += 1
    return own[:count], moved[:count], chosen[:count], usable


@vector_kernel
def _add_outer(scatter: Floats, vector: Floats, weight: float) -> None:
    for a in range(COLUMNS):
        factor = weight * vector[a]
        for b in range(COLUMNS):
            scatter[a, b] += factor * vector[b]


@vector_kernel
def _weigh(own: Floats, usable: int) -> tuple[Floats, float]:
    """Weights that sum to one, and the distance to the nearest reference."""
    weights = np.zeros(len(own))
    nearest = np.inf
    for j in range(len(own)):
        for term in range(TERMS):
            weights[j] += (own[j, term] * ORDERS[term]) ** 2
        nearest = min(nearest, weights[j])
    reach = _smallest(weights, min(int(NEAR_SHARE * usable) + FEWEST_NEAR, len(own)))
    total = 0.0
    for j in range(len(own)):
        weights[j] = 1 / (1 + weights[j] / reach) ** 3
        total += weights[j]
    for j in range(len(own)):
        weights[j] /= total
    return weights, np.sqrt(nearest)


@vector_kernel
def _scatter(
    own: Floats, moved: Floats, groups: Ints, weights: Floats, stretch: float
) -> tuple[Floats, Floats]:
    """The weighted mean and scatter of terms and targets. A cell's references are adjacent."""
    mean, cell = np.zeros(COLUMNS), np.zeros(COLUMNS)
    scatter = np.zeros((COLUMNS, COLUMNS))
    for j in range(len(own)):
        for a in range(COLUMNS):
            mean[a] += weights[j] * own[j, a]
    cell_weight = 0.0
    for j in range(len(own)):
        for a in range(COLUMNS):
            own[j, a] -= mean[a]
            cell[a] += weights[j] * own[j, a]
        cell_weight += weights[j]
        _add_outer(scatter, own[j], weights[j])
        if j + 1 == len(own) or groups[j + 1] != groups[j]:
            _add_outer(scatter, cell, -BETWEEN_CELLS / (cell_weight + 1e-300))
            cell_weight = 0.0
            for a in range(COLUMNS):
                cell[a] = 0.0
    trace = scarcity = 0.0
    for term in range(TERMS):
        trace += scatter[term, term]
        cell[term] = UNIT_STRETCH[term]
    cell[TERMS] = mean[TERMS]
    _add_outer(scatter, cell, stretch**2)
    for j in range(len(own)):
        _add_outer(scatter, moved[j], weights[j])
        scarcity += weights[j] ** 2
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
            for j in range(len(own)):
                own[j, term] = moved[j, term] = 0.0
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
            for b in range(term + 1, COLUMNS):
                scatter[a, b] -= factor * scatter[term, b]
    result = np.empty(2 * TARGETS + 2)
    for target in range(TARGETS):
        result[target] = mean[TERMS + target]
        result[TARGETS + target] = np.sqrt(max(scatter[TERMS + target, TERMS + target], 0.0))
    result[2 * TARGETS], result[2 * TARGETS + 1] = np.sqrt(max(leverage, 0.0)), nearest
    return result
