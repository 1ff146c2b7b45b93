"""The lifetime service: picks the method that the input allows, and runs it."""

from collections.abc import Callable
from typing import TypeAlias

from cellgauge.v1 import common_pb2
from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge.v1 import lifetime_service_pb2 as messages
from cellgauge.v1.profile_pb2 import Battery
from cellgauge_services.core.call import Call
from cellgauge_services.core.errors import InvalidInputError
from cellgauge_services.methods.fade.history import CYCLES
from cellgauge_services.methods.lifetime import (
    answer,
    history_life,
    law_life,
    similarity_life,
    usage,
)
from cellgauge_services.methods.lifetime.calibrate_call import calibrate_lifetime
from cellgauge_services.methods.lifetime.forecast import USAGE, Forecast
from cellgauge_services.methods.lifetime.question import Question, read_question
from cellgauge_services.profiles.store import ProfileStore
from cellgauge_services.runtime.service import Service

Method: TypeAlias = common_pb2.Method.ValueType

METHODS: dict[Method, Callable[[Question], Forecast]] = {
    common_pb2.METHOD_SIMILARITY: similarity_life.as_published,
    common_pb2.METHOD_SIMILARITY_WITH_SPREAD: similarity_life.with_spread,
    common_pb2.METHOD_REFERENCE_LIVES: history_life.reference_lives,
    common_pb2.METHOD_OWN_TREND: history_life.own_trend,
    common_pb2.METHOD_FADE_LAW: law_life.fade_law,
}


def predict_lifetime(
    request: messages.PredictLifetimeRequest, profiles: ProfileStore, call: Call
) -> messages.PredictLifetimeResponse:
    if request.method and request.method not in METHODS:
        names = ", ".join(map(common_pb2.Method.Name, METHODS))
        raise InvalidInputError("method", f"must be unset, or one of {names}")
    question = read_question(request, profiles.pack(request.battery, call.notes), call)
    if answer.has_ended(question):
        response = answer.write_ended(question)
        response.method = request.method or common_pb2.METHOD_OWN_TREND
        return response
    forecast = METHODS[request.method or _best_method(question)](question)
    if USAGE not in forecast.includes and usage.states_conditions(request.usage):
        text = "Only the similarity model reads the cycles' conditions; use goes on as before here."
        call.notes.warn(codes.WARNING_CODE_FIELD_IGNORED, "usage", text)
    return answer.write_forecast(question, forecast)


def _best_method(question: Question) -> Method:
    request, pack = question.request, question.pack
    has_history, has_usage = len(question.soh) > 1, usage.states_conditions(request.usage)
    axes = history_life.reference_axes(question) if pack.has("fade") else []
    has_lives = any(request.age_axis in (0, axis.code) for axis in axes)
    has_database = pack.has("similarity") and request.age_axis in (0, CYCLES.code)
    if has_lives and (has_history or not (has_database and has_usage)):
        return common_pb2.METHOD_REFERENCE_LIVES
    if has_database and (has_usage or not has_history):
        return common_pb2.METHOD_SIMILARITY_WITH_SPREAD
    if pack.has("fade") and not (len(question.soh) and question.ages):
        return common_pb2.METHOD_FADE_LAW
    if pack.has("fade") or pack.has("similarity"):
        text = "The profile needs an age that the history lacks, or a usage, so it was not used."
        question.call.notes.warn(codes.WARNING_CODE_FIELD_IGNORED, "battery.profile", text)
    return common_pb2.METHOD_OWN_TREND


def warm_up() -> None:
    battery = Battery(profile_name="sony-us18650")
    request = messages.PredictLifetimeRequest(battery=battery, sample_count=1, end_of_life_soh=0.99)
    predict_lifetime(request, ProfileStore(), Call())


SERVICE = Service(
    messages.DESCRIPTOR.services_by_name["LifetimeService"],
    {"PredictLifetime": predict_lifetime, "CalibrateLifetime": calibrate_lifetime},
    long_running=frozenset({"PredictLifetime", "CalibrateLifetime"}),
    warm_up=warm_up,
)
