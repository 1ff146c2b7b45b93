"""Turns estimates and their true values into figures."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from google.protobuf.message import Message

from cellgauge.v1.common_pb2 import Estimate

FAR_MISS = 0.02
"""An interval misleads if it misses the truth by more than this share of the scale."""
FEWEST_FOR_COVERAGE = 15
"""Fewer cases say nothing about coverage."""
LEAST_ERROR_PERCENT = 0.1
"""A width is compared with at least this error, so that a lucky estimate does not fail it."""


@dataclass(frozen=True)
class Result:
    """One row of a table."""

    case: str
    """Such as `calce/half/capacity`. A figure's target is found by `suite/case/figure`."""
    figures: dict[str, float]
    count: int | None = None
    """How many estimates were asked for."""
    fault: str = ""
    """What was wrong, where a case is passed or failed."""

    @classmethod
    def of_check(cls, case: str, fault: str) -> Self:
        """A case that passes if there is no `fault`."""
        return cls(case, {"passed": float(not fault)}, fault=fault)

    def only(self, *names: str) -> Self:
        return replace(self, figures={name: self.figures[name] for name in names})


class Answer(NamedTuple):
    error: float
    width: float
    is_covered: bool


def estimate_in(response: Message | None, field: str) -> Estimate | None:
    """None if the call was declined, or if its response leaves this field out."""
    if response is None or not response.HasField(field):
        return None
    estimate: Estimate = getattr(response, field)
    return estimate


class Tally:
    """The errors of one quantity. Its figures are in percent of each case's `scale`."""

    def __init__(self) -> None:
        self.asked = 0
        self.misled = 0
        self.answers: list[Answer] = []

    def add(self, estimate: Estimate | None, truth: float, scale: float = 1) -> None:
        self.asked += 1
        if estimate is None:
            return
        error = abs(estimate.value - truth) / scale
        width = (estimate.upper - estimate.lower) / scale
        self.answers.append(Answer(error, width, estimate.lower <= truth <= estimate.upper))
        self.misled += max(estimate.lower - truth, truth - estimate.upper) > FAR_MISS * scale

    def with_coverage(self, case: str) -> Result:
        """With no answers the error is NaN, which misses any target."""
        error, width, covered = self._means()
        figures = {"answered": self._percent(len(self.answers)), "error": error}
        if self.asked >= FEWEST_FOR_COVERAGE:
            figures["covered"] = covered
        figures["width_per_error"] = width / max(error, LEAST_ERROR_PERCENT)
        return Result(case, figures, self.asked)

    def with_far_misses(self, case: str) -> Result:
        """For cases that are few or alike, where coverage would be luck."""
        figures = {
            "answered": self._percent(len(self.answers)),
            "misled": self._percent(self.misled),
        }
        if self.answers:
            figures["error"], figures["width"], _ = self._means()
        return Result(case, figures, self.asked)

    def _percent(self, count: int) -> float:
        return 100 * count / self.asked if self.asked else math.nan

    def _means(self) -> list[float]:
        if not self.answers:
            return [math.nan] * len(Answer._fields)
        return [100 * float(mean) for mean in np.mean(self.answers, axis=0)]
