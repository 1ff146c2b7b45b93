"""A record's estimates of health: the latest sessions' own, and a thinned history of all."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from cellgauge.v1.battery_record_pb2 import BatteryRecord, HealthPoint, RecordedEstimate
from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.call import Notes
from cellgauge_services.core.intervals import Interval
from cellgauge_services.estimation.bms import RELIES
from cellgauge_services.estimation.capacity import METHODS, WANTED
from cellgauge_services.estimation.findings import Findings
from cellgauge_services.estimation.pooling import Dated, pool_answers
from cellgauge_services.estimation.staleness import drop_overtaken
from cellgauge_services.methods.answer import Answer
from cellgauge_services.signals.log import CHARGE, DISCHARGE

MOST_ESTIMATES = 160  # Assumed: a month or two of a car's sessions, in 9 KiB.
MOST_POINTS = 200  # Assumed: fifteen years in steps of a month or two, in 6 KiB.
FIRST_STEP_S = 86400.0  # From battery_record.proto.
FORGETTING_S = 90 * 86400.0
"""Assumed: an estimate this much older is worth as much as one that is twice as rough."""
SHARPEST = 1e-4  # Assumed: no estimate's relative error counts as less.
ROUGHEST_POINT = 2.0  # Assumed: a point this much rougher than the usual one is left out.
FROM_REPORTED_SOC = "The record's estimates lean on the SOC that the BMS reports."


class Series(NamedTuple):
    """Capacity or energy against time, from one kind of evidence."""

    time_s: Floats
    amount: Floats
    relative_error: float
    is_energy: bool


def recorded(code: int, dated: Dated, relies_on_bms: bool) -> list[RecordedEstimate]:
    """The answer as a record keeps it; nothing if it has neither capacity nor energy."""
    capacity_ah, energy_wh = (
        each if each and each.value > 0 else ()
        for each in (dated.answer.capacity_ah, dated.answer.energy_wh)
    )
    estimate = RecordedEstimate(
        method=code,  # type: ignore[arg-type]
        time_s=dated.time_s,
        throughput_ah=dated.throughput_ah,
        is_charge=dated.direction == CHARGE,
        capacity_ah=capacity_ah,
        energy_wh=energy_wh,
        relies_on_bms=relies_on_bms,
        metered_share=dated.answer.metered_share,
    )
    return [estimate] if capacity_ah or energy_wh else []


def add_estimates(record: BatteryRecord, estimates: Sequence[RecordedEstimate]) -> None:
    """Add those of finished sessions. The roughest and oldest make room."""
    if not estimates:
        return
    _add_points(record, map(_point, estimates))
    known = [*record.estimates, *estimates]
    latest_s = max(estimate.time_s for estimate in known)
    known.sort(key=lambda e: math.log2(_error(e)) + (latest_s - e.time_s) / FORGETTING_S)
    # However rough, each method's latest stays, so that no method is lost for good.
    latest = {id(e) for e in {e.method: e for e in sorted(known, key=_time_s)}.values()}
    known.sort(key=lambda estimate: id(estimate) not in latest)
    kept = BatteryRecord(estimates=sorted(known[:MOST_ESTIMATES], key=_time_s))
    del record.estimates[:]
    record.estimates.extend(kept.estimates)


def all_estimates(record: BatteryRecord) -> list[RecordedEstimate]:
    return sorted((*record.estimates, *record.open_session.estimates), key=_time_s)


def pooled(record: BatteryRecord, notes: Notes) -> Findings:
    """Each method's answer for the end of the record, pooled as one long log's would be."""
    found, estimates = Findings(WANTED), all_estimates(record)
    for method in METHODS:
        if own := [estimate for estimate in estimates if estimate.method == method.code]:
            now = record.covered_spans[-1].end_time_s, record.use_totals.throughput_ah
            method_notes = Notes()
            dated = [_dated(estimate) for estimate in own]
            answer = pool_answers(dated, *now, method.shared_fraction, method_notes)
            if min(own, key=_error).relies_on_bms:
                method_notes.warn(RELIES, "telemetry.soc", FROM_REPORTED_SOC)
            found.add(method, answer, method_notes)
            notes.adopt(method_notes)
    drop_overtaken(found)
    return found


def most_held(record: BatteryRecord) -> dict[str, float]:
    """The most that the battery has surely held, as `capacity_ah` and as `energy_wh`."""
    return {
        name: max(
            (getattr(p, name) * (1 - p.relative_error) for p in record.health_history), default=0.0
        )
        for name in ("capacity_ah", "energy_wh")
    }


def series(record: BatteryRecord, relies_on_bms: bool, is_energy: bool) -> Series | None:
    """The history of one kind of evidence, since each has a bias that would pass for fade."""
    points = _merged(
        [*record.health_history, *map(_point, record.open_session.estimates)],
        record.history_step_s or FIRST_STEP_S,
    )
    points = [point for point in points if _kind(point) == (relies_on_bms, is_energy)]
    if not points:
        return None
    time_s, amount, errors = np.array([(p.time_s, _amount(p), p.relative_error) for p in points]).T
    kept = errors <= ROUGHEST_POINT * np.quantile(errors, 0.25)
    return Series(time_s[kept], amount[kept], float(errors.min()), is_energy)


def _time_s(estimate: RecordedEstimate) -> float:
    return estimate.time_s


def _error(estimate: RecordedEstimate) -> float:
    value, lower, upper = estimate.capacity_ah or estimate.energy_wh
    return min(max((upper - lower) / 2 / value, SHARPEST), 1 / SHARPEST)


def _dated(estimate: RecordedEstimate) -> Dated:
    capacity_ah, energy_wh = (
        Interval(*ends) if ends else None for ends in (estimate.capacity_ah, estimate.energy_wh)
    )
    direction = CHARGE if estimate.is_charge else DISCHARGE
    answer = Answer(capacity_ah, energy_wh=energy_wh, metered_share=estimate.metered_share)
    return Dated(estimate.time_s, estimate.throughput_ah, direction, answer)


def _point(estimate: RecordedEstimate) -> HealthPoint:
    error = _error(estimate)
    point = HealthPoint(
        time_s=estimate.time_s,
        relative_error=error,
        weight=error**-2,
        relies_on_bms=estimate.relies_on_bms,
    )
    if estimate.capacity_ah:
        point.capacity_ah = estimate.capacity_ah[0]
    else:
        point.energy_wh = estimate.energy_wh[0]
    return point


def _kind(point: HealthPoint) -> tuple[bool, bool]:
    return point.relies_on_bms, point.HasField("energy_wh")


def _amount(point: HealthPoint) -> float:
    return point.capacity_ah or point.energy_wh


def _add_points(record: BatteryRecord, added: Iterable[HealthPoint]) -> None:
    step_s = record.history_step_s or FIRST_STEP_S
    points = _merged([*record.health_history, *added], step_s)
    while len(points) > MOST_POINTS:
        step_s *= 2
        points = _merged(points, step_s)
    kept = BatteryRecord(health_history=points)
    del record.health_history[:]
    record.health_history.extend(kept.health_history)
    record.history_step_s = step_s


def _merged(points: Iterable[HealthPoint], step_s: float) -> list[HealthPoint]:
    """One point for each step and kind, oldest first. The order of arrival does not matter."""
    groups = defaultdict(list)
    for point in points:
        groups[point.time_s // step_s, *_kind(point)].append(point)
    return [_mean(group) if len(group) > 1 else group[0] for _, group in sorted(groups.items())]


def _mean(points: list[HealthPoint]) -> HealthPoint:
    weight = sum(point.weight for point in points)
    mean = HealthPoint(
        time_s=sum(point.weight * point.time_s for point in points) / weight,
        relative_error=min(point.relative_error for point in points),
        weight=weight,
        relies_on_bms=points[0].relies_on_bms,
    )
    name = "energy_wh" if points[0].HasField("energy_wh") else "capacity_ah"
    setattr(mean, name, sum(point.weight * _amount(point) for point in points) / weight)
    return mean
