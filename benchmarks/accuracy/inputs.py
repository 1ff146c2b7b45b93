"""One measured half charge, sent again with the simulated faults that callers' logs have."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import grpc
import numpy as np
from numpy.typing import NDArray

from benchmarks.accuracy.folds import folds
from benchmarks.accuracy.gateway import SENT_COLUMNS, Gateway, call, telemetry, with_profile
from benchmarks.accuracy.tally import Result
from cellgauge.v1.capacity_service_pb2 import EstimateCapacityRequest, EstimateCapacityResponse
from cellgauge.v1.profile_pb2 import Battery
from cellgauge.v1.telemetry_pb2 import Telemetry

Columns = dict[str, NDArray[np.float64]]

TIMEOUT_S = 5
CLEAN_TOLERANCE = 0.05
"""How far the clean log's answer may lie from the truth, as a share of it."""
SAME_TOLERANCE = 0.01
"""How far a dirty log's answer may lie from the clean log's, as a share of it."""
MUST_WARN = {"missing_value", "voltage_dropout", "voltage_spike", "invalid_marker"}
REFUSALS = {
    grpc.StatusCode.INVALID_ARGUMENT,
    grpc.StatusCode.FAILED_PRECONDITION,
    grpc.StatusCode.NOT_FOUND,
    grpc.StatusCode.RESOURCE_EXHAUSTED,
}


@dataclass(frozen=True)
class Trial:
    """Sends the clean log with some columns replaced. Each check says what was wrong, if any."""

    gateway: Gateway
    clean: Columns
    clean_reply: EstimateCapacityResponse

    def same(
        self, battery: Battery, changed: Columns, *, scale: float = 1, must_warn: bool = False
    ) -> str:
        try:
            reply = self._send(battery, changed)
        except grpc.RpcError as error:
            return f"{error.code().name}: {error.details()}"
        found_ah, clean_ah = reply.capacity_ah.value / scale, self.clean_reply.capacity_ah.value
        if not abs(found_ah - clean_ah) < SAME_TOLERANCE * clean_ah:
            return f"{found_ah:.4g} Ah, where the clean log gives {clean_ah:.4g} Ah"
        is_silent = len(reply.warnings) <= len(self.clean_reply.warnings)
        return "repaired with no warning" if must_warn and is_silent else ""

    def refused(self, battery: Battery, changed: Columns, causes: Sequence[str]) -> str:
        """A refusal counts only if it names one of the `causes`."""
        try:
            self._send(battery, changed)
        except grpc.RpcError as error:
            message = error.details() or ""
            is_right = error.code() in REFUSALS and any(cause in message for cause in causes)
            return "" if is_right else f"{error.code().name}: {message}"
        return "answered"

    def _send(self, battery: Battery, changed: Columns) -> EstimateCapacityResponse:
        columns: dict[str, Any] = {
            name: values.tolist() for name, values in (self.clean | changed).items()
        }
        request = EstimateCapacityRequest(battery=battery, telemetry=Telemetry(**columns))
        return self.gateway.capacity.EstimateCapacity(request, timeout=TIMEOUT_S)


def inputs(gateway: Gateway, data: Path) -> Iterator[Result]:
    fold = next(folds(data / "cells/calce"))
    battery = fold.calibrated_for_capacity(gateway)
    cycle = fold.unseen[len(fold.unseen) // 3]
    log = telemetry(cycle.run("charge").query("0.15 <= moved_ah <= 0.7"))
    request = EstimateCapacityRequest(battery=battery, telemetry=log)
    reply = call(gateway.capacity.EstimateCapacity, request)
    error = abs(reply.capacity_ah.value / cycle.capacity_ah - 1)
    yield Result.of_check("clean", "" if error < CLEAN_TOLERANCE else f"{error:.1%} off")

    clean = {name: np.array(getattr(log, name)) for name in SENT_COLUMNS if getattr(log, name)}
    trial = Trial(gateway, clean, reply)
    for name, changed in _dirty_logs(clean).items():
        fault = trial.same(battery, changed, must_warn=name in MUST_WARN)
        yield Result.of_check(f"same/{name}", fault)
    pack = Battery(nominal_capacity_ah=fold.nominal_ah * 40, series_cell_count=96)
    changed = {"voltage_v": clean["voltage_v"] * 96, "current_a": clean["current_a"] * 40}
    fault = trial.same(with_profile(pack, battery.profile), changed, scale=40)
    yield Result.of_check("same/pack_96s40p", fault)

    for name, (changed, causes) in _wrong_logs(clean).items():
        yield Result.of_check(f"refused/{name}", trial.refused(battery, changed, causes))
    negative = Battery(nominal_capacity_ah=-1, profile=battery.profile)
    fault = trial.refused(negative, {}, ["nominal_capacity_ah"])
    yield Result.of_check("refused/negative_capacity", fault)
    unknown = Battery(nominal_capacity_ah=fold.nominal_ah, profile_name="no-such")
    yield Result.of_check("refused/unknown_profile", trial.refused(unknown, {}, ["no-such"]))


def _dirty_logs(clean: Columns) -> dict[str, Columns]:
    """Changes that must leave the answer as it is."""
    voltage_v, rows = clean["voltage_v"], np.arange(len(clean["time_s"]))
    is_middle = rows == len(rows) // 2

    def in_order(order: NDArray[np.intp]) -> Columns:
        return {name: values[order] for name, values in clean.items()}

    return {
        "unix_time": {"time_s": clean["time_s"] + 1.79e9},
        "repeated_rows": in_order(np.sort(np.r_[rows, rows[::7]])),
        "late_rows": in_order(np.r_[np.delete(rows, [20, 21, 22]), 20, 21, 22]),
        "newest_first": in_order(rows[::-1]),
        "lost_rows": in_order(rows[rows % 9 != 4]),
        "missing_value": {"voltage_v": np.where(is_middle, np.nan, voltage_v)},
        "voltage_dropout": {"voltage_v": np.where(is_middle, 0, voltage_v)},
        "voltage_spike": {"voltage_v": voltage_v + 0.15 * is_middle},
        "invalid_marker": {"voltage_v": np.where(is_middle, 65535, voltage_v)},
        "millivolt_steps": {"voltage_v": voltage_v.round(3)},
    }


def _wrong_logs(clean: Columns) -> dict[str, tuple[Columns, list[str]]]:
    """Changes that must be refused, each with the causes that the refusal may name."""
    time_s, current_a, voltage_v = clean["time_s"], clean["current_a"], clean["voltage_v"]
    flat_v = np.linspace(3.33, 3.42, len(time_s))
    return {
        "millivolts": ({"voltage_v": voltage_v * 1e3}, ["voltage_v"]),
        "pack_without_series_cell_count": ({"voltage_v": voltage_v * 96}, ["series_cell_count"]),
        "milliamps": ({"current_a": current_a * 1e3}, ["current_a"]),
        "milliseconds": ({"time_s": time_s * 1e3 + 1.79e12}, ["time_s"]),
        "current_sign": ({"current_a": -current_a}, ["current_a"]),
        "soc_in_percent": ({"soc": np.linspace(15, 70, len(time_s))}, ["soc"]),
        "ragged": ({"voltage_v": voltage_v[:-1]}, ["voltage_v"]),
        "all_missing": ({"voltage_v": voltage_v * np.nan}, ["voltage_v"]),
        "frozen_clock": ({"time_s": time_s * 0}, ["time_s"]),
        "stuck_voltage": ({"voltage_v": voltage_v * 0 + 3.9}, ["voltage"]),
        "other_chemistry": ({"voltage_v": flat_v}, ["profile", "voltage"]),
        "empty": ({name: values[:0] for name, values in clean.items()}, ["telemetry", "time_s"]),
    }
