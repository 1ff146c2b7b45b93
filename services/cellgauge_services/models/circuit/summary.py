"""What the filter's hypotheses amount to: SOC and SOH with their intervals, and signs of misfit."""

import math

from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.compiled import row_kernel
from cellgauge_services.core.intervals import Z90
from cellgauge_services.models.circuit import filter as kalman
from cellgauge_services.models.circuit.filter import MEAN, SOC, SOC_RATE, TEMPERATURE, WEIGHT

# The columns of a summary. An estimate takes three. The SOH is NaN until the log tells it.
SOC_AT, SOH_AT, LAST_C, OUTSIDE_K, IS_INFERRED, DISTANCE, SIGN, RESISTANCE = 0, 3, *range(6, 12)
IS_WEAK, IS_UNCALIBRATED, SIZE = range(12, 15)
INTERVAL_FACTOR, HAS_TEMPERATURE, PACK_ERROR, CALIBRATED_SOH, SCALE_ERROR = range(5)
"""What a summary needs to know of the circuit and the battery, beside the filter's settings."""

# Assumed: what is added to the filter's own 90 % half-width of SOC.
LEAST_HALF_WIDTH = 0.005  # The floor: "full" and "empty" differ from one test to the next.
WORN_CURVE_HALF_WIDTH = 0.015  # Wear reshapes the open-circuit curve, most of all near empty.
SOC_PER_OUTSIDE_K = 0.003  # For each kelvin past the calibrated range.
UNKNOWN_TEMPERATURE_SOC = 0.025  # Where the temperature had to be inferred from the resistance.
STALE_TEMPERATURE_K2 = 0.6  # It is inferred from this variance: two minutes without a reading.
WIDENING_DISTANCE, UNLIKE_HALF_WIDTH = 1.0, 0.3  # For each unit of distance past the first.
WEAK_HALF_WIDTH = 0.1  # Assumed: a wider interval draws a warning.
# Assumed shares of the capacity: SOH is given below this standard deviation, and with this floor on
# its error. Wear bends the voltage curve, which the filter takes for a change of capacity.
WIDEST_SOH_SPREAD, SOH_MODEL_ERROR = 0.05, 0.03


@row_kernel
def summarise(bank: Floats, memory: Floats, settings: Floats, facts: Floats, out: Floats) -> None:
    count = int(memory[kalman.HYPOTHESES])
    out[LAST_C] = last_c = _mean(bank, count, TEMPERATURE)
    outside_k = max(settings[kalman.COLDEST_C] - last_c, last_c - settings[kalman.WARMEST_C], 0.0)
    is_inferred = bank[0, TEMPERATURE, TEMPERATURE] > STALE_TEMPERATURE_K2
    out[OUTSIDE_K] = outside_k * facts[HAS_TEMPERATURE]
    out[IS_INFERRED] = is_inferred or not facts[HAS_TEMPERATURE]
    _find_misfit(bank, count, memory, out)
    extra = math.sqrt(
        (UNKNOWN_TEMPERATURE_SOC * out[IS_INFERRED] + SOC_PER_OUTSIDE_K * out[OUTSIDE_K]) ** 2
        + (UNLIKE_HALF_WIDTH * max(out[DISTANCE] - WIDENING_DISTANCE, 0.0)) ** 2
        + facts[PACK_ERROR] ** 2
    )
    out[SOC_AT], out[SOC_AT + 1], out[SOC_AT + 2] = state_of_charge(
        bank, count, facts[INTERVAL_FACTOR]
    )
    _widen(out, SOC_AT, extra, 1.0)
    out[IS_WEAK] = out[SOC_AT + 2] - out[SOC_AT + 1] > 2 * WEAK_HALF_WIDTH
    lowest, highest = settings[kalman.LOWEST_SOC] - 0.03, settings[kalman.HIGHEST_SOC] + 0.03
    out[IS_UNCALIBRATED] = not lowest <= out[SOC_AT] <= highest
    _widen(out, SOC_AT, facts[SCALE_ERROR], 1.0)
    soh, share = _state_of_health(bank, count, facts[CALIBRATED_SOH])
    out[SOH_AT] = out[SOH_AT + 1] = out[SOH_AT + 2] = soh
    if soh == soh:
        _widen(out, SOH_AT, soh * math.hypot(share, 2 * extra), math.inf)
        _widen(out, SOH_AT, soh * facts[SCALE_ERROR], math.inf)


@row_kernel
def state_of_charge(bank: Floats, count: int, factor: float) -> tuple[float, float, float]:
    """The mean of the hypotheses, with the 5 and 95 % points of their mixture."""
    value = _mean(bank, count, SOC)
    least = LEAST_HALF_WIDTH + WORN_CURVE_HALF_WIDTH * (1 - value) ** 2
    below = factor * max(value - _quantile(bank, count, -1.0), 0.0)
    above = factor * max(_quantile(bank, count, 1.0) - value, 0.0)
    return value, value - math.hypot(below, least), value + math.hypot(above, least)


@row_kernel
def _mean(bank: Floats, count: int, state: int) -> float:
    total = 0.0
    for index in range(count):
        total += bank[index, WEIGHT, 0] * bank[index, MEAN, state]
    return total


@row_kernel
def _quantile(bank: Floats, count: int, side: float) -> float:
    """Searches between the hypotheses' own quantiles, by Newton's method or else by halving."""
    low, high = math.inf, -math.inf
    for index in range(count):
        own = bank[index, MEAN, SOC] + side * Z90 * math.sqrt(bank[index, SOC, SOC])
        low, high = min(low, own), max(high, own)
    place = (low + high) / 2
    for _ in range(60):
        miss, density = -0.5 - 0.45 * side, 1e-300
        for index in range(count):
            width = math.sqrt(2 * bank[index, SOC, SOC])
            distance = (bank[index, MEAN, SOC] - place) / width
            miss += bank[index, WEIGHT, 0] * math.erfc(distance) / 2
            density += bank[index, WEIGHT, 0] * math.exp(-(distance**2)) / width
        if abs(miss) < 1e-9:
            break
        low, high = (place, high) if miss < 0 else (low, place)
        place -= miss * math.sqrt(math.pi) / density
        place = place if low < place < high else (low + high) / 2
    return min(max(place, -0.5), 1.5)


@row_kernel
def _widen(out: Floats, at: int, extra: float, highest: float) -> None:
    """As `Interval.widened`, and then clipped."""
    value = out[at]
    out[at + 1] = min(max(value - math.hypot(value - out[at + 1], extra), 0.0), highest)
    out[at + 2] = min(max(value + math.hypot(out[at + 2] - value, extra), 0.0), highest)
    out[at] = min(max(value, 0.0), highest)


@row_kernel
def _find_misfit(bank: Floats, count: int, memory: Floats, out: Floats) -> None:
    """The worst of four signs, each scaled so that a worn cell of the profile's type is below 1."""
    out[RESISTANCE] = max(1 + _mean(bank, count, kalman.FAST_GAIN), 1e-3)
    distances = (
        math.sqrt(memory[kalman.MISFIT] / 0.5),
        abs(_mean(bank, count, kalman.REST_BIAS)) / 4,
        abs(math.log(out[RESISTANCE] / 1.1)) / 0.5,
        abs(math.log(max(_mean(bank, count, SOC_RATE), 1e-3) / 1.15)) / 0.35,
    )
    out[DISTANCE] = -1.0
    for sign in range(len(distances)):
        if distances[sign] > out[DISTANCE]:
            out[DISTANCE], out[SIGN] = distances[sign], sign


@row_kernel
def _state_of_health(bank: Floats, count: int, calibrated_soh: float) -> tuple[float, float]:
    """From how fast the SOC moves per unit of charge, with the prior's pull taken out again.

    The second is its 90 % error, as a share.
    """
    rate, variance = _mean(bank, count, SOC_RATE), 0.0
    for index in range(count):
        apart = bank[index, MEAN, SOC_RATE] - rate
        variance += bank[index, WEIGHT, 0] * (bank[index, SOC_RATE, SOC_RATE] + apart**2)
    if not 0 < variance <= WIDEST_SOH_SPREAD**2:
        return math.nan, 0.0
    learnt = 1 - variance / kalman.SOC_RATE_SPREAD**2
    rate = 1 + (rate - 1) / learnt
    return calibrated_soh / rate, math.hypot(
        Z90 * math.sqrt(variance / learnt) / rate, SOH_MODEL_ERROR
    )
