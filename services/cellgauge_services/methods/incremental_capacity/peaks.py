"""The highest peak and the local peak of an IC curve (Oyarbide et al. 2020, section 3.2)."""

from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.compiled import kernel

SHOULDER_SLOPE_PER_V2 = 2 / 54
"""From Oyarbide et al. 2020, Eq. 2: 2 Ah/V², for each ampere-hour of their 54 Ah cell."""
SLOPE_POINTS = 2  # The curve's slope is taken over this many points to either side.
LOCAL_PEAK_POINTS = 8  # A local peak lies at least half a span before the highest.

# Assumed: a peak counts if it stands this share, and so many deviations of noise, above the curve
# on both sides. A local peak must also stay below a share of the highest.
LEAST_PROMINENCE, NOISE_PROMINENCE, LOCAL_PEAK_SHARE = 0.01, 3.0, 0.9


@kernel
def highest_peak(ic_ah_per_v: Floats, side_points: float, noise_per_ic: float) -> int:
    """The highest point, or -1 unless the curve has `side_points` on each side, and falls there.

    A point's noise, as a share of its height, is `noise_per_ic` times that height.
    """
    if not len(ic_ah_per_v):
        return -1
    peak = 0
    for point in range(len(ic_ah_per_v)):
        if ic_ah_per_v[point] > ic_ah_per_v[peak]:
            peak = point
    height = ic_ah_per_v[peak]
    if min(peak, len(ic_ah_per_v) - 1 - peak) < side_points:
        return -1
    foot = height / (1 + max(LEAST_PROMINENCE, NOISE_PROMINENCE * noise_per_ic * height))
    before = after = False
    for point in range(len(ic_ah_per_v)):
        if ic_ah_per_v[point] < foot:
            before, after = before or point < peak, after or point > peak
    return peak if before and after else -1


@kernel
def local_peak(
    voltage_v: Floats, ic_ah_per_v: Floats, peak: int, nominal_ah: float, noise_per_ic: float
) -> int:
    """Eq. 2: where the curve's rise towards the highest `peak` first levels off, or -1.

    `nominal_ah` is divided by the square of the series count where the curve is a pack's.
    """
    if peak < 0:
        return -1
    threshold = SHOULDER_SLOPE_PER_V2 * nominal_ah
    lowest, rising = ic_ah_per_v[0], False
    for point in range(SLOPE_POINTS, peak - LOCAL_PEAK_POINTS):
        low, high, height = point - SLOPE_POINTS, point + SLOPE_POINTS, ic_ah_per_v[point]
        slope = (ic_ah_per_v[high] - ic_ah_per_v[low]) / (voltage_v[high] - voltage_v[low])
        lowest = min(lowest, height)
        prominence = max(LEAST_PROMINENCE, 2 * NOISE_PROMINENCE * noise_per_ic * height)
        if rising and slope < threshold and height > lowest * (1 + prominence):
            top = point - 1 if ic_ah_per_v[point - 1] > height else point
            return top if height < LOCAL_PEAK_SHARE * ic_ah_per_v[peak] else -1
        rising = slope > threshold
    return -1


@kernel
def longest_step_ah(charge_ah: Floats, voltage_v: Floats, at_v: float, width_v: float) -> float:
    """The most charge between two samples within a width of voltage around `at_v`."""
    longest = 0.0
    for row in range(1, len(charge_ah)):
        if voltage_v[row] >= at_v - width_v / 2 and voltage_v[row - 1] <= at_v + width_v / 2:
            longest = max(longest, charge_ah[row] - charge_ah[row - 1])
    return longest
