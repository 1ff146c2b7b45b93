"""Simulates a fleet of one type of pack, and writes its files. docs/accuracy.md lists them."""

import json
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.accuracy.simulator.bms import hidden_reserve
from benchmarks.accuracy.simulator.pack import TEST_TEMPERATURE_C, Pack, PackDesign
from benchmarks.accuracy.simulator.pack_types import PackType
from benchmarks.accuracy.simulator.vehicle import HABITS, Traits, Vehicle

VEHICLES_PER_HABIT = 6
DAYS = 6
LOWEST_SOH = 0.72
AMBIENT_RANGE_C = (0, 35)
FILM_V_PER_C = (0.05, 0.3)
"""The range of the drop at 1C that wear adds to a cell, for each unit of SOH lost. Assumed."""


def write_fleet(pack_type: PackType, seed: int, folder: Path) -> None:
    design, random = PackDesign(pack_type), np.random.default_rng(seed)
    truths, logs, buffered_logs = [], [], []
    for number, (soh, traits) in enumerate(_draw_vehicles(random)):
        name = f"vehicle-{number:02}"
        wear = design.electrodes.draw_wear(soh, random)
        film_v_per_c = (1 - soh) * random.uniform(*FILM_V_PER_C)
        pack = Pack(design, wear, film_v_per_c)
        true_soh = pack.capacity_ah / pack_type.rated_ah
        logs.append(Vehicle(pack, traits, random).log_days(DAYS).assign(vehicle_id=name))
        # A reserve changes how far the vehicle is driven and charged, so it needs its own run.
        twin = Vehicle(Pack(design, wear, film_v_per_c), traits, random, hidden_reserve(true_soh))
        buffered_logs.append(twin.log_days(DAYS).assign(vehicle_id=name))
        truths.append(
            {"vehicle_id": name, "soh": true_soh, "capacity_ah": pack.capacity_ah}
            | {"habit": traits.habit.name, "ambient_c": traits.ambient_c}
            | {**wear._asdict(), "film_v_per_c": film_v_per_c, **asdict(traits.sensors)}
        )
    folder.mkdir(parents=True, exist_ok=True)
    pd.concat(logs).to_parquet(folder / "logs.parquet", index=False)
    buffered = pd.concat(buffered_logs).rename(columns={"soc_honest": "soc_buffered"})
    buffered.drop(columns="soc_stale").to_parquet(folder / "logs_buffered.parquet", index=False)
    pd.DataFrame(truths).round(5).to_csv(folder / "truth.csv", index=False)
    _fresh_cycle(design).to_csv(folder / "fresh_cell.csv", index=False)
    rating = {
        "nominal_capacity_ah": pack_type.rated_ah,
        "series_cell_count": pack_type.series_count,
    }
    (folder / "battery.json").write_text(json.dumps(rating) + "\n")


def _draw_vehicles(random: np.random.Generator) -> Iterator[tuple[float, Traits]]:
    """Each vehicle's SOH and traits, in a random order. Each habit spans health and climate."""
    healths = np.linspace(1, LOWEST_SOH, VEHICLES_PER_HABIT * len(HABITS))
    ambients_c = np.linspace(*AMBIENT_RANGE_C, VEHICLES_PER_HABIT)
    climates = {habit: random.permutation(ambients_c).tolist() for habit in HABITS}
    for index in random.permutation(len(healths)).tolist():
        rank = index // len(HABITS)
        habit = HABITS[(index + rank) % len(HABITS)]
        yield float(healths[index]), Traits.draw(habit, climates[habit][rank], random)


def _fresh_cycle(design: PackDesign) -> pd.DataFrame:
    """The capacity test of a new pack and a slow charge after it, with one cell's voltage."""
    pack = Pack(design)
    pack.run_to_limit(0.05)
    rows = pd.DataFrame(pack.test_rows, columns=["time_s", "current_a", "voltage_v"])
    return rows.assign(time_s=rows.time_s.cumsum(), temperature_c=TEST_TEMPERATURE_C).round(4)
