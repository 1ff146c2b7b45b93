"""The half-cell curves that a calibration chooses from, built in or sent, on one even grid."""

from functools import cache
from typing import NamedTuple

import numpy as np

from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge.v1.electrode_model_pb2 import HalfCellCurve
from cellgauge_services.core.arrays import Floats, floats
from cellgauge_services.core.call import Call
from cellgauge_services.core.errors import InvalidInputError
from cellgauge_services.models.electrodes import materials

GRID = np.linspace(0, 1, 301)  # Resolves graphite's steps, and keeps a profile small.
FEWEST_POINTS = 10
VOLTAGE_RANGE_V = (-0.2, 5.5)
LONGEST_NAME = 100


class HalfCell(NamedTuple):
    name: str
    lithiation_v: Floats
    delithiation_v: Floats


def candidates(sent: HalfCellCurve | None, field: str, call: Call) -> list[HalfCell]:
    """The curve that the request holds in `field`, or else the built-in ones for that electrode."""
    if sent is None:
        return _built_in(field == "negative_electrode")
    call.count_samples(field, len(sent.voltage_v))
    if len(sent.name) > LONGEST_NAME:
        raise InvalidInputError(f"{field}.name", f"must be at most {LONGEST_NAME} characters")
    voltage_v = _on_grid(floats(sent.stoichiometry), floats(sent.voltage_v), field)
    return [HalfCell(sent.name or "custom", voltage_v, voltage_v)]


@cache
def _built_in(is_negative: bool) -> list[HalfCell]:
    return [
        HalfCell(name, forms[0].voltage_v(GRID), forms[-1].voltage_v(GRID))
        for name, forms in (materials.NEGATIVES if is_negative else materials.POSITIVES).items()
    ]


def _on_grid(stoichiometry: Floats, voltage_v: Floats, field: str) -> Floats:
    if len(stoichiometry) != len(voltage_v):
        raise InvalidInputError(
            f"{field}.voltage_v",
            f"has {len(voltage_v)} values for {len(stoichiometry)} of stoichiometry",
            codes.ERROR_REASON_LENGTH_MISMATCH,
        )
    if not (np.abs(stoichiometry - 0.5) < 0.55).all():
        raise InvalidInputError(f"{field}.stoichiometry", "must hold fractions from 0 to 1")
    if not ((voltage_v >= VOLTAGE_RANGE_V[0]) & (voltage_v <= VOLTAGE_RANGE_V[1])).all():
        raise InvalidInputError(f"{field}.voltage_v", "must hold potentials in volts, with no NaN")
    places, groups = np.unique(stoichiometry, return_inverse=True)
    if len(places) < FEWEST_POINTS:
        raise InvalidInputError(
            f"{field}.stoichiometry", f"needs at least {FEWEST_POINTS} different values"
        )
    means_v = np.bincount(groups, voltage_v) / np.bincount(groups)
    if means_v[0] <= means_v[-1]:
        raise InvalidInputError(
            f"{field}.voltage_v",
            "must fall as stoichiometry rises; if yours counts lithium taken out, send 1 minus it",
        )
    return np.asarray(np.interp(places[0] + GRID * np.ptp(places), places, means_v), np.float64)
