"""A history's possible futures, where it shows fade that can be measured."""

import numpy as np

from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.errors import DeclinedError
from cellgauge_services.models.fade import trend
from cellgauge_services.models.fade.history import CYCLES, DAYS, Axis
from cellgauge_services.models.fade.noise import NEW_SOH
from cellgauge_services.models.life.forecast import Uncertainty
from cellgauge_services.models.life.inputs import LifeInputs

SOURCES = (Uncertainty.CELL_SPREAD, Uncertainty.KNEE, Uncertainty.MEASUREMENT)

WEAK_RATIO = 10.0  # Assumed: a life left whose interval spans a larger factor draws a warning.
# Assumed: these ages are too early for real wear, so a loss by then must stand out from this error,
# by which estimates from the field stray, or the history is declined.
YOUNG_AGES, YOUNG_LOSS_ERROR = {DAYS: 90.0, CYCLES: 30.0}, 0.025


def futures_of(
    ages: Floats, soh: Floats, shared_error: float, axis: Axis, inputs: LifeInputs
) -> trend.Futures:
    measured = trend.measure(ages, soh, shared_error) if ages[-1] > 0 else None
    if measured is not None and ages[-1] < YOUNG_AGES.get(axis, 0) and soh[0] <= NEW_SOH:
        # Worn at its first point and yet so young: the ages may not count from its first day.
        measured = measured._replace(loss=min(measured.loss, soh[0] - soh[-1]))
        measured = measured._replace(loss_error=max(measured.loss_error, YOUNG_LOSS_ERROR))
    if measured is None or not measured.is_measurable:
        raise DeclinedError(
            "history",
            "shows no fade that stands out from its own scatter, so it cannot tell a life; send a "
            "longer one, count its ages from the battery's first day, or name a fitting profile",
        )
    return trend.draw_futures(measured, inputs.sample_count, inputs.random)


def warn_if_weak(left: Floats, inputs: LifeInputs) -> None:
    lower, upper = np.quantile(left, [0.05, 0.95])
    if upper > WEAK_RATIO * lower > 0:
        text = "The history tells little of the life left; read the interval, not the value."
        inputs.call.notes.warn(codes.WARNING_CODE_WEAK_EVIDENCE, "history", text)
