"""Duties, and ageing tests of a simulated cell whose law is known and is not the service's."""

import numpy as np

from tests.support.vans import DAY_S


def stored(soc, celsius):
    return {"time_s": [0, DAY_S], "soc": [soc, soc], "temperature_c": [celsius] * 2}


def cycled(low, high, celsius, charge_c=0.5, discharge_c=1.0):
    hours = np.cumsum([0, (high - low) / charge_c, (high - low) / discharge_c])
    return {"time_s": 3600 * hours, "soc": [low, high, low], "temperature_c": [celsius] * 3}


def commute(top=0.95, celsius=22.0, charge_c=0.15, step_s=None, days=1):
    """Two drives of a fifth each, and a charge in the evening. Afternoons are 8 K warmer."""
    hours = [0, 7.2, 7.9, 17.3, 18.1, 19.4, 19.4 + 0.4 / charge_c, 24]
    socs = top - np.array([0, 0, 0.2, 0.2, 0.4, 0.4, 0, 0])
    time_s = 3600 * np.array(hours) if step_s is None else np.arange(0, days * DAY_S + 1, step_s)
    return {
        "time_s": time_s,
        "soc": np.interp(time_s / 3600 % 24, hours, socs),
        "temperature_c": celsius - 4 * np.cos(2 * np.pi * (time_s / DAY_S - 0.125)),
    }


def true_losses(duty, days):
    """By time and by use, for a duty with one cycle or none. The form is Schmalstieg's."""
    time_s = np.linspace(duty["time_s"][0], duty["time_s"][-1], 2001)
    soc, celsius = (np.interp(time_s, duty["time_s"], duty[n]) for n in ("soc", "temperature_c"))
    size = 0.012 * (1 + 2.5 * soc**2) * np.exp(4500 * (1 / 298.15 - 1 / (celsius + 273.15)))
    years, depth = np.asarray(days) / 365.25, np.ptp(soc)
    cycles = depth * np.asarray(days) * DAY_S / np.ptp(time_s)
    rate = np.max(np.diff(soc) / np.diff(time_s)) * 3600
    by_use = 0.02 * (0.5 + depth) * (1 + 0.6 * rate**2) * (cycles / 1000) ** 0.8
    return (np.mean(size ** (1 / 0.6)) * years) ** 0.6, by_use


def true_life_days(duty, soh=0.8):
    days = np.linspace(0, 40_000, 4001)
    return np.interp(1 - soh, sum(true_losses(duty, days)), days)


STORAGE = [stored(soc, celsius) for soc in (0.2, 0.6, 1.0) for celsius in (15, 35, 50)]
CYCLING = [
    cycled(low, high, celsius, charge_c)
    for low, high in ((0.0, 1.0), (0.3, 0.7), (0.6, 1.0))
    for celsius, charge_c in ((15, 0.3), (25, 1.0), (40, 0.5))
]


def ageing_tests(duties=(*STORAGE, *CYCLING), days=720):
    """Cells differ by 3 % in their loss, and each capacity test errs by 0.1 points."""
    random, ages, tests = np.random.default_rng(1), np.linspace(0, days, 13), []
    for duty in duties:
        soh = 1 - sum(true_losses(duty, ages)) * random.normal(1, 0.03)
        soh[1:] += random.normal(0, 0.001, len(ages) - 1)
        tests.append({"duty": duty, "history": {"days": ages, "soh": soh}})
    return tests
