"""Gaussian-process regression for one query on a few dozen rows.

No setting is fitted. A small family of processes is averaged, each weighted by how well it
explains the rows, and the spread comes from leave-one-out errors near the query.
"""

import math
from typing import NamedTuple

import numpy as np

from cellgauge_services.core.arrays import Floats

# Chosen on the six sets in docs/methods/fade.md. A kernel is a length scale, and the weights of the
# curved and the straight part: from local to linear.
KERNELS = ((1.0, 1.0, 1.0), (3.0, 1.0, 3.0), (3.0, 0.01, 3.0))
NOISE_LEVELS = np.array([0.02, 0.08, 0.3, 1.0, 3.0])[:, None]
WHITENING_FLOOR = 0.05
NEAR_SHARE = 0.3  # Of the rows.
SMALLEST_DEVIATION = 0.01  # Assumed: the floor of the spread; no life is foretold within 1 %.


class Prediction(NamedTuple):
    mean: float
    variance: float
    nearness: Floats
    """Each row's weight in the local error, adding up to 1."""


def standardised(features: Floats, query: Floats) -> Floats:
    """Each row's distance from the query, in standard deviations of the rows."""
    scaled: Floats = (features - query) / (features.std(axis=0) + 1e-4)
    return scaled


def predict(rows: Floats, targets: Floats, known_variances: Floats) -> Prediction:
    """`rows` are `standardised` features, and `known_variances` the targets' own errors."""
    centre, scale = float(targets.mean()), float(targets.std()) + SMALLEST_DEVIATION
    distances = (rows**2).mean(axis=1)
    nearness = np.exp(-np.minimum(distances / (np.quantile(distances, NEAR_SHARE) + 1e-9), 50.0))
    scaled = (targets - centre) / scale
    fits = [
        _fit(covariance + np.diag(known_variances / scale**2), towards, own, scaled, nearness)
        for covariance, towards, own in _covariances(rows)
    ]
    likelihood, means, variances = np.concatenate(fits, axis=1)
    weights = np.exp(likelihood - likelihood.max())
    weights /= weights.sum()
    mean = float(weights @ means)
    variance = float(weights @ (variances + (means - mean) ** 2))
    variance = max(variance * scale**2, SMALLEST_DEVIATION**2)
    return Prediction(centre + scale * mean, variance, nearness / nearness.sum())


def _covariances(features: Floats) -> list[tuple[Floats, Floats, float]]:
    """For each kernel: among the rows, from the rows to the query, and of the query itself."""
    width = features.shape[1]
    squares = (features**2).mean(axis=1)
    apart = np.maximum(squares[:, None] + squares - 2 * features @ features.T / width, 0.0)
    centred = features - features.mean(axis=0)
    spreads, directions = np.linalg.eigh(centred.T @ centred / len(features))
    whiten = directions / np.sqrt(np.maximum(spreads, 0.0) + WHITENING_FLOOR)
    whiten /= math.sqrt(max(float((centred @ whiten).var(axis=0).sum()), 1.0))
    rows, query = centred @ whiten, -features.mean(axis=0) @ whiten
    return [
        (
            1 + curved * np.exp(-apart / (2 * length**2)) + straight * rows @ rows.T,
            1 + curved * np.exp(-squares / (2 * length**2)) + straight * rows @ query,
            1 + curved + straight * float(query @ query),
        )
        for length, curved, straight in KERNELS
    ]


def _fit(
    covariance: Floats, towards: Floats, own: float, targets: Floats, nearness: Floats
) -> Floats:
    """The log-likelihood, the mean and the variance at each noise level."""
    count = len(targets)
    values, vectors = np.linalg.eigh(covariance)
    inverse = 1 / (np.maximum(values, 0.0) + NOISE_LEVELS)
    rotated, rotated_towards = targets @ vectors, towards @ vectors
    power = inverse @ rotated**2 / max(count - 1, 1) + 1e-12
    likelihood = (np.log(inverse).sum(axis=1) - count * np.log(power)) / 2
    left_out = ((inverse * rotated) @ vectors.T) ** 2 / (inverse @ (vectors**2).T)
    local_power = (left_out @ nearness + 2 * power) / (nearness.sum() + 2)
    unexplained = np.maximum(own - inverse @ rotated_towards**2, 0.0) + NOISE_LEVELS[:, 0]
    return np.array([likelihood, inverse @ (rotated * rotated_towards), unexplained * local_power])
