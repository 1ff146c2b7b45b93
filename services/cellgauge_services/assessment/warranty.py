"""The limits of a warranty, and when each ends or a milestone is reached."""

import math
from typing import NamedTuple

from cellgauge.core.times import DAY_S
from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge.v1.battery_record_pb2 import BatteryRecord
from cellgauge_services.core.call import Notes
from cellgauge_services.core.errors import DeclinedError
from cellgauge_services.models.fade.history import YEAR_DAYS


class Limit(NamedTuple):
    """As the `WarrantyLimit` message; an end that is not set is infinite."""

    min_soh: float
    years: float = math.inf
    distance_km: float = math.inf
    is_on_energy: bool = False


# From Regulation (EU) 2024/1257, for cars (category M1) and vans (N1).
EURO_7_CAR = (Limit(0.80, 5, 100_000, True), Limit(0.72, 8, 160_000, True))
EURO_7_VAN = (Limit(0.75, 5, 100_000, True), Limit(0.67, 8, 160_000, True))


class Milestone(NamedTuple):
    """As the message."""

    time_s: float | None = None
    odometer_km: float | None = None


class Risk(NamedTuple):
    """As the `WarrantyRisk` message."""

    limit: Limit
    is_expired: bool = False
    days_left: float | None = None
    """Negative once it has expired. None if unknown."""
    end_time_s: float | None = None
    probability: float | None = None
    judged_on_energy: bool = False


def term_of(
    limit: Limit, record: BatteryRecord, age_days: float | DeclinedError, notes: Notes
) -> Risk:
    """How long a limit still runs, if the vehicle keeps its mean pace."""
    odometer_km = record.odometer_km
    if odometer_km >= limit.distance_km:
        return Risk(limit, is_expired=True)
    if isinstance(age_days, DeclinedError):
        notes.warn_unset("warranty_risks.probability", age_days)
        return Risk(limit)
    by_distance = age_days * limit.distance_km / odometer_km if odometer_km else math.inf
    days_left = min(limit.years * YEAR_DAYS, by_distance) - age_days
    if days_left == math.inf:
        notes.warn_unset("warranty_risks.probability", "a limit in distance needs odometer_km")
        return Risk(limit)
    if limit.distance_km < math.inf and not odometer_km:
        text = "With no odometer_km, the warranty is taken to run its full years."
        notes.warn(codes.WARNING_CODE_ASSUMPTION_MADE, "odometer_km", text)
    return Risk(
        limit, days_left < 0, days_left, record.in_service_time_s + (age_days + days_left) * DAY_S
    )


def days_until(
    milestone: Milestone, record: BatteryRecord, age_days: float | DeclinedError, notes: Notes
) -> float | None:
    """From the record's end, if the vehicle keeps its mean pace. None if unknown."""
    if not record.covered_spans:
        return None
    ends = []
    if milestone.time_s is not None:
        ends.append((milestone.time_s - record.covered_spans[-1].end_time_s) / DAY_S)
    if milestone.odometer_km is not None:
        if record.odometer_km and not isinstance(age_days, DeclinedError):
            ends.append(age_days * (milestone.odometer_km / record.odometer_km - 1))
        elif ends:
            text = "A distance needs odometer_km and in_service_time_s, so only the date was used."
            notes.warn(codes.WARNING_CODE_FIELD_IGNORED, "forecast_at.odometer_km", text)
        else:
            cause = "a distance needs odometer_km and in_service_time_s"
            notes.warn_unset("health_forecasts.soh", cause)
    return min(ends, default=None)
