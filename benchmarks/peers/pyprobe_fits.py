"""PyProBE's electrode fit to one slow curve. Prints its CPU seconds and its residual."""

import json
import statistics
import sys
import time

import numpy as np
import polars as pl
from pyprobe import Result
from pyprobe.analysis import degradation_mode_analysis as modes

TASK = json.load(sys.stdin)
CURVE = Result(
    lf=pl.LazyFrame({"Voltage [V]": TASK["voltage_v"], "Capacity [Ah]": TASK["charge_ah"]}), info={}
)
NEGATIVE, POSITIVE = (
    modes.OCP.from_data(*np.array(TASK[name])) for name in ("negative", "positive")
)


def measure() -> tuple[float, float]:
    start = time.process_time()
    _, fitted = modes.run_ocv_curve_fit(CURVE, POSITIVE, NEGATIVE)
    seconds = time.process_time() - start
    left_v = fitted.get("Fitted Voltage [V]") - np.array(TASK["voltage_v"])
    return seconds, float(np.sqrt(np.mean(left_v**2)))


np.seterr(all="ignore")
rounds = [measure() for _ in range(TASK["rounds"])]
print(json.dumps({"seconds": statistics.median(s for s, _ in rounds), "rms_v": rounds[0][1]}))
