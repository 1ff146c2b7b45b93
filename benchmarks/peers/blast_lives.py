"""BLAST-Lite's published cell models under given duties. Prints each life, and its CPU seconds."""

import json
import sys
import time
import warnings
from typing import Any

import numpy as np
from blast import models

COLUMNS = {"Time_s": "time_s", "SOC": "soc", "Temperature_C": "temperature_c"}


def life(model: str, duty: dict[str, list[float]], days: float, is_constant: bool) -> Any:
    """A constant duty's stresses are read once. Otherwise it is read cycle by cycle."""
    series = {theirs: np.array(duty[ours], float) for theirs, ours in COLUMNS.items()}
    cell, start = getattr(models, model)(), time.process_time()
    cell.simulate_battery_life(series, threshold_time=days / 365, is_constant_input=is_constant)
    return {
        "seconds": time.process_time() - start,
        "days": cell.stressors["t_days"].tolist(),
        "soh": cell.outputs["q"].tolist(),
    }


warnings.simplefilter("ignore")
print(json.dumps([life(**task) for task in json.load(sys.stdin)]))
