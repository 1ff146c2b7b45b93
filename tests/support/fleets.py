"""Simulated vehicles of one cell each: they drive, park and charge, and log only while in use."""

import numpy as np

from tests.support.cells import NOMINAL_AH, SimulatedCell

DAY_S = 86400.0


def park(cell, seconds):
    """Nothing is logged until it wakes."""
    return cell.step(0.0, 10).step(0.0, seconds)


def drive(cell, until_soc):
    while cell.soc > until_soc:
        current_a = NOMINAL_AH * cell.random.uniform(-1.4, 0.3)
        for _ in range(3):
            cell.step(current_a, 10)
    return cell


def stepped_charge(cell, until_soc, c_rate=1.0):
    """As a fast charger gives it: less current from 55 %, and less again from 75 %."""
    for share, soc in ((1.0, 0.55), (0.7, 0.75), (0.4, 1.0)):
        cell.charge(share * c_rate, min(soc, until_soc))
    return cell


def vehicle_log(soh, days=6, seed=0, believed_soh=None, charges_to_full=False):
    """Columns with a whole-percent SOC. The BMS counts down from full by `believed_soh`."""
    random = np.random.default_rng(seed)
    cell = SimulatedCell(soh, 0.9, random.uniform(0.95, 1.05), noise_v=0.001, seed=seed)
    for day in range(days):
        park(cell, (day + 1) * DAY_S - cell.time_s)
        park(drive(cell, random.uniform(0.5, 0.7)), 7200)
        park(drive(cell, random.uniform(0.15, 0.35)), 3600)
        top = np.inf if charges_to_full else random.uniform(0.8, 0.95)
        stepped_charge(cell, top, random.uniform(0.6, 1.0))
    columns = park(cell, 7200).columns(soc=True)
    columns["soc"] = (1 - (1 - columns["soc"]) * soh / (believed_soh or soh)).clip(0, 1).round(2)
    return columns | {"temperature_c": np.full(len(columns["soc"]), 25.0)}


def simulated_fleet(count=4, days=6, **options):
    """`FleetBattery` messages as dicts, from new to 82 % health."""
    return [
        {"id": f"van{seed}", "telemetry": vehicle_log(soh, days, seed, **options)}
        for seed, soh in enumerate(np.linspace(1.0, 0.82, count))
    ]


def without_soc(columns):
    return {name: values for name, values in columns.items() if name != "soc"}
