"""Writes a `PredictLifetime` response."""

from collections.abc import Sequence

from cellgauge.v1 import lifetime_service_pb2 as messages
from cellgauge_services.core.intervals import Interval
from cellgauge_services.estimation.life import Life
from cellgauge_services.estimation.life_summary import Summary
from cellgauge_services.models.life.forecast import UnderDuty
from cellgauge_services.rpc.fade_band import write_band
from cellgauge_services.signals.duty import Duty


def write_life(
    life: Life, risk_ages: Sequence[messages.Age], response: messages.PredictLifetimeResponse
) -> None:
    inputs, forecast = life.inputs, life.forecast
    response.method, response.end_of_life_soh = life.method, inputs.threshold
    response.soh_basis = (forecast and forecast.basis) or inputs.basis
    if inputs.usage.duty is not None:
        _write_duty(inputs.usage.duty, response.duty_summary)
    if forecast and forecast.under_duty:
        _write_under_duty(forecast.under_duty, response)
    _write_summary(life.summary, risk_ages, response)


def _write_summary(
    summary: Summary, risk_ages: Sequence[messages.Age], response: messages.PredictLifetimeResponse
) -> None:
    response.age_axis, response.start_age = summary.axis.code, summary.start_age
    response.end_of_life_reached = summary.has_ended
    response.interval_includes.extend(
        messages.UncertaintySource.Value(f"UNCERTAINTY_SOURCE_{source.name}")
        for source in summary.includes
    )
    for axis, end in summary.end_of_life.items():
        end.write(getattr(response, f"end_of_life_{axis.name}"))
    for axis, left in summary.remaining.items():
        left.write(getattr(response, f"remaining_{axis.name}"))
    for age, probability in zip(risk_ages, summary.risks, strict=True):
        response.risks.add(age=age, probability=probability)
    if summary.distribution is not None:
        fields = summary.distribution._asdict()
        fields["quantiles"] = [{"level": level, "age": age} for level, age in fields["quantiles"]]
        response.distribution.CopyFrom(messages.LifeDistribution(**fields))
    if summary.fan is not None:
        write_band(summary.fan, response.fan)
    if summary.health is not None:
        for soh in zip(*summary.health[1:], strict=True):
            Interval(*soh).write(response.forecast_soh.add())


def _write_duty(duty: Duty, summary: messages.DutySummary) -> None:
    for field in summary.DESCRIPTOR.fields:
        setattr(summary, field.name, getattr(duty, field.name))


def _write_under_duty(found: UnderDuty, response: messages.PredictLifetimeResponse) -> None:
    found.calendar_share.write(response.calendar_loss_share)
    for change, description, years in found.gains:
        result = response.what_if_results.add(description=description)
        if change.duty is None:
            setattr(result, change.kind, change.amount)
        if years:
            years.write(result.years_gained)
