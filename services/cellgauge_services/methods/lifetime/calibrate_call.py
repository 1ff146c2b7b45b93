"""`CalibrateLifetime`: from fade curves at known conditions to a similarity database."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cellgauge.v1 import common_pb2
from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge.v1 import lifetime_service_pb2 as messages
from cellgauge.v1.fade_history_pb2 import SOH_BASIS_FIRST_CAPACITY
from cellgauge.v1.similarity_model_pb2 import EfficiencyCurve
from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.call import Call
from cellgauge_services.core.errors import DeclinedError, InvalidInputError, LimitError
from cellgauge_services.methods.fade import history as histories
from cellgauge_services.methods.fade.compact import corner_starts, crossing, group_means
from cellgauge_services.methods.fade.history import CYCLES
from cellgauge_services.methods.fade.lives import MOST_LIVES
from cellgauge_services.methods.lifetime import database
from cellgauge_services.methods.lifetime.forecast import LIKE_CELL_SPREAD
from cellgauge_services.methods.lifetime.similarity import SimilarityModel
from cellgauge_services.profiles.store import ProfileStore

TABLE_SHARES = np.linspace(0.0, 1.0, 41) ** 1.5
LAST_RATE_SHARE = 0.85
"""A curve is carried on at the rate that it had from this share of its last age onwards."""
LATE_START_SHARE = 0.01
SMALLEST_FADE = 0.002
LOWEST_SOH = 1e-3
DECIMALS = (2, 2, 2, 0)
"""Conditions that agree to so many decimals are the same."""
SMALLEST_RADIUS = 2.0
"""The paper's own. A wider database takes its width, so that every row is alike to every other."""
PRIOR_DEGREES = 3
"""The spread of like cells in general counts for this many of the caller's repeats."""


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


def calibrate_lifetime(
    request: messages.CalibrateLifetimeRequest, profiles: ProfileStore, call: Call
) -> messages.CalibrateLifetimeResponse:
    response = messages.CalibrateLifetimeResponse()
    profiles.pack(request.battery, call.notes).start_profile(response.profile)
    groups = _read_groups(request, call)
    conditions = np.array([[np.nan if v is None else v for v in key] for key in groups])
    inputs = database.inputs_of(conditions)
    inputs *= database.scales_of(inputs)
    curves = [_mean(group) for group in groups.values()]
    model = response.profile.similarity
    model.Clear()
    model.last_cycle = max(curve.cycles[-1] for curve in curves)
    model.similarity_radius = max(
        SMALLEST_RADIUS, 1.5 * float(np.linalg.norm(np.ptp(inputs, axis=0)))
    )
    for row, curve in zip(conditions, curves, strict=True):
        _store(database.Conditions(*row), curve, model.curves.add())
    if (spread := _spread(list(groups.values()))) is not None:
        model.log_life_spread = spread
    else:
        text = "No conditions were tested twice, so the spread between cells is a general figure."
        call.notes.warn(codes.WARNING_CODE_FEW_CELLS, "curves", text)
    try:
        database.load(response.profile)
    except InvalidInputError as error:
        raise DeclinedError("curves", f"make no sound database: {error}") from None
    if len(curves) > 1:
        _hold_out(inputs, curves, model.similarity_radius, response, call)
    return response


def _read_groups(
    request: messages.CalibrateLifetimeRequest, call: Call
) -> dict[tuple[float | None, ...], list[Curve]]:
    if not request.curves:
        raise InvalidInputError("curves", "is required", codes.ERROR_REASON_MISSING_FIELD)
    if len(request.curves) > MOST_LIVES:
        raise LimitError("curves", f"holds more than {MOST_LIVES:,}; send a fair sample")
    if len({"temperature_c" in curve.conditions for curve in request.curves}) > 1:
        raise InvalidInputError("curves", "must all state conditions.temperature_c, or none")
    groups: dict[tuple[float | None, ...], list[Curve]] = {}
    for index, message in enumerate(request.curves):
        call.check_wanted()
        field = f"curves[{index}]"
        conditions = database.read_conditions(message.conditions, f"{field}.conditions")
        key = [
            None if math.isnan(v) else round(v, d)
            for v, d in zip(conditions, DECIMALS, strict=True)
        ]
        try:
            if not key[0] or key[1] == key[2]:
                raise DeclinedError(f"{field}.conditions", "has a C-rate or a swing below 0.01")
            curve = _read_curve(message, f"{field}.history", call)
            groups.setdefault(tuple(key), []).append(curve)
        except DeclinedError as error:
            if not groups and index + 1 == len(request.curves):
                raise
            histories.warn_skipped(call, "curves", message.history.id or str(index + 1), error)
    if len(groups) > database.MOST_ROWS:
        raise LimitError("curves", f"has over {database.MOST_ROWS} sets of conditions; round them")
    return groups


def _read_curve(message: messages.CycleLifeCurve, field: str, call: Call) -> Curve:
    history = histories.read_history(message.history, field, call, SOH_BASIS_FIRST_CAPACITY)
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


def _hold_out(
    inputs: Floats,
    curves: Sequence[Curve],
    radius: float,
    response: messages.CalibrateLifetimeResponse,
    call: Call,
) -> None:
    """Each set of conditions is foretold from the others. The outermost are extrapolations."""
    errors = []
    for row, curve in enumerate(curves):
        call.check_wanted()
        others = [other for index, other in enumerate(curves) if index != row]
        weights = SimilarityModel.of(np.delete(inputs, row, axis=0), radius).weights(inputs[[row]])
        logs = weights[0] @ np.log([other.at(curve.cycles[1:]) for other in others])
        errors.append(np.abs(np.exp(np.minimum(logs, 0.0)) - curve.soh[1:]))
    response.held_out_errors.add(
        method=common_pb2.METHOD_SIMILARITY,
        quantity="soh",
        mean_absolute_error=float(np.mean([error.mean() for error in errors])),
        max_absolute_error=float(max(error.max() for error in errors)),
        case_count=len(errors),
        holdout=common_pb2.HOLDOUT_CELLS,
    )
