"""Rainflow counting of a signal that repeats (ASTM E1049, section 5.4.5)."""

import numpy as np

from cellgauge_services.core.arrays import Floats, Ints
from cellgauge_services.core.compiled import kernel


@kernel
def reversals(values: Floats, gate: float) -> Ints:
    """The rows at which the signal turns by more than `gate`, with its first and its last.

    The first and the last value must be the highest.
    """
    rows = np.zeros(len(values), np.int64)
    count, extreme, way = 1, 0, -1.0
    for row in range(1, len(values)):
        onward = way * (values[row] - values[extreme])
        if onward > 0:
            extreme = row
        elif -onward > gate:
            rows[count] = extreme
            count, extreme, way = count + 1, row, -way
    rows[count] = len(values) - 1
    return rows[: count + 1]


@kernel
def whole_cycles(turns: Floats) -> Ints:
    """A row for each cycle: the turn that opens it, its other end, and the turn that closes it.

    `turns` begin and end at their highest, so no half cycle is left over.
    """
    cycles = np.zeros((len(turns) // 2, 3), np.int64)
    stack = np.zeros(len(turns), np.int64)
    count = height = 0
    for turn in range(len(turns)):
        while height >= 2:
            first, second = stack[height - 2], stack[height - 1]
            if abs(turns[turn] - turns[second]) < abs(turns[second] - turns[first]):
                break
            cycles[count, 0], cycles[count, 1], cycles[count, 2] = first, second, turn
            count, height = count + 1, height - 2
        stack[height] = turn
        height += 1
    return cycles[:count]
