"""A fade history as arrays, the axes that count its age, and its screening for outliers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np

from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge.v1 import fade_history_pb2 as enums
from cellgauge_services.core.arrays import Bools, Floats, Ints
from cellgauge_services.core.call import Call
from cellgauge_services.core.errors import DeclinedError, InvalidInputError, quoted
from cellgauge_services.models.fade.noise import find_outliers

Basis: TypeAlias = enums.SohBasis.ValueType
Read = TypeVar("Read")


class Axis(NamedTuple):
    """A way to count age. `name` is the field that holds it, in every message."""

    name: str
    code: enums.AgeAxis.ValueType
    greatest: float


CYCLES = Axis("cycles", enums.AGE_AXIS_CYCLES, 1e7)
DAYS = Axis("days", enums.AGE_AXIS_DAYS, 50 * 365.0)  # 50 years also catches days since 1970.
THROUGHPUT = Axis("throughput_ah", enums.AGE_AXIS_THROUGHPUT, 1e13)
AXES = (CYCLES, DAYS, THROUGHPUT)

YEAR_DAYS = 365.25  # From the Julian year.
HIGHEST_SOH = 1.5
HIGHEST_C_RATE = 100.0
AGE_DECIMALS = 9
SMALLEST_SPAN = 1e-6  # Ages that differ by a smaller share of the last one cannot carry a slope.
FEWEST_POINTS = 3
MOST_SCREENED_CURRENTS = 8  # With more, all points are screened together.


@dataclass(frozen=True)
class History:
    """Points in order of age, with no missing value."""

    id: str
    field: str
    ages: dict[Axis, Floats]
    soh: Floats
    c_rate: Floats
    rows: Ints
    """Each point's position in the caller's columns."""
    basis: Basis = enums.SOH_BASIS_NOMINAL
    shared_error: float = 0.0

    def take(self, keep: Bools) -> "History":
        ages = {axis: column[keep] for axis, column in self.ages.items()}
        return replace(
            self, ages=ages, soh=self.soh[keep], c_rate=self.c_rate[keep], rows=self.rows[keep]
        )

    def require_points(self, axis: Axis, count: int = FEWEST_POINTS) -> None:
        if (found := distinct_ages(self.ages[axis])) < count:
            raise DeclinedError(
                self.field,
                f"has {found} usable points at different ages, and {count} are needed; send more",
            )


def distinct_ages(ages: Floats) -> int:
    if not len(ages):
        return 0
    if ages[-1] - ages[0] <= SMALLEST_SPAN * max(ages[-1], 1.0):
        return 1
    return 1 + int(np.count_nonzero(np.diff(ages)))


def each_usable(
    read: Callable[[int], Read], ids: Sequence[str], field: str, call: Call
) -> list[Read]:
    """Reads a list's items by position. One that is declined is skipped, unless all are."""
    usable: list[Read] = []
    for index, name in enumerate(ids):
        call.check_wanted()
        try:
            usable.append(read(index))
        except DeclinedError as error:
            if not usable and index + 1 == len(ids):
                raise
            text = f"Skipped {quoted(name or str(index + 1))}: {error}."
            call.notes.warn(codes.WARNING_CODE_INPUT_SKIPPED, field, text)
    return usable


def choose_axis(asked: int, available: Sequence[Axis], call: Call) -> Axis:
    """The axis that the request names, else the first of `available`."""
    if asked not in enums.AgeAxis.values():
        raise InvalidInputError("age_axis", "is not a value of AgeAxis")
    for axis in available:
        if not asked:
            call.notes.default("age_axis", enums.AgeAxis.Name(axis.code))
        if asked in (axis.code, enums.AGE_AXIS_UNSPECIFIED):
            return axis
    shared = ", ".join(axis.name for axis in available) or "none"
    raise DeclinedError(
        "age_axis",
        f"needs an age that the method and all its inputs count, and they share: {shared}; "
        "add that column, or name another axis",
    )


def without_outliers(history: History, axis: Axis, call: Call) -> History:
    """Points measured at different currents are screened apart."""
    outliers = np.zeros(len(history.soh), dtype=np.bool_)
    currents, group = np.unique(history.c_rate, return_inverse=True)
    if len(currents) > MOST_SCREENED_CURRENTS:
        group[:] = 0
    for index in range(int(group.max(initial=0)) + 1):
        members = group == index
        outliers[members] = find_outliers(history.ages[axis][members], history.soh[members])
    if outliers.any():
        message = "Points far from their neighbours were left out."
        if outliers[-1]:
            message += " The latest is one: if the next agrees with it, the change is real."
        field = f"{history.field}.soh"
        call.notes.warn(codes.WARNING_CODE_SPIKES_DROPPED, field, message, int(outliers.sum()))
    return history.take(~outliers)
