"""Array types."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

FEW_VALUES = 32
"""Assumed: fewer are quicker to read singly than through protobuf's export to NumPy."""


def floats(values: Sequence[float]) -> Floats:
    """A repeated field as a fresh, writable array, so that kernels see one type."""
    if len(values) < FEW_VALUES:
        return np.fromiter(values, np.float64, len(values))
    return np.array(values, dtype=np.float64)
