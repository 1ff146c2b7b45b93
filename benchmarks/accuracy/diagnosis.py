"""Odd cells in real cars, and the lithium that a cell has lost."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.accuracy.field import labelled_logs, read_battery
from benchmarks.accuracy.gateway import CELL_COLUMNS, Gateway, call, telemetry, with_profile
from benchmarks.accuracy.tally import Result
from cellgauge.core.times import DAY_S
from cellgauge.v1.capacity_service_pb2 import CalibrateCapacityRequest
from cellgauge.v1.diagnosis_service_pb2 import DiagnoseCellsRequest, DiagnoseElectrodesRequest
from cellgauge.v1.finding_pb2 import (
    FINDING_KIND_HIGH_RESISTANCE,
    FINDING_KIND_LOW_CAPACITY,
    FINDING_KIND_LOW_CHARGE,
    FINDING_KIND_SELF_DISCHARGE,
    FindingKind,
)
from cellgauge.v1.profile_pb2 import Battery
from cellgauge.v1.telemetry_pb2 import ReferenceCell, ReferenceCycle

SIMULATED_FAULTS = 3 * (
    FINDING_KIND_SELF_DISCHARGE,
    FINDING_KIND_LOW_CAPACITY,
    FINDING_KIND_LOW_CHARGE,
    FINDING_KIND_HIGH_RESISTANCE,
)
LEAK_PER_DAY, LEAK_FROM_DAY = 0.0015, 30
LOST_CAPACITY = 0.14
LOST_CHARGE = 0.05
ADDED_OHM = 0.00035


def diagnosis(gateway: Gateway, data: Path) -> Iterator[Result]:
    for car in pd.read_csv(data / "packs/cars.csv", dtype={"odd_cells": str}).to_dict("records"):
        log = pd.read_parquet(data / f"packs/{car['car']}.parquet")
        if pd.isna(car["odd_cells"]):
            yield from _added_faults(gateway, log, car["seed"])
            continue
        odd, found = set(car["odd_cells"].split()), set(_findings(gateway, log))
        figures = {"named": 100 * len(odd & found) / len(odd), "other_cells": len(found - odd)}
        yield Result(car["car"], figures)
    yield _lithium(gateway, data / "field/one_curve_slow")


def _findings(gateway: Gateway, rows: pd.DataFrame) -> dict[str, set[FindingKind.ValueType]]:
    """The kinds of finding on each cell that has any, by its id."""
    log = telemetry(rows)
    battery = Battery(series_cell_count=len(log.cell_voltages))
    request = DiagnoseCellsRequest(battery=battery, telemetry=log)
    kinds: dict[str, set[FindingKind.ValueType]] = {}
    for finding in call(gateway.diagnosis.DiagnoseCells, request).findings:
        if finding.cell_id:
            kinds.setdefault(finding.cell_id, set()).add(finding.kind)
    return kinds


def _added_faults(gateway: Gateway, log: pd.DataFrame, seed: int) -> Iterator[Result]:
    before = set(_findings(gateway, log))
    yield Result("calm_car", {"other_cells": len(before)})
    cell_count = len(log.filter(regex=CELL_COLUMNS).columns)
    cells = np.random.default_rng(seed).choice(cell_count, len(SIMULATED_FAULTS), replace=False) + 1
    is_named, is_right, false_alarms = [], [], []
    for cell, kind in zip(map(str, cells), SIMULATED_FAULTS, strict=True):
        found = _findings(gateway, _with_fault(log, cell, kind))
        is_named.append(cell in found)
        is_right.append(found.get(cell) == {kind})
        false_alarms.append(len(found.keys() - before - {cell}))
    figures = {
        "named": 100 * float(np.mean(is_named)),
        "right_kind": 100 * float(np.mean(is_right)),
        "false_alarms": float(np.mean(false_alarms)),
    }
    yield Result("added_faults", figures)


def _with_fault(log: pd.DataFrame, cell: str, kind: FindingKind.ValueType) -> pd.DataFrame:
    """A simulated fault, added to one cell's measured voltage."""
    calm, soc = log[log.current_a.abs() < 10].dropna(), log.soc.ffill().bfill().to_numpy()
    median_v = calm.filter(regex=CELL_COLUMNS).median(axis=1)
    rested_v = np.polynomial.Polynomial.fit(calm.soc, median_v, 4)
    days = (log.time_s - log.time_s.iloc[0]).to_numpy() / DAY_S
    soc_behind = {
        FINDING_KIND_SELF_DISCHARGE: LEAK_PER_DAY * (days - LEAK_FROM_DAY).clip(min=0),
        FINDING_KIND_LOW_CAPACITY: LOST_CAPACITY * (1 - soc),
        FINDING_KIND_LOW_CHARGE: LOST_CHARGE,
    }.get(kind, 0)
    shift_v = rested_v(soc - soc_behind) - rested_v(soc)
    if kind == FINDING_KIND_HIGH_RESISTANCE:
        shift_v += ADDED_OHM * log.current_a.fillna(0).to_numpy()
    column = f"cell_{cell}_v"
    return log.assign(**{column: (log[column] + shift_v).round(3)})


def _lithium(gateway: Gateway, folder: Path) -> Result:
    """Against what three open tools agree on. Nobody measured it."""
    rated = read_battery(folder)
    new, new_log = next(labelled_logs(folder, "known"))
    aged, aged_log = next(labelled_logs(folder, "aged"))
    cell = ReferenceCell(cycles=[ReferenceCycle(telemetry=new_log, capacity_ah=new["capacity_ah"])])
    calibration = CalibrateCapacityRequest(battery=rated, cells=[cell])
    battery = with_profile(rated, call(gateway.capacity.CalibrateCapacity, calibration).profile)
    request = DiagnoseElectrodesRequest(battery=battery, telemetry=aged_log)
    lost = call(gateway.diagnosis.DiagnoseElectrodes, request).lithium_loss.value
    return Result("lithium_loss", {"error": 100 * abs(lost - aged["lithium_loss"])})
