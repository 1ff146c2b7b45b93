"""The SOH of simulated vehicles, whose BMS is honest, stale, hiding wear, or absent."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import pandas as pd

from benchmarks.accuracy.field import calibrated
from benchmarks.accuracy.gateway import Gateway, ask, telemetry, with_profile
from benchmarks.accuracy.simulator.store import fleet_folder
from benchmarks.accuracy.tally import Result, Tally, estimate_in
from cellgauge.v1.assessment_service_pb2 import AssessBatteryRequest, AssessBatteryResponse
from cellgauge.v1.capacity_service_pb2 import CalibrateFleetRequest
from cellgauge.v1.profile_pb2 import Battery
from cellgauge.v1.telemetry_pb2 import ReferenceCell, ReferenceCycle, Telemetry

SEEDS = {"lfp": 21, "nca": 22, "nmc532": 23, "lco_enertech": 24, "lco_kokam": 25}
"""Of each fleet, by its type of pack. Choose no setting on the last two: they are left out."""
MEASURED_SOH = 0.86
"""Where one vehicle's capacity is given, it is that of the vehicle nearest to this."""
ROUNDING = 1e-7
"""About the relative error of an SOC that was stored in single precision."""
LEARNING_TIMEOUT_S = 600

Logs = Mapping[str, Telemetry]
Replies = Sequence[AssessBatteryResponse | None]


def simulated(gateway: Gateway, _data: Path) -> Iterator[Result]:
    for pack_type, seed in SEEDS.items():
        yield from score_fleet(gateway, pack_type, fleet_folder(pack_type, seed))


def score_fleet(gateway: Gateway, name: str, folder: Path) -> Iterator[Result]:
    """A learned profile comes from the logs that it then reads, as it would for an operator."""
    rating = json.loads((folder / "battery.json").read_text())
    pack = Battery(**{key: rating[key] for key in ("nominal_capacity_ah", "series_cell_count")})
    truth = pd.read_csv(folder / "truth.csv", index_col="vehicle_id")
    table = pd.read_parquet(folder / "logs.parquet")
    honest, stale, absent = _logs(table, "soc_honest"), _logs(table, "soc_stale"), _logs(table)
    quarter = _logs(table, "soc_stale", "soc_honest", "soc_honest", "soc_honest")
    hiding = _logs(pd.read_parquet(folder / "logs_buffered.parquet"), "soc_buffered")
    tested = str((truth.soh - MEASURED_SOH).abs().idxmin())
    measured_ah = {tested: truth.capacity_ah[tested]}
    learned = _learn(gateway, pack, honest, {})
    cases = {
        "no_profile/honest": (pack, honest),
        "no_profile/stale": (pack, stale),
        "learned/honest": (learned, honest),
        "learned/no_soc": (learned, absent),
        "learned/quarter_stale": (_learn(gateway, pack, quarter, {}), quarter),
        "one_measured/all_stale": (_learn(gateway, pack, stale, measured_ah), stale),
        "one_measured/hidden_reserve": (_learn(gateway, pack, hiding, measured_ah), hiding),
        "one_measured/never_a_soc": (_learn(gateway, pack, absent, measured_ah), absent),
        "fresh_cycle/no_soc": (_from_fresh_cycle(gateway, pack, folder), absent),
    }
    replies = {}
    for case, (battery, logs) in cases.items():
        replies[case], tally = _assess(gateway, battery, logs), Tally()
        for vehicle, reply in zip(logs, replies[case], strict=True):
            tally.add(estimate_in(reply, "soh"), truth.soh[vehicle])
        result = tally.with_far_misses(f"{name}/{case}")
        if case == "learned/honest":
            result.figures["accused"] = _percent_accused(replies[case])
        yield result
    nudged = _logs(table, "soc_honest", soc_factor=1 - ROUNDING)
    again = _assess(gateway, _learn(gateway, pack, nudged, {}), absent)
    moved = _largest_move(replies["learned/no_soc"], again)
    yield Result(f"{name}/learned", {"moved_by_rounding": moved}, len(again))


def _logs(table: pd.DataFrame, *soc_columns: str, soc_factor: float = 1) -> Logs:
    """Each vehicle's log. The vehicles take the SOC columns in turn; with none, they have none."""
    logs = {}
    for number, (vehicle, rows) in enumerate(table.groupby("vehicle_id")):
        if soc_columns:
            soc = rows[soc_columns[number % len(soc_columns)]]
            rows = rows.assign(soc=soc.astype(float).round(2) * soc_factor)
        logs[str(vehicle)] = telemetry(rows, is_dated=True)
    return logs


def _learn(
    gateway: Gateway, pack: Battery, logs: Logs, measured_ah: Mapping[str, float]
) -> Battery:
    """If the calibration is declined, the vehicles are still assessed, with no profile."""
    request = CalibrateFleetRequest(battery=pack)
    for vehicle, log in logs.items():
        battery = request.batteries.add(id=vehicle, telemetry=log)
        if vehicle in measured_ah:
            battery.measured_capacities.add(capacity_ah=measured_ah[vehicle])
    reply = ask(gateway.capacity.CalibrateFleet, request, LEARNING_TIMEOUT_S)
    return pack if reply is None else with_profile(pack, reply.profile)


def _from_fresh_cycle(gateway: Gateway, pack: Battery, folder: Path) -> Battery:
    cycle = ReferenceCycle(telemetry=telemetry(pd.read_csv(folder / "fresh_cell.csv")))
    rated = Battery(nominal_capacity_ah=pack.nominal_capacity_ah)
    cell = calibrated(gateway, rated, [ReferenceCell(cycles=[cycle])])
    return with_profile(pack, cell.profile) if cell.HasField("profile") else pack


def _assess(gateway: Gateway, battery: Battery, logs: Logs) -> Replies:
    requests = (AssessBatteryRequest(battery=battery, telemetry=log) for log in logs.values())
    return [ask(gateway.assessment.AssessBattery, request) for request in requests]


def _percent_accused(replies: Replies) -> float:
    accused = [reply is not None and reply.bms_check.disagrees for reply in replies]
    return 100 * sum(accused) / len(accused)


def _largest_move(before: Replies, after: Replies) -> float:
    """In points of SOH, among the vehicles that were answered both times."""
    pairs = zip(before, after, strict=True)
    moves = [abs(a.soh.value - b.soh.value) for a, b in pairs if a is not None and b is not None]
    return 100 * max(moves, default=math.nan)
