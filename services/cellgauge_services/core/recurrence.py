"""First-order lags over uneven steps."""

import numpy as np

from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.compiled import kernel


@kernel
def recur(kept: Floats, added: Floats) -> Floats:
    """`x[n] = kept[n] * x[n - 1] + added[n]`, from zero. Both arrays are equally long."""
    values, value = np.empty(len(added)), 0.0
    for row in range(len(added)):
        values[row] = value = kept[row] * value + added[row]
    return values
