"""Calibration runs: one cell's logs, passed through the circuit's elements."""

from dataclasses import dataclass

import numpy as np

from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge_services.calibration.runs import filled
from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.call import Call
from cellgauge_services.core.errors import DeclinedError
from cellgauge_services.core.recurrence import recur
from cellgauge_services.models.circuit.filter import HYSTERESIS_SOC, TRANSFER_C_RATE, lag_weights
from cellgauge_services.models.circuit.model import UNSTATED_RANGE_C
from cellgauge_services.signals.log import Log

NEEDS = ("current_a", "voltage_v", "soc")
LOADED_C_RATE = 0.01
LEAST_SOC_MOVED = 0.2
BLOCK_SOC = 0.05  # Charge and SOC are compared over this much, so that whole percents serve.
# Assumed: the RC pairs. The slowest must settle in minutes, or an unknown start would linger.
TIME_CONSTANTS_S = (3.0, 22.0, 200.0)


@dataclass(frozen=True)
class Run:
    samples: Floats
    """Rows of time, C-rate, voltage and temperature, as the filter takes them."""
    soc: Floats
    drives: Floats

    @property
    def loaded_temperatures_c(self) -> Floats:
        loaded = np.abs(self.samples[:, 1]) > LOADED_C_RATE
        return self.samples[loaded, 3] if loaded.any() else self.samples[:, 3]


def prepare(logs: dict[str, Log], nominal_ah: float, call: Call) -> tuple[list[Run], float, bool]:
    """The runs, the cell's capacity, and whether any run has a temperature."""
    capacity_ah = _capacity_ah(list(logs.values()), nominal_ah)
    known_c = [c for log in logs.values() if (c := log.mean_temperature_c()) is not None]
    usual_c = float(np.median(known_c)) if known_c else UNSTATED_RANGE_C[0]
    runs = []
    for field, log in logs.items():
        if log.mean_temperature_c() is not None:
            temperature_c = filled(log.temperature_c)
        else:
            temperature_c = np.full(len(log), usual_c)
            if known_c:
                call.notes.default(f"{field}.temperature_c", usual_c)
        c_rate = log.current_a / capacity_ah
        samples = np.stack([log.time_s, c_rate, log.voltage_v, temperature_c], axis=1)
        runs.append(Run(samples, filled(log.soc), element_drives(log.time_s, c_rate)))
    return runs, capacity_ah, bool(known_c)


def element_drives(time_s: Floats, c_rate: Floats) -> Floats:
    """From a start at rest: the C-rate through each element, then the hysteresis state."""
    step_s, before = np.abs(np.diff(time_s, prepend=time_s[0])), np.r_[c_rate[0], c_rate[:-1]]
    drives = [c_rate, TRANSFER_C_RATE * np.arcsinh(c_rate / TRANSFER_C_RATE)]
    for seconds in TIME_CONSTANTS_S:
        kept, old, new = lag_weights(step_s, seconds)
        drives.append(recur(kept, old * before + new * c_rate))
    moved = (before + c_rate) * step_s / 7200
    kept = np.exp(-np.abs(moved) / HYSTERESIS_SOC)
    return np.stack([*drives, recur(kept, np.sign(moved) * (1 - kept))], axis=1)


def _capacity_ah(logs: list[Log], nominal_ah: float) -> float:
    """Charge moved over SOC moved, leaving out jumps in SOC that no logged current explains."""
    moved_ah = moved_soc = 0.0
    for log in logs:
        charge, soc = np.diff(log.charge_ah) / nominal_ah, np.diff(filled(log.soc))
        counted = ~log.gap_before[1:] & (np.abs(soc) <= 0.011 + 4 * np.abs(charge))
        blocks = np.unique(np.cumsum(np.abs(charge[counted])) // BLOCK_SOC, return_inverse=True)[1]
        net = np.bincount(blocks, charge[counted])
        moved_ah += nominal_ah * float(np.abs(net).sum())
        moved_soc += float(np.bincount(blocks, soc[counted]) @ np.sign(net))
    if moved_soc < LEAST_SOC_MOVED:
        raise DeclinedError(
            "runs",
            f"move the SOC by less than {LEAST_SOC_MOVED} in all; send runs from full to empty",
        )
    if not 0.2 <= moved_ah / moved_soc / nominal_ah <= 2:
        raise DeclinedError(
            "runs",
            f"imply a capacity {moved_ah / moved_soc / nominal_ah:.2g} times the nominal one; "
            "check soc, current_a and battery.nominal_capacity_ah",
            codes.ERROR_REASON_IMPLAUSIBLE_DATA,
        )
    return moved_ah / moved_soc
