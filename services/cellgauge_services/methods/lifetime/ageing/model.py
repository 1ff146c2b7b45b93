"""A profile's ageing section, checked and turned into arrays."""

from dataclasses import dataclass

import numpy as np

from cellgauge.v1.ageing_model_pb2 import AgeingModel, TestedConditions
from cellgauge.v1.profile_pb2 import Profile
from cellgauge_services.calibration.ranges import Bounds
from cellgauge_services.core.arrays import Floats, floats
from cellgauge_services.core.errors import InvalidProfileError
from cellgauge_services.methods.lifetime.ageing import law

FIELD = "battery.profile.ageing"
CONDITIONS = ("temperature_c", "soc", "depth", "charge_c_rate", "discharge_c_rate")
"""The fields of `TestedConditions`, in the order of an exposure's columns."""
LARGEST_COEFFICIENT, LARGEST_SPREAD = 100.0, 3.0


@dataclass(frozen=True)
class Ageing:
    parameters: Floats
    covariance_factor: Floats
    cell_spread: float
    other_type_spread: float
    tested_loss: float
    storage: list[Bounds]
    cycling: list[Bounds]
    """Each is empty if there were no such tests, and is otherwise in the order of `CONDITIONS`."""


def load(profile: Profile) -> Ageing:
    model = profile.ageing
    terms = [floats(getattr(model, f"{name}_coefficients")) for name in law.TERMS]
    shapes = model.calendar_exponent, model.cycle_exponent, model.break_in_days
    _require(list(map(len, terms)) == law.COUNTS, f"needs {law.COUNTS} coefficients in its terms")
    _require(min(*shapes, model.tested_loss) > 0, "needs exponents, days and a loss above zero")
    parameters = np.concatenate((*terms, np.log(shapes)))
    factor, lower = np.zeros((len(parameters),) * 2), np.tril_indices(len(parameters))
    _require(len(model.covariance_factor) == len(lower[0]), "has a covariance of the wrong size")
    factor[lower] = model.covariance_factor
    spreads = model.cell_spread, model.other_type_spread
    _require(
        np.abs(np.c_[parameters, factor]).max() <= LARGEST_COEFFICIENT
        and 0 <= min(spreads) <= max(spreads) <= LARGEST_SPREAD,
        "holds a number that no fit gives",
    )
    storage = _ranges(model.storage, CONDITIONS[:2]) if "storage" in model else []
    cycling = _ranges(model.cycling, CONDITIONS) if "cycling" in model else []
    _require(bool(storage or cycling), "states no tested conditions")
    return Ageing(parameters, factor, *spreads, model.tested_loss, storage, cycling)


def section_of(ageing: Ageing) -> AgeingModel:
    *terms, shapes = law.split(ageing.parameters.round(5))
    calendar_exponent, cycle_exponent, break_in_days = np.exp(shapes).round(5)
    lower = np.tril_indices(len(ageing.parameters))
    section = AgeingModel(
        calendar_exponent=calendar_exponent,
        cycle_exponent=cycle_exponent,
        break_in_days=break_in_days,
        covariance_factor=ageing.covariance_factor[lower].round(4) + 0.0,
        cell_spread=round(ageing.cell_spread, 4),
        other_type_spread=ageing.other_type_spread,
        tested_loss=round(ageing.tested_loss, 4),
    )
    for name, coefficients in zip(law.TERMS, terms, strict=True):
        getattr(section, f"{name}_coefficients").extend(coefficients)
    for tested, ranges in ((section.storage, ageing.storage), (section.cycling, ageing.cycling)):
        for name, (low, high) in zip(CONDITIONS, ranges, strict=False):
            getattr(tested, name).min, getattr(tested, name).max = round(low, 3), round(high, 3)
    return section


def _ranges(tested: TestedConditions, names: tuple[str, ...]) -> list[Bounds]:
    ranges = [(getattr(tested, name).min, getattr(tested, name).max) for name in names]
    _require(all(low <= high for low, high in ranges), "has a reversed range of conditions")
    _require(all(low >= 0 for low, _ in ranges[1:]), "has a tested condition below zero")
    return ranges


def _require(holds: bool | np.bool_, problem: str) -> None:
    if not holds:
        raise InvalidProfileError(FIELD, f"{problem}; calibrate again")
