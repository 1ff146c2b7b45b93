"""The fade service."""

from cellgauge.v1 import fade_service_pb2 as messages
from cellgauge_services.calibration.report import write_held_out
from cellgauge_services.core.call import Call
from cellgauge_services.core.errors import LimitError
from cellgauge_services.methods.fade.analysis import analyse
from cellgauge_services.methods.fade.calibration import calibrate
from cellgauge_services.models.fade.intake import read_histories
from cellgauge_services.models.fade.lives import MOST_LIVES
from cellgauge_services.models.fade.model import profile_basis
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.profiles.store import ProfileStore
from cellgauge_services.rpc.fade.request import check_sizes, read_options
from cellgauge_services.rpc.fade.response import write_analysis
from cellgauge_services.runtime.service import Service


def fit_fade(
    request: messages.FitFadeRequest, profiles: ProfileStore, call: Call
) -> messages.FitFadeResponse:
    return fade_response(request, profiles.pack(request.battery, call.notes), call)


def fade_response(
    request: messages.FitFadeRequest, pack: Pack, call: Call
) -> messages.FitFadeResponse:
    check_sizes(request)
    histories = read_histories(request.histories, call, profile_basis(pack))
    options = read_options(request, histories, call)
    response = messages.FitFadeResponse(age_axis=options.axis.code, soh_basis=histories[0].basis)
    write_analysis(analyse(histories, options, pack, call), response)
    if options.shape is None:
        call.notes.default("curve", messages.FadeCurve.Name(response.curve))
    return response


def calibrate_fade(
    request: messages.CalibrateFadeRequest, profiles: ProfileStore, call: Call
) -> messages.CalibrateFadeResponse:
    pack = profiles.pack(request.battery, call.notes)
    response = messages.CalibrateFadeResponse()
    pack.start_profile(response.profile)
    if len(request.histories) > MOST_LIVES:
        raise LimitError("histories", f"holds more than {MOST_LIVES:,}; send a fair sample")
    histories = read_histories(request.histories, call, profile_basis(pack))
    validation = calibrate(histories, pack.parallel, response.profile, call)
    write_held_out(validation.errors, response)
    if validation.threshold is not None:
        response.held_out_end_of_life_soh = validation.threshold
    return response


SERVICE = Service(
    messages.DESCRIPTOR.services_by_name["FadeService"],
    {"FitFade": fit_fade, "CalibrateFade": calibrate_fade},
    long_running=frozenset({"FitFade", "CalibrateFade"}),
)
