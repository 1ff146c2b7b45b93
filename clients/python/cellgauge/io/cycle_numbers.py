"""A file's own count of cycles."""

import numpy as np

from cellgauge.io.results import LogFile
from cellgauge.io.table import Floats


def rising_cycle_numbers(log: LogFile) -> Floats | None:
    """The file's own cycle number at each row, unless it restarts or never moves."""
    numbers = log.cycle_index
    if numbers is None or not (np.diff(numbers) >= 0).all():
        return None
    return numbers if 0 <= numbers[0] < numbers[-1] else None
