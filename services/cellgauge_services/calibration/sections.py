"""Fits each section of a profile that the reference cycles can support."""

from collections.abc import Callable, Mapping

import numpy as np

from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge.v1.profile_pb2 import Profile
from cellgauge_services.calibration.references import References
from cellgauge_services.core.call import Call
from cellgauge_services.core.errors import DeclinedError
from cellgauge_services.estimation.attempts import attempt


def fit_sections(fits: Mapping[str, Callable[[], None]], call: Call) -> None:
    """Run each fit, by section name. One that declines is a warning, unless all do."""
    refusals = {}
    for section, fit in fits.items():
        if isinstance(outcome := attempt(call, fit), DeclinedError):
            refusals[section] = outcome
    if len(refusals) == len(fits):
        first = next(iter(refusals.values()))
        skipped = call.notes.warnings.get((codes.WARNING_CODE_INPUT_SKIPPED, "cells"))
        cause = f"{first.problem}. {skipped.message}" if skipped else first.problem
        raise DeclinedError(first.field, cause, first.reason)
    for section, refusal in refusals.items():
        message = f"The {section} section was not fitted: {refusal}."
        call.notes.warn(codes.WARNING_CODE_RESULT_UNAVAILABLE, f"profile.{section}", message)


def describe_cells(references: References, profile: Profile, call: Call) -> None:
    """Record the voltage limits that the cycles show, and say what the cycles leave open."""
    cycles = references.cycles
    lows = [cycle.discharge.voltage_v.min() for cycle in cycles if cycle.discharge]
    highs = [cycle.charge.voltage_v.max() for cycle in cycles if cycle.charge]
    if lows and highs:
        low, high = round(float(np.median(lows)), 2), round(float(np.median(highs)), 2)
        if low < high:
            profile.voltage_limits_v.min, profile.voltage_limits_v.max = low, high
    if references.cell_count == 1:
        message = (
            "There is one cell, so errors were measured on held-out stretches of its life. They "
            "miss the spread between cells, for which intervals are widened."
        )
        call.notes.warn(codes.WARNING_CODE_FEW_CELLS, "cells", message)
