"""Capacity from a profile that was learned from a fleet's own logs, with no lab and no labels."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.accuracy.folds import Cycle, folds, subfolders
from benchmarks.accuracy.gateway import Gateway, call, telemetry, with_profile
from benchmarks.accuracy.tally import Result, Tally
from benchmarks.accuracy.vehicles import charges, usual_capacity_ah
from cellgauge.core.times import DAY_S
from cellgauge.v1.capacity_service_pb2 import CalibrateFleetRequest
from cellgauge.v1.profile_pb2 import Battery

WEEK_S = 7 * DAY_S
SOC_ERROR = 0.015
"""The standard deviation of a simulated BMS's scale, and of its offset in each charge."""
SIMULATED_WEAR = (1.0, 0.9, 0.8)
"""The factors by which a real vehicle's current is scaled."""


def learned(gateway: Gateway, data: Path) -> Iterator[Result]:
    yield from _vehicles(gateway, data / "fleet")
    for folder in subfolders(data / "cells", without=["rwth"]):  # Too few cycles for a fleet.
        yield from _lab_cells(gateway, folder)


def cars(gateway: Gateway, data: Path) -> Iterator[Result]:
    """Real cars of one type, each read with a profile from the others."""
    yield from _vehicles(gateway, data / "cars")


def _vehicles(gateway: Gateway, folder: Path) -> Iterator[Result]:
    for row in pd.read_csv(folder / "learned.csv").to_dict("records"):
        pack = Battery(
            nominal_capacity_ah=row["nominal_capacity_ah"], series_cell_count=row["series_cells"]
        )
        yield from _vehicle(gateway, folder, pack, row["known"].split(), row["unseen"])


def _vehicle(
    gateway: Gateway, folder: Path, pack: Battery, known_names: list[str], unseen_name: str
) -> Iterator[Result]:
    """A real vehicle, made to look worn: its current is scaled down, its SOC is stale or absent.

    The reference is its own charge over SOC gained, scaled alike. So this is agreement, not truth.
    """
    known = {name: pd.read_parquet(folder / f"{name}.parquet") for name in known_names}
    unseen = pd.read_parquet(folder / f"{unseen_name}.parquet")
    if known_names == [unseen_name]:
        is_early = unseen.time_s < unseen.time_s.median()
        known, unseen = {unseen_name: unseen[is_early]}, unseen[~is_early]
    battery = _learn(gateway, pack, known)
    sessions = charges(unseen)
    usual_ah = usual_capacity_ah(sessions)
    tallies: dict[str, Tally] = defaultdict(Tally)

    def add(case: str, rows: pd.DataFrame, share: float) -> None:
        estimate = gateway.capacity_ah(battery, telemetry(rows))
        tallies[case].add(estimate, usual_ah * share, pack.nominal_capacity_ah)

    for share in SIMULATED_WEAR:
        for rows in sessions:
            worn = rows.assign(current_a=rows.current_a * share)
            add("no_soc", worn.drop(columns="soc"), share)
            add("stale_soc", _with_stale_soc(worn, rows.soc.min(), usual_ah), share)
        worn = unseen.assign(current_a=unseen.current_a * share)
        add("whole_log", worn.drop(columns="soc"), share)
    for case, tally in tallies.items():
        result = tally.with_coverage(f"{unseen_name}/{case}")
        yield result.only("answered", "error") if case == "whole_log" else result


def _lab_cells(gateway: Gateway, folder: Path) -> Iterator[Result]:
    """Half a charge of an unseen cell, against its measured capacity."""
    random = np.random.default_rng(5)
    tallies = {"no_soc": Tally(), "stale_soc": Tally()}
    for fold in folds(folder):
        logs = {cell: _as_field_log(each, random) for cell, each in fold.known_by_cell().items()}
        rated = Battery(nominal_capacity_ah=fold.nominal_ah, series_cell_count=1)
        battery = _learn(gateway, rated, logs)
        for cycle in fold.unseen:
            rows = fold.charge_window("half", cycle, random)
            start_soc = rows.moved_ah.iloc[0] / cycle.capacity_ah
            stale = _with_stale_soc(rows, start_soc, fold.nominal_ah)
            for case, seen in (("no_soc", rows), ("stale_soc", stale)):
                estimate = gateway.capacity_ah(battery, telemetry(seen))
                tallies[case].add(estimate, cycle.capacity_ah, fold.nominal_ah)
    for case, tally in tallies.items():
        yield tally.with_coverage(f"{folder.name}/{case}")


def _learn(gateway: Gateway, battery: Battery, logs: Mapping[str, pd.DataFrame]) -> Battery:
    request = CalibrateFleetRequest(battery=battery)
    for name, rows in logs.items():
        request.batteries.add(id=name, telemetry=telemetry(rows))
    return with_profile(battery, call(gateway.capacity.CalibrateFleet, request).profile)


def _with_stale_soc(rows: pd.DataFrame, start_soc: float, believed_ah: float) -> pd.DataFrame:
    """A simulated BMS that counts charge against a capacity that the battery no longer has."""
    moved_ah = (rows.current_a * rows.time_s.diff()).fillna(0).cumsum() / 3600
    return rows.assign(soc=(start_soc + moved_ah / believed_ah).clip(0, 1).round(2))


def _as_field_log(cycles: Sequence[Cycle], random: np.random.Generator) -> pd.DataFrame:
    """A lab cell as a vehicle would log it: parts of charges, with a simulated, imperfect SOC."""
    scale = random.normal(1, SOC_ERROR)
    parts: list[pd.DataFrame] = []
    for week, cycle in enumerate(cycles):
        rows = cycle.run("charge")
        soc = 1 - (rows.moved_ah.max() - rows.moved_ah) / cycle.capacity_ah
        reported = 0.5 + (soc - 0.5) * scale + random.normal(0, SOC_ERROR)
        rows = rows.assign(soc=reported.clip(0, 1).round(2))
        rows = rows[soc.between(random.uniform(0.05, 0.4), random.uniform(0.7, 1.05))]
        parts.append(rows.assign(time_s=rows.time_s - rows.time_s.min() + week * WEEK_S))
    return pd.concat(parts)
