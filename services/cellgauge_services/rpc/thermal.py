"""The thermal service's handlers."""

import numpy as np

from cellgauge.v1 import common_pb2 as common
from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge.v1 import thermal_service_pb2 as messages
from cellgauge_services.calibration.runs import read_runs
from cellgauge_services.core.arrays import Floats, floats
from cellgauge_services.core.call import Call, Notes
from cellgauge_services.core.errors import DeclinedError, InvalidInputError, InvalidProfileError
from cellgauge_services.core.intervals import Interval
from cellgauge_services.methods.thermal import model
from cellgauge_services.methods.thermal.calibration import calibrate
from cellgauge_services.methods.thermal.prediction import Prediction, Surroundings, predict
from cellgauge_services.methods.thermal.voltage_gap import measure_gap
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.profiles.store import ProfileStore
from cellgauge_services.runtime.service import Service
from cellgauge_services.signals import warm_up as warming
from cellgauge_services.signals.intake import read_log
from cellgauge_services.signals.log import Log
from cellgauge_services.signals.order import LATEST_TIME_S

TEMPERATURE_RANGE_C = (-80.0, 150.0)
ROOM_C, ROOM_DOUBT_K = 25.0, 10.0
UNSETTLED_K = 3.0
"""How far a battery may be from its surroundings when only one of the two is known."""
PACK_SHARE = 0.5
"""Of the rise: cells in a pack shield each other, or are cooled, unlike the calibrated one."""


def predict_temperature(
    request: messages.PredictTemperatureRequest, profiles: ProfileStore, call: Call
) -> messages.PredictTemperatureResponse:
    pack = profiles.pack(request.battery, call.notes)
    log = read_log(request.telemetry, pack, call, needs=("current_a",)).per_cell(pack)
    around = _surroundings(request, log, call.notes)
    thermal = pack.model("thermal", model.load, "CalibrateThermal")
    mounting_share = 0.0
    if pack.series > 1 or pack.parallel > 1.5:
        message = "Each cell is taken to cool as in the calibration, which a pack's may not."
        call.notes.warn(codes.WARNING_CODE_ASSUMPTION_MADE, "battery", message)
        mounting_share = PACK_SHARE
    prediction = predict(log, thermal, around, call.notes, mounting_share)
    call.check_wanted()
    time_s = floats(request.telemetry.time_s)
    temperature_c, half_width_k = _for_request(prediction, log, time_s)
    lower_c, upper_c = temperature_c - half_width_k, temperature_c + half_width_k
    response = messages.PredictTemperatureResponse(
        temperature_c=temperature_c.tolist(),
        lower_temperature_c=lower_c.tolist(),
        upper_temperature_c=upper_c.tolist(),
        peak_time_s=log.time_s[prediction.temperature_c.argmax()],
        method=common.METHOD_LUMPED_THERMAL,
    )
    Interval(temperature_c.max(), lower_c.max(), upper_c.max()).write(response.peak_temperature_c)
    return response


def calibrate_thermal(
    request: messages.CalibrateThermalRequest, profiles: ProfileStore, call: Call
) -> messages.CalibrateThermalResponse:
    pack = profiles.pack(request.battery, call.notes)
    response = messages.CalibrateThermalResponse()
    pack.start_profile(response.profile)
    needs = ("current_a", "voltage_v", "temperature_c")
    logs = list(read_runs(request.runs, pack, call, needs).values())
    try:
        gap = measure_gap(logs, pack)
        thermal, errors_k = calibrate(logs, gap, not request.omit_reversible_heat, call)
        model.write(thermal, response.profile.thermal)
        model.load(response.profile)
    except (InvalidProfileError, np.linalg.LinAlgError):
        raise DeclinedError(
            "runs",
            "fit no cell's heat and cooling; check their units and battery.nominal_capacity_ah",
            codes.ERROR_REASON_IMPLAUSIBLE_DATA,
        ) from None
    if errors_k.size:
        response.held_out_errors.add(
            method=common.METHOD_LUMPED_THERMAL,
            quantity="temperature_c",
            mean_absolute_error=errors_k.mean(),
            max_absolute_error=errors_k.max(),
            case_count=errors_k.size,
            holdout=common.HOLDOUT_RUNS,
        )
    return response


def _surroundings(
    request: messages.PredictTemperatureRequest, log: Log, notes: Notes
) -> Surroundings:
    initial_c = _temperature(request, "initial_temperature_c")
    ambient_c = _temperature(request, "ambient_temperature_c")
    initial_doubt_k = ambient_doubt_k = 0.0
    if initial_c is None and (logged := np.flatnonzero(np.isfinite(log.temperature_c))).size:
        initial_c = float(log.temperature_c[logged[0]])
    if ambient_c is None:
        ambient_c = ROOM_C if initial_c is None else initial_c
        ambient_doubt_k = ROOM_DOUBT_K if initial_c is None else UNSETTLED_K
        notes.default("ambient_temperature_c", ambient_c)
    if initial_c is None:
        initial_c, initial_doubt_k = ambient_c, max(ambient_doubt_k, UNSETTLED_K)
    if not request.HasField("initial_temperature_c"):
        notes.default("initial_temperature_c", initial_c)
    return Surroundings(initial_c, ambient_c, initial_doubt_k, ambient_doubt_k)


def _temperature(request: messages.PredictTemperatureRequest, name: str) -> float | None:
    if not request.HasField(name):  # type: ignore[arg-type]
        return None
    value: float = getattr(request, name)
    lowest, highest = TEMPERATURE_RANGE_C
    if lowest <= value <= highest:
        return value
    if lowest <= value - 273.15 <= highest:
        problem = "looks like kelvin; subtract 273.15 for degrees Celsius"
        raise InvalidInputError(name, problem, codes.ERROR_REASON_WRONG_UNIT)
    raise InvalidInputError(name, f"must be from {lowest:.0f} to {highest:.0f} degrees Celsius")


def _for_request(prediction: Prediction, log: Log, time_s: Floats) -> Prediction:
    """A value for every row of the request. A row that intake left out is placed by its time."""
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


def warm_up() -> None:
    warming.warm_up()
    gap = model.Gap(1.0, np.array([3.0, 4.0]), np.full(2, 0.1), np.full(2, 0.1))
    request = messages.PredictTemperatureRequest()
    request.telemetry.time_s.extend([0, 10])
    request.telemetry.current_a.extend([-1, -1])
    request.telemetry.voltage_v.extend([3.6, 3.6])
    log = read_log(request.telemetry, Pack(1.0), Call())
    predict(log, model.Thermal(gap, 4.0, 50.0, np.empty(0)), Surroundings(ROOM_C, ROOM_C), Notes())


SERVICE = Service(
    messages.DESCRIPTOR.services_by_name["ThermalService"],
    {"PredictTemperature": predict_temperature, "CalibrateThermal": calibrate_thermal},
    long_running=frozenset({"CalibrateThermal"}),
    warm_up=warm_up,
)
