"""The limits of a warranty, and when each ends."""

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


# From Regulation (EU) 2024/1257, for cars (category M1).
EURO_7_CAR = (Limit(0.80, 5, 100_000), Limit(0.72, 8, 160_000))


class Risk(NamedTuple):
    """As the `WarrantyRisk` message."""

    limit: Limit
    is_expired: bool = False
    days_left: float | None = None
    """Negative once it has expired. None if unknown."""
    end_time_s: float | None = None
    probability: float | None = None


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
