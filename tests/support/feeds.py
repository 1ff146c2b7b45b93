"""A simulated car's log with every column that overlaps, and the ways in which feeds spoil it."""

import numpy as np

from tests.support.roads import CAPACITY_AH, SERIES, road_log

ENERGY_WH = CAPACITY_AH * SERIES * 3.8
FAULTS = ("factor", "clipped", "stuck")


def with_overlaps(log):
    power_w, cell_v = log["current_a"] * log["voltage_v"], log["voltage_v"] / SERIES
    steps_wh = np.diff(log["time_s"]) * (power_w[1:] + power_w[:-1]) / 7200
    return log | {
        "power_w": power_w.round(),
        "energy_wh": 730e3 + np.r_[0, np.cumsum(steps_wh)].round(),
        "cell_voltage_min_v": (cell_v - 0.01).round(3),
        "cell_voltage_max_v": (cell_v + 0.01).round(3),
    }


def one_charge(seed):
    log = road_log(seed, charges=1)
    rows = np.flatnonzero(log["current_a"] != -0.3)
    start = rows[np.flatnonzero(np.diff(rows) > 1)[-1] + 1]
    return {name: values[start : rows[-1] + 1] for name, values in log.items()}


def spoilt(values, fault, size):
    """`size` runs from 0 to 1."""
    if fault == "factor":
        return values * (0.3 + 0.6 * 2 * size if size < 0.5 else 1.1 + 1.8 * (size - 0.5))
    if fault == "clipped":
        return np.minimum(values, values.min() + (0.3 + 0.6 * size) * np.ptp(values))
    row = int((0.1 + 0.7 * size) * len(values))
    return np.r_[values[:row], np.full(len(values) - row, values[row])]


def polled(log, step_s, phase, reading):
    """As a maker's cloud gives it: the SOC, and one reading of what was charged."""
    time_s, power_w = log["time_s"], log["current_a"] * log["voltage_v"]
    # Braking is no charge: that lasts for minutes on end.
    spell = np.cumsum(np.diff(power_w > 0, prepend=False))
    power_w = np.where(np.bincount(spell)[spell] > 40, power_w.clip(0), 0)
    total_wh = np.cumsum(power_w * np.diff(time_s, prepend=time_s[0]).clip(0, 60) / 3600)
    starts = np.diff((power_w > 0).astype(int), prepend=0) > 0
    values = {
        "charge_power_kw": power_w / 1000,
        "charged_energy_kwh": 4000 + total_wh / 1000,
        "charge_energy_added_kwh": (total_wh - np.maximum.accumulate(total_wh * starts)) / 1000,
    }[reading]
    polls_s = np.arange(time_s[0] + phase * step_s, time_s[-1], step_s)
    rows = np.searchsorted(time_s, polls_s, "right") - 1
    return {"time_s": polls_s, "soc": log["soc"][rows], reading: values[rows].round(2)}
