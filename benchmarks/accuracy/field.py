"""Capacity at other rates and temperatures, of a real string, and from one new cell's cycle."""

import json
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.accuracy.folds import folds, subfolders
from benchmarks.accuracy.gateway import Gateway, ask, telemetry, with_profile
from benchmarks.accuracy.tally import Result, Tally
from cellgauge.v1.capacity_service_pb2 import CalibrateCapacityRequest
from cellgauge.v1.profile_pb2 import Battery
from cellgauge.v1.telemetry_pb2 import ReferenceCell, ReferenceCycle, Telemetry


def field(gateway: Gateway, data: Path) -> Iterator[Result]:
    for folder in subfolders(data / "field"):
        yield _group(gateway, folder)
    for folder in subfolders(data / "cells", without=["a123"]):  # None of its cells is new.
        yield _one_curve(gateway, folder)


def read_battery(folder: Path) -> Battery:
    return Battery(**json.loads((folder / "battery.json").read_text()))


def labelled_logs(folder: Path, name: str) -> Iterator[tuple[dict[Hashable, Any], Telemetry]]:
    """Each row of `name`.csv, with its log from `name`.parquet."""
    logs = pd.read_parquet(folder / f"{name}.parquet").groupby("log")
    for labels in pd.read_csv(folder / f"{name}.csv").to_dict("records"):
        yield labels, telemetry(logs.get_group(labels["log"]).dropna(axis="columns", how="all"))


def calibrated(gateway: Gateway, battery: Battery, cells: Sequence[ReferenceCell]) -> Battery:
    """If the calibration is declined, the cases are still asked, with no profile."""
    request = CalibrateCapacityRequest(battery=battery, cells=cells)
    reply = ask(gateway.capacity.CalibrateCapacity, request)
    return battery if reply is None else with_profile(battery, reply.profile)


def _group(gateway: Gateway, folder: Path) -> Result:
    battery, tally = read_battery(folder), Tally()
    if (folder / "known.csv").exists():
        by_cell = defaultdict(list)
        for labels, log in labelled_logs(folder, "known"):
            cycle = ReferenceCycle(telemetry=log, capacity_ah=labels["capacity_ah"])
            by_cell[labels["cell"]].append(cycle)
        cells = [ReferenceCell(id=cell, cycles=cycles) for cell, cycles in by_cell.items()]
        battery = calibrated(gateway, battery, cells)
    for labels, log in labelled_logs(folder, "cases"):
        estimate = gateway.capacity_ah(battery, log)
        tally.add(estimate, labels["capacity_ah"], battery.nominal_capacity_ah)
    return tally.with_far_misses(folder.name)


def _one_curve(gateway: Gateway, folder: Path) -> Result:
    """Half a charge of aged cells, with a profile from one cycle of one new cell."""
    random, tally = np.random.default_rng(6), Tally()
    for fold in folds(folder):
        first = fold.known[0]
        cells = [ReferenceCell(id=first.cell, cycles=[first.reference()])]
        battery = calibrated(gateway, fold.battery, cells)
        for cycle in fold.unseen:
            seen = telemetry(fold.charge_window("half", cycle, random))
            tally.add(gateway.capacity_ah(battery, seen), cycle.capacity_ah, fold.nominal_ah)
    return tally.with_far_misses(f"one_curve_{folder.name}")
