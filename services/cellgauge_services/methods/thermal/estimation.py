"""The lumped thermal method: fills in the surroundings, and gives each row a temperature."""

from typing import NamedTuple

import numpy as np

from cellgauge.v1 import common_pb2 as common
from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.call import Call
from cellgauge_services.core.intervals import Interval
from cellgauge_services.core.room import ROOM_C
from cellgauge_services.methods.method import Method
from cellgauge_services.methods.thermal import heat, model
from cellgauge_services.methods.thermal.prediction import Prediction, Surroundings, predict
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.signals.log import Log
from cellgauge_services.signals.order import LATEST_TIME_S

# Assumed: what each unknown adds to the 90 % band.
ROOM_UNCERTAINTY_K = 10.0  # How far unknown surroundings may be from a room.
UNSETTLED_K = 3.0  # Between a battery and its surroundings, when only one of the two is known.
PACK_SHARE = 0.5  # Of the rise: a pack's cells shield each other, or are cooled.


class ThermalInputs(NamedTuple):
    log: Log
    pack: Pack
    call: Call
    time_s: Floats
    """The time of each row as it was given, before the intake sorted or dropped any."""
    initial_c: float | None = None
    ambient_c: float | None = None


class Temperatures(NamedTuple):
    """A temperature and its 90 % band for each row that was given."""

    temperature_c: Floats
    lower_c: Floats
    upper_c: Floats
    peak_c: Interval
    peak_time_s: float


def estimate(inputs: ThermalInputs) -> Temperatures:
    pack, notes = inputs.pack, inputs.call.notes
    log = inputs.log.per_cell(pack)
    around = _surroundings(inputs)
    thermal = pack.model("thermal", model.load, "CalibrateThermal")
    mounting_share = 0.0
    if pack.series > 1 or pack.parallel > 1.5:
        message = "Each cell is taken to cool as in the calibration, which a pack's may not."
        notes.warn(codes.WARNING_CODE_ASSUMPTION_MADE, "battery", message)
        mounting_share = PACK_SHARE
    prediction = predict(log, thermal, around, notes, mounting_share)
    inputs.call.check_wanted()
    temperature_c, half_width_k = _on_given_rows(prediction, log, inputs.time_s)
    lower_c, upper_c = temperature_c - half_width_k, temperature_c + half_width_k
    peak_c = Interval(temperature_c.max(), lower_c.max(), upper_c.max())
    peak_time_s = float(log.time_s[prediction.temperature_c.argmax()])
    return Temperatures(temperature_c, lower_c, upper_c, peak_c, peak_time_s)


def _surroundings(inputs: ThermalInputs) -> Surroundings:
    log, notes = inputs.log, inputs.call.notes
    initial_c, ambient_c = inputs.initial_c, inputs.ambient_c
    initial_uncertainty_k = ambient_uncertainty_k = 0.0
    if initial_c is None and (logged := np.flatnonzero(np.isfinite(log.temperature_c))).size:
        initial_c = float(log.temperature_c[logged[0]])
    if ambient_c is None:
        ambient_c = ROOM_C if initial_c is None else initial_c
        ambient_uncertainty_k = ROOM_UNCERTAINTY_K if initial_c is None else UNSETTLED_K
        notes.default("ambient_temperature_c", ambient_c)
    if initial_c is None:
        initial_c, initial_uncertainty_k = ambient_c, max(ambient_uncertainty_k, UNSETTLED_K)
    if inputs.initial_c is None:
        notes.default("initial_temperature_c", initial_c)
    return Surroundings(initial_c, ambient_c, initial_uncertainty_k, ambient_uncertainty_k)


def _on_given_rows(prediction: Prediction, log: Log, time_s: Floats) -> Prediction:
    """A value for every row that was given. A row that intake left out is placed by its time."""
    if len(log) == len(time_s) and (np.diff(log.source_rows) > 0).all():
        return prediction
    # Lay the runs of a restarted clock end to end, and give each row that of a kept row beside it.
    step_s = np.diff(log.time_s, prepend=log.time_s[0] - 1)
    shift_s = np.cumsum(np.where(step_s <= 0, 1 - step_s, 0))
    order, rows = np.argsort(log.source_rows), np.arange(len(time_s))
    sources = log.source_rows[order]
    before = order[np.maximum(np.searchsorted(sources, rows, "right") - 1, 0)]
    after = order[np.minimum(np.searchsorted(sources, rows), len(order) - 1)]
    time_s = np.where(np.abs(time_s) < LATEST_TIME_S, time_s, log.time_s[before])
    nearer = np.abs(log.time_s[after] - time_s) < np.abs(log.time_s[before] - time_s)
    wanted_s = time_s + shift_s[np.where(nearer, after, before)]
    return Prediction(*(np.interp(wanted_s, log.time_s + shift_s, part) for part in prediction))


METHOD: Method[ThermalInputs, Temperatures] = Method(
    code=common.METHOD_LUMPED_THERMAL,
    needs=("current_a",),
    gives=("temperature_c",),
    estimate=estimate,
    warm_up=heat.warm_up,
)
