"""A record's health against the battery's age."""

import numpy as np

from cellgauge.core.times import DAY_S
from cellgauge.v1.battery_record_pb2 import BatteryRecord
from cellgauge.v1.bms_check_pb2 import BMS_DEPENDENCE_THIS_BATTERY
from cellgauge_services.assessment.record import health as recorded
from cellgauge_services.core.arrays import Floats, median
from cellgauge_services.core.errors import DeclinedError
from cellgauge_services.estimation.health import Health
from cellgauge_services.models.fade.history import CYCLES, DAYS, YEAR_DAYS, History
from cellgauge_services.models.life.seasons import SEASON_DAYS
from cellgauge_services.profiles.pack import Pack

OLDEST_YEARS = 50.0
"""An older battery's date is on another clock than its log."""
FEWEST_TREND_POINTS = 8  # Assumed: fewer cannot tell a slope from scatter.
LAB_COVERAGE, LAB_CYCLES_PER_DAY = 0.3, 1.0
"""Assumed: logs that cover this share of their time miss few cycles, and a battery that is cycled
this often ages by its cycles more than by its days."""


def age_days(record: BatteryRecord) -> float:
    """The days in service at the record's end. Declines if they are unknown."""
    if "in_service_time_s" not in record or not record.covered_spans:
        raise DeclinedError("in_service_time_s", "is unset; give it, on the log's clock")
    days = (record.covered_spans[-1].end_time_s - record.in_service_time_s) / DAY_S
    if not 0 < days < OLDEST_YEARS * YEAR_DAYS:
        raise DeclinedError(
            "in_service_time_s",
            f"must lie before the log's end, by less than {OLDEST_YEARS:.0f} years; give both "
            "on one clock, such as Unix time",
        )
    return days


def history_of(record: BatteryRecord, health: Health, pack: Pack) -> History:
    """The record's points, and then today's health as the last.

    Ages count from the day that it entered service or, if that is unknown, from its first log.
    """
    is_energy = health.soh is None
    rating = pack.nominal_energy_wh if is_energy else pack.nominal_capacity_ah
    if not (rating and (today := health.share)):
        raise DeclinedError("soh", "is unknown")
    origin_s, now_s = record.covered_spans[0].start_time_s, record.covered_spans[-1].end_time_s
    if "in_service_time_s" in record:
        age_days(record)
        origin_s = record.in_service_time_s
    relies_on_bms = is_energy or health.combined.dependence == BMS_DEPENDENCE_THIS_BATTERY
    is_cycled = not is_energy and _is_cycled(record, rating)
    series = recorded.series(record, relies_on_bms, is_energy)
    has_every_session = len(record.estimates) < recorded.MOST_ESTIMATES
    if is_cycled and series and (has_every_session or len(series.time_s) < FEWEST_TREND_POINTS):
        series = recorded.series(record, relies_on_bms, is_energy, by_session=True) or series
    if relies_on_bms and health.combined.capacity_error and health.combined.disagrees:
        series = None  # It shows what a faulty BMS said, and its correction would pass for fade.
    time_s, amount = series or (np.empty(0), np.empty(0))
    since = time_s >= origin_s
    time_s, soh = np.append(time_s[since], now_s), np.append(amount[since] / rating, today.value)
    ages = {CYCLES: _cycles(record, time_s, soh * rating)} if is_cycled else {}
    ages[DAYS] = (time_s - origin_s) / DAY_S
    rows = np.arange(len(soh))
    return History("", "history", ages, soh, np.ones(len(soh)), rows, shared_error=today.half_width)


def shows_a_trend(history: History) -> bool:
    """Within one season a slope is the weather's, unless the fall is larger than any error."""
    soh, quarter = history.soh, len(history.soh) // 4
    if len(soh) < FEWEST_TREND_POINTS:
        return False
    if np.ptp(history.ages[DAYS]) >= SEASON_DAYS:
        return True
    return median(soh[:quarter]) - median(soh[-quarter:]) > history.shared_error


def without_overtaken_season(history: History, health: Health) -> History:
    """The last season's points steady today's health, unless it has broken away from them."""
    days, today = history.ages[DAYS], health.share
    recent = days > days[-1] - SEASON_DAYS
    recent[-1] = False
    if today and recent.any() and not today.lower <= median(history.soh[recent]) <= today.upper:
        return history.take(~recent)
    return history


def _is_cycled(record: BatteryRecord, rated_ah: float) -> bool:
    """Whether the logs show it cycled day and night since its ages began, as on a tester."""
    if "in_service_time_s" in record:
        return False
    spans = record.covered_spans
    whole_s = spans[-1].end_time_s - spans[0].start_time_s
    logged_s = sum(span.end_time_s - span.start_time_s for span in spans)
    cycles = _one_way_ah(record) / rated_ah
    return logged_s >= LAB_COVERAGE * whole_s and cycles > max(
        LAB_CYCLES_PER_DAY * whole_s / DAY_S, FEWEST_TREND_POINTS / 2
    )


def _one_way_ah(record: BatteryRecord) -> float:
    """A log may hold only charges or only discharges, so count the kind that it holds more of."""
    totals = record.use_totals
    return max(totals.charged_ah, totals.throughput_ah - totals.charged_ah)


def _cycles(record: BatteryRecord, time_s: Floats, capacity_ah: Floats) -> Floats:
    """Equivalent full cycles by each time, of the capacity that the battery then had."""
    total_ah = record.use_totals.throughput_ah
    known = [
        (record.covered_spans[0].start_time_s, 0.0),
        *((each.time_s, each.throughput_ah) for each in recorded.all_estimates(record)),
        (time_s[-1], total_ah),
    ]
    known_s, known_ah = np.array(known).T
    shares = np.interp(time_s, known_s, np.maximum.accumulate(known_ah)) / total_ah
    return np.cumsum(np.diff(shares, prepend=0.0) * _one_way_ah(record) / capacity_ah)
