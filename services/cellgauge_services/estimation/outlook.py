"""Where a battery's health is heading: its trend, and its risk under a warranty."""

import math
from typing import NamedTuple

import numpy as np

from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.errors import DeclinedError
from cellgauge_services.core.intervals import Z90, Interval
from cellgauge_services.methods.fade.trend import recent_line
from cellgauge_services.methods.lifetime.usual_wear import SEASON_DAYS, YEAR_DAYS, Lives

FEWEST_TREND_POINTS = 8  # Assumed: fewer cannot tell a slope from scatter.


class Limit(NamedTuple):
    """As the `WarrantyLimit` message; an end that is not set is infinite."""

    min_soh: float
    years: float = math.inf
    distance_km: float = math.inf


# From Regulation (EU) 2024/1257, for cars (category M1).
EURO_7_CAR = (Limit(0.80, 5, 100_000), Limit(0.72, 8, 160_000))


class Past(NamedTuple):
    """Health at rising ages. The last point is today."""

    days: Floats
    soh: Floats
    shared_error: float
    """Half the width of the 90 % interval of an error that every point shares."""

    @property
    def shows_a_trend(self) -> bool:
        """Within one season, a slope is the weather's."""
        return len(self.soh) >= FEWEST_TREND_POINTS and bool(np.ptp(self.days) >= SEASON_DAYS)


def up_to_today(days: Floats, soh: Floats, today_days: float, today: Interval) -> Past:
    """A history that ends in today's estimate. The last season's points steady it, unless today's
    health has broken away from them."""
    kept = days < today_days
    recent = kept & (days > today_days - SEASON_DAYS)
    if recent.any() and not today.lower <= np.median(soh[recent]) <= today.upper:
        kept &= ~recent
    return Past(np.r_[days[kept], today_days], np.r_[soh[kept], today.value], today.half_width)


def measured_change_per_year(past: Past) -> Interval:
    """From the history alone."""
    if not past.shows_a_trend:
        raise DeclinedError(
            "in_service_time_s", f"is unset, and the record spans under {SEASON_DAYS:.0f} days"
        )
    line = recent_line(past.days, past.soh)
    return Interval.around(-line.rate, Z90 * line.rate_error).scaled(YEAR_DAYS)


def change_per_year(lives: Lives) -> Interval:
    changes = lives.change_per_year()
    order = np.argsort(changes)
    value, lower, upper = np.interp([0.5, 0.05, 0.95], lives.weight[order].cumsum(), changes[order])
    return Interval(float(value), float(lower), float(upper))


def end_days(limit: Limit, age_days: float, odometer_km: float | None) -> float:
    """The age at which a limit ends, if the vehicle keeps its mean pace. It may be infinite."""
    by_distance = math.inf
    if odometer_km and limit.distance_km < math.inf:
        by_distance = age_days * limit.distance_km / odometer_km
    return min(limit.years * YEAR_DAYS, by_distance)


def risk(lives: Lives, limit: Limit, days: float) -> float:
    """The chance that health is below the limit at an age that is yet to come."""
    return min(float(lives.weight @ (lives.days_at(limit.min_soh) <= days)), 1.0)
