"""Reads the lifetime service's requests into what its methods take."""

from functools import partial
from typing import Any

import numpy as np

from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge.v1 import fade_history_pb2
from cellgauge.v1 import lifetime_service_pb2 as messages
from cellgauge_services.core.arrays import Floats, floats
from cellgauge_services.core.call import Call, Notes
from cellgauge_services.core.errors import InvalidInputError, LimitError
from cellgauge_services.core.intervals import Z90
from cellgauge_services.methods.lifetime.similarity.calibration import Curve, Key, curve_of, key_of
from cellgauge_services.methods.lifetime.similarity.model import read_conditions
from cellgauge_services.models.fade import history as histories
from cellgauge_services.models.fade.history import (
    AXES,
    CYCLES,
    DAYS,
    HIGHEST_SOH,
    THROUGHPUT,
    Axis,
    Basis,
)
from cellgauge_services.models.fade.intake import read_history
from cellgauge_services.models.fade.lives import MOST_LIVES
from cellgauge_services.models.fade.model import profile_basis
from cellgauge_services.models.life.inputs import Age, LifeInputs
from cellgauge_services.models.life.usage import RANGE_LIMITS, Usage, paces_of
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.rpc.lifetime.duties import read_changes, read_usage_duty

DEFAULT_THRESHOLD = 0.8  # The customary end of life.
LOWEST_THRESHOLD = 0.01
DEFAULT_SAMPLE_COUNT = 10_000  # Enough for steady 5th and 95th percentiles.
DEFAULT_LEVELS = (0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95)
MOST_LISTED = 100
MOST_FORECAST_DAYS = 1000
SLOWEST_PACE = 1e-9  # A slower use counts as none.
# Each field, with more than any battery does in a day.
PACES = {CYCLES: ("cycles_per_day", 1e4), THROUGHPUT: ("throughput_ah_per_day", 1e10)}


def read_inputs(request: messages.PredictLifetimeRequest, pack: Pack, call: Call) -> LifeInputs:
    """Check the request, and fill in its defaults."""
    _check_ranges(request.usage, call)
    for name in ("risk_ages", "quantile_levels"):
        if len(getattr(request, name)) > MOST_LISTED:
            raise LimitError(name, f"may hold {MOST_LISTED} at most")
    risk_ages = []
    for index, age in enumerate(request.risk_ages):
        risk_ages.append(_read_age(age, f"risk_ages[{index}]"))
        if not risk_ages[-1]:
            raise InvalidInputError(f"risk_ages[{index}]", "needs cycles, days or throughput_ah")
    if len(request.forecast_days) > MOST_FORECAST_DAYS:
        raise LimitError("forecast_days", f"may hold {MOST_FORECAST_DAYS:,} at most")
    if not all(0 <= days <= DAYS.greatest for days in request.forecast_days):
        problem = f"must lie from 0 to {DAYS.greatest:g}; count from the battery's first day"
        raise InvalidInputError("forecast_days", problem)
    horizon = _read_age(request.horizon, "horizon")
    if not all(0 <= level <= 1 for level in request.quantile_levels):
        raise InvalidInputError("quantile_levels", "must lie from 0 to 1")
    if not request.HasField("seed"):
        call.notes.default("seed", "0")
    basis, shared_error = profile_basis(pack), 0.0
    if request.HasField("history"):
        history = _read_history(request, basis, call)
        ages, soh, basis = history.ages, history.soh, history.basis
        shared_error = history.shared_error / Z90
    else:
        ages, soh = _read_today(request)
    return LifeInputs(
        pack=pack,
        call=call,
        names_method=bool(request.method),
        age_axis=request.age_axis,
        horizon=horizon,
        risk_ages=risk_ages,
        forecast_days=floats(request.forecast_days),
        threshold=read_threshold(request, call.notes),
        sample_count=_read_sample_count(request, call),
        levels=tuple(request.quantile_levels) or DEFAULT_LEVELS,
        random=np.random.default_rng(request.seed % 2**64),
        usage=_read_usage(request, pack, call),
        is_history=request.HasField("history"),
        ages=ages,
        soh=soh,
        basis=basis,
        shared_error=shared_error,
    )


def read_curves(request: messages.CalibrateLifetimeRequest, call: Call) -> dict[Key, list[Curve]]:
    """The curves by their conditions. One that cannot be used is skipped, unless all are."""
    if not request.curves:
        raise InvalidInputError("curves", "is required", codes.ERROR_REASON_MISSING_FIELD)
    if len(request.curves) > MOST_LIVES:
        raise LimitError("curves", f"holds more than {MOST_LIVES:,}; send a fair sample")
    if len({"temperature_c" in curve.conditions for curve in request.curves}) > 1:
        raise InvalidInputError("curves", "must all state conditions.temperature_c, or none")
    basis = fade_history_pb2.SOH_BASIS_FIRST_CAPACITY

    def read(index: int) -> tuple[Key, Curve]:
        message, field = request.curves[index], f"curves[{index}]"
        key = key_of(
            read_conditions(message.conditions, f"{field}.conditions"), f"{field}.conditions"
        )
        return key, curve_of(read_history(message.history, f"{field}.history", call, basis), call)

    groups: dict[Key, list[Curve]] = {}
    ids = [message.history.id for message in request.curves]
    for key, curve in histories.each_usable(read, ids, "curves", call):
        groups.setdefault(key, []).append(curve)
    return groups


def _read_age(message: messages.Age, field: str) -> Age:
    ages = {axis: getattr(message, axis.name) for axis in AXES if axis.name in message}
    for axis, age in ages.items():
        if not 0 <= age <= axis.greatest:
            raise InvalidInputError(
                f"{field}.{axis.name}",
                f"must lie from 0 to {axis.greatest:g}; count from the battery's first day",
            )
    return {axis: round(age, histories.AGE_DECIMALS) for axis, age in ages.items()}


def _read_history(
    request: messages.PredictLifetimeRequest, basis: Basis, call: Call
) -> histories.History:
    for name in ("current_soh", "current_age"):
        if name in request:
            raise InvalidInputError(name, "cannot go with a history; add it as the last point")
    history = read_history(request.history, "history", call, basis)
    if not request.history.soh_basis:
        call.notes.default("history.soh_basis", fade_history_pb2.SohBasis.Name(basis))
    return histories.without_outliers(history, next(iter(history.ages)), call)


def _read_today(request: messages.PredictLifetimeRequest) -> tuple[dict[Axis, Floats], Floats]:
    ages = _read_age(request.current_age, "current_age")
    soh = []
    if request.HasField("current_soh"):
        soh = [read_fraction(request.current_soh, "current_soh", HIGHEST_SOH)]
    elif not ages:
        ages = dict.fromkeys(AXES, 0.0)
    return {axis: np.array([age]) for axis, age in ages.items()}, np.array(soh)


def read_fraction(value: float, field: str, below: float) -> float:
    if not LOWEST_THRESHOLD <= value < below:
        in_percent = HIGHEST_SOH < value < 150
        raise InvalidInputError(
            field,
            f"must be a fraction from {LOWEST_THRESHOLD} to below {below:g}, such as 0.8",
            codes.ERROR_REASON_WRONG_UNIT if in_percent else None,
        )
    return value


def read_threshold(request: Any, notes: Notes) -> float:
    if request.HasField("end_of_life_soh"):
        return read_fraction(request.end_of_life_soh, "end_of_life_soh", 1.0)
    notes.default("end_of_life_soh", DEFAULT_THRESHOLD)
    return DEFAULT_THRESHOLD


def _read_sample_count(request: messages.PredictLifetimeRequest, call: Call) -> int:
    if not request.HasField("sample_count"):
        count = min(DEFAULT_SAMPLE_COUNT, call.limits.lives)
        call.notes.default("sample_count", count)
        return count
    if request.sample_count < 1:
        raise InvalidInputError("sample_count", "must be 1 or more; best leave it unset")
    if request.sample_count > call.limits.lives:
        raise LimitError("sample_count", f"may be {call.limits.lives:,} at most")
    if request.sample_count < 100:
        text = "So few lives give a poor interval; simulate a thousand or more."
        call.notes.warn(codes.WARNING_CODE_INTERVAL_INCOMPLETE, "sample_count", text)
    return request.sample_count


def _read_paces(message: messages.Usage) -> dict[Axis, float]:
    per_day = {DAYS: 1.0}
    for axis, (name, fastest) in PACES.items():
        if name in message:
            pace = getattr(message, name)
            if not 0 <= pace <= fastest:
                raise InvalidInputError(f"usage.{name}", f"must lie from 0 to {fastest:g}")
            per_day[axis] = pace if pace >= SLOWEST_PACE else 0.0
    return per_day


def _check_ranges(usage: messages.Usage, call: Call) -> None:
    """Check the ranges, whichever method will run."""
    call.count_samples("usage.cycle_conditions", len(usage.cycle_conditions))
    for name, (lowest, highest) in RANGE_LIMITS.items():
        if name not in usage:
            continue
        given = getattr(usage, name)
        if not ("min" in given and "max" in given and lowest <= given.min <= given.max <= highest):
            problem = f"needs both ends, with {lowest:g} ≤ min ≤ max ≤ {highest:g}"
            raise InvalidInputError(f"usage.{name}", problem)
        if usage.cycle_conditions and name != "temperature_c":
            raise InvalidInputError(
                f"usage.{name}", "cannot go with usage.cycle_conditions; give one of them"
            )
    if "discharge_c_rate" in usage and usage.discharge_c_rate.max <= 0:
        raise InvalidInputError("usage.discharge_c_rate", "needs a max above zero")
    if "start_soc" in usage and usage.start_soc.max <= usage.end_soc.min:
        raise InvalidInputError("usage.start_soc", "must reach above usage.end_soc")


def _read_usage(request: messages.PredictLifetimeRequest, pack: Pack, call: Call) -> Usage:
    usage, duty = request.usage, read_usage_duty(request.usage, call)
    if request.what_ifs and duty is None:
        raise InvalidInputError("what_ifs", "need a usage.duty to change")
    is_unrated = "nominal_capacity_ah" in pack.assumed
    if is_unrated and pack.profile and pack.profile.message.ageing.other_type_spread:
        pack = Pack()  # Another cell's rating would give this battery's throughput wrongly.
    stated = {name: getattr(usage, name) for name in RANGE_LIMITS if name in usage}
    return Usage(
        per_day=_read_paces(usage) if duty is None else paces_of(duty, pack),
        ranges={name: (given.min, given.max) for name, given in stated.items()},
        cycle_count=len(usage.cycle_conditions),
        read_cycles=partial(_read_cycles, usage, call),
        duty=duty,
        changes=read_changes(request.what_ifs, call),
        is_stated="usage" in request,
    )


def _read_cycles(usage: messages.Usage, call: Call) -> Floats:
    listed = np.empty((len(usage.cycle_conditions), len(RANGE_LIMITS)))
    for index, cycle in enumerate(usage.cycle_conditions):
        if index % 10_000 == 0:
            call.check_wanted()
        listed[index] = read_conditions(cycle, f"usage.cycle_conditions[{index}]")
    return listed
