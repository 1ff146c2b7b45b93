"""End of life, forecast from part of a cell's history and the whole histories of other cells."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.accuracy.gateway import Gateway, ask, call, with_profile
from benchmarks.accuracy.tally import Result, Tally, estimate_in
from cellgauge.v1.fade_history_pb2 import FadeHistory
from cellgauge.v1.fade_service_pb2 import CalibrateFadeRequest
from cellgauge.v1.lifetime_service_pb2 import PredictLifetimeRequest
from cellgauge.v1.profile_pb2 import Battery

ONE_AH = Battery(nominal_capacity_ah=1)
END_OF_LIFE_SOH = 0.85
FOLDS = 3
CUTS_PER_CELL = 3


def life(gateway: Gateway, data: Path) -> Iterator[Result]:
    for path in sorted((data / "fade").glob("*.csv.gz")):
        tally = _forecasts(gateway, pd.read_csv(path))
        yield tally.with_coverage(path.name.removesuffix(".csv.gz"))


def _forecasts(gateway: Gateway, table: pd.DataFrame) -> Tally:
    """Each history is cut at 20 to 70 % of a random cell's life, so its length tells nothing."""
    axis = "cycles" if "cycles" in table else "days"
    cells = [rows for _, rows in table.groupby("cell")]
    lives = [end for rows in cells if math.isfinite(end := _end_of_life(rows, axis))]
    random, tally = np.random.default_rng(4), Tally()
    for fold in range(FOLDS):
        known = [
            _history(rows, axis, f"cell{number}")
            for number, rows in enumerate(cells)
            if number % FOLDS != fold
        ]
        calibration = CalibrateFadeRequest(battery=ONE_AH, histories=known)
        battery = with_profile(ONE_AH, call(gateway.fade.CalibrateFade, calibration).profile)
        for rows in cells[fold::FOLDS]:
            truth = _end_of_life(rows, axis)
            shares = random.uniform(0.2, 0.7, CUTS_PER_CELL)
            for cut in shares * random.choice(lives, CUTS_PER_CELL):
                past = rows[rows[axis] <= cut]
                if len(past) >= 3 and cut < 0.9 * truth:
                    request = PredictLifetimeRequest(
                        battery=battery,
                        history=_history(past, axis),
                        end_of_life_soh=END_OF_LIFE_SOH,
                    )
                    reply = ask(gateway.lifetime.PredictLifetime, request)
                    tally.add(estimate_in(reply, f"end_of_life_{axis}"), truth, truth)
    return tally


def _end_of_life(rows: pd.DataFrame, axis: str) -> float:
    """Where the history crosses the threshold for good; NaN if it never does."""
    soh, ages = rows.soh.to_numpy(), rows[axis].to_numpy()
    last = np.flatnonzero(soh > END_OF_LIFE_SOH)[-1]
    if last + 1 == len(soh):
        return math.nan
    return float(np.interp(END_OF_LIFE_SOH, soh[[last + 1, last]], ages[[last + 1, last]]))


def _history(rows: pd.DataFrame, axis: str, name: str = "") -> FadeHistory:
    history = FadeHistory(id=name, soh=rows.soh.tolist())
    getattr(history, axis).extend(rows[axis].astype(float).tolist())
    return history
