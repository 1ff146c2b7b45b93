"""cellpy's IC curves. For each group of charges it prints them, and the CPU seconds for one."""

import json
import statistics
import sys
import time
from typing import Any

import numpy as np
from cellpy.ica import IcaOptions, transform_half_cycle

TASK = json.load(sys.stdin)
REPEATS = 5


def measure(charges: list[Any]) -> float:
    start = time.process_time()
    for charge_ah, voltage_v in charges * REPEATS:
        transform_half_cycle(voltage_v, charge_ah)
    return (time.process_time() - start) / (REPEATS * len(charges))


def curves(charges: list[Any], width_v: float) -> list[Any]:
    options = IcaOptions(voltage_fwhm=width_v)
    found = (transform_half_cycle(voltage_v, ah, options) for ah, voltage_v in charges)
    return [(curve.x.tolist(), curve.y.tolist()) for curve in found]


def answer(charges: list[Any]) -> dict[str, Any]:
    return {
        "curves": [curves(charges, width_v) for width_v in TASK["smoothing_widths_v"]],
        "seconds": statistics.median(measure(charges) for _ in range(TASK["rounds"])),
    }


print(json.dumps([answer(list(np.array(group))) for group in TASK["groups"]]))
