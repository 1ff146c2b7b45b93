"""Calls the papers' methods directly, with input that went through the real intake."""

import json
from functools import cache

import numpy as np
import pandas as pd

from cellgauge.v1.diagnostics_pb2 import WarningCode
from cellgauge.v1.profile_pb2 import Battery, Profile
from cellgauge.v1.telemetry_pb2 import ReferenceCell, Telemetry
from cellgauge_services.calibration.reference_cycles import read_references
from cellgauge_services.core.call import Call, Notes
from cellgauge_services.methods.evidence import Evidence
from cellgauge_services.profiles.store import ProfileStore
from cellgauge_services.signals.intake import read_log

PROFILES = ProfileStore()


def built_in(name):
    """A copy that a test may change."""
    return Profile.FromString(PROFILES.named[name].message.SerializeToString())


def pack_of(profile, **battery):
    source = "profile_name" if isinstance(profile, str) else "profile"
    return PROFILES.pack(Battery(**{source: profile}, **battery), Notes())


def warning_names(call):
    return {WarningCode.Name(code).removeprefix("WARNING_CODE_") for code, _ in call.notes.warnings}


def run(method, columns, pack, *options):
    """The answer, and the names of its warnings."""
    call = Call()
    answer = method(read_log(Telemetry(**columns), pack, call), pack, call, *options)
    return answer, warning_names(call)


def from_evidence(method):
    """A method that takes `Evidence`, in the form that `run` calls."""
    return lambda *arguments: method(Evidence(*arguments))


def references_of(cells, nominal_ah):
    """The references, and an empty profile to calibrate."""
    pack = PROFILES.pack(Battery(nominal_capacity_ah=nominal_ah), Notes())
    profile = Profile()
    pack.start_profile(profile)
    return read_references([ReferenceCell(**cell) for cell in cells], pack, Call()), profile


def holds(interval, truth):
    return interval.lower <= truth <= interval.upper


def columns_of(rows):
    return {name: rows[name].to_numpy(float) for name in ("time_s", "current_a", "voltage_v")}


def select(columns, rows):
    return {name: np.asarray(values)[rows] for name, values in columns.items()}


@cache
def measured_cycles(folder, count):
    """For each cell of a measured set, `count` pairs of a cycle's capacity and its rows."""
    spec = json.loads((folder / "set.json").read_text())
    labels = pd.read_csv(folder / "cycles.csv")
    lowest_ah = spec["lowest_soh"] * spec["nominal_capacity_ah"]
    cells = {}
    for cell, table in labels[labels.usable & (labels.capacity_ah >= lowest_ah)].groupby("cell"):
        cycles = pd.read_parquet(folder / f"{cell}.parquet").groupby("cycle")
        chosen = table.iloc[:: max(len(table) // count, 1)].itertuples()
        cells[cell] = [(row.capacity_ah, cycles.get_group(row.cycle)) for row in chosen]
    return cells


def measured_references(cells, nominal_ah):
    return references_of(
        [
            {"cycles": [{"telemetry": columns_of(rows), "capacity_ah": ah} for ah, rows in cycles]}
            for cycles in cells
        ],
        nominal_ah,
    )
