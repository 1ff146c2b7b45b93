"""Turns ages on a forecast's own axis into cycles, days and throughput, and back."""

import math
from typing import NamedTuple

import numpy as np

from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.errors import InvalidInputError
from cellgauge_services.models.fade.history import AXES, DAYS, Axis
from cellgauge_services.models.life.inputs import Age, LifeInputs

RECENT_SHARE = 0.5  # Assumed: the later half of a history sets the pace between its axes.


class Scale(NamedTuple):
    """Another axis against the forecast's: the past as it was, and then a steady pace."""

    own: Floats
    other: Floats
    pace: float
    """The other's units for each of the forecast's; infinite if the forecast's stands still."""
    assumed: bool = False
    """Whether today's age on the other axis was worked out from the future pace."""

    def convert(self, age: float) -> float:
        past = float(np.interp(age, self.own, self.other))
        return past + (age - float(self.own[-1])) * self.pace if age > self.own[-1] else past

    def invert(self, age: float) -> float:
        if age <= self.other[-1]:
            return float(np.interp(age, self.other, self.own))
        ahead = age - float(self.other[-1])
        return float(self.own[-1]) + ahead / self.pace if self.pace else math.inf


class AgeConverter:
    def __init__(self, inputs: LifeInputs, axis: Axis, age: float) -> None:
        self.inputs, self.axis, self.age = inputs, axis, age
        scales = {other: self._scale(other) for other in AXES}
        self.scales = {other: scale for other, scale in scales.items() if scale is not None}

    def on_axis(self, counts: Age) -> float | None:
        """The first of an age's counts to be reached; None if one of them cannot be told."""
        if not counts or not counts.keys() <= self.scales.keys():
            return None
        return min(self.scales[axis].invert(count) for axis, count in counts.items())

    def horizon(self) -> float | None:
        asked = self.inputs.horizon
        horizon = self.on_axis(asked)
        if horizon is None and asked:
            text = f"The horizon cannot be counted in {self.axis.name}, and was not used."
            self.inputs.call.notes.warn(codes.WARNING_CODE_FIELD_IGNORED, "horizon", text)
        if horizon is not None and horizon <= self.age and asked:
            if self.inputs.usage.per_day.get(self.axis) == 0:
                return None
            raise InvalidInputError("horizon", "must lie past today's age")
        return horizon

    def _scale(self, other: Axis) -> Scale | None:
        own_today = np.array([0.0, self.age])
        if other is self.axis:
            return Scale(own_today, own_today, 1.0)
        ages, pace = self.inputs.ages, self._pace(other)
        if pace is None:
            return None
        if other in ages and self.axis in ages:
            return Scale(np.append(0.0, ages[self.axis]), np.append(0.0, ages[other]), pace)
        if other in ages:
            return Scale(own_today, np.array([0.0, ages[other][-1]]), pace)
        if math.isinf(pace):
            return None
        return Scale(own_today, own_today * pace, pace, assumed=self.age > 0)

    def _pace(self, other: Axis) -> float | None:
        """From the usage where it tells, else from the later half of the history."""
        own, others = self._per_day(self.axis), self._per_day(other)
        if own is not None and others is not None and (own or others):
            return others / own if own else math.inf
        return self._recent(other, self.axis)

    def _per_day(self, axis: Axis) -> float | None:
        per_day = self.inputs.usage.per_day
        if axis in per_day:
            return per_day[axis]
        for known in (*(each for each in per_day if each is not DAYS), DAYS):
            if (ratio := self._recent(axis, known)) is not None:
                return ratio * per_day[known]
        return None

    def _recent(self, top: Axis, bottom: Axis) -> float | None:
        ages = self.inputs.ages
        if top not in ages or bottom not in ages:
            return None
        first = int(RECENT_SHARE * (len(ages[top]) - 1))
        for rise, run in (
            (ages[top][-1] - ages[top][first], ages[bottom][-1] - ages[bottom][first]),
            (ages[top][-1], ages[bottom][-1]),
        ):
            if rise > 0 and run > 0:
                return float(rise / run)
        return None
