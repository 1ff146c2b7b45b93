"""One forecast of a battery's life, by the method that is named or that the policy chooses."""

from typing import NamedTuple

from cellgauge.v1 import common_pb2 as common
from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge_services.core.errors import DeclinedError
from cellgauge_services.estimation import policy
from cellgauge_services.estimation.life_summary import (
    Summary,
    has_ended,
    summarise,
    summarise_ended,
)
from cellgauge_services.methods.method import Code
from cellgauge_services.models.life.forecast import Forecast, Uncertainty
from cellgauge_services.models.life.inputs import LifeInputs


class Life(NamedTuple):
    inputs: LifeInputs
    method: Code
    summary: Summary
    forecast: Forecast | None
    """None if life has ended already."""


def predict(inputs: LifeInputs, requested: policy.LifeMethod | None = None) -> Life:
    """Raises the best method's `DeclinedError` if none can tell."""
    if has_ended(inputs):
        usual = policy.choose_forecasts(inputs)[0].code if inputs.is_in_service else None
        code = requested.code if requested else usual or common.METHOD_OWN_TREND
        return Life(inputs, code, summarise_ended(inputs), None)
    method, forecast = simulate(inputs, requested)
    return Life(inputs, method, summarise(inputs, forecast), forecast)


def simulate(
    inputs: LifeInputs, requested: policy.LifeMethod | None = None
) -> tuple[Code, Forecast]:
    """The lives of the first method that can tell, with its code."""
    refusals = []
    for method in [requested] if requested else policy.choose_forecasts(inputs):
        assert method.estimate is not None
        forecast = inputs.call.attempt(method.estimate, inputs)
        if not isinstance(forecast, DeclinedError):
            _warn_of_unread_usage(inputs, forecast)
            return method.code, forecast
        refusals.append(forecast)
    raise refusals[0]


def _warn_of_unread_usage(inputs: LifeInputs, forecast: Forecast) -> None:
    if Uncertainty.USAGE not in forecast.includes and inputs.usage.states_conditions:
        text = "Only the similarity model reads the cycles' conditions; use goes on as before here."
        inputs.call.notes.warn(codes.WARNING_CODE_FIELD_IGNORED, "usage", text)
    if inputs.usage.duty is not None and not forecast.under_duty:
        text = (
            "This method reads at most the duty's cycles a day. Its climate, its SOC and changes "
            "to it need a profile with an ageing section."
        )
        inputs.call.notes.warn(codes.WARNING_CODE_FIELD_IGNORED, "usage.duty", text)


def warm_up() -> None:
    for method in policy.LIFE_METHODS:
        method.warm_up()
