"""The equations of Huang et al. 2017, and their average along a steady discharge.

V is in volts, V' in mV/s and positive while the voltage falls, SOC and SOH are fractions.
"""

import numpy as np

from cellgauge_services.core.arrays import Floats, Ints
from cellgauge_services.core.compiled import kernel

VOLTAGE, DROP, SOC, SOH = range(4)
"""The rows of `ranges`, each of which has a lowest value, a highest and a margin past them."""
RECENT_S = 300.0  # Assumed: SOC is averaged over this time, each point carried on by the charge.


@kernel
def state_of_charge(coefficients: Floats, voltage_v: float, drop_mv_per_s: float) -> float:
    """Eq. 9."""
    a, b, c = coefficients[0], coefficients[1], coefficients[2]
    return float(a * voltage_v + b / drop_mv_per_s + c)


@kernel
def state_of_health(coefficients: Floats, soc: float, drop_mv_per_s: float) -> float:
    """Eqs. 11 and 12. After a, b and c, the coefficients are A, B and those of α."""
    gain, offset, cubic = coefficients[3], coefficients[4], coefficients[5:]
    alpha = ((cubic[0] * soc + cubic[1]) * soc + cubic[2]) * soc + cubic[3]
    return float(alpha * (gain / drop_mv_per_s + offset))


@kernel
def _margins_past(ranges: Floats, quantity: int, value: float) -> float:
    low, high, margin = ranges[quantity, 0], ranges[quantity, 1], ranges[quantity, 2]
    return float(max(low - value, value - high, 0.0) / margin)


@kernel
def average(
    coefficients: Floats,
    ranges: Floats,
    time_s: Floats,
    voltage_v: Floats,
    charge_ah: Floats,
    rows: Ints,
    drops_mv_per_s: Floats,
    series: float,
    drop_scale: float,
    nominal_ah: float,
    allowed: float,
) -> tuple[int, int, float, float, float, float, float, float]:
    """The average over the points that lie at most `allowed` margins past any range.

    Returns the first and the last point used, their mean V, V' and SOH, the SOC at the last of
    `rows` (NaN if that is out of reach), and how many margins past a range SOH and SOC lie. With
    no point to use, the first lies after the last.
    """
    first, last, count, recent = 0, -1, 0, 0
    sums = np.zeros(8)
    for point in range(len(rows)):
        row, drop = rows[point], drops_mv_per_s[point] * drop_scale
        if count > 2:
            # Near empty, V and V' take values that they have mid-way in a worn cell.
            drawn = (sums[4] - count * charge_ah[row]) / (sums[SOH] * nominal_ah)
            if sums[SOC] / count - drawn < ranges[SOC, 0]:
                break
        if drop <= 0:
            continue
        cell_v = voltage_v[row] / series
        soc = state_of_charge(coefficients, cell_v, drop)
        soh = state_of_health(coefficients, soc, drop)
        past = max(_margins_past(ranges, VOLTAGE, cell_v), _margins_past(ranges, DROP, drop))
        past = max(past, _margins_past(ranges, SOC, soc), _margins_past(ranges, SOH, soh))
        if past <= allowed and soh > 0:
            first, last, count = first if count else point, point, count + 1
            sums[VOLTAGE] += cell_v
            sums[DROP] += drop
            sums[SOC] += soc
            sums[SOH] += soh
            sums[4] += charge_ah[row]
            sums[5] += past
            if time_s[rows[-1]] - time_s[row] <= RECENT_S:
                recent += 1
                sums[6] += soc
                sums[7] += charge_ah[row] - charge_ah[rows[-1]]
    soh, soh_past = sums[SOH] / count, sums[5] / count
    soc = (sums[6] - sums[7] / (soh * nominal_ah)) / recent
    end_past = _margins_past(ranges, VOLTAGE, voltage_v[rows[-1]] / series)
    soc_past = max(soh_past, end_past, _margins_past(ranges, SOC, soc))
    soc = soc if soc_past <= 1 else np.nan
    return first, last, sums[VOLTAGE] / count, sums[DROP] / count, soh, soc, soh_past, soc_past
