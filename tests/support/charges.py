"""Simulated charges whose true incremental-capacity curve is known."""

import numpy as np

VOLTS = np.linspace(3.2, 4.15, 4000)
FRESH_54_AH = ((3.5, 0.13, 52.0), (3.72, 0.15, 134.0), (4.0, 0.2, 20.0))
"""Centre, width at half height and height of each peak, on a floor of 28 Ah/V."""


def true_curve(peaks=FRESH_54_AH, floor=28.0):
    return floor + sum(h * np.exp(-4 * np.log(2) * ((VOLTS - v) / w) ** 2) for v, w, h in peaks)


def charge(ic_ah_per_v, current_a=27.0, step_s=30.0, power_w=None, start=0.0):
    """Columns at constant current or power, from the share `start` of the whole charge."""
    charge_ah = (np.cumsum(ic_ah_per_v) - ic_ah_per_v[0]) * (VOLTS[1] - VOLTS[0])
    currents_a = power_w / VOLTS if power_w else np.full(len(VOLTS), current_a)
    elapsed_s = 3600 * np.cumsum(np.diff(charge_ah, prepend=0) / currents_a)
    time_s = np.arange(
        np.interp(start * charge_ah[-1], charge_ah, elapsed_s), elapsed_s[-1], step_s
    )
    return {
        "time_s": time_s,
        "current_a": np.interp(time_s, elapsed_s, currents_a),
        "voltage_v": np.interp(time_s, elapsed_s, VOLTS),
    }


def with_cv(columns, duration_s=1500.0, end_a=2.7):
    """The charge, then a CV phase whose current decays exponentially to `end_a`."""
    elapsed_s = np.arange(30, duration_s + 1, 30)
    start_a = columns["current_a"][-1]
    tail = {
        "time_s": columns["time_s"][-1] + elapsed_s,
        "current_a": start_a * (end_a / start_a) ** (elapsed_s / duration_s),
        "voltage_v": np.full(len(elapsed_s), VOLTS[-1]),
    }
    return {name: np.r_[columns[name], tail[name]] for name in tail}
