"""Builds a profile's ageing section, with its errors on held-out conditions."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cellgauge.v1 import common_pb2 as common
from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge.v1.fade_history_pb2 import SOH_BASIS_FIRST_CAPACITY
from cellgauge.v1.profile_pb2 import Profile
from cellgauge_services.calibration.ranges import Bounds
from cellgauge_services.calibration.report import HeldOut
from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.call import Call
from cellgauge_services.core.errors import DeclinedError, InvalidInputError
from cellgauge_services.core.intervals import Z90
from cellgauge_services.methods.lifetime.ageing import fit as fitting
from cellgauge_services.methods.lifetime.ageing.exposure import SOC, Exposure
from cellgauge_services.methods.lifetime.ageing.fit import Condition, Curve, Points, compressed
from cellgauge_services.methods.lifetime.ageing.model import Ageing, section_of
from cellgauge_services.models.fade.history import DAYS, Axis, History, without_outliers
from cellgauge_services.models.fade.polyline import group_means

MOST_TESTS = 500  # From lifetime_service.proto.
# Further points are averaged; further twins are another condition.
MOST_POINTS, MOST_TWINS = 16, 12
FOLDS, FEWEST_CONDITIONS = 5, 3
SHORTEST_DAYS = 0.1
SPREADS = np.geomspace(0.05, 1.5, 60)  # The cell spreads that are tried.

# Assumed: the cell spread where no held-out error tells it, and how many conditions that is worth.
USUAL_SPREAD, USUAL_WEIGHT = 0.2, 2.0
# Assumed: what a test must have to count as showing the new cell, storage, cycling and a loss.
NEW_SHARE = 0.02  # Its first point lies within this share of its time.
STORED_SHARE = 0.5  # It is parked for this share of its time.
FEWEST_CYCLES_A_DAY = 0.02
SMALLEST_TESTED_LOSS = 0.005  # Less is lost in a capacity test's error.


class _Misses(NamedTuple):
    """Of one held-out condition. All but `loss` are on the compressed scale."""

    loss: Floats
    miss: Floats
    deviation: Floats
    """What the parameters and the test's own error explain."""
    per_spread: Floats


def curve_of(history: History, per_day: dict[Axis, float], call: Call) -> Curve:
    """`per_day` is the duty's pace, for a history that does not count days."""
    axis = DAYS if DAYS in history.ages else next(iter(history.ages))
    if not per_day[axis]:
        raise InvalidInputError(
            f"{history.field}.days",
            "is required, since the duty has no cycles to count the time by",
            codes.ERROR_REASON_MISSING_FIELD,
        )
    history.require_points(axis, 2)
    history = without_outliers(history, axis, call)
    days, soh = history.ages[axis] / per_day[axis], history.soh
    if history.basis != SOH_BASIS_FIRST_CAPACITY:
        if days[0] > NEW_SHARE * days[-1]:
            raise DeclinedError(
                history.field, "does not start with the new cell; add its first capacity test"
            )
        soh = soh / soh[0]
    is_later = (days >= SHORTEST_DAYS) & (days <= DAYS.greatest)
    if not (count := int(is_later.sum())):
        raise DeclinedError(history.field, "has no point between its first hours and 50 years")
    # Groups are smallest at the start, where the loss bends.
    starts = np.unique((count * (np.arange(MOST_POINTS) / MOST_POINTS) ** 1.3).astype(np.int64))
    return Curve(group_means(days[is_later], starts), 1 - group_means(soh[is_later], starts))


def calibrate(
    tests: Sequence[tuple[Exposure, Curve]], profile: Profile, call: Call
) -> list[HeldOut]:
    groups = _by_condition(tests)
    conditions = [condition for group in groups for condition in group]
    losses = [float(curve.loss[-1]) for _, curve in tests]
    if max(losses) < SMALLEST_TESTED_LOSS:
        raise DeclinedError("tests", "show no loss of capacity yet; run them longer, or warmer")
    misses = _held_out(groups, call) if len(groups) >= FEWEST_CONDITIONS else []
    if not misses:
        text = "Under so few conditions, the effect of each rests on how cells usually age."
        call.notes.warn(codes.WARNING_CODE_FEW_CELLS, "tests", text)
    exposures = [condition.exposure for condition in conditions]
    stored = [each for each in exposures if each.parked_share >= STORED_SHARE or not _cycles(each)]
    ageing = Ageing(
        *fitting.fit(conditions, call),
        cell_spread=_spread([each for _, each in misses]),
        other_type_spread=0.0,
        tested_loss=max(float(np.quantile(losses, 0.9)), SMALLEST_TESTED_LOSS),
        storage=_ranges([each.time.means for each in stored]),
        cycling=_cycling_ranges([each for each in exposures if _cycles(each)]),
    )
    for kind, ranges in (("storage", ageing.storage), ("cycling", ageing.cycling)):
        if not ranges:
            text = f"No test shows {kind}, so its part will rest on how cells usually age."
            call.notes.warn(codes.WARNING_CODE_AGEING_UNTESTED, "tests", text)
    profile.ageing.CopyFrom(section_of(ageing))
    return [
        HeldOut.of(
            common.METHOD_CALENDAR_AND_CYCLE,
            "forecast_soh",
            np.concatenate(errors),
            common.HOLDOUT_CONDITIONS,
            kind,
        )
        for kind, cycles in (("storage", False), ("cycling", True))
        if (errors := [each.loss for exposure, each in misses if _cycles(exposure) == cycles])
    ]


def _cycles(exposure: Exposure) -> bool:
    return exposure.cycles_per_day >= FEWEST_CYCLES_A_DAY


def _by_condition(tests: Sequence[tuple[Exposure, Curve]]) -> list[list[Condition]]:
    """Twins differ a little in their logged conditions. Each group takes those of its first."""
    groups: list[tuple[Floats, list[Condition]]] = []
    for exposure, curve in tests:
        key = np.r_[exposure.time.means, exposure.cycles.means, exposure.cycles_per_day]
        near = np.array([0.5, 0.02, 0.5, 0.02, 0.02, *(0.05 * key[-3:])])
        group = next((each for known, each in groups if (np.abs(known - key) <= near).all()), [])
        if not group:
            groups.append((key, group))
        if not group or len(group[-1].curves) == MOST_TWINS:
            group.append(Condition(exposure, []))
        group[-1].curves.append(curve)
    return [group for _, group in groups]


def _held_out(groups: list[list[Condition]], call: Call) -> list[tuple[Exposure, _Misses]]:
    found, folds = [], min(FOLDS, len(groups))
    for fold in range(folds):
        known = [each for at, group in enumerate(groups) if at % folds != fold for each in group]
        parameters, factor = fitting.fit(known, call)
        for group in groups[fold::folds]:
            points = Points(group)
            predicted = points.predict(parameters[None])[0]
            scale = np.hypot(predicted, fitting.LINEAR_BELOW)
            deviation = np.linalg.norm(points.slopes(parameters, factor.T), axis=1)
            misses = _Misses(
                points.loss - predicted,
                compressed(points.loss) - compressed(predicted),
                np.hypot(deviation, fitting.TEST_ERROR / scale),
                predicted / scale,
            )
            found.append((group[0].exposure, misses))
    return found


def _spread(conditions: list[_Misses]) -> float:
    """The least that would have covered nine held-out points in ten. Conditions count alike."""
    covered = np.zeros(len(SPREADS))
    for each in conditions:
        reach = Z90 * np.hypot(each.deviation, SPREADS[:, None] * each.per_spread)
        covered += (np.abs(each.miss) <= reach).mean(axis=1)
    count = len(conditions)
    least = SPREADS[min(int(np.searchsorted(covered, 0.9 * count)), len(SPREADS) - 1)]
    return math.sqrt((count * least**2 + USUAL_WEIGHT * USUAL_SPREAD**2) / (count + USUAL_WEIGHT))


def _ranges(rows: list[Floats]) -> list[Bounds]:
    return [(float(min(column)), float(max(column))) for column in zip(*rows, strict=True)]


def _cycling_ranges(exposures: list[Exposure]) -> list[Bounds]:
    """The SOC's range is all that the cycles passed through, and not only their middles."""
    ranges = _ranges([each.cycles.means for each in exposures])
    if ranges:
        passed = np.concatenate([each.time.conditions[:, SOC] for each in exposures])
        ranges[SOC] = float(passed.min()), float(passed.max())
    return ranges
