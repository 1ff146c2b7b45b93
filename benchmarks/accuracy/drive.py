"""SOC of a cell under drive cycles that the calibration never saw."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.accuracy.gateway import Gateway, ask, call, telemetry, with_profile
from benchmarks.accuracy.tally import Result, Tally, estimate_in
from cellgauge.v1.profile_pb2 import Battery
from cellgauge.v1.state_service_pb2 import CalibrateCircuitRequest, EstimateStateRequest

PANASONIC = Battery(nominal_capacity_ah=2.9)
WINDOW_S = 900
WINDOWS_PER_DRIVE = 15
SENSOR_OFFSETS_A = (-0.025, 0.025)


def drive(gateway: Gateway, data: Path) -> Iterator[Result]:
    """Each window has an unknown start, and a simulated offset in its current."""
    files = sorted(path for path in (data / "drive").iterdir() if path.suffix == ".parquet")
    known = [path for path in files if path.stem.endswith(("c20_ocv", "mixed1"))]
    runs = [telemetry(pd.read_parquet(path)) for path in known]
    calibration = CalibrateCircuitRequest(battery=PANASONIC, runs=runs)
    battery = with_profile(PANASONIC, call(gateway.state.CalibrateCircuit, calibration).profile)
    random = np.random.default_rng(3)
    tallies = {"warm": Tally(), "cold": Tally()}
    for path in files:
        if path in known or path.stem.endswith("hppc"):
            continue
        tally = tallies["warm" if path.stem.startswith(("25C", "10C")) else "cold"]
        run = pd.read_parquet(path)
        driving = run[run.soc.between(0.2, 0.85) & (run.current_a.abs() > 0.05)]
        for end_s in random.choice(driving.time_s, WINDOWS_PER_DRIVE):
            rows = run[run.time_s.between(end_s - WINDOW_S, end_s)]
            offset = rows.assign(current_a=rows.current_a + random.choice(SENSOR_OFFSETS_A))
            seen = telemetry(offset, without=["soc"])
            request = EstimateStateRequest(battery=battery, telemetry=seen)
            reply = ask(gateway.state.EstimateState, request)
            tally.add(estimate_in(reply, "soc"), rows.soc.iloc[-1])
    for climate, tally in tallies.items():
        yield tally.with_coverage(f"panasonic/{climate}/soc")
