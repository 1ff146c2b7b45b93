"""Finds steady discharges, and measures the fall of voltage V' along them."""

import numpy as np

from cellgauge_services.core.arrays import Bools, Floats, Ints
from cellgauge_services.core.compiled import kernel
from cellgauge_services.signals.steady import constant_current

SPAN_S = 30.0
"""From Huang et al. 2017, section 2.4: V' is a fall over this time, however fast the log."""
SHORTEST_SPAN_S = 25.0
LONGEST_SPAN_S = 125.0

# Assumed: after a change of load the voltage falls faster for this long, whatever the health. That
# time is left out, unless the whole log is this short.
SETTLING_S, SHORT_LOG_S = 90.0, 330.0


@kernel
def steady_discharge(
    current_a: Floats, gap_before: Bools, stop: int, least_a: float, most_a: float
) -> tuple[int, int, float]:
    """The start, stop and mean current of the last steady discharge before row `stop`.

    Its last row draws from `least_a` to `most_a`. With no such row, start and stop are 0.
    """
    while stop > 0 and not least_a <= -current_a[stop - 1] <= most_a:
        stop -= 1
    if stop == 0:
        return 0, 0, 0.0
    start, mean_a = constant_current(current_a, gap_before, stop - 1, 0)
    return start, stop, -mean_a


@kernel
def voltage_drops(
    time_s: Floats, voltage_v: Floats, start: int, stop: int
) -> tuple[Ints, Floats, Floats]:
    """Huang et al. 2017, Eq. 3: the rows that have a V', V' in mV/s, and the span of each.

    The first moments of a discharge are left out, unless it is all of a short log.
    """
    rows = np.empty(stop - start, np.int64)
    drops, spans = np.empty(stop - start), np.empty(stop - start)
    count, earlier = 0, start
    if stop - start < len(time_s) or time_s[stop - 1] - time_s[start] > SHORT_LOG_S:
        while earlier < stop - 1 and time_s[earlier] - time_s[start] < SETTLING_S:
            earlier += 1
    for row in range(earlier + 1, stop):
        while time_s[row] - time_s[earlier + 1] >= SPAN_S - 0.5:
            earlier += 1
        span_s = time_s[row] - time_s[earlier]
        enough_s = SHORTEST_SPAN_S if row == stop - 1 else SPAN_S - 0.5
        if enough_s <= span_s <= LONGEST_SPAN_S:
            rows[count], spans[count] = row, span_s
            drops[count] = 1000 * (voltage_v[earlier] - voltage_v[row]) / span_s
            count += 1
    return rows[:count], drops[:count], spans[:count]


@kernel
def drop_noise_mv_per_s(voltage_v: Floats, rows: Ints, drops: Floats, spans_s: Floats) -> float:
    """One standard deviation of V', from its scatter or else from the voltage's rounding."""
    rounding_v = 1.0
    first = max(rows[0] - 1, 0)
    for row in range(first, min(first + 20, rows[-1] + 1)):
        while rounding_v > 1e-5:
            steps = voltage_v[row] / rounding_v
            if abs(steps - np.rint(steps)) < 1e-6:
                break
            rounding_v /= 10
    noise = 1000 * rounding_v / np.sqrt(6.0) / spans_s[0]
    if len(drops) > 3:
        # Second differences cancel the trend. Their size is about 2.2 deviations of V'.
        total = 0.0
        for point in range(2, len(drops)):
            total += abs(drops[point] - 2 * drops[point - 1] + drops[point - 2])
        noise = max(noise, total / (len(drops) - 2) / 2.2)
    return float(noise)
