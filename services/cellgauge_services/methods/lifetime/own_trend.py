"""Life from the battery's own history alone."""

from cellgauge.v1 import common_pb2
from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge_services.core.errors import DeclinedError
from cellgauge_services.methods.lifetime import LifeMethod
from cellgauge_services.models.fade import trend
from cellgauge_services.models.fade.history import choose_axis
from cellgauge_services.models.life.forecast import PATH_COUNT, Forecast
from cellgauge_services.models.life.futures import SOURCES, futures_of, warn_if_weak
from cellgauge_services.models.life.inputs import LifeInputs


def estimate(inputs: LifeInputs) -> Forecast:
    if not inputs.names_method and (inputs.pack.has("fade") or inputs.pack.has("similarity")):
        text = "The profile needs an age that the history lacks, or a usage, so it was not used."
        inputs.call.notes.warn(codes.WARNING_CODE_FIELD_IGNORED, "battery.profile", text)
    if not inputs.knows_today:
        raise DeclinedError(
            "history", "is needed; send one, or current_soh with current_age, or name a profile"
        )
    axis = choose_axis(inputs.age_axis, inputs.axes, inputs.call)
    ages = inputs.ages_on(axis)
    futures = futures_of(ages, inputs.soh, inputs.shared_error, axis, inputs)
    ends = futures.age_at(inputs.threshold)
    warn_if_weak(ends - futures.age, inputs)
    shown = trend.Futures(futures.age, *(column[:PATH_COUNT] for column in futures[1:]))
    change = trend.recent_line(ages, inputs.soh).change
    return Forecast(axis, futures.age, ends, shown.soh_at, SOURCES, measured_change=change)


METHOD = LifeMethod(code=common_pb2.METHOD_OWN_TREND, estimate=estimate)
