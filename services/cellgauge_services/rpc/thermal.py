"""The thermal service's handlers."""

from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge.v1 import thermal_service_pb2 as messages
from cellgauge_services.calibration.report import write_held_out
from cellgauge_services.calibration.runs import read_runs
from cellgauge_services.core.arrays import floats
from cellgauge_services.core.call import Call
from cellgauge_services.core.errors import InvalidInputError
from cellgauge_services.methods.thermal.calibration import calibrate
from cellgauge_services.methods.thermal.estimation import METHOD, ThermalInputs
from cellgauge_services.profiles.store import ProfileStore
from cellgauge_services.runtime.service import Service
from cellgauge_services.signals.intake import read_log
from cellgauge_services.signals.warm_up import warm_up as warm_up_intake

TEMPERATURE_RANGE_C = (-80.0, 150.0)


def predict_temperature(
    request: messages.PredictTemperatureRequest, profiles: ProfileStore, call: Call
) -> messages.PredictTemperatureResponse:
    pack = profiles.pack(request.battery, call.notes)
    inputs = ThermalInputs(
        log=read_log(request.telemetry, pack, call, needs=METHOD.needs),
        pack=pack,
        call=call,
        time_s=floats(request.telemetry.time_s),
        initial_c=_temperature(request, "initial_temperature_c"),
        ambient_c=_temperature(request, "ambient_temperature_c"),
    )
    assert METHOD.estimate is not None
    found = METHOD.estimate(inputs)
    response = messages.PredictTemperatureResponse(
        temperature_c=found.temperature_c.tolist(),
        lower_temperature_c=found.lower_c.tolist(),
        upper_temperature_c=found.upper_c.tolist(),
        peak_time_s=found.peak_time_s,
        method=METHOD.code,
    )
    found.peak_c.write(response.peak_temperature_c)
    return response


def calibrate_thermal(
    request: messages.CalibrateThermalRequest, profiles: ProfileStore, call: Call
) -> messages.CalibrateThermalResponse:
    pack = profiles.pack(request.battery, call.notes)
    response = messages.CalibrateThermalResponse()
    pack.start_profile(response.profile)
    needs = ("current_a", "voltage_v", "temperature_c")
    logs = list(read_runs(request.runs, pack, call, needs).values())
    reversible = not request.omit_reversible_heat
    write_held_out(calibrate(logs, pack, reversible, response.profile, call), response)
    return response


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


def warm_up() -> None:
    warm_up_intake()
    METHOD.warm_up()


SERVICE = Service(
    messages.DESCRIPTOR.services_by_name["ThermalService"],
    {"PredictTemperature": predict_temperature, "CalibrateThermal": calibrate_thermal},
    long_running=frozenset({"CalibrateThermal"}),
    warm_up=warm_up,
)
