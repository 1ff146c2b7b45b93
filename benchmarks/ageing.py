"""Life under a duty beside BLAST-Lite, and the electrode fit beside PyProBE, in process."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.interpolate import make_interp_spline

from benchmarks.clock import ROUNDS, take_turns, timer
from benchmarks.peers import BLAST_LITE, PYPROBE
from benchmarks.table import Row, millivolts, print_rows
from cellgauge.v1.capacity_service_pb2 import CalibrateCapacityRequest
from cellgauge.v1.diagnosis_service_pb2 import DiagnoseElectrodesRequest
from cellgauge.v1.lifetime_service_pb2 import PredictLifetimeRequest
from cellgauge_services.core.call import Call
from cellgauge_services.profiles.store import ProfileStore
from cellgauge_services.rpc.capacity import calibrate_capacity
from cellgauge_services.rpc.diagnosis import diagnose_electrodes
from cellgauge_services.rpc.lifetime import predict_lifetime
from tests.support import measured
from tests.support.duties import commute

LIVES, YEARS, PEER_ROUNDS = 1000, 10, 3
HALF_CELLS = {
    "negative": "tum_graphite_silicon_m35a_lithiation",
    "positive": "tum_nca_m35a_delithiation",
}


def report() -> bool:
    if not measured.FOLDER.is_dir():
        print(f"\nThe electrode fit is skipped: {measured.ABSENT}.")
        return print_rows("Ageing", [_life_row()])
    return print_rows("Ageing", [_life_row(), *_electrode_rows()])


def _life_row() -> Row:
    """A year by the hour, with seasons. Ours also compares its usual changes of habit."""
    duty = commute(step_s=3600, days=365)
    duty["temperature_c"] -= 10 * np.cos(np.linspace(0, 2 * np.pi, len(duty["soc"])))
    fields: dict[str, Any] = {"battery": {"profile_name": "ageing-nca"}, "usage": {"duty": duty}}
    request = PredictLifetimeRequest(
        sample_count=LIVES, forecast_days=365 * np.arange(1, YEARS + 1), **fields
    )
    profiles = ProfileStore()
    (lives_s,) = take_turns(timer(lambda: predict_lifetime(request, profiles, Call())))
    task = {"model": "Nca_Gr_Panasonic3Ah_Battery", "days": 365 * YEARS, "is_constant": False}
    task["duty"] = {name: values.tolist() for name, values in duty.items()}
    peer_s = float(np.median([life["seconds"] for life in BLAST_LITE.run([task] * PEER_ROUNDS)]))
    work = f"{LIVES:,} lives over {YEARS} years of an hourly duty"
    return Row(work, lives_s, f"one life in BLAST-Lite {BLAST_LITE.version}", peer_s, 1 / 10)


def _electrode_rows() -> Iterator[Row]:
    """PyProBE is given the half-cell curves measured from this cell type; we, its new curve."""
    folder, profiles = measured.FOLDER / "field/one_curve_slow", ProfileStore()
    new, aged = (
        pd.read_parquet(folder / f"{name}.parquet")[["time_s", "current_a", "voltage_v"]]
        for name in ("known", "aged")
    )
    fields: dict[str, Any] = {
        "battery": {"nominal_capacity_ah": 4.5},
        "cells": [{"cycles": [{"telemetry": new.to_dict("list")}]}],
    }
    profile = calibrate_capacity(CalibrateCapacityRequest(**fields), profiles, Call()).profile
    fields = {"battery": {"profile": profile}, "telemetry": aged.to_dict("list")}
    request = DiagnoseElectrodesRequest(**fields)
    (fit_s,) = take_turns(timer(lambda: diagnose_electrodes(request, profiles, Call())))
    charge_ah = (aged.time_s.diff().fillna(0) * aged.current_a).cumsum() / 3600
    task = {"charge_ah": charge_ah.tolist(), "voltage_v": aged.voltage_v.tolist(), "rounds": ROUNDS}
    for electrode, name in HALF_CELLS.items():
        task[electrode] = pd.read_csv(measured.FOLDER / f"electrodes/{name}.csv").T.values.tolist()
    peer, against = PYPROBE.run(task), f"PyProBE {PYPROBE.version}"
    yield Row("An electrode fit to a measured C/30 charge", fit_s, against, peer["seconds"], 1)
    curves = diagnose_electrodes(request, profiles, Call()).curves
    left_v = make_interp_spline(curves.charge_ah, curves.fitted_voltage_v, 1)(charge_ah)
    rms_v = float(np.sqrt(np.mean((left_v - aged.voltage_v) ** 2)))
    yield Row("Its residual at every sample", rms_v, against, peer["rms_v"], 1, show=millivolts)
