"""Similarity-based modelling (Perez et al., section 2.1), for any inputs and outputs.

An output is estimated as a weighted sum of known outputs, whose weights come from how alike the
inputs are. The model passes exactly through every known row.
"""

from typing import NamedTuple

import numpy as np

from cellgauge_services.core.arrays import Floats

EPSILON = 1e-6  # Perez et al. ask only for a very small positive number.


def similarity(first: Floats, second: Floats, radius: float) -> Floats:
    """Perez et al., Eq. 5, clamped at ε, between every row of `first` and of `second`."""
    distance: Floats = np.linalg.norm(first[:, None] - second[None], axis=2)
    return np.maximum(radius - distance, EPSILON)


class SimilarityModel(NamedTuple):
    inputs: Floats
    radius: float
    inverse: Floats

    @classmethod
    def of(cls, inputs: Floats, radius: float) -> "SimilarityModel":
        """`inputs` has a row for each known case. No two may be the same."""
        inverse = np.linalg.inv(similarity(inputs, inputs, radius))
        return cls(inputs, radius, inverse.astype(np.float64))

    def weights(self, queries: Floats) -> Floats:
        """Perez et al., Eqs. 3 and 4: a row of weights for each query."""
        raw = similarity(queries, self.inputs, self.radius) @ self.inverse
        weights: Floats = raw / raw.sum(axis=1, keepdims=True)
        return weights

    def fold(self, outputs: Floats) -> Floats:
        """Coefficients that need no inverse: an estimate is s·fold(outputs) / s·fold(1)."""
        return outputs @ self.inverse
