"""ProgPy's Monte Carlo on a one-state fade model. Prints its CPU seconds per life and cycle."""

import json
import statistics
import sys
import time
from typing import Any

from progpy import PrognosticsModel
from progpy.predictors import MonteCarlo

TASK = json.load(sys.stdin)
LOSS_PER_CYCLE = (1 - TASK["end_of_life_soh"]) / TASK["cycles"]


class Fade(PrognosticsModel):
    """Health falls by the same amount each cycle, with ProgPy's own process noise."""

    inputs, states, outputs, events = [], ["soh"], ["soh"], ["end"]

    def next_state(self, x: Any, u: Any, dt: float) -> Any:
        return self.StateContainer({"soh": x["soh"] - LOSS_PER_CYCLE * dt})

    def output(self, x: Any) -> Any:
        return self.OutputContainer({"soh": x["soh"]})

    def event_state(self, x: Any) -> dict[str, float]:
        return {"end": x["soh"] - TASK["end_of_life_soh"]}

    def threshold_met(self, x: Any) -> dict[str, bool]:
        return {"end": x["soh"] <= TASK["end_of_life_soh"]}


def measure() -> float:
    predictor = MonteCarlo(Fade(process_noise=LOSS_PER_CYCLE / 2))
    start = time.process_time()
    result = predictor.predict({"soh": 1.0}, n_samples=TASK["lives"], dt=1.0, save_freq=1e9)
    return (time.process_time() - start) / sum(result.time_of_event.key("end"))


print(json.dumps(statistics.median(measure() for _ in range(TASK["rounds"]))))
