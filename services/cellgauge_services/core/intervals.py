"""Values with 90 % intervals, and how to merge them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from cellgauge.v1.common_pb2 import Estimate

Z90 = 1.6448536269514722
"""Half the width of a normal 90 % interval, in standard deviations."""


class Interval(NamedTuple):
    value: float
    lower: float
    upper: float

    @classmethod
    def around(cls, value: float, half_width: float) -> "Interval":
        return cls(value, value - half_width, value + half_width)

    @property
    def half_width(self) -> float:
        return (self.upper - self.lower) / 2

    def scaled(self, factor: float) -> "Interval":
        """The same in another unit; `factor` is positive."""
        return Interval(self.value * factor, self.lower * factor, self.upper * factor)

    def widened(self, extra: float) -> "Interval":
        """With an independent error, of 90 % half-width `extra`, added."""
        value = self.value
        below, above = math.hypot(value - self.lower, extra), math.hypot(self.upper - value, extra)
        return Interval(value, value - below, value + above)

    def clipped(self, low: float = 0.0, high: float = math.inf) -> "Interval":
        value, lower, upper = self
        if low <= lower <= value <= upper <= high:
            return self
        return Interval(
            min(max(value, low), high), min(max(lower, low), high), min(max(upper, low), high)
        )

    def write(self, estimate: Estimate) -> None:
        """Fill in a response's field. A value that is not finite never reaches a caller."""
        if not math.isfinite(self.value + self.lower + self.upper):
            raise FloatingPointError("an estimate is not finite")
        estimate.value, estimate.lower, estimate.upper = self


def student_t90(degrees: float) -> float:
    """Half the width of Student's 90 % interval, to 0.5 %, without importing SciPy."""
    inverse = 1 / max(degrees, 1.0)
    return Z90 + inverse * (1.5238 + inverse * (1.4202 + inverse * (0.983 + inverse * 0.742)))


def merge(intervals: Sequence[Interval], checks: Sequence[Interval] = ()) -> tuple[Interval, bool]:
    """One interval from several methods' answers, and whether they disagree.

    Methods that read the same log share errors, so the result is never narrower than the best
    of them. Where they disagree, it widens to reach the intervals that it would otherwise miss.
    `checks` do not move the value, but can widen the interval in the same way.
    """
    if len(intervals) == 1 and not checks:
        return intervals[0], False
    widths = [max(part.half_width, 1e-9 * abs(part.value), 1e-12) for part in intervals]
    best = min(widths)
    weights = [(best / width) ** 2 for width in widths]
    value = sum(w * part.value for w, part in zip(weights, intervals, strict=True)) / sum(weights)
    merged = Interval.around(value, best) if len(intervals) > 1 else intervals[0]
    intervals = [*intervals, *checks]
    apart = [part for part in intervals if part.lower > merged.upper or part.upper < merged.lower]
    if not apart:
        return merged, False
    lower = min(merged.lower, *(part.value for part in intervals))
    upper = max(merged.upper, *(part.value for part in intervals))
    return Interval(value, lower, upper), True
