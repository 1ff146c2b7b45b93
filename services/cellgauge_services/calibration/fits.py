"""A profile's error bands and quadratics, checked and ready to use."""

from bisect import bisect
from dataclasses import dataclass
from itertools import pairwise
from math import hypot

from cellgauge.v1.empirical_fit_pb2 import ErrorBand, QuadraticFit
from cellgauge_services.calibration.ranges import Bounds, distance_past, read_range
from cellgauge_services.core.errors import InvalidProfileError
from cellgauge_services.core.intervals import Interval

INPUT_MARGIN = 0.2  # Of a fit's range of inputs: an input further past it gets no answer.
EXTRAPOLATION_ERROR = 1.5
"""Assumed: past its range a fit may be wrong by this many times the change that its trend predicts.
The interval widens by that much."""


@dataclass(frozen=True, slots=True)
class Band:
    """How far a 90 % interval reaches below and above an estimate, against the fit's input."""

    inputs: tuple[float, ...]
    below: tuple[float, ...]
    above: tuple[float, ...]

    @classmethod
    def load(cls, message: ErrorBand, field: str) -> "Band":
        band = cls(tuple(message.inputs), tuple(message.below), tuple(message.above))
        if not (
            0 < len(band.inputs) == len(band.below) == len(band.above)
            and all(low < high for low, high in pairwise(band.inputs))
            and min(band.below + band.above) >= 0
        ):
            raise InvalidProfileError(
                field,
                "needs rising inputs, each with two reaches that are not below zero; calibrate "
                "the profile again",
            )
        return band

    def around(self, value: float, at: float, extra: float = 0.0) -> Interval:
        """The interval of `value` at the input `at`, with an independent error `extra` added."""
        right = bisect(self.inputs, at)
        left = max(right - 1, 0)
        below, above = self.below[left], self.above[left]
        if 0 < right < len(self.inputs):
            share = (at - self.inputs[left]) / (self.inputs[right] - self.inputs[left])
            below += share * (self.below[right] - below)
            above += share * (self.above[right] - above)
        return Interval(value, value - hypot(below, extra), value + hypot(above, extra))


@dataclass(frozen=True, slots=True)
class Quadratic:
    """Oyarbide et al. 2020, Eqs. 4 and 7, with the range and the errors of its fit."""

    constant: float
    linear: float
    square: float
    input_range: Bounds
    band: Band

    @classmethod
    def load(cls, message: QuadraticFit, field: str) -> "Quadratic":
        return cls(
            message.constant,
            message.linear,
            message.square,
            read_range(message.input_range, f"{field}.input_range"),
            Band.load(message.error_band, f"{field}.error_band"),
        )

    def __call__(self, x: float) -> float:
        return self.constant + self.linear * x + self.square * x * x

    def reaches(self, x: float) -> bool:
        """Whether `x` lies in the fitted range, or just past it."""
        low, high = self.input_range
        return distance_past(x, self.input_range) <= INPUT_MARGIN * (high - low)

    def estimate(self, x: float, x_error: float = 0.0) -> Interval:
        """The estimate at an `x` that it reaches, itself uncertain by `x_error`.

        Past its range the parabola is never followed. The estimate goes on along the tangent at
        the edge, or stays level where the parabola has turned against its overall trend.
        """
        low, high = self.input_range
        edge = min(max(x, low), high)
        slope = self.linear + 2 * self.square * edge
        trend = self.linear + self.square * (low + high)
        value = self(edge) + (slope * (x - edge) if slope * trend > 0 else 0.0)
        uncertainty = hypot(x_error, EXTRAPOLATION_ERROR * (x - edge))
        return self.band.around(value, x, uncertainty * max(abs(slope), abs(trend)))
