"""The part of an assessment that looks ahead: the trend, the life left and the warranty."""

import math
from typing import NamedTuple

import numpy as np

from cellgauge.times import DAY_S
from cellgauge.v1 import assessment_service_pb2 as messages
from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge.v1.battery_record_pb2 import BatteryRecord
from cellgauge.v1.bms_check_pb2 import BMS_DEPENDENCE_THIS_BATTERY
from cellgauge.v1.common_pb2 import METHOD_USUAL_WEAR
from cellgauge.v1.fade_history_pb2 import SOH_BASIS_NOMINAL, FadeHistory
from cellgauge.v1.lifetime_service_pb2 import PredictLifetimeRequest
from cellgauge_services.core.call import Call, Notes
from cellgauge_services.core.errors import DeclinedError, InvalidInputError, LimitError
from cellgauge_services.core.intervals import Z90, Interval
from cellgauge_services.estimation import outlook
from cellgauge_services.estimation.bms import Checked
from cellgauge_services.estimation.outlook import Limit, Past
from cellgauge_services.estimation.record import health
from cellgauge_services.methods.lifetime.usual_wear import YEAR_DAYS, Lives, lives_of
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.rpc.lifetime import predict_for
from cellgauge_services.rpc.lifetime.request import read_fraction, read_threshold

Request = messages.AssessBatteryRequest
Response = messages.AssessBatteryResponse

PRESETS = {
    messages.WARRANTY_PRESET_UNSPECIFIED: (),
    messages.WARRANTY_PRESET_EURO_7_CAR: outlook.EURO_7_CAR,
}
MOST_LIMITS = 10  # From assessment_service.proto.
OLDEST_YEARS = 50.0  # Assumed: an older battery's date is on another clock than its log.
LIVES = 2000  # Assumed: enough for the ends of an interval, and a fifth of the usual cost.


class Terms(NamedTuple):
    end_of_life_soh: float
    limits: list[Limit]


def read_terms(request: Request, notes: Notes) -> Terms:
    warranty = request.warranty
    if warranty.preset not in PRESETS:
        raise InvalidInputError("warranty.preset", "is not known to this release; give the limits")
    if len(warranty.limits) > MOST_LIMITS:
        raise LimitError("warranty.limits", f"may hold {MOST_LIMITS} at most")
    limits = list(PRESETS[warranty.preset])
    for index, limit in enumerate(warranty.limits):
        field = f"warranty.limits[{index}]"
        years = limit.years if "years" in limit else math.inf
        distance_km = limit.distance_km if "distance_km" in limit else math.inf
        if not (years > 0 and distance_km > 0 and min(years, distance_km) < 1e9):
            raise InvalidInputError(field, "needs years, distance_km or both, above zero")
        min_soh = read_fraction(limit.min_soh, f"{field}.min_soh", 1.0)
        limits.append(Limit(min_soh, years, distance_km))
    return Terms(read_threshold(request, notes), limits)


def write_outlook(
    request: Request, terms: Terms, checked: Checked, pack: Pack, response: Response, call: Call
) -> None:
    notes, record = call.notes, response.record
    past = call.attempt(_past, checked, pack, response)
    lives: Lives | DeclinedError
    change: Interval | DeclinedError
    if isinstance(past, DeclinedError):
        lives = change = past
    elif "in_service_time_s" in record:
        lives = call.attempt(lives_of, past.days, past.soh, past.shared_error / Z90)
        change = lives if isinstance(lives, DeclinedError) else outlook.change_per_year(lives)
    else:
        lives = DeclinedError("in_service_time_s", "is unset; give it, on the log's clock")
        change = call.attempt(outlook.measured_change_per_year, past)
    if isinstance(change, DeclinedError):
        notes.warn_unset("soh_change_per_year", change)
    else:
        change.write(response.soh_change_per_year)
    outcome = call.attempt(_write_life, request, terms, past, pack, response, call)
    if "remaining_days" not in response:
        notes.warn_unset("remaining_days", outcome or "the forecast is not in days; give a usage")
    for limit in terms.limits:
        _write_risk(limit, lives, response, notes)


def _past(checked: Checked, pack: Pack, response: Response) -> Past:
    """Also writes the response's history."""
    record = response.record
    is_energy = "soh" not in response
    rating = pack.nominal_energy_wh if is_energy else pack.nominal_capacity_ah
    today = checked.energy_wh if is_energy else checked.capacity_ah
    if not (rating and today):
        raise DeclinedError("soh", "is unknown")
    now_s = record.covered_spans[-1].end_time_s
    origin_s = record.covered_spans[0].start_time_s
    if "in_service_time_s" in record:
        origin_s = record.in_service_time_s
        if not 0 < now_s - origin_s < OLDEST_YEARS * YEAR_DAYS * DAY_S:
            raise DeclinedError(
                "in_service_time_s",
                f"must lie before the log's end, by less than {OLDEST_YEARS:.0f} years; give both "
                "on one clock, such as Unix time",
            )
    error = today.half_width / rating
    relies = is_energy or checked.dependence == BMS_DEPENDENCE_THIS_BATTERY
    days, soh = np.empty(0), np.empty(0)
    if series := health.series(record, relies, is_energy):
        since = series.time_s >= origin_s
        days, soh = (series.time_s[since] - origin_s) / DAY_S, series.amount[since] / rating
        response.history.CopyFrom(_history(Past(days, soh, error)))
    if response.verdict == messages.VERDICT_RATING_IN_DOUBT:
        raise DeclinedError("battery", "has a rating that the log does not bear out")
    return outlook.up_to_today(days, soh, (now_s - origin_s) / DAY_S, today.scaled(1 / rating))


def _history(past: Past) -> FadeHistory:
    return FadeHistory(
        days=past.days,
        soh=past.soh,
        soh_basis=SOH_BASIS_NOMINAL,
        shared_soh_error=past.shared_error,
    )


def _write_life(
    request: Request,
    terms: Terms,
    past: Past | DeclinedError,
    pack: Pack,
    response: Response,
    call: Call,
) -> None:
    """By the caller's history, the profile's models, the usual wear, or the record's own trend."""
    life = PredictLifetimeRequest(end_of_life_soh=terms.end_of_life_soh)
    life.sample_count = min(LIVES, call.limits.lives)
    if "usage" in request:
        life.usage.CopyFrom(request.usage)
    has_models = pack.has("fade") or pack.has("similarity") or pack.has("ageing")
    if "history" in request:
        life.history.CopyFrom(request.history)
    elif isinstance(past, DeclinedError):
        raise past
    elif "in_service_time_s" in response.record:
        if not (has_models and "usage" in request):
            life.method = METHOD_USUAL_WEAR
        elif not past.shows_a_trend:
            past = past._replace(days=past.days[-1:], soh=past.soh[-1:])
        life.history.CopyFrom(_history(past))
    elif has_models and "usage" in request:
        life.current_soh = past.soh[-1]
        message = "The life forecast starts from the SOH's best value, and leaves out its interval."
        call.notes.warn(codes.WARNING_CODE_INTERVAL_INCOMPLETE, "current_soh", message)
    else:
        outlook.measured_change_per_year(past)
        # A profile's lives are laid against ages from new, which this history does not have.
        life.history.CopyFrom(_history(past))
        pack = Pack(pack.nominal_capacity_ah, pack.series_cell_count)
    try:
        forecast = predict_for(life, pack, call)
    except InvalidInputError as fault:
        if "history" in request or not fault.field.startswith(("history", "current_soh")):
            raise
        raise DeclinedError("soh", f"cannot start a forecast: {fault}") from None
    response.lifetime_details.CopyFrom(forecast)
    if "remaining_days" in forecast:
        response.remaining_days.CopyFrom(forecast.remaining_days)


def _is_past_its_years(limit: Limit, record: BatteryRecord) -> bool:
    if not ("in_service_time_s" in record and record.covered_spans):
        return False
    age_s = record.covered_spans[-1].end_time_s - record.in_service_time_s
    return limit.years < age_s / DAY_S / YEAR_DAYS < OLDEST_YEARS


def _write_risk(
    limit: Limit, lives: Lives | DeclinedError, response: Response, notes: Notes
) -> None:
    record, message = response.record, response.warranty_risks.add()
    message.limit.min_soh = limit.min_soh
    for name in ("years", "distance_km"):
        if getattr(limit, name) < math.inf:
            setattr(message.limit, name, getattr(limit, name))
    if record.odometer_km >= limit.distance_km:
        message.expired = True
        return
    if isinstance(lives, DeclinedError):
        message.expired = _is_past_its_years(limit, record)
        if not message.expired:
            notes.warn_unset("warranty_risks.probability", lives)
        return
    days = outlook.end_days(limit, lives.age_days, record.odometer_km)
    if days == math.inf:
        notes.warn_unset("warranty_risks.probability", "a limit in distance needs odometer_km")
        return
    if limit.distance_km < math.inf and not record.odometer_km:
        text = "With no odometer_km, the warranty is taken to run its full years."
        notes.warn(codes.WARNING_CODE_ASSUMPTION_MADE, "odometer_km", text)
    message.end_time_s = record.in_service_time_s + days * DAY_S
    message.expired = days < lives.age_days
    if not message.expired:
        message.probability = outlook.risk(lives, limit, days)
