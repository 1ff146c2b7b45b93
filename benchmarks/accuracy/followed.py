"""Vehicles followed for years: the forecast from the usual wear, and the events of a record."""

from collections.abc import Iterator, Sequence
from itertools import cycle
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from benchmarks.accuracy.gateway import Gateway, ask, call, telemetry
from benchmarks.accuracy.tally import Result, Tally
from cellgauge.core.times import DAY_S
from cellgauge.v1 import event_pb2 as kinds
from cellgauge.v1.assessment_service_pb2 import AssessBatteryRequest
from cellgauge.v1.common_pb2 import METHOD_USUAL_WEAR
from cellgauge.v1.fade_history_pb2 import SOH_BASIS_NOMINAL, FadeHistory
from cellgauge.v1.lifetime_service_pb2 import PredictLifetimeRequest
from cellgauge.v1.profile_pb2 import Battery

ROAD_CARS = "fade/unscored/road_cars.csv.gz"
KNOWN_DAYS = {"half_year": 182, "year": 365, "eighteen_months": 547}
LOWEST_SOH = 0.6  # No car comes near it, so each has a life left to forecast.
FIRST_DAY_S, YEAR_WEEKS = 20_000 * DAY_S, 365.25 / 7
RATED_AH = {
    "fleet/vehicle_01": 150,
    "cars/vehicle_03": 160,
    "cars/vehicle_04": 160,
    "cars/vehicle_05": 160,
    "cars/vehicle_07": 120,
    "fleet/vehicle_08": 645,
    "fleet/vehicle_10": 505,
}
STEADY = 1 - 0.023 * np.arange(156) / YEAR_WEEKS
CHANGES = {
    "drop": (kinds.EVENT_KIND_CAPACITY_DROP, [1.0] * 26 + [0.88] * 8),
    "new_pack": (kinds.EVENT_KIND_BATTERY_REPLACED, [0.8] * 26 + [1.06] * 8),
}
"""The event to be named, and each week's share of the vehicle's own capacity."""
OF_CAPACITY = {
    kinds.EVENT_KIND_CAPACITY_DROP,
    kinds.EVENT_KIND_BATTERY_REPLACED,
    kinds.EVENT_KIND_CAPACITY_RISE,
    kinds.EVENT_KIND_KNEE,
}

Vehicle = tuple[Battery, Sequence[pd.DataFrame]]


def wear(gateway: Gateway, data: Path) -> Iterator[Result]:
    """Each car's last health, from the start of its history. Its first day counts as day 0."""
    cars = [rows for _, rows in pd.read_csv(data / ROAD_CARS).groupby("cell")]
    for case, known_days in KNOWN_DAYS.items():
        for given, first_row in (("history", 0), ("one_reading", -1)):
            tally = Tally()
            for rows in cars:
                past, last = rows[rows.days <= known_days].iloc[first_row:], rows.iloc[-1]
                request = PredictLifetimeRequest(
                    method=METHOD_USUAL_WEAR,
                    history=FadeHistory(days=past.days, soh=past.soh, soh_basis=SOH_BASIS_NOMINAL),
                    end_of_life_soh=LOWEST_SOH,
                    forecast_days=[last.days],
                )
                reply = ask(gateway.lifetime.PredictLifetime, request)
                tally.add(None if reply is None else reply.forecast_soh[0], last.soh)
            yield tally.with_coverage(f"{case}/{given}")


def events(gateway: Gateway, data: Path) -> Iterator[Result]:
    """Real days, one a week, with the current scaled to simulate a fade or a sudden change."""
    vehicles: list[Vehicle] = []
    for name, rated_ah in RATED_AH.items():
        log = pd.read_parquet(data / f"{name}.parquet")
        days = [rows for _, rows in log.groupby(log.time_s // DAY_S)]
        vehicles.append((Battery(nominal_capacity_ah=rated_ah), days))
    for case, (kind, shares) in CHANGES.items():
        named = [kind in _told(gateway, vehicle, shares) for vehicle in vehicles]
        yield Result(case, {"noticed": 100 * float(np.mean(named))}, len(named))
    road_fades = [
        np.interp(np.arange(0, rows.days.max(), 7), rows.days, rows.soh / rows.soh.iloc[0])
        for _, rows in pd.read_csv(data / ROAD_CARS).groupby("cell")
    ]
    for case, fades in (("steady_fade", [STEADY] * len(vehicles)), ("road_fade", road_fades)):
        told = [_told(gateway, vehicle, fade) for vehicle, fade in zip(cycle(vehicles), fades)]
        figures = {
            "years": sum(map(len, fades)) / YEAR_WEEKS,
            "false_events": sum(kind in OF_CAPACITY for each in told for kind in each),
        }
        yield Result(case, figures, len(fades))


def _told(gateway: Gateway, vehicle: Vehicle, shares: ArrayLike) -> list[int]:
    """The kinds of the events that were given as new."""
    (battery, days), record, told = vehicle, None, []
    for week, (share, rows) in enumerate(zip(np.asarray(shares), cycle(days))):
        moved_s = FIRST_DAY_S + 7 * week * DAY_S - rows.time_s.iloc[0] // DAY_S * DAY_S
        log = rows.assign(time_s=rows.time_s + moved_s, current_a=rows.current_a * share)
        request = AssessBatteryRequest(
            battery=battery,
            telemetry=telemetry(log, is_dated=True),
            record=record,
            in_service_time_s=FIRST_DAY_S - 730 * DAY_S,
        )
        reply = call(gateway.assessment.AssessBattery, request)
        record = reply.record
        told += [int(event.kind) for event in reply.events if event.is_new]
    return told
