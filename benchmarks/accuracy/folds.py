"""The cycled cells of `cells/`, split into those a calibration sees and those it is tested on."""

import json
import math
from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.accuracy.gateway import Gateway, call, telemetry, with_profile
from cellgauge.v1.capacity_service_pb2 import CalibrateCapacityRequest
from cellgauge.v1.profile_pb2 import Battery
from cellgauge.v1.telemetry_pb2 import ReferenceCell, ReferenceCycle

CALIBRATION_CYCLES = 150
TEST_CYCLES = 120
CALIBRATION_MARGIN = 0.1
"""A calibration also sees cycles this far below the lowest SOH that is tested."""


@dataclass(frozen=True)
class Cycle:
    cell: str
    capacity_ah: float
    resistance_ohm: float
    """NaN where the set has none."""
    rows: pd.DataFrame

    def run(self, kind: str) -> pd.DataFrame:
        """The `charge` or the `discharge`, with the charge moved so far as `moved_ah`."""
        rows = self.rows[self.rows.run == kind].dropna(subset=["current_a", "voltage_v"])
        moved_as = (rows.current_a * rows.time_s.diff().fillna(0)).cumsum().abs()
        return rows.assign(moved_ah=moved_as / 3600)

    def reference(self) -> ReferenceCycle:
        cycle = ReferenceCycle(telemetry=telemetry(self.rows), capacity_ah=self.capacity_ah)
        if math.isfinite(self.resistance_ohm):
            cycle.resistance_ohm = self.resistance_ohm
        return cycle


@dataclass(frozen=True)
class Fold:
    nominal_ah: float
    known: list[Cycle]
    unseen: list[Cycle]

    @property
    def battery(self) -> Battery:
        return Battery(nominal_capacity_ah=self.nominal_ah)

    def known_by_cell(self) -> dict[str, list[Cycle]]:
        cells = defaultdict(list)
        for cycle in self.known:
            cells[cycle.cell].append(cycle)
        return cells

    def references(self) -> list[ReferenceCell]:
        return [
            ReferenceCell(id=cell, cycles=[cycle.reference() for cycle in cycles])
            for cell, cycles in self.known_by_cell().items()
        ]

    def calibrated_for_capacity(self, gateway: Gateway) -> Battery:
        request = CalibrateCapacityRequest(battery=self.battery, cells=self.references())
        return with_profile(self.battery, call(gateway.capacity.CalibrateCapacity, request).profile)

    def charge_window(self, window: str, cycle: Cycle, random: np.random.Generator) -> pd.DataFrame:
        """`most`, `half` or a `fifth` of a charge, whose length does not give its capacity away."""
        rows = cycle.run("charge")
        if window == "most":
            start_ah = random.uniform(0, 0.1) * self.nominal_ah
            end_ah = rows.moved_ah.max() - random.uniform(0, 0.2) * self.nominal_ah
        else:
            latest, share = (0.3, random.uniform(0.4, 0.5)) if window == "half" else (0.55, 0.2)
            start_ah = random.uniform(0.15, latest) * cycle.capacity_ah
            end_ah = start_ah + share * self.nominal_ah
        return rows[rows.moved_ah.between(start_ah, end_ah)]


def subfolders(folder: Path, without: Collection[str] = ()) -> list[Path]:
    return sorted(path for path in folder.iterdir() if path.is_dir() and path.name not in without)


def spread(cycles: list[Cycle], count: int) -> list[Cycle]:
    """At most `count` of the cycles, evenly spaced."""
    places = np.linspace(0, len(cycles) - 1, count).round().astype(int)
    return [cycles[place] for place in np.unique(places)]


def folds(folder: Path) -> Iterator[Fold]:
    described = json.loads((folder / "set.json").read_text())
    nominal_ah = described["nominal_capacity_ah"]
    lowest_ah = described["lowest_soh"] * nominal_ah
    cycles = list(_usable_cycles(folder, lowest_ah - CALIBRATION_MARGIN * nominal_ah))
    for tested in described["folds"]:
        known = [each for each in cycles if each.cell not in tested]
        unseen = [each for each in cycles if each.cell in tested and each.capacity_ah >= lowest_ah]
        yield Fold(nominal_ah, spread(known, CALIBRATION_CYCLES), spread(unseen, TEST_CYCLES))


def _usable_cycles(folder: Path, lowest_ah: float) -> Iterator[Cycle]:
    labels = pd.read_csv(folder / "cycles.csv")
    for cell, table in labels[labels.usable & (labels.capacity_ah >= lowest_ah)].groupby("cell"):
        logs = pd.read_parquet(folder / f"{cell}.parquet").groupby("cycle")
        for row in table.iloc[:: max(1, len(table) // TEST_CYCLES)].to_dict("records"):
            if row["cycle"] in logs.groups:
                resistance_ohm = row.get("resistance_ohm", math.nan)
                rows = logs.get_group(row["cycle"])
                yield Cycle(str(cell), row["capacity_ah"], resistance_ohm, rows)
