"""Reads what a `FitFade` request asks for."""

from collections.abc import Sequence

import numpy as np

from cellgauge.v1 import fade_service_pb2 as messages
from cellgauge_services.core.arrays import floats
from cellgauge_services.core.call import Call
from cellgauge_services.core.errors import InvalidInputError, LimitError
from cellgauge_services.methods.fade.analysis import FitOptions
from cellgauge_services.models.fade import shapes
from cellgauge_services.models.fade.history import AXES, Axis, History, choose_axis
from cellgauge_services.models.fade.lives import MOST_LIVES

MOST_AGES = 10_000
MOST_BAND_POINTS = 1_000_000

CURVE_CODES = {
    shape: messages.FadeCurve.Value(f"FADE_CURVE_{shape.name}") for shape in shapes.SHAPES
}
SHAPES = {code: shape for shape, code in CURVE_CODES.items()}


def read_options(
    request: messages.FitFadeRequest, given: Sequence[History], call: Call
) -> FitOptions:
    shared = [axis for axis in AXES if all(axis in history.ages for history in given)]
    axis = choose_axis(request.age_axis, shared, call)
    _check_ages(request, axis)
    return FitOptions(
        axis=axis,
        shape=SHAPES.get(request.curve),
        skip_before_age=request.skip_before_age,
        fit_ages=floats(request.fit_ages),
        band_ages=floats(request.band_ages),
        discharge_c_rate=request.discharge_c_rate if "discharge_c_rate" in request else None,
    )


def check_sizes(request: messages.FitFadeRequest) -> None:
    if request.curve and request.curve not in SHAPES:
        raise InvalidInputError("curve", "is not a value of FadeCurve")
    if len(request.histories) > MOST_LIVES:
        raise LimitError("histories", f"holds more than {MOST_LIVES:,}; send them in parts")
    for name in ("fit_ages", "band_ages"):
        count = len(getattr(request, name))
        if count > MOST_AGES or count * len(request.histories) > MOST_BAND_POINTS:
            raise LimitError(
                name, f"may hold {MOST_AGES:,} ages, and {MOST_BAND_POINTS:,} over all histories"
            )


def _check_ages(request: messages.FitFadeRequest, axis: Axis) -> None:
    for name in ("fit_ages", "band_ages", "skip_before_age"):
        ages = np.asarray(getattr(request, name))
        if not ((ages >= 0) & (ages <= axis.greatest)).all():
            raise InvalidInputError(name, f"must lie from 0 to {axis.greatest:g} {axis.name}")
