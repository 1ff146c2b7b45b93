"""From fade curves at known conditions to a profile's `similarity` section."""

import math
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from cellgauge.v1 import common_pb2
from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge.v1.profile_pb2 import Profile
from cellgauge.v1.similarity_model_pb2 import EfficiencyCurve
from cellgauge_services.calibration.report import HeldOut
from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.call import Call
from cellgauge_services.core.errors import DeclinedError, InvalidInputError, LimitError
from cellgauge_services.methods.lifetime.similarity import database, model
from cellgauge_services.methods.lifetime.similarity.weights import SimilarityModel
from cellgauge_services.models.fade import history as histories
from cellgauge_services.models.fade.history import CYCLES
from cellgauge_services.models.fade.polyline import corner_starts, crossing, group_means
from cellgauge_services.models.life.forecast import LIKE_CELL_SPREAD

TABLE_SHARES = np.linspace(0.0, 1.0, 41) ** 1.5  # Densest early, where fade bends.
LOWEST_SOH = 1e-3
DECIMALS = (2, 2, 2, 0)  # Conditions that agree to so many decimals are the same.

# Chosen to reproduce the mean life of Perez et al., who give no d. A wider database takes its own
# width, so that every row is alike to every other.
SMALLEST_RADIUS = 2.0
PRIOR_DEGREES = 3  # Assumed: the general spread of like cells counts for this many repeats.
# Assumed: how a calibration reads a curve.
LAST_RATE_SHARE = 0.85  # It goes on at the rate that it had from this share of its last age.
LATE_START_SHARE = 0.01  # If it starts later in its cycles, it began at a health of 1.
SMALLEST_FADE = 0.002  # Less is lost in a capacity test's scatter, and is declined.


class Curve(NamedTuple):
    """Capacity as a fraction of the first, never rising, from cycle 0."""

    cycles: Floats
    soh: Floats

    def at(self, cycles: Floats) -> Floats:
        last, log_soh = self.cycles[-1], np.log(self.soh)
        earlier = np.interp(LAST_RATE_SHARE * last, self.cycles, log_soh)
        slope = (log_soh[-1] - earlier) / ((1 - LAST_RATE_SHARE) * last)
        logs = np.interp(cycles, self.cycles, log_soh) + slope * np.maximum(cycles - last, 0.0)
        return np.asarray(np.maximum(np.exp(logs), LOWEST_SOH))


Key: TypeAlias = tuple[float | None, ...]
"""Rounded `Conditions`, with None for an unstated temperature."""


def calibrate(groups: dict[Key, list[Curve]], profile: Profile, call: Call) -> list[HeldOut]:
    """Write the profile's section from the curves at each set of conditions."""
    if len(groups) > model.MOST_ROWS:
        raise LimitError("curves", f"has over {model.MOST_ROWS} sets of conditions; round them")
    conditions = np.array([[np.nan if v is None else v for v in key] for key in groups])
    inputs = database.inputs_of(conditions)
    inputs *= database.scales_of(inputs)
    curves = [_mean(group) for group in groups.values()]
    section = profile.similarity
    section.Clear()
    section.last_cycle = max(curve.cycles[-1] for curve in curves)
    section.similarity_radius = max(
        SMALLEST_RADIUS, 1.5 * float(np.linalg.norm(np.ptp(inputs, axis=0)))
    )
    for row, curve in zip(conditions, curves, strict=True):
        _store(database.Conditions(*row), curve, section.curves.add())
    if (spread := _spread(list(groups.values()))) is not None:
        section.log_life_spread = spread
    else:
        text = "No conditions were tested twice, so the spread between cells is a general figure."
        call.notes.warn(codes.WARNING_CODE_FEW_CELLS, "curves", text)
    try:
        model.load(profile)
    except InvalidInputError as error:
        raise DeclinedError("curves", f"make no sound database: {error}") from None
    return [_hold_out(inputs, curves, section.similarity_radius, call)] if len(curves) > 1 else []


def key_of(conditions: database.Conditions, field: str) -> Key:
    """Curves with one key are repeats of one test."""
    key = tuple(
        None if math.isnan(value) else round(value, decimals)
        for value, decimals in zip(conditions, DECIMALS, strict=True)
    )
    if not key[0] or key[1] == key[2]:
        raise DeclinedError(field, "has a C-rate or a swing below 0.01")
    return key


def curve_of(history: histories.History, call: Call) -> Curve:
    field = history.field
    if CYCLES not in history.ages:
        raise DeclinedError(f"{field}.cycles", "is needed; this model counts in cycles")
    history = histories.without_outliers(history, CYCLES, call)
    history.require_points(CYCLES, 2)
    starts = corner_starts(len(history.soh))
    cycles, soh = group_means(history.ages[CYCLES], starts), group_means(history.soh, starts)
    cycles, firsts = np.unique(cycles.round(3), return_index=True)
    soh = group_means(soh, firsts)
    if cycles[0] > max(1.0, LATE_START_SHARE * cycles[-1]):
        text = "A curve that starts late is taken to have begun at a health of 1."
        call.notes.warn(codes.WARNING_CODE_ASSUMPTION_MADE, "curves", text)
        cycles, soh = np.append(0.0, cycles), np.append(1.0, soh)
    cycles[0] = 0.0
    # The mean of the two envelopes never rises, and leans neither way in scatter.
    falling = (np.minimum.accumulate(soh) + np.maximum.accumulate(soh[::-1])[::-1]) / 2
    falling = np.clip(falling / soh[0], LOWEST_SOH, 1.0)
    falling[0] = 1.0
    if cycles[-1] < 1 or falling[-1] > 1 - SMALLEST_FADE:
        raise DeclinedError(field, "shows no fade yet; send a longer curve")
    return Curve(cycles, falling)


def _mean(group: Sequence[Curve]) -> Curve:
    """Cells are averaged at equal shares of their tests, which keeps a knee sharp."""
    if len(group) == 1:
        return group[0]
    lowest = float(np.median([curve.soh[-1] for curve in group]))
    ends = np.array([_age_at(curve, lowest) for curve in group])
    soh = np.mean(
        [each.at(TABLE_SHARES * end) for each, end in zip(group, ends, strict=True)], axis=0
    )
    return Curve(TABLE_SHARES * max(math.exp(np.log(ends).mean()), 1.0), soh)


def _age_at(curve: Curve, soh: float) -> float:
    cycles = np.append(curve.cycles, curve.cycles[-1] * np.linspace(1.1, 3.0, 20))
    return max(min(crossing(cycles, curve.at(cycles), soh), cycles[-1], CYCLES.greatest), 1e-3)


def _spread(groups: Sequence[Sequence[Curve]]) -> float | None:
    squares, degrees = 0.0, 0
    for group in groups:
        lowest = float(np.median([curve.soh[-1] for curve in group]))
        squares += len(group) * float(np.log([_age_at(curve, lowest) for curve in group]).var())
        degrees += len(group) - 1
    if not degrees:
        return None
    variance = (squares + PRIOR_DEGREES * LIKE_CELL_SPREAD**2) / (degrees + PRIOR_DEGREES)
    return min(math.sqrt(variance), 3.0)


def _store(conditions: database.Conditions, curve: Curve, message: EfficiencyCurve) -> None:
    stored = message.conditions
    stored.discharge_c_rate, stored.start_soc, stored.end_soc = conditions[:3]
    if not math.isnan(conditions.temperature_c):
        stored.temperature_c = conditions.temperature_c
    message.last_measured_cycle = curve.cycles[-1]
    # One more row sets the rate past the end, which the last two points alone would tell badly.
    cycles = np.unique(np.append(curve.cycles, 1.1 * curve.cycles[-1]).astype(np.float32))
    message.table.cycles.extend(cycles.tolist())
    message.table.soh.extend(curve.at(cycles.astype(np.float64)).tolist())


def _hold_out(inputs: Floats, curves: Sequence[Curve], radius: float, call: Call) -> HeldOut:
    """Each set of conditions is foretold from the others. The outermost are extrapolations."""
    errors = []
    for row, curve in enumerate(curves):
        call.check_wanted()
        others = [other for index, other in enumerate(curves) if index != row]
        weights = SimilarityModel.of(np.delete(inputs, row, axis=0), radius).weights(inputs[[row]])
        logs = weights[0] @ np.log([other.at(curve.cycles[1:]) for other in others])
        errors.append(np.abs(np.exp(np.minimum(logs, 0.0)) - curve.soh[1:]))
    return HeldOut(
        method=common_pb2.METHOD_SIMILARITY,
        quantity="soh",
        mean_absolute_error=float(np.mean([error.mean() for error in errors])),
        max_absolute_error=float(max(error.max() for error in errors)),
        case_count=len(errors),
        holdout=common_pb2.HOLDOUT_CELLS,
    )
