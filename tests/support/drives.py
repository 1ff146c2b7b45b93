"""A simulated 2 Ah cell under a varying load, with temperature. It is not the fitted circuit."""

import numpy as np
from scipy.signal import lfilter

from tests.support.cells import NOMINAL_AH, open_circuit_v

COOLING_PER_H, HEAT_CAPACITY_J_PER_K = 4.0, 45.0
_SOC = np.linspace(0, 1, 101)
SLOPED = np.array([open_circuit_v(soc) for soc in _SOC])
FLAT = np.interp(
    _SOC, [0, 0.04, 0.1, 0.3, 0.6, 0.7, 0.96, 1], [2.7, 3.1, 3.2, 3.28, 3.29, 3.325, 3.335, 3.5]
)


def driving(seconds, seed=0, mean_c_rate=0.7):
    """A current for each second: spells of a few seconds, with braking and stops."""
    random = np.random.default_rng(seed)
    spells = random.normal(-1, 1.3, seconds) * (random.random(seconds) > 0.15)
    current = np.repeat(spells, random.integers(2, 25, seconds))[:seconds]
    return current * mean_c_rate * NOMINAL_AH / 0.85


def _lag(values, steps):
    kept = np.exp(-1 / steps)
    return lfilter([1 - kept], [1, -kept], values)


def simulate(
    current_a, *, soc=1.0, soh=1.0, room_c=25.0, curve=SLOPED, step_s=1.0, drift_k_per_h=0
):
    """`Telemetry` columns with the true SOC, up to where the cell is nearly empty."""
    socs = soc + np.cumsum(current_a) * step_s / 3600 / (NOMINAL_AH * soh)
    rows = np.flatnonzero(np.minimum.accumulate(socs) > 0.02)
    current_a, socs, time_s = current_a[rows], socs[rows], rows * step_s
    ohm = 0.04 * (1 + 3 * (1 - soh)) * np.exp(-0.03 * (room_c - 25)) * (1 + np.exp(-socs / 0.1))
    lagging_a = 0.4 * _lag(current_a, 12 / step_s) + 0.4 * _lag(current_a, 120 / step_s)
    over_v = ohm * (current_a + lagging_a)
    cooling_s = 3600 / COOLING_PER_H
    settled_k = current_a * over_v * cooling_s / HEAT_CAPACITY_J_PER_K
    rise_k = _lag(settled_k + drift_k_per_h * time_s / 3600, cooling_s / step_s)
    noise_v = np.random.default_rng(len(rows)).normal(0, 0.001, len(rows))
    return {
        "time_s": time_s,
        "current_a": current_a,
        "voltage_v": np.interp(socs, _SOC, curve) + over_v + noise_v,
        "temperature_c": room_c + rise_k,
        "soc": np.minimum(socs, 1),
    }


def part(columns, rows=slice(None), without=("soc",), **changed):
    """Some rows and columns."""
    return {name: v[rows] for name, v in (columns | changed).items() if name not in without}
