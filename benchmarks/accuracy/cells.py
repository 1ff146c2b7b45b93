"""State, capacity and temperature of measured cells that the calibration never saw."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from benchmarks.accuracy.folds import folds, spread, subfolders
from benchmarks.accuracy.gateway import Gateway, ask, call, telemetry, with_profile
from benchmarks.accuracy.tally import Result, Tally, estimate_in
from cellgauge.v1.capacity_service_pb2 import EstimateCapacityRequest
from cellgauge.v1.common_pb2 import METHOD_IC_PEAK, METHOD_UNSPECIFIED, METHOD_VOLTAGE_SLOPE, Method
from cellgauge.v1.state_service_pb2 import CalibrateStateRequest, EstimateStateRequest
from cellgauge.v1.thermal_service_pb2 import CalibrateThermalRequest, PredictTemperatureRequest

DISCHARGE_WINDOWS_S = {"two_samples": 30, "five_minutes": 300}


def papers(gateway: Gateway, data: Path) -> Iterator[Result]:
    """Huang's method on two samples, and Oyarbide's on most of a charge, for cells like theirs."""
    yield from _discharges(gateway, data / "cells/calce", "two_samples", METHOD_VOLTAGE_SLOPE)
    for folder in subfolders(data / "cells", without=("a123", "nasa")):
        yield from _charges(gateway, folder, ["most"], METHOD_IC_PEAK)


def state(gateway: Gateway, data: Path) -> Iterator[Result]:
    """The default method on five minutes of discharge."""
    for folder in subfolders(data / "cells"):
        yield from _discharges(gateway, folder, "five_minutes", METHOD_UNSPECIFIED)


def capacity(gateway: Gateway, data: Path) -> Iterator[Result]:
    """The default method on about half of a charge, and on a fifth of one."""
    for folder in subfolders(data / "cells"):
        yield from _charges(gateway, folder, ["half", "fifth"], METHOD_UNSPECIFIED)


def thermal(gateway: Gateway, data: Path) -> Iterator[Result]:
    """Temperature through a discharge, from its current and voltage."""
    errors_k = []
    for fold in folds(data / "cells/nasa"):
        runs = [telemetry(cycle.rows) for cycle in spread(fold.known, 12)]
        calibration = CalibrateThermalRequest(battery=fold.battery, runs=runs)
        profile = call(gateway.thermal.CalibrateThermal, calibration).profile
        for cycle in spread(fold.unseen, 20):
            rows = cycle.run("discharge")
            request = PredictTemperatureRequest(
                battery=with_profile(fold.battery, profile),
                telemetry=telemetry(rows, without=["temperature_c"]),
                initial_temperature_c=rows.temperature_c.iloc[0],
                ambient_temperature_c=rows.temperature_c.iloc[0],
            )
            predicted_c = np.array(call(gateway.thermal.PredictTemperature, request).temperature_c)
            errors_k.append(math.sqrt(((rows.temperature_c - predicted_c) ** 2).mean()))
    yield Result("nasa", {"rmse_kelvin": float(np.mean(errors_k))}, len(errors_k))


def _discharges(
    gateway: Gateway, folder: Path, window: str, method: Method.ValueType
) -> Iterator[Result]:
    """SOC and SOH from a stretch of discharge that ends between 40 and 85 % SOC."""
    random = np.random.default_rng(1)
    charge, health = Tally(), Tally()
    for fold in folds(folder):
        if fold.unseen[0].run("discharge").empty:
            return
        calibration = CalibrateStateRequest(battery=fold.battery, cells=fold.references())
        profile = call(gateway.state.CalibrateState, calibration).profile
        battery = with_profile(fold.battery, profile)
        for cycle in fold.unseen:
            rows = cycle.run("discharge")
            soc = 1 - rows.moved_ah / cycle.capacity_ah
            end = int(random.choice(np.flatnonzero(soc.between(0.4, 0.85))))
            past = rows.iloc[: end + 1]
            seen = past[past.time_s >= past.time_s.iloc[-1] - DISCHARGE_WINDOWS_S[window] - 1]
            request = EstimateStateRequest(
                battery=battery, telemetry=telemetry(seen), method=method
            )
            reply = ask(gateway.state.EstimateState, request)
            charge.add(estimate_in(reply, "soc"), soc.iloc[end])
            health.add(estimate_in(reply, "soh"), cycle.capacity_ah / fold.nominal_ah)
    yield charge.with_coverage(f"{folder.name}/{window}/soc")
    yield health.with_coverage(f"{folder.name}/{window}/soh")


def _charges(
    gateway: Gateway, folder: Path, windows: Sequence[str], method: Method.ValueType
) -> Iterator[Result]:
    random = np.random.default_rng(2)
    tallies: dict[str, Tally] = defaultdict(Tally)
    for fold in folds(folder):
        battery = fold.calibrated_for_capacity(gateway)
        for cycle in fold.unseen:
            for window in windows:
                seen = telemetry(fold.charge_window(window, cycle, random))
                request = EstimateCapacityRequest(battery=battery, telemetry=seen, method=method)
                reply = ask(gateway.capacity.EstimateCapacity, request)
                estimate = estimate_in(reply, "capacity_ah")
                tallies[f"{window}/capacity"].add(estimate, cycle.capacity_ah, fold.nominal_ah)
                if window != "fifth" and math.isfinite(true_ohm := cycle.resistance_ohm):
                    estimate = estimate_in(reply, "resistance_ohm")
                    tallies[f"{window}/resistance"].add(estimate, true_ohm, true_ohm)
    for case, tally in tallies.items():
        yield tally.with_coverage(f"{folder.name}/{case}")
