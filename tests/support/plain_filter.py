"""The circuit filter as a plain NumPy loop: the reference for the compiled one and its speed."""

from itertools import combinations

import numpy as np

from cellgauge_services.models.circuit import filter as f

SIZE = f.STATES


def _merged(one, two):
    weight = one[0] + two[0]
    share, apart = two[0] / weight, two[1] - one[1]
    covariance = one[2] + share * (two[2] - one[2]) + share * (1 - share) * np.outer(apart, apart)
    return [weight, one[1] + share * apart, covariance]


def _cost(one, two):
    apart = one[1][f.SOC] - two[1][f.SOC]
    return one[0] * two[0] / (one[0] + two[0]) * apart**2 / (one[2] + two[2])[f.SOC, f.SOC]


def _reduce(hypotheses, most):
    while len(hypotheses) > 1:
        pairs = combinations(range(len(hypotheses)), 2)
        cost, into, other = min((_cost(hypotheses[a], hypotheses[b]), a, b) for a, b in pairs)
        if len(hypotheses) <= most and cost > 0.01:
            break
        hypotheses[into] = _merged(hypotheses[into], hypotheses[other])
        hypotheses[other] = hypotheses[-1]
        hypotheses.pop()
    return hypotheses


def _pin(mean, covariance, state, value, spread):
    covariance[state] = covariance[:, state] = 0
    mean[state], covariance[state, state] = value, spread**2


def _spawn(hypotheses, settings, weight):
    if hypotheses:
        (old,) = _reduce(hypotheses, 1)
        mean, covariance = old[1].copy(), old[2].copy()
    else:
        mean, covariance = np.zeros(SIZE), np.zeros((SIZE, SIZE))
        gains = slice(f.FAST_GAIN, f.SLOW_GAIN + 1)
        covariance[gains, gains] = f.GAIN_SPREAD**2 * np.where(np.eye(2), 1, f.GAIN_CORRELATION)
        mean[gains] = f.USUAL_WEAR
        _pin(mean, covariance, f.OFFSET, 0, f.OFFSET_C_RATE)
        _pin(mean, covariance, f.SOC_RATE, 1, f.SOC_RATE_SPREAD)
    coldest, warmest = settings[[f.COLDEST_C, f.WARMEST_C]]
    for state, value, spread in (
        (f.SOC, 0, 0.6 / f.FRESH_HYPOTHESES),
        (f.MIDDLE_LAG, 0, f.UNSEEN_C_RATE),
        (f.SLOW_LAG, 0, f.UNSEEN_C_RATE),
        (f.HYSTERESIS, 0.4 * settings[[f.LOWEST_BRANCH, f.HIGHEST_BRANCH]].sum(), 0.6),
        (f.REST_BIAS, 0, 1),
        (f.LOAD_BIAS, 0, 1),
        (f.TEMPERATURE, (coldest + warmest) / 2, max((warmest - coldest) / 3, 8)),
    ):
        _pin(mean, covariance, state, value, spread)
    socs = np.linspace(0, 1, f.FRESH_HYPOTHESES)
    fresh = [[weight / len(socs), np.r_[soc, mean[1:]], covariance.copy()] for soc in socs]
    return fresh + ([[1 - weight, *old[1:]]] if weight < 1 else [])


def _predict(hypotheses, lags_lost, step_s, c_rate, unseen):
    hours = step_s / 3600
    cycled, aged = abs(c_rate) * hours, step_s / f.FORGOTTEN_S
    rates = [cycled / f.HYSTERESIS_SOC, cycled / 20, cycled / 20, aged, cycled / 2000]
    rates += [cycled / f.REST_BIAS_SOC + aged, step_s / f.LOAD_BIAS_S]
    lost = np.r_[0, lags_lost, -np.expm1(-np.array(rates)), 0]
    centres = np.array([0, 0, 0, np.copysign(1, c_rate), 0, 0, 0, 1, 0, 0, 0])
    spreads = [0, 0, 0, 0.1, f.GAIN_SPREAD, f.GAIN_SPREAD, f.OFFSET_C_RATE, f.SOC_RATE_SPREAD]
    drift = lost * (2 - lost) * np.array([*spreads, 1, 1, 0]) ** 2
    drift[f.TEMPERATURE] = min(step_s, 3600) * 0.005
    push = unseen * np.r_[hours, lags_lost, np.zeros(SIZE - 3)]
    noise = np.diag(drift) + np.outer(push, push)
    for hypothesis in hypotheses:
        _, mean, covariance = hypothesis
        jacobian = np.diag(1 - lost)
        jacobian[f.SOC, f.SOC_RATE] = (c_rate - mean[f.OFFSET]) * hours
        jacobian[f.SOC, f.OFFSET] = -mean[f.SOC_RATE] * hours
        hypothesis[1] = (1 - lost) * mean + lost * centres
        hypothesis[1][f.SOC] += mean[f.SOC_RATE] * jacobian[f.SOC, f.SOC_RATE]
        hypothesis[2] = jacobian @ covariance @ jacobian.T + noise


def _between(share, points):
    left = min(max(int(share * (points - 1)), 0), points - 2)
    return left, share * (points - 1) - left


def _linearise(circuit, mean, covariance, currents):
    curve, tables, settings = circuit.curve, circuit.tables, circuit.settings
    soc, branch = mean[f.SOC], mean[f.HYSTERESIS]
    inside = min(max(soc, 0), 1)
    span_k = settings[f.WARMEST_C] - settings[f.COLDEST_C]
    above_k = mean[f.TEMPERATURE] - settings[f.COLDEST_C]
    outside_k = max(-above_k, above_k - span_k, 0)
    cold, warmth = _between(min(max(above_k / span_k, 0), 1), len(tables))
    low, fill = _between(inside, tables.shape[1])
    corners = tables[cold : cold + 2, low : low + 2] * np.exp(-f.WARMING_PER_K * above_k)
    colder, warmer = np.array([1 - fill, fill]) @ corners
    sizes, drives = colder + warmth * (warmer - colder), np.append(currents, branch)
    volts = sizes * drives
    nearer = corners[int(warmth > 0.5)]
    knee_v = f.KNEE_SOC * np.abs(drives * (nearer[1] - nearer[0])).sum() * (tables.shape[1] - 1)
    spread = np.sqrt(3 * covariance[f.SOC, f.SOC])
    reach = max(spread, 0.03)
    places = (_between(at, len(curve)) for at in (soc - reach, soc, soc + reach))
    below_v, middle_v, above_v = (curve[k] + x * (curve[k + 1] - curve[k]) for k, x in places)
    bend_v = (below_v + above_v - 2 * middle_v) * (spread / reach) ** 2
    unseen = max(settings[f.LOWEST_BRANCH] - branch, branch - settings[f.HIGHEST_BRANCH])
    unseen += np.sqrt(covariance[f.HYSTERESIS, f.HYSTERESIS]) - 0.1
    idle = 1 / (1 + (currents[f.SLOW] / f.IDLE_C_RATE) ** 4)
    rest_v = (f.REST_BIAS_FACTOR + idle) * settings[f.REST_ERROR_V] + 0.001 * outside_k + knee_v
    rest_v += max(unseen, 0) * (0.01 + sizes[5] / 4)
    rest_v += max(settings[f.LOWEST_SOC] - inside, inside - settings[f.HIGHEST_SOC], 0) / 2
    by_soc = (above_v - below_v) / (2 * reach)
    by_warmth = -f.WARMING_PER_K * volts.sum()
    if not outside_k:
        by_warmth += drives @ (warmer - colder) * (len(tables) - 1) / span_k
    by_gain = volts[:3].sum(), volts[3:5].sum()
    slopes = np.array([by_soc, *sizes[3:], *by_gain, 0, 0, rest_v, 0, by_warmth])
    voltage_v = middle_v + bend_v / 6 + sum(by_gain) + slopes[1:-1] @ mean[1:-1]
    doubt = bend_v**2 / 18 + (by_soc * spread) ** 2 / 3 + by_warmth**2 * covariance[-1, -1]
    load_error_v = (settings[f.LOAD_ERROR] + 0.005 * outside_k) * np.abs(volts[:5]).sum()
    return slopes, voltage_v, doubt, load_error_v + knee_v / 2, sizes[:5].sum()


def _correct(hypothesis, slopes, miss_v, noise):
    gains = hypothesis[2] @ slopes
    variance = slopes @ gains + noise
    surprise = miss_v**2 / variance
    softened = variance * max(1, surprise / f.OUTLIER_SIGMAS**2)
    hypothesis[1] = mean = hypothesis[1] + gains * miss_v / softened
    hypothesis[2] = hypothesis[2] - np.outer(gains, gains) / softened
    for state, low, high in ((f.SOC, -0.05, 1.05), (f.HYSTERESIS, -1, 1), (-1, -100, 200)):
        mean[state] = min(max(mean[state], low), high)
    hypothesis[0] = max(hypothesis[0] / (1 + surprise / 15) ** 8 / np.sqrt(variance), 1e-100)


def plain_filter(circuit, samples):
    """Each weight, mean and covariance after rows of time, C-rate, voltage and temperature."""
    settings, hypotheses = circuit.settings, []
    last_s = before = roughness = 0.0
    for time_s, now, voltage_v, temperature_c in samples:
        step_s, jump, c_rate = time_s - last_s, (now - before) ** 2, (now + before) / 2
        unsure = (np.sqrt(roughness + jump) / 2 + abs(c_rate) / 10) * step_s / 3600
        is_gap = not 0 < step_s < f.FORGOTTEN_S or (step_s > f.UNWATCHED_S and unsure > f.GAP_SOC)
        if not hypotheses or is_gap:
            hypotheses, lags = _spawn(hypotheses, settings, 1), now / np.array([1, 2, 4])
            step_s, jump, roughness = 1, 0, 0
        else:
            ratio = step_s / settings[:3]
            lost = -np.expm1(-ratio)
            lags = (1 - lost) * lags + lost * before + (1 - lost / ratio) * (now - before)
            unseen = np.sqrt((roughness + jump) / 6) * step_s / (step_s + 2)
            _predict(hypotheses, lost[1:], step_s, c_rate, unseen)
            if step_s > f.UNWATCHED_S:
                hypotheses = _spawn(hypotheses, settings, step_s / (step_s + f.HIDDEN_LOAD_S))
            roughness += (jump - roughness) / 8
        last_s, before = time_s, now
        currents = np.array([now, f.TRANSFER_C_RATE * np.arcsinh(now / f.TRANSFER_C_RATE), *lags])
        for _, mean, covariance in hypotheses if np.isfinite(temperature_c) else ():
            _pin(mean, covariance, f.TEMPERATURE, temperature_c, 0)
        found = [
            _linearise(circuit, mean, covariance, currents) for _, mean, covariance in hypotheses
        ]
        slopes, expected_v, doubts, load_errors_v, ohms = map(np.array, zip(*found, strict=True))
        weights = np.array([hypothesis[0] for hypothesis in hypotheses])
        missed = 0.03 * np.sqrt(roughness) * min(max(step_s - 2, 0) / 20, 1)
        load_error_v = weights @ (load_errors_v + ohms * missed)
        noise = settings[f.REST_ERROR_V] ** 2 + weights @ (doubts + ohms**2 * jump / 400)
        noise = (noise + (f.LOAD_NOISE_FACTOR * load_error_v) ** 2) / min(step_s, 1)
        bias_v = f.LOAD_BIAS_FACTOR * load_error_v + settings[f.REST_ERROR_V]
        slopes[:, f.LOAD_BIAS] = bias_v
        for hypothesis, slope, volts in zip(hypotheses, slopes, expected_v, strict=True):
            _correct(
                hypothesis, slope, voltage_v - volts - bias_v * hypothesis[1][f.LOAD_BIAS], noise
            )
        total = sum(hypothesis[0] for hypothesis in hypotheses)
        hypotheses = _reduce([[w / total, *rest] for w, *rest in hypotheses], f.MOST_HYPOTHESES)
        for _, _, covariance in hypotheses:  # As a resume token holds them.
            covariance[:] = covariance.astype(np.float32)
    return hypotheses
