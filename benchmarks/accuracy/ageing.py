"""Health under conditions of storage and use that the calibration never saw."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.accuracy.gateway import Gateway, ask, call, with_profile
from benchmarks.accuracy.life import ONE_AH
from benchmarks.accuracy.tally import Result, Tally
from cellgauge.core.times import DAY_S
from cellgauge.v1.fade_history_pb2 import SOH_BASIS_FIRST_CAPACITY, FadeHistory
from cellgauge.v1.lifetime_service_pb2 import CalibrateAgeingRequest, PredictLifetimeRequest, Usage
from cellgauge.v1.telemetry_pb2 import Telemetry

FOLDS = 4


def ageing(gateway: Gateway, data: Path) -> Iterator[Result]:
    for path in sorted((data / "ageing").glob("*.csv")):
        table, tally = pd.read_csv(path), Tally()
        fold_of = table.condition.factorize()[0] % FOLDS
        for fold in range(FOLDS):
            _add_fold(gateway, table[fold_of != fold], table[fold_of == fold], tally)
        yield tally.with_coverage(path.stem)


def _add_fold(gateway: Gateway, known: pd.DataFrame, unseen: pd.DataFrame, tally: Tally) -> None:
    calibration = CalibrateAgeingRequest(battery=ONE_AH)
    for _, rows in known.groupby("cell"):
        history = FadeHistory(
            days=rows.days.tolist(), soh=rows.soh.tolist(), soh_basis=SOH_BASIS_FIRST_CAPACITY
        )
        calibration.tests.add(history=history, duty=_duty(rows))
    battery = with_profile(ONE_AH, call(gateway.lifetime.CalibrateAgeing, calibration).profile)
    for _, rows in unseen.groupby("cell"):
        later = rows[rows.days > 0]
        request = PredictLifetimeRequest(
            battery=battery, usage=Usage(duty=_duty(rows)), forecast_days=later.days.tolist()
        )
        reply = ask(gateway.lifetime.PredictLifetime, request)
        for number, truth in enumerate(later.soh):
            tally.add(None if reply is None else reply.forecast_soh[number], truth)


def _duty(rows: pd.DataFrame) -> Telemetry:
    """One period of the cell's test: a day at rest, or a cycle and the rest that follows it."""
    test = rows.iloc[-1]
    times_s, soc = [0.0, DAY_S], np.full(2, test.mean_soc)
    if test.depth > 0:
        down_s = 3600 * test.depth / test.discharge_c_rate
        up_s = 3600 * test.depth / test.charge_c_rate
        period_s = max(DAY_S * test.days * test.depth / test.efc, up_s + down_s + 1)
        times_s = [0, up_s / 2, up_s / 2 + down_s, up_s + down_s, period_s]
        soc = (test.mean_soc + test.depth * np.array([0, 0.5, -0.5, 0, 0])).clip(0, 1)
    temperatures_c = [float(test.temperature_c)] * len(times_s)
    return Telemetry(time_s=times_s, soc=soc.tolist(), temperature_c=temperatures_c)
