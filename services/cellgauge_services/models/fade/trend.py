"""Where a history is heading, judged from that history alone.

Today's health and rate of fade are measured. How the rate will change cannot be, so each future
draws that from the range seen in measured cells, which runs from fade that levels out to a knee.
"""

import math
from typing import NamedTuple

import numpy as np

from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.intervals import Z90, Interval
from cellgauge_services.models.fade.noise import ASSUMED_SCATTER, independent_share, scatter, wander

SMALLEST_ERROR = 1e-5

# The grid of today's rate over the mean since new.
RATE_RATIOS = np.exp(np.linspace(-4.0, 6.0, 401))

FEWEST_FOR_BEND = 8

# Chosen on the six sets in docs/methods/fade.md, so that intervals hold on LFP, NMC and NCA cells
# and on cars: the spreads of the logarithms of the future's exponent and rate.
EXPONENT_SPREAD = 0.3
FASTER_SPREAD, SLOWER_SPREAD = 0.55, 0.8
QUIET_SPREAD_GAIN = 1.2  # Added to the rate's for a quiet cell.
# Assumed: loss goes on as age to a power, which sets the median life. That is 0.5 where film growth
# rules, 1 when steady, and above 2 at a knee.
USUAL_EXPONENT = 1.1
QUIET_LOSS = 0.02  # A cell that has lost less is quiet: it has yet to show how it will fade.
QUIET_EXPONENT_GAIN = 1.0  # Added to the logarithm of a quiet cell's exponent.
BEND_RANGE, BEND_SPREAD = (-0.5, 5.0), 2.0  # Of the power by which the rate has lately grown.
BEND_PERSISTENCE = 0.5  # A rising rate goes on rising, less steeply. A falling one soon settles.
# Assumed: today's rate is read over the shortest of these shares of the history that shows it by so
# many standard errors. An unclear one is pulled to this ratio of the mean rate since new.
RECENT_SHARES, CLEAR_RATE_ERRORS = (0.3, 0.5, 0.75, 1.0), 4.0
USUAL_RATE_RATIO, RATE_RATIO_SPREAD = 0.8, 0.6
MEASURABLE_ERRORS = 2.0  # Assumed: fade within so many standard errors of none gives no life.
# Assumed errors that widen the forecast, and that no averaging removes.
DRIFT_PER_SCATTER = 0.7  # Estimates that scatter also drift, with the season and the use.
DRIFT_PER_WANDER = 2.0  # A smooth curve absorbs much of a slow error, and leaves only part.
WANDER = 0.005  # How far measured health strays from its course between now and a later day.
NEW_SOH_DEVIATION = 0.02  # How far new batteries lie from their rated capacity.
LATE_START_SHARE = 0.25  # A history that starts later shows no new battery, and has that error.


class Line(NamedTuple):
    """Health at the last age and its rate of fall, each with its standard error."""

    soh: float
    soh_error: float
    rate: float
    rate_error: float
    first_point: int = 0

    @property
    def change(self) -> Interval | None:
        """In health, for each unit of age. None if there are too few points for a slope."""
        return (
            Interval.around(-self.rate, Z90 * self.rate_error)
            if self.rate_error < math.inf
            else None
        )


class Trend(NamedTuple):
    age: float
    recent: Line
    loss: float
    """The health lost since new."""
    loss_error: float
    bend: float
    """The rate has lately grown as age to this power."""

    @property
    def is_measurable(self) -> bool:
        return (
            self.loss > MEASURABLE_ERRORS * self.loss_error
            or self.recent.rate > MEASURABLE_ERRORS * self.recent.rate_error
        )


class Futures(NamedTuple):
    """Possible continuations of one history; each array has a value for every one."""

    age: float
    soh: Floats
    rate: Floats
    exponent: Floats

    def soh_at(self, ages: Floats) -> Floats:
        """One row for each future."""
        exponent = self.exponent[:, None]
        growth = np.minimum(exponent * np.log(np.maximum(ages / self.age, 1.0)), 100.0)
        loss = self.rate[:, None] * self.age * np.expm1(growth) / exponent
        return np.maximum(self.soh[:, None] - loss, 0.0)

    def age_at(self, soh: float) -> Floats:
        loss = np.maximum(self.soh - soh, 0.0)
        growth = np.log1p(loss * self.exponent / (self.rate * self.age)) / self.exponent
        return self.age * np.exp(np.minimum(growth, 100.0))


def recent_line(ages: Floats, soh: Floats) -> Line:
    """The line through the shortest recent stretch that shows its slope clearly."""
    deviation, drift = _errors(ages, soh)
    if len(soh) < 3 or ages[-1] == ages[0]:
        return Line(float(soh[-1]), ASSUMED_SCATTER, 0.0, math.inf)
    for share in RECENT_SHARES:
        first = min(int(np.searchsorted(ages, ages[-1] - share * np.ptp(ages))), len(ages) - 3)
        if share == 1 or ages[first] == ages[-1]:
            first = 0
        line = _line(ages[first:], soh[first:], deviation, drift)
        if line.rate > CLEAR_RATE_ERRORS * line.rate_error:
            break
    return line._replace(first_point=first)


def health_today(ages: Floats, soh: Floats) -> tuple[float, float]:
    """Health at the last age, and its standard error: the last point, as far as it is sure."""
    line, deviation = recent_line(ages, soh), max(scatter(ages, soh), SMALLEST_ERROR)
    tail = max(len(soh) // 50, 1)
    gap = float(np.mean(soh[-tail:] - line.soh))
    if math.isfinite(line.rate_error):
        gap -= line.rate * float(np.mean(ages[-1] - ages[-tail:]))
    # A gap that scatter cannot explain is the curve bending away from the line.
    trust = max(1 - (2 * deviation) ** 2 / tail / max(gap**2, 1e-18), 0.0)
    error = (1 - trust) * line.soh_error + trust * deviation
    return line.soh + trust * gap, error


def measure(ages: Floats, soh: Floats, shared_error: float = 0.0) -> Trend:
    """`shared_error` is the standard deviation of an error common to every point."""
    today, error = health_today(ages, soh)
    recent = recent_line(ages, soh)._replace(soh=today, soh_error=math.hypot(error, shared_error))
    age, bend = float(ages[-1]), _bend(ages, soh, recent)
    if bend:  # the line gave the rate at its middle
        recent = recent._replace(
            rate=recent.rate * (age / ages[recent.first_point :].mean()) ** bend
        )
    if ages[0] > LATE_START_SHARE * age:
        loss, loss_error = 1 - today, math.hypot(recent.soh_error, NEW_SOH_DEVIATION)
    else:
        head = max(len(soh) // 20, 1)
        first_error = scatter(ages, soh) * math.sqrt(1 / head + DRIFT_PER_SCATTER**2)
        loss = float(soh[:head].mean()) - today
        loss_error = math.hypot(error, first_error, SMALLEST_ERROR)
    return Trend(age, recent, loss, loss_error, bend)


def draw_futures(trend: Trend, count: int, random: np.random.Generator) -> Futures:
    recent = trend.recent
    quiet = math.exp(-max(trend.loss, 0.0) / QUIET_LOSS)
    usual = USUAL_EXPONENT * (1 + max(trend.bend, 0.0)) ** BEND_PERSISTENCE
    exponent = usual * random.lognormal(QUIET_EXPONENT_GAIN * quiet, EXPONENT_SPREAD, count)
    deviates = random.standard_normal(count)
    spread = np.where(deviates > 0, FASTER_SPREAD, SLOWER_SPREAD) + QUIET_SPREAD_GAIN * quiet
    rate = _draw_rates(trend, count, random) * np.exp(spread * deviates)
    soh = random.normal(recent.soh, math.hypot(recent.soh_error, WANDER), count)
    return Futures(trend.age, soh, rate, exponent)


def _bend(ages: Floats, soh: Floats, recent: Line) -> float:
    """Compares the recent rate with the one before it, as far as both are sure."""
    first = recent.first_point
    start = min(int(np.searchsorted(ages, 2 * ages[first] - ages[-1])), first - 2)
    if start < 0 or recent.rate <= 0 or ages[start] == ages[first]:
        return 0.0
    before = slice(start, first + 1)
    earlier = _line(ages[before], soh[before], *_errors(ages, soh))
    rate = max(earlier.rate, earlier.rate_error)
    lever = math.log(ages[first:].mean() / ages[before].mean())
    variance = (earlier.rate_error / rate) ** 2 + (recent.rate_error / recent.rate) ** 2
    bend = math.log(recent.rate / rate) * lever / (lever**2 + variance / BEND_SPREAD**2)
    return min(max(bend, BEND_RANGE[0]), BEND_RANGE[1])


def _draw_rates(trend: Trend, count: int, random: np.random.Generator) -> Floats:
    """Today's rate, from the recent slope and, where that is unclear, the mean rate since new."""
    recent, loss = trend.recent, max(trend.loss, trend.loss_error)
    if recent.rate > 10 * recent.rate_error:
        return random.lognormal(math.log(recent.rate), recent.rate_error / recent.rate, count)
    rates = RATE_RATIOS * loss / trend.age
    spread = math.hypot(RATE_RATIO_SPREAD, trend.loss_error / loss)
    weights = _heavy_tailed(np.log(RATE_RATIOS / USUAL_RATE_RATIO) / spread)
    weights *= _heavy_tailed((rates - recent.rate) / recent.rate_error)
    return np.interp(random.random(count), np.cumsum(weights) / weights.sum(), rates)


def _heavy_tailed(deviations: Floats) -> Floats:
    """Student's density with five degrees of freedom, unscaled."""
    return (1 + deviations**2 / 5) ** -3


def _errors(ages: Floats, soh: Floats) -> tuple[float, float]:
    """The standard deviations of each point's own error, and of the drift that they share."""
    deviation = max(scatter(ages, soh), SMALLEST_ERROR)
    return deviation, max(DRIFT_PER_SCATTER * deviation, DRIFT_PER_WANDER * wander(ages, soh))


def _line(ages: Floats, soh: Floats, deviation: float, drift: float) -> Line:
    count, offsets = len(soh), ages - ages.mean()
    moment = float(offsets @ offsets)
    slope = float(offsets @ soh) / moment
    residuals = soh - soh.mean() - slope * offsets
    if count >= FEWEST_FOR_BEND:  # a smooth bend is no error of the mean slope
        bow = offsets**2 - moment / count - offsets * float((offsets**3).sum()) / moment
        residuals -= bow * float(bow @ residuals) / max(float(bow @ bow), 1e-300)
    variance = max(float(residuals @ residuals) / (count - 2), deviation**2)
    variance /= independent_share(residuals)
    return Line(
        soh=float(soh.mean() + slope * offsets[-1]),
        soh_error=math.sqrt(variance * (1 / count + offsets[-1] ** 2 / moment) + drift**2),
        rate=-slope,
        rate_error=math.sqrt(variance / moment + 2 * (drift / np.ptp(ages)) ** 2),
    )
