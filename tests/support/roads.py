"""A simulated car that drives, parks and charges, logged each ten seconds."""

import numpy as np

STEP_S = 10.0
CAPACITY_AH, SERIES = 138.0, 96


def _drive(random):
    """Stop and go: the load holds for about half a minute, and braking gives some back."""
    levels = random.gamma(0.7, 45.0, 400) * random.choice([-1, -1, -1, -1, 0.5], 400) - 1.5
    return np.repeat(levels, random.integers(1, 6, 400))[: random.integers(200, 600)]


def _charge(random, soc):
    """A fast charge that steps down as the battery fills, or a slow one that holds steady."""
    peak_a, until, current_a = random.choice([25.0, 60.0, 160.0]), random.uniform(0.75, 0.96), []
    while soc < until:
        current_a.append(min(peak_a, 160.0 if soc < 0.55 else 110.0 if soc < 0.75 else 55.0))
        soc += current_a[-1] * STEP_S / 3600 / CAPACITY_AH
    return np.array(current_a)


def road_log(seed, charges=4):
    random, parts, soc = np.random.default_rng(seed), [], 0.7
    while charges:
        is_low = soc < 0.45
        current_a = _charge(random, soc) if is_low else _drive(random)
        parts += [current_a, np.full(random.integers(30, 900), -0.3)]
        soc += (parts[-2].sum() + parts[-1].sum()) * STEP_S / 3600 / CAPACITY_AH
        charges -= is_low
    current_a = np.concatenate(parts)
    soc = 0.7 + np.cumsum(current_a) * STEP_S / 3600 / CAPACITY_AH
    return {
        "time_s": STEP_S * np.arange(len(soc)),
        "current_a": current_a,
        "voltage_v": np.round(SERIES * (3.45 + 0.7 * soc + 0.0008 * current_a), 1),
        "soc": np.round(soc, 2),
    }


def steady_charge(power_w, load_w=0.0, capacity_ah=CAPACITY_AH, direction=1):
    """From 20 to 80 % or back, as a meter outside the battery sees it beside a load."""
    soc = np.linspace(0.2, 0.8, 121)[::direction]
    voltage_v = SERIES * (3.45 + 0.7 * soc)
    metered_a = direction * power_w / voltage_v
    own_a = metered_a - load_w / voltage_v
    steps_s = np.diff(soc) * capacity_ah * 3600 / ((own_a[1:] + own_a[:-1]) / 2)
    return {
        "time_s": np.r_[0, np.cumsum(steps_s)],
        "current_a": metered_a,
        "voltage_v": voltage_v,
        "soc": np.round(soc, 2),
    }


def one_after_another(*logs, pause_s=86400.0):
    parts, start_s = [], 0.0
    for log in logs:
        parts.append(log | {"time_s": log["time_s"] - log["time_s"][0] + start_s})
        start_s = parts[-1]["time_s"][-1] + pause_s
    return {name: np.concatenate([part[name] for part in parts]) for name in logs[0]}
