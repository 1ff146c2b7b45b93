"""The simulated batteries and logs that the benchmarks send."""

from pathlib import Path
from typing import Any

import numpy as np

from cellgauge import save_profile
from cellgauge.v1.capacity_service_pb2 import CalibrateCapacityRequest, CalibrateFleetRequest
from cellgauge.v1.state_service_pb2 import CalibrateCircuitRequest, CalibrateStateRequest
from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.call import Call
from cellgauge_services.profiles.store import ProfileStore
from cellgauge_services.rpc.capacity import calibrate_capacity, calibrate_fleet
from cellgauge_services.rpc.state import calibrate_circuit, calibrate_state
from tests.support import charges
from tests.support.cells import NOMINAL_AH, SimulatedCell, reference_cells
from tests.support.drives import driving, part, simulate
from tests.support.fleets import simulated_fleet

Columns = dict[str, Floats]

CELL = {"nominal_capacity_ah": NOMINAL_AH}
CALIBRATED = {"profile_name": "simulated"}
ONE_CYCLE = {"profile_name": "one-cycle"}
DRIVEN = {"profile_name": "driven"}
LEARNED = {"profile_name": "learned"}
REFERENCE_CELLS, REFERENCE_CYCLES = 4, 40
CHARGE_SAMPLES = 300
NOISE_V = 0.001
PEREZ_EXAMPLE: dict[str, Any] = {
    "battery": {"profile_name": "sony-us18650"},
    "usage": {"discharge_c_rate": {"min": 1, "max": 3}},
    "end_of_life_soh": 0.85,
    "method": "METHOD_SIMILARITY",
}


def save_profiles(folder: Path) -> None:
    """Save the profiles that the batteries above name."""
    cells, store = reference_cells(REFERENCE_CELLS, REFERENCE_CYCLES), ProfileStore()
    state = calibrate_state(CalibrateStateRequest(battery=CELL, cells=cells), store, Call())
    aged = CalibrateCapacityRequest(battery={"profile": state.profile}, cells=cells)
    new = CalibrateCapacityRequest(battery=CELL, cells=reference_cells(1, 1))
    fleet = CalibrateFleetRequest(battery=CELL, batteries=simulated_fleet())
    drives = [simulate(driving(9000, seed=room_c), room_c=room_c) for room_c in (10, 25)]
    circuit = CalibrateCircuitRequest(battery=CELL, runs=drives)
    for battery, profile in (
        (DRIVEN, calibrate_circuit(circuit, store, Call()).profile),
        (CALIBRATED, calibrate_capacity(aged, store, Call()).profile),
        (ONE_CYCLE, calibrate_capacity(new, store, Call()).profile),
        (LEARNED, calibrate_fleet(fleet, store, Call()).profile),
    ):
        save_profile(profile, folder / f"{battery['profile_name']}.json")


def minutes_of_driving(count: int) -> list[tuple[Columns, Columns]]:
    """For each vehicle, 5 to 30 minutes of a drive and then one more, at a sample every 10 s."""
    found = []
    for seed in range(count):
        drive = part(simulate(driving(1900, seed), soc=0.9, room_c=18), slice(None, None, 10))
        cut = 30 + 6 * (seed % 26)
        found.append((part(drive, slice(cut)), part(drive, slice(cut, cut + 6))))
    return found


def two_samples() -> Columns:
    """From the middle of a steady discharge of the calibrated cell."""
    columns = SimulatedCell(0.9, soc=1.0).discharge(until_soc=0.7).columns()
    return {name: values[-2:] for name, values in columns.items()}


def partial_charge(samples: int = CHARGE_SAMPLES, soc: bool = False) -> Columns:
    """The calibrated cell from 31 to 83 %, with noise. Its SOC is in whole percent."""
    cell = SimulatedCell(0.9, soc=0.31, noise_v=NOISE_V)
    current_a = NOMINAL_AH / 2
    for _ in range(samples):
        cell.step(current_a, 0.52 * cell.capacity_ah / current_a * 3600 / samples)
    columns: Columns = cell.columns(soc=soc)
    if soc:
        columns["soc"] = np.floor(100 * columns["soc"]) / 100
    return columns | {"temperature_c": np.linspace(24, 27, samples).round(1)}


def three_peak_charge(samples: int = CHARGE_SAMPLES, seed: int = 0) -> Columns:
    """A whole charge of the built-in 54 Ah cell, whose true IC curve is `charges.true_curve()`."""
    whole_s = charges.charge(charges.true_curve(), step_s=1.0)["time_s"][-1]
    columns: Columns = charges.charge(charges.true_curve(), step_s=whole_s / (samples - 0.5))
    columns["voltage_v"] += np.random.default_rng(seed).normal(0, NOISE_V, samples)
    return columns | {"temperature_c": np.linspace(24, 27, samples).round(1)}
