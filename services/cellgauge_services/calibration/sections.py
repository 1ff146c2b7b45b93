"""Fits each section of a profile that the reference cycles can support."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge.v1.profile_pb2 import Profile
from cellgauge_services.calibration.references import References
from cellgauge_services.calibration.report import HeldOut
from cellgauge_services.core.call import Call
from cellgauge_services.core.errors import DeclinedError


@dataclass(frozen=True)
class Section:
    """The part of a profile that a method reads."""

    name: str
    fitted_for: tuple[str, ...] = ()
    """The services whose calibration from reference cells runs `calibrate`."""
    calibrate: Callable[[References, Profile, Call], list[HeldOut]] | None = None
    """Fills in the section, and reports its held-out errors."""


def fit_sections(
    sections: Iterable[Section], references: References, profile: Profile, call: Call
) -> list[HeldOut]:
    """Fit each. One that declines is a warning, unless all do."""
    _describe_cells(references, profile, call)
    outcomes = {
        section.name: call.attempt(section.calibrate, references, profile, call)
        for section in sections
        if section.calibrate
    }
    refusals = {name: found for name, found in outcomes.items() if isinstance(found, DeclinedError)}
    if len(refusals) == len(outcomes):
        first = next(iter(refusals.values()))
        problem = first.problem
        if (fresh := refusals.get("electrodes")) and fresh is not first:
            problem += f"; and {fresh.problem}"  # It asks the least of the cycles.
        cause = f"{problem}. {references.skipped}" if references.skipped else problem
        raise DeclinedError(first.field, cause, first.reason)
    for name, refusal in refusals.items():
        message = f"The {name} section was not fitted: {refusal}."
        call.notes.warn(codes.WARNING_CODE_RESULT_UNAVAILABLE, f"profile.{name}", message)
    return [report for found in outcomes.values() if isinstance(found, list) for report in found]


def _describe_cells(references: References, profile: Profile, call: Call) -> None:
    """Record the voltage limits that the cycles show, and say what the cycles leave open."""
    cycles = references.cycles
    lows = [cycle.discharge.voltage_v.min() for cycle in cycles if cycle.discharge]
    highs = [cycle.charge.voltage_v.max() for cycle in cycles if cycle.charge]
    if lows and highs:
        low, high = round(float(np.median(lows)), 2), round(float(np.median(highs)), 2)
        if low < high:
            profile.voltage_limits_v.min, profile.voltage_limits_v.max = low, high
    if len(cycles) == 1:
        message = (
            "There is one cycle, so no error could be measured. Estimates rest on how cells "
            "usually age; cycles of aged cells would make them sharper."
        )
        call.notes.warn(codes.WARNING_CODE_NO_AGED_REFERENCE, "cells", message)
    elif references.cell_count == 1:
        message = (
            "There is one cell, so errors were measured on held-out stretches of its life. They "
            "miss the spread between cells, for which intervals are widened."
        )
        call.notes.warn(codes.WARNING_CODE_FEW_CELLS, "cells", message)
