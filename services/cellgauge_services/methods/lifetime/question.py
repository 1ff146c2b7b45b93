"""What a `PredictLifetime` request asks: checked, with its defaults filled in."""

import math
from dataclasses import dataclass

import numpy as np

from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge.v1 import fade_history_pb2
from cellgauge.v1 import lifetime_service_pb2 as messages
from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.call import Call
from cellgauge_services.core.errors import InvalidInputError, LimitError
from cellgauge_services.core.intervals import Z90
from cellgauge_services.methods.fade import history as histories
from cellgauge_services.methods.fade.history import (
    AXES,
    CYCLES,
    DAYS,
    HIGHEST_SOH,
    THROUGHPUT,
    Axis,
    Basis,
)
from cellgauge_services.methods.fade.lives import profile_basis
from cellgauge_services.methods.fade.trend import health_today
from cellgauge_services.methods.lifetime import usage
from cellgauge_services.profiles.pack import Pack

DEFAULT_THRESHOLD = 0.8
LOWEST_THRESHOLD = 0.01
DEFAULT_SAMPLE_COUNT = 10_000
DEFAULT_LEVELS = (0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95)
MOST_LISTED = 100
SLOWEST_PACE = 1e-9
PACES = {CYCLES: ("cycles_per_day", 1e4), THROUGHPUT: ("throughput_ah_per_day", 1e10)}


@dataclass(frozen=True)
class Question:
    request: messages.PredictLifetimeRequest
    pack: Pack
    call: Call
    threshold: float
    sample_count: int
    levels: tuple[float, ...]
    random: np.random.Generator
    per_day: dict[Axis, float]
    """The future pace on each axis that the usage tells."""
    ages: dict[Axis, Floats]
    """The history's ages, or today's alone. Empty if only today's health is known."""
    soh: Floats
    """The history's health, or today's alone. Empty if unknown."""
    basis: Basis
    shared_error: float
    """A standard deviation."""

    @property
    def axes(self) -> list[Axis]:
        """The axes that today's age is known on, those that were given first."""
        if not self.ages:
            return list(AXES)
        paced = [axis for axis in AXES if self.per_day.get(axis)]
        derived = paced if any(axis in self.ages for axis in paced) else []
        return [*self.ages, *(axis for axis in derived if axis not in self.ages)]

    def ages_on(self, axis: Axis) -> Floats:
        if axis in self.ages:
            return self.ages[axis]
        self.warn_same_pace()
        known = next(each for each in self.ages if self.per_day.get(each))
        return np.minimum(
            self.ages[known] * self.per_day[axis] / self.per_day[known], axis.greatest
        )

    def warn_same_pace(self) -> None:
        text = "The battery's past use per day is taken to have been the same as its future use."
        self.call.notes.warn(codes.WARNING_CODE_ASSUMPTION_MADE, "usage", text)

    def today(self) -> tuple[float, float]:
        """Today's health and its standard deviation. There must be a point."""
        if not self.request.HasField("history"):
            return float(self.soh[-1]), 0.0
        soh, error = health_today(next(iter(self.ages.values())), self.soh)
        return min(max(soh, 0.0), HIGHEST_SOH), math.hypot(error, self.shared_error)


def read_question(request: messages.PredictLifetimeRequest, pack: Pack, call: Call) -> Question:
    usage.check(request.usage, call)
    for name in ("risk_ages", "quantile_levels"):
        if len(getattr(request, name)) > MOST_LISTED:
            raise LimitError(name, f"may hold {MOST_LISTED} at most")
    for index, age in enumerate(request.risk_ages):
        if not read_age(age, f"risk_ages[{index}]"):
            raise InvalidInputError(f"risk_ages[{index}]", "needs cycles, days or throughput_ah")
    read_age(request.horizon, "horizon")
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
    return Question(
        request=request,
        pack=pack,
        call=call,
        threshold=_read_threshold(request, call),
        sample_count=_read_sample_count(request, call),
        levels=tuple(request.quantile_levels) or DEFAULT_LEVELS,
        random=np.random.default_rng(request.seed % 2**64),
        per_day=_read_paces(request.usage),
        ages=ages,
        soh=soh,
        basis=basis,
        shared_error=shared_error,
    )


def read_age(message: messages.Age, field: str) -> dict[Axis, float]:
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
    history = histories.read_history(request.history, "history", call, basis)
    if not request.history.soh_basis:
        call.notes.default("history.soh_basis", fade_history_pb2.SohBasis.Name(basis))
    return histories.without_outliers(history, next(iter(history.ages)), call)


def _read_today(request: messages.PredictLifetimeRequest) -> tuple[dict[Axis, Floats], Floats]:
    ages = read_age(request.current_age, "current_age")
    soh = []
    if request.HasField("current_soh"):
        soh = [_fraction(request.current_soh, "current_soh", HIGHEST_SOH)]
    elif not ages:
        ages = dict.fromkeys(AXES, 0.0)
    return {axis: np.array([age]) for axis, age in ages.items()}, np.array(soh)


def _fraction(value: float, field: str, below: float) -> float:
    if not LOWEST_THRESHOLD <= value < below:
        in_percent = HIGHEST_SOH < value < 150
        raise InvalidInputError(
            field,
            f"must be a fraction from {LOWEST_THRESHOLD} to below {below:g}, such as 0.8",
            codes.ERROR_REASON_WRONG_UNIT if in_percent else None,
        )
    return value


def _read_threshold(request: messages.PredictLifetimeRequest, call: Call) -> float:
    if request.HasField("end_of_life_soh"):
        return _fraction(request.end_of_life_soh, "end_of_life_soh", 1.0)
    call.notes.default("end_of_life_soh", DEFAULT_THRESHOLD)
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
