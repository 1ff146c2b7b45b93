"""Array types."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


def floats(values: Sequence[float]) -> Floats:
    """A repeated field as a fresh, writable array, so that kernels see one type."""
    return np.array(values, dtype=np.float64)
