"""The lifetime service: runs the method that is named, or the best that the input allows."""

from cellgauge.v1 import common_pb2
from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge.v1 import lifetime_service_pb2 as messages
from cellgauge_services.calibration.report import write_held_out
from cellgauge_services.core.call import Call
from cellgauge_services.estimation import table
from cellgauge_services.methods.lifetime.ageing import calibration as ageing
from cellgauge_services.methods.lifetime.forecast import Forecast, Uncertainty
from cellgauge_services.methods.lifetime.inputs import LifeInputs
from cellgauge_services.methods.lifetime.similarity.calibration import calibrate
from cellgauge_services.methods.lifetime.summary import has_ended, summarise, summarise_ended
from cellgauge_services.methods.method import Method
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.profiles.store import ProfileStore
from cellgauge_services.rpc.lifetime.duties import read_tests
from cellgauge_services.rpc.lifetime.request import read_curves, read_inputs
from cellgauge_services.rpc.lifetime.response import write_duty, write_summary, write_under_duty
from cellgauge_services.runtime.service import Handler, Service

METHODS: list[Method[LifeInputs, Forecast]] = table.giving("end_of_life")


def predict_lifetime(
    request: messages.PredictLifetimeRequest, profiles: ProfileStore, call: Call
) -> messages.PredictLifetimeResponse:
    return predict_for(request, profiles.pack(request.battery, call.notes), call)


def predict_for(
    request: messages.PredictLifetimeRequest, pack: Pack, call: Call
) -> messages.PredictLifetimeResponse:
    """For `pack`, whatever the request's battery."""
    named = table.named(request.method, METHODS)
    inputs = read_inputs(request, pack, call)
    response = messages.PredictLifetimeResponse(
        soh_basis=inputs.basis, end_of_life_soh=inputs.threshold
    )
    if inputs.usage.duty is not None:
        write_duty(inputs.usage.duty, response.duty_summary)
    if has_ended(inputs):
        response.method = request.method or common_pb2.METHOD_OWN_TREND
        summary = summarise_ended(inputs)
    else:
        method = named or next(method for method in METHODS if method.applies(inputs))
        forecast = _forecast(method, inputs)
        response.method, response.soh_basis = method.code, forecast.basis or inputs.basis
        summary = summarise(inputs, forecast)
        if forecast.under_duty:
            write_under_duty(forecast.under_duty, response)
    write_summary(summary, request.risk_ages, response)
    return response


def calibrate_lifetime(
    request: messages.CalibrateLifetimeRequest, profiles: ProfileStore, call: Call
) -> messages.CalibrateLifetimeResponse:
    response = messages.CalibrateLifetimeResponse()
    profiles.pack(request.battery, call.notes).start_profile(response.profile)
    write_held_out(calibrate(read_curves(request, call), response.profile, call), response)
    return response


def calibrate_ageing(
    request: messages.CalibrateAgeingRequest, profiles: ProfileStore, call: Call
) -> messages.CalibrateAgeingResponse:
    response, pack = messages.CalibrateAgeingResponse(), profiles.pack(request.battery, call.notes)
    pack.start_profile(response.profile)
    tests = read_tests(request.tests, pack, call)
    write_held_out(ageing.calibrate(tests, response.profile, call), response)
    return response


def _forecast(method: Method[LifeInputs, Forecast], inputs: LifeInputs) -> Forecast:
    assert method.estimate is not None
    forecast = method.estimate(inputs)
    if Uncertainty.USAGE not in forecast.includes and inputs.usage.states_conditions:
        text = "Only the similarity model reads the cycles' conditions; use goes on as before here."
        inputs.call.notes.warn(codes.WARNING_CODE_FIELD_IGNORED, "usage", text)
    if inputs.usage.duty is not None and not forecast.under_duty:
        text = (
            "This method reads at most the duty's cycles a day. Its climate, its SOC and changes "
            "to it need a profile with an ageing section."
        )
        inputs.call.notes.warn(codes.WARNING_CODE_FIELD_IGNORED, "usage.duty", text)
    return forecast


def warm_up() -> None:
    for method in METHODS:
        method.warm_up()


HANDLERS: dict[str, Handler] = {
    "PredictLifetime": predict_lifetime,
    "CalibrateLifetime": calibrate_lifetime,
    "CalibrateAgeing": calibrate_ageing,
}
SERVICE = Service(
    messages.DESCRIPTOR.services_by_name["LifetimeService"],
    HANDLERS,
    long_running=frozenset(HANDLERS),
    warm_up=warm_up,
)
