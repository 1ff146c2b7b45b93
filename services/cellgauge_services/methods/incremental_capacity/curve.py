"""The incremental-capacity (IC) curve, dQ/dV against voltage (Oyarbide et al. 2020, Eq. 1)."""

from typing import NamedTuple

import numpy as np

from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.compiled import kernel

PAPER_SPAN = 0.125
"""From Oyarbide et al. 2020: 30 samples of 30 s at C/2, as a share of nominal capacity."""
SPAN_RANGE = (0.005, 0.5)
STEPS_PER_SPAN = 16
SMOOTHING_STEPS = 2  # Each end of a difference is the mean voltage over this many steps.
MOST_STEPS = 8000
ROUGHNESS_PER_NOISE = 1.78
"""Derived: the mean size of half a third difference of white noise is √(10/π) deviations."""


class Rise(NamedTuple):
    """A steady charge, cleaned so that voltage rises strictly with charge."""

    charge_ah: Floats
    voltage_v: Floats
    noise_v: float
    """One standard deviation of a logged voltage."""
    sample_ah: float
    """The mean charge between logged samples."""


class IcCurve(NamedTuple):
    """Points that lie a sixteenth of the span apart in charge. Empty if the charge is too short."""

    voltage_v: Floats
    ic_ah_per_v: Floats
    span_ah: float


def clean(charge_ah: Floats, voltage_v: Floats) -> Rise:
    """Take the glitches, repeats and dips out of two or more samples."""
    return Rise(*_clean(charge_ah, voltage_v))


def incremental_capacity(rise: Rise, span_ah: float) -> IcCurve:
    return IcCurve(*_differences(rise.charge_ah, rise.voltage_v, span_ah), span_ah)


@kernel
def _clean(charge_ah: Floats, voltage_v: Floats) -> tuple[Floats, Floats, float, float]:
    size = len(charge_ah)
    pooled_ah, pooled_v, weights = np.empty(size), np.empty(size), np.empty(size)
    count, roughness, counted_ah, earlier_off_v = 0, 0.0, 0.0, 0.0
    for row in range(size):
        at_ah, at_v, weight = charge_ah[row], voltage_v[row], 1.0
        if 0 < row < size - 1:
            before, after = voltage_v[row - 1], voltage_v[row + 1]
            width_ah = max(charge_ah[row + 1] - charge_ah[row - 1], 1e-300)
            share = min(max((at_ah - charge_ah[row - 1]) / width_ah, 0.0), 1.0)
            line_v = before + share * (after - before)
            # A glitch lies outside its neighbours, by much more than the noise seen so far.
            off_v, noise_v = at_v - line_v, roughness / max(counted_ah, 1e-300)
            # Noise shows in how that offset changes, which a steady bend in the curve does not.
            # Weighing by charge keeps the sharp start of a charge from counting for much.
            rough_v = abs(off_v - earlier_off_v) / ROUGHNESS_PER_NOISE
            roughness += width_ah * min(rough_v, 4 * noise_v + 1e-4 * at_v)
            counted_ah, earlier_off_v = counted_ah + width_ah, off_v
            if abs(off_v) > abs(after - before) + 5 * noise_v:
                continue
        elif size > 2 and (at_v > voltage_v[2] if row == 0 else at_v < voltage_v[row - 2]):
            continue
        # Pooling adjacent violators: a repeat or a dip merges with the samples before it.
        while count and (at_v <= pooled_v[count - 1] or at_ah <= pooled_ah[count - 1]):
            count -= 1
            weight += weights[count]
            at_ah += (pooled_ah[count] - at_ah) * weights[count] / weight
            at_v += (pooled_v[count] - at_v) * weights[count] / weight
        pooled_ah[count], pooled_v[count], weights[count] = at_ah, at_v, weight
        count += 1
    sample_ah = (charge_ah[size - 1] - charge_ah[0]) / (size - 1)
    return pooled_ah[:count], pooled_v[:count], roughness / max(counted_ah, 1e-300), sample_ah


@kernel
def _differences(charge_ah: Floats, voltage_v: Floats, span_ah: float) -> tuple[Floats, Floats]:
    step_ah = span_ah / STEPS_PER_SPAN
    length = (charge_ah[-1] - charge_ah[0]) / step_ah if len(charge_ah) > 1 else 0.0
    if not STEPS_PER_SPAN + SMOOTHING_STEPS <= length <= MOST_STEPS:
        return np.empty(0), np.empty(0)
    # The running integral of the voltage, above the first, at each step.
    areas = np.empty(int(length) + 1)
    row, area = 0, 0.0
    for step in range(len(areas)):
        at_ah = charge_ah[0] + step * step_ah
        while row < len(charge_ah) - 2 and charge_ah[row + 1] < at_ah:
            mean_v = (voltage_v[row] + voltage_v[row + 1]) / 2 - voltage_v[0]
            area += mean_v * (charge_ah[row + 1] - charge_ah[row])
            row += 1
        slope = (voltage_v[row + 1] - voltage_v[row]) / (charge_ah[row + 1] - charge_ah[row])
        into_ah = at_ah - charge_ah[row]
        areas[step] = area + into_ah * (voltage_v[row] - voltage_v[0] + slope * into_ah / 2)
    size = len(areas) - STEPS_PER_SPAN - SMOOTHING_STEPS
    centres_v, ic_ah_per_v = np.empty(size), np.empty(size)
    width_ah = SMOOTHING_STEPS * step_ah
    for low in range(size):
        high = low + STEPS_PER_SPAN
        low_v = (areas[low + SMOOTHING_STEPS] - areas[low]) / width_ah
        high_v = (areas[high + SMOOTHING_STEPS] - areas[high]) / width_ah
        centres_v[low] = voltage_v[0] + (low_v + high_v) / 2
        ic_ah_per_v[low] = span_ah / max(high_v - low_v, 1e-9)
    return centres_v, ic_ah_per_v
