"""A Gaussian-sum filter (Alspach and Sorenson 1972) over an equivalent circuit (Plett 2004).

Each hypothesis about the SOC is a Kalman filter. Beside the SOC it tracks whatever else could
explain the voltage, so that its variance is not understated. Currents are C-rates. All that one
sample hands to the next lies in `memory` and `bank`, so a log may be cut anywhere.
"""

import math
from typing import TypeVar

import numpy as np

from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.compiled import kernel, long_kernel, row_kernel

Number = TypeVar("Number", float, Floats)

# Each hypothesis stores its covariance matrix, then a row of means, then its weight in a last row.
# The lags and gains are departures from the circuit's own values.
SOC, MIDDLE_LAG, SLOW_LAG, HYSTERESIS, FAST_GAIN, SLOW_GAIN = range(6)
OFFSET, SOC_RATE, REST_BIAS, LOAD_BIAS, TEMPERATURE, STATES = range(6, 12)
MEAN, WEIGHT = STATES, STATES + 1  # The rows after the covariances.
# `memory` opens with the currents through the five elements.
CURRENT, TRANSFER, FAST, MIDDLE, SLOW, TIME, ROUGHNESS, MISFIT, SEEN_S, HYPOTHESES = range(10)
MEMORY_SIZE, ELEMENTS = 10, 5  # The counts of the indexes above.
# `settings` holds the circuit's scalars.
FAST_S, MIDDLE_S, SLOW_S, COLDEST_C, WARMEST_C, REST_ERROR_V, LOAD_ERROR = range(7)
LOWEST_BRANCH, HIGHEST_BRANCH, LOWEST_SOC, HIGHEST_SOC = range(7, 11)

FRESH_HYPOTHESES = 25  # About one for every 4 points of SOC.
MOST_HYPOTHESES = 5  # Kept between samples, which bounds the resume token.
BANK_SHAPE = (FRESH_HYPOTHESES + 1, STATES + 2, STATES)  # The fresh hypotheses and an old one.

# Assumed: the circuit's form, which calibration shares. The fitted tables hold the rest.
TRANSFER_C_RATE = 0.5  # Above this, charge transfer grows with the current's logarithm.
HYSTERESIS_SOC = 0.05  # The SOC over which the rest voltage changes branch.
WARMING_PER_K = 0.025  # The share of resistance lost a kelvin.
# Assumed: the states before any sample. The wider their spreads, the wider a short log's interval.
USUAL_WEAR = 0.15  # A battery in use seldom has less resistance than the calibrated one.
GAIN_SPREAD, GAIN_CORRELATION = 0.5, 0.975  # Wear raises fast and slow resistances much alike.
OFFSET_C_RATE, SOC_RATE_SPREAD, UNSEEN_C_RATE = 0.01, 0.12, 1.0
# Assumed: the circuit's errors persist, so each sample narrows the SOC far less than its scatter
# suggests. The factors multiply the calibrated errors, which last over this SOC and time.
REST_BIAS_FACTOR, LOAD_BIAS_FACTOR, LOAD_NOISE_FACTOR = 1.2, 3.0, 8.0
REST_BIAS_SOC, LOAD_BIAS_S = 0.25, 50.0
KNEE_SOC = 0.02  # The uncertainty of where, near empty, resistance begins to soar.
IDLE_C_RATE = 0.1  # The curve is placed by runs under load, and is less sure below this.
OUTLIER_SIGMAS = 4.0  # A sample that misses by more loses weight.
# Assumed: when a long step makes the filter seek the SOC afresh.
UNWATCHED_S = 120.0  # A longer step may hide a load.
HIDDEN_LOAD_S = 7200.0  # By now, an unwatched battery has as likely been used as not.
GAP_SOC = 0.02  # A long step whose charge is less sure than this is never integrated.
FORGOTTEN_S = 864_000.0  # Ten days.


@kernel
def lag_weights(step_s: Number, time_constant_s: float) -> tuple[Number, Number, Number]:
    """How an RC pair's current follows from its last, the cell's last and the cell's new one."""
    ratio = step_s / time_constant_s + 1e-12
    lost = -np.expm1(-ratio)
    return 1 - lost, lost / ratio - 1 + lost, 1 - lost / ratio


@row_kernel
def _pin(hypothesis: Floats, state: int, mean: float, spread: float) -> None:
    """Forget what is known of one state."""
    for other in range(STATES):
        hypothesis[state, other] = hypothesis[other, state] = 0.0
    hypothesis[state, state], hypothesis[MEAN, state] = spread * spread, mean


@row_kernel
def _copy(target: Floats, source: Floats) -> None:
    for row in range(STATES + 2):
        for column in range(STATES):
            target[row, column] = source[row, column]


@row_kernel
def _round_covariances(bank: Floats, count: int) -> None:
    """To the single precision of a resume token, so that a log may be cut anywhere."""
    for index in range(count):
        for row in range(STATES):
            for column in range(STATES):
                bank[index, row, column] = np.float32(bank[index, row, column])


@row_kernel
def _merge(into: Floats, other: Floats) -> None:
    """Replace two hypotheses by one with the same mean and covariance."""
    into[WEIGHT, 0] += other[WEIGHT, 0]
    share = other[WEIGHT, 0] / into[WEIGHT, 0]
    for row in range(STATES):
        apart = share * (1 - share) * (other[MEAN, row] - into[MEAN, row])
        for column in range(row + 1):
            own = into[row, column] + share * (other[row, column] - into[row, column])
            own += apart * (other[MEAN, column] - into[MEAN, column])
            into[row, column] = into[column, row] = own
    for row in range(STATES):
        into[MEAN, row] += share * (other[MEAN, row] - into[MEAN, row])


@row_kernel
def _reduce(bank: Floats, count: int, most: float) -> int:
    """Merge hypotheses that say the same, and then the most alike until `most` are left."""
    while count > 1:
        least, into, other = math.inf, 0, 1
        for first in range(count):
            for second in range(first + 1, count):
                one, two = bank[first, WEIGHT, 0], bank[second, WEIGHT, 0]
                apart = bank[first, MEAN, SOC] - bank[second, MEAN, SOC]
                variance = bank[first, SOC, SOC] + bank[second, SOC, SOC]
                cost = one * two * apart * apart / ((one + two) * variance)
                if cost < least:
                    least, into, other = cost, first, second
        if count <= most and least > 0.01:
            break
        _merge(bank[into], bank[other])
        count -= 1
        _copy(bank[other], bank[count])
    return count


@row_kernel
def _spawn(bank: Floats, count: int, settings: Floats, weight: float) -> int:
    """Spread new hypotheses over every SOC, keeping the old estimates of cell and sensor."""
    old, fresh = bank[FRESH_HYPOTHESES], bank[0]
    _reduce(bank, count, 1.0)
    _copy(old, fresh)
    span_k = settings[WARMEST_C] - settings[COLDEST_C]
    for state, mean, spread in (
        (SOC, 0.0, 0.6 / FRESH_HYPOTHESES),
        (MIDDLE_LAG, 0.0, UNSEEN_C_RATE),
        (SLOW_LAG, 0.0, UNSEEN_C_RATE),
        (HYSTERESIS, (settings[LOWEST_BRANCH] + settings[HIGHEST_BRANCH]) * 0.4, 0.6),
        (REST_BIAS, 0.0, 1.0),
        (LOAD_BIAS, 0.0, 1.0),
        (TEMPERATURE, settings[COLDEST_C] + span_k / 2, max(span_k / 3, 8.0)),
        (FAST_GAIN, USUAL_WEAR, GAIN_SPREAD),
        (SLOW_GAIN, USUAL_WEAR, GAIN_SPREAD),
        (OFFSET, 0.0, OFFSET_C_RATE),
        (SOC_RATE, 1.0, SOC_RATE_SPREAD),
    ):
        if not (count and FAST_GAIN <= state <= SOC_RATE):
            _pin(fresh, state, mean, spread)
    if not count:
        shared = GAIN_CORRELATION * GAIN_SPREAD**2
        fresh[FAST_GAIN, SLOW_GAIN] = fresh[SLOW_GAIN, FAST_GAIN] = shared
    fresh[WEIGHT, 0], old[WEIGHT, 0] = weight / FRESH_HYPOTHESES, 1 - weight
    for index in range(1, FRESH_HYPOTHESES):
        _copy(bank[index], fresh)
        bank[index, MEAN, SOC] = index / (FRESH_HYPOTHESES - 1)
    return FRESH_HYPOTHESES + (weight < 1)


@row_kernel
def _transition(step: Floats, settings: Floats, memory: Floats, step_s: float, now: float) -> None:
    """Move the RC pairs on. Fill in each state's share kept, input, noise and unseen load."""
    before = memory[CURRENT]
    moved = (before + now) * step_s / 7200
    unseen = math.sqrt((memory[ROUGHNESS] + (now - before) ** 2) / 6) * step_s / (step_s + 2)
    for pair in range(3):
        kept, old, new = lag_weights(step_s, settings[FAST_S + pair])
        memory[FAST + pair] = kept * memory[FAST + pair] + old * before + new * now
        if pair:
            step[0, pair], step[3, pair] = kept, unseen * (1 - kept)
    step[0, SOC], step[3, SOC] = 1.0, unseen * step_s / 3600
    step[0, TEMPERATURE], step[2, TEMPERATURE] = 1.0, min(step_s, 3600.0) * 0.005
    # The others forget their past at these rates, and drift about these centres.
    for state, rate, centre, spread in (
        (HYSTERESIS, abs(moved) / HYSTERESIS_SOC, math.copysign(1.0, moved), 0.1),
        (FAST_GAIN, abs(moved) / 20, 0.0, GAIN_SPREAD),
        (SLOW_GAIN, abs(moved) / 20, 0.0, GAIN_SPREAD),
        (OFFSET, step_s / FORGOTTEN_S, 0.0, OFFSET_C_RATE),
        (SOC_RATE, abs(moved) / 2000, 1.0, SOC_RATE_SPREAD),
        (REST_BIAS, abs(moved) / REST_BIAS_SOC + step_s / FORGOTTEN_S, 0.0, 1.0),
        (LOAD_BIAS, step_s / LOAD_BIAS_S, 0.0, 1.0),
    ):
        lost = -math.expm1(-rate)
        step[0, state], step[1, state] = 1 - lost, lost * centre
        step[2, state] = lost * (2 - lost) * spread * spread


@row_kernel
def _predict(hypothesis: Floats, step: Floats, step_s: float, mean_c_rate: float) -> None:
    by_rate = (mean_c_rate - hypothesis[MEAN, OFFSET]) * step_s / 3600
    by_offset = -hypothesis[MEAN, SOC_RATE] * step_s / 3600
    hypothesis[MEAN, SOC] += hypothesis[MEAN, SOC_RATE] * by_rate
    for state in range(STATES):
        hypothesis[SOC, state] += (
            by_rate * hypothesis[SOC_RATE, state] + by_offset * hypothesis[OFFSET, state]
        )
    hypothesis[SOC, SOC] += (
        by_rate * hypothesis[SOC, SOC_RATE] + by_offset * hypothesis[SOC, OFFSET]
    )
    for row in range(STATES):
        hypothesis[MEAN, row] = step[0, row] * hypothesis[MEAN, row] + step[1, row]
        for column in range(row, STATES):
            kept = hypothesis[row, column] * step[0, row] * step[0, column]
            hypothesis[row, column] = hypothesis[column, row] = (
                kept + step[3, row] * step[3, column]
            )
        hypothesis[row, row] += step[2, row]


@kernel
def _between(share: float, points: int) -> tuple[int, float]:
    """The table point below a share of its range, and how far the share lies towards the next."""
    place = share * (points - 1)
    left = int(min(place, points - 2.0)) if place > 0 else 0
    return left, place - left


@row_kernel
def _rest_voltage(curve: Floats, soc: float) -> float:
    left, part = _between(soc, len(curve))
    return float(curve[left] + part * (curve[left + 1] - curve[left]))


@row_kernel
def _linearise(
    hypothesis: Floats,
    curve: Floats,
    tables: Floats,
    settings: Floats,
    memory: Floats,
    slopes: Floats,
) -> tuple[float, float, float, float]:
    """Fill in the Jacobian. Returns the voltage, its variance, the load's error and resistance."""
    soc, branch = hypothesis[MEAN, SOC], hypothesis[MEAN, HYSTERESIS]
    span_k = settings[WARMEST_C] - settings[COLDEST_C]
    above_k = hypothesis[MEAN, TEMPERATURE] - settings[COLDEST_C]
    outside_k = max(-above_k, above_k - span_k, 0.0)
    cold, warmth = _between(min(max(above_k / span_k, 0.0), 1.0), tables.shape[0])
    low, fill = _between(min(max(soc, 0.0), 1.0), tables.shape[1])
    scale = math.exp(-WARMING_PER_K * above_k)
    slopes[FAST_GAIN] = slopes[SLOW_GAIN] = ohm = load_v = by_warmth = knee_v = 0.0
    for part in range(ELEMENTS + 1):
        colder = (1 - fill) * tables[cold, low, part] + fill * tables[cold, low + 1, part]
        warmer = (1 - fill) * tables[cold + 1, low, part] + fill * tables[cold + 1, low + 1, part]
        size = scale * (colder + warmth * (warmer - colder))
        drive = memory[part] if part < ELEMENTS else branch
        slope = (warmer - colder) * scale * (tables.shape[0] - 1) / span_k if not outside_k else 0
        by_warmth += drive * (slope - WARMING_PER_K * size)
        if part >= MIDDLE:
            slopes[MIDDLE_LAG + part - MIDDLE] = size
        if part < ELEMENTS:
            slopes[FAST_GAIN if part < MIDDLE else SLOW_GAIN] += size * drive
            ohm += size
            load_v += abs(size * drive)
        rise = tables[cold + (warmth > 0.5), low : low + 2, part]
        knee_v += KNEE_SOC * scale * abs(drive * (rise[1] - rise[0])) * (tables.shape[1] - 1)
    # The curve is read at three points, to give the mean slope over a wide hypothesis.
    spread = math.sqrt(3 * max(hypothesis[SOC, SOC], 0.0))
    reach, middle_v = max(spread, 0.03), _rest_voltage(curve, soc)
    below_v, above_v = _rest_voltage(curve, soc - reach), _rest_voltage(curve, soc + reach)
    bend_v = (below_v + above_v - 2 * middle_v) * (spread / reach) ** 2
    slopes[SOC], slopes[TEMPERATURE] = (above_v - below_v) / (2 * reach), by_warmth
    # Where the calibration never went, the rest voltage is extrapolated.
    unseen = max(settings[LOWEST_BRANCH] - branch, branch - settings[HIGHEST_BRANCH])
    unseen += math.sqrt(max(hypothesis[HYSTERESIS, HYSTERESIS], 0.0)) - 0.1
    idle = 1 / (1 + (memory[SLOW] / IDLE_C_RATE) ** 4)
    slopes[REST_BIAS] = (
        (REST_BIAS_FACTOR + idle) * settings[REST_ERROR_V] + 0.001 * outside_k + knee_v
    )
    slopes[REST_BIAS] += max(unseen, 0.0) * (0.01 + slopes[HYSTERESIS] / 4)
    inside = min(max(soc, 0.0), 1.0)
    slopes[REST_BIAS] += max(settings[LOWEST_SOC] - inside, inside - settings[HIGHEST_SOC], 0.0) / 2
    voltage_v = middle_v + bend_v / 6 + slopes[FAST_GAIN] + slopes[SLOW_GAIN]
    for state in range(MIDDLE_LAG, LOAD_BIAS):
        voltage_v += slopes[state] * hypothesis[MEAN, state]
    # A wide hypothesis is linearised badly, so it learns slowly.
    variance = bend_v * bend_v / 18 + (slopes[SOC] * spread) ** 2 / 3
    variance += by_warmth * by_warmth * hypothesis[TEMPERATURE, TEMPERATURE]
    return (
        voltage_v,
        variance,
        (settings[LOAD_ERROR] + 0.005 * outside_k) * load_v + knee_v / 2,
        ohm,
    )


@row_kernel
def _correct(
    hypothesis: Floats, slopes: Floats, gains: Floats, miss_v: float, noise: float
) -> float:
    """The Kalman update, and the new weight. Returns the normalised innovation squared."""
    variance = 0.0
    for row in range(STATES):
        gains[row] = 0.0
        for column in range(STATES):
            gains[row] += hypothesis[row, column] * slopes[column]
        variance += gains[row] * slopes[row]
    variance = max(variance, 0.0) + noise
    surprise = miss_v * miss_v / variance
    inverse = 1 / (variance * max(1.0, surprise / OUTLIER_SIGMAS**2))
    for row in range(STATES):
        hypothesis[MEAN, row] += gains[row] * inverse * miss_v
        for column in range(STATES):
            hypothesis[row, column] -= gains[row] * gains[column] * inverse
    hypothesis[MEAN, SOC] = min(max(hypothesis[MEAN, SOC], -0.05), 1.05)
    hypothesis[MEAN, HYSTERESIS] = min(max(hypothesis[MEAN, HYSTERESIS], -1.0), 1.0)
    hypothesis[MEAN, TEMPERATURE] = min(max(hypothesis[MEAN, TEMPERATURE], -100.0), 200.0)
    # Student's tails with 15 degrees of freedom, so that one wild sample settles nothing.
    likelihood = 1 / ((1 + surprise / 15) ** 8 * math.sqrt(variance))
    hypothesis[WEIGHT, 0] = max(hypothesis[WEIGHT, 0] * likelihood, 1e-100)
    return surprise


@long_kernel
def advance(
    curve: Floats, tables: Floats, settings: Floats, memory: Floats, bank: Floats, samples: Floats
) -> int:
    """Filter rows of time, C-rate, voltage and temperature, in place. Returns the gaps met."""
    step, gains = np.zeros((4, STATES)), np.zeros(STATES)
    slopes, expected_v = np.zeros((len(bank), STATES)), np.zeros(len(bank))
    count, gaps = int(memory[HYPOTHESES]), 0
    for row in range(len(samples)):
        now, step_s = samples[row, 1], samples[row, 0] - memory[TIME]
        jump, mean = (now - memory[CURRENT]) ** 2, (now + memory[CURRENT]) / 2
        unsure = (math.sqrt(memory[ROUGHNESS] + jump) / 2 + abs(mean) / 10) * step_s / 3600
        if count and 0 < step_s < FORGOTTEN_S and (step_s <= UNWATCHED_S or unsure <= GAP_SOC):
            _transition(step, settings, memory, step_s, now)
            for index in range(count):
                _predict(bank[index], step, step_s, mean)
            if step_s > UNWATCHED_S:
                count = _spawn(bank, count, settings, step_s / (step_s + HIDDEN_LOAD_S))
            memory[ROUGHNESS] += (jump - memory[ROUGHNESS]) / 8
        else:
            gaps += count > 0
            count, step_s, jump = _spawn(bank, count, settings, 1.0), 1.0, 0.0
            memory[FAST], memory[MIDDLE], memory[SLOW] = now, now / 2, now / 4
            memory[ROUGHNESS] = 0.0
        memory[TIME], memory[CURRENT] = samples[row, 0], now
        memory[TRANSFER] = TRANSFER_C_RATE * math.asinh(now / TRANSFER_C_RATE)
        # All hypotheses share one noise, or the one that expects least would win by that alone.
        total = misfit = load_error_v = 0.0
        noise = settings[REST_ERROR_V] ** 2
        missed = 0.03 * math.sqrt(memory[ROUGHNESS]) * min(max(step_s - 2, 0.0) / 20, 1.0)
        for index in range(count):
            hypothesis = bank[index]
            if math.isfinite(samples[row, 3]):
                _pin(hypothesis, TEMPERATURE, samples[row, 3], 0.0)
            found = _linearise(hypothesis, curve, tables, settings, memory, slopes[index])
            expected_v[index] = found[0]
            noise += hypothesis[WEIGHT, 0] * (found[1] + found[3] ** 2 * jump / 400)
            load_error_v += hypothesis[WEIGHT, 0] * (found[2] + found[3] * missed)
        noise = (noise + (LOAD_NOISE_FACTOR * load_error_v) ** 2) / min(max(step_s, 1e-6), 1.0)
        bias_v = LOAD_BIAS_FACTOR * load_error_v + settings[REST_ERROR_V]
        for index in range(count):
            slopes[index, LOAD_BIAS] = bias_v
            miss_v = samples[row, 2] - expected_v[index] - bias_v * bank[index, MEAN, LOAD_BIAS]
            surprise = _correct(bank[index], slopes[index], gains, miss_v, noise)
            total += bank[index, WEIGHT, 0]
            misfit += bank[index, WEIGHT, 0] * min(surprise, 100.0)
        for index in range(count):
            bank[index, WEIGHT, 0] /= total
        count = _reduce(bank, count, float(MOST_HYPOTHESES))
        _round_covariances(bank, count)
        share = min(max(step_s, 1e-6), 1.0)
        memory[SEEN_S] = min(memory[SEEN_S] + share, 300.0)
        memory[MISFIT] += (misfit / total - memory[MISFIT] * share) / (memory[SEEN_S] + 10)
    memory[HYPOTHESES] = count
    return gaps
