"""The lifetime service: runs the method that is named, or the best that the input allows."""

from cellgauge.v1 import lifetime_service_pb2 as messages
from cellgauge_services.calibration.report import write_held_out
from cellgauge_services.core.call import Call
from cellgauge_services.estimation import life, policy
from cellgauge_services.methods.lifetime.ageing import calibration as ageing
from cellgauge_services.methods.lifetime.similarity.calibration import calibrate
from cellgauge_services.profiles.store import ProfileStore
from cellgauge_services.rpc.lifetime.duties import read_tests
from cellgauge_services.rpc.lifetime.request import read_curves, read_inputs
from cellgauge_services.rpc.lifetime.response import write_life
from cellgauge_services.runtime.service import Handler, Service


def predict_lifetime(
    request: messages.PredictLifetimeRequest, profiles: ProfileStore, call: Call
) -> messages.PredictLifetimeResponse:
    pack = profiles.pack(request.battery, call.notes)
    method = policy.named(request.method, policy.LIFE_METHODS)
    response = messages.PredictLifetimeResponse()
    write_life(life.predict(read_inputs(request, pack, call), method), request.risk_ages, response)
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


HANDLERS: dict[str, Handler] = {
    "PredictLifetime": predict_lifetime,
    "CalibrateLifetime": calibrate_lifetime,
    "CalibrateAgeing": calibrate_ageing,
}
SERVICE = Service(
    messages.DESCRIPTOR.services_by_name["LifetimeService"],
    HANDLERS,
    long_running=frozenset(HANDLERS),
    warm_up=life.warm_up,
)
