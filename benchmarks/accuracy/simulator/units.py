"""The units and the array type that the simulator's modules share."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

HOUR_S = 3600
DAY_S = 24 * HOUR_S
ZERO_CELSIUS_K = 273.15
