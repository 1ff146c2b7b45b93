"""Matches one session against the references, correcting for how its current differs from theirs.

Each correction rests on an assumed value. The match is repeated with that value changed, and how
far the answer moves is added to its interval.
"""

import math
from typing import NamedTuple

import numpy as np

from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.compiled import kernel
from cellgauge_services.core.errors import DeclinedError
from cellgauge_services.core.intervals import Z90
from cellgauge_services.methods.curve_match import conditions, departure, spread
from cellgauge_services.methods.curve_match.library import Library
from cellgauge_services.methods.curve_match.regression import TARGETS
from cellgauge_services.methods.curve_match.window import SEGMENTS, mean_noise_v, rate_excess
from cellgauge_services.models.settled_curve import (
    RELAXATION_S,
    Trace,
    segment_means,
    settled_trace,
)
from cellgauge_services.signals.log import CHARGE, Log, Session

# Assumed: the start after a rest is left out, as the voltage moves too fast to correct for. A log
# that opens under load is read the same way if it opens so much more steeply, and fits better.
ONSET_S, ONSET_SLOPE_RATIO, ONSET_MISFIT_RATIO = 240.0, 1.5, 0.7
# Assumed: trial shares of the drop that builds up over `RELAXATION_S`, as lithium diffuses, and
# their odds. How far their matches differ widens the intervals.
SLOW_SHARES = np.array([0.0, 0.16, 0.38])
SLOW_SHARE_ODDS = np.array([0.22, 0.56, 0.22])
WIRING_V = 0.008  # Assumed: a pack's joints and sensor, per cell. What it moves widens the result.
LEAST_SETTLED = 0.25  # Assumed: of a session's rows and charge; less is declined.
SAME_RATE = 0.06  # Assumed: a smaller `window.rate_excess` is not corrected for.
NOISE_MARGIN = 2.0  # Assumed: intervals grow once a log is this much rougher than the references.
SHORT_WINDOW = 0.05  # Assumed: a shorter one may lie further from the references, for its noise.


class CurveMatch(NamedTuple):
    values: list[float]
    """SOH, SOC and the logarithm of resistance."""
    half_widths: list[float]
    unlikeness: float
    """The distance from the nearest reference, over what held-out windows kept within."""
    rate_ratio: float
    width: float
    end: float
    position_error: float
    """As in `departure.Allowance`."""


def fit_session(
    library: Library, rows: Log, session: Session, series: int, nominal: float
) -> CurveMatch:
    """A log that opens with the current flowing may begin at the onset or later; both are tried."""
    direction = session.direction
    is_long = rows.time_s.item(-1) - rows.time_s.item(0) > 2 * ONSET_S and len(rows) > 5
    least = max(spread.SHORTEST_WINDOW, LEAST_SETTLED * session.moved_ah / nominal)
    temperature_c = rows.mean_temperature_c() if library.drop_law else None

    def fit(from_rest: bool) -> CurveMatch | None:
        skip_s = ONSET_S if from_rest and is_long else 0.0
        trace = settled_trace(rows, direction, series, nominal, from_rest, skip_s)
        position = trace.position
        if len(position) < max(2, LEAST_SETTLED * len(rows)) or position[-1] - position[0] < least:
            return None
        return _fit(library, trace, direction, from_rest, series > 1, temperature_c)

    first = fit(session.from_rest)
    if first is None:
        raise DeclinedError(
            "telemetry.current_a",
            "is not steady for long enough to match a curve; send a minute or more of steady, "
            "stepped or tapering current",
        )
    if session.from_rest or not is_long:
        return first
    is_ambiguous = first.rate_ratio or first.unlikeness > conditions.SUSPECT_DISTANCE
    is_steep = is_ambiguous and opens_steeply(rows.time_s, rows.voltage_v)
    second = fit(True) if first.rate_ratio or is_steep else None
    if second is None or first.unlikeness < ONSET_MISFIT_RATIO * second.unlikeness:
        return first
    # A tolerant match fits the shorter, freer reading better by chance, so the onset must show.
    may_be_onset = is_steep or library.drop_law is None
    if may_be_onset and second.unlikeness < ONSET_MISFIT_RATIO * first.unlikeness:
        return second
    parts = zip(first.half_widths, first.values, second.values, strict=True)
    return first._replace(half_widths=[math.hypot(half, a - b) for half, a, b in parts])


@kernel
def opens_steeply(time_s: Floats, voltage_v: Floats) -> bool:
    """Whether the voltage moves much faster in the first minute than once an onset is over."""
    first = _voltage_after(time_s, voltage_v, ONSET_S / 4) - voltage_v[0]
    later = _voltage_after(time_s, voltage_v, 2 * ONSET_S) - _voltage_after(
        time_s, voltage_v, ONSET_S
    )
    return bool(4 * abs(first) > ONSET_SLOPE_RATIO * abs(later))


@kernel
def _voltage_after(time_s: Floats, voltage_v: Floats, seconds: float) -> float:
    row = 1
    while row < len(time_s) - 1 and time_s[row] - time_s[0] < seconds:
        row += 1
    share = (time_s[0] + seconds - time_s[row - 1]) / (time_s[row] - time_s[row - 1])
    return float(voltage_v[row - 1] + share * (voltage_v[row] - voltage_v[row - 1]))


def _fit(
    calibrated: Library,
    trace: Trace,
    direction: int,
    from_rest: bool,
    is_pack: bool,
    temperature_c: float | None,
) -> CurveMatch:
    position, voltage_v, c_rate, _ = trace
    end = position.item(-1)
    width, samples = end - position.item(0), len(position)
    rates = segment_means(position, c_rate, SEGMENTS)
    window = segment_means(position, voltage_v, SEGMENTS) - calibrated.drop_v * rates
    conditions.check_voltage(calibrated, window, direction)
    library, window = calibrated.moved_to(window, rates, temperature_c)
    root = math.sqrt(width)
    roughness_v = mean_noise_v(position, voltage_v, c_rate, library.drop_v)
    extra_noise_v = max(roughness_v - NOISE_MARGIN * library.roughness_v / root, 0.0)
    noise_v = library.noise_v / root + extra_noise_v
    excess, ratio = rate_excess(window, rates, *library.c_rate, library.end_v, library.drop_v)
    ratio = ratio if ratio > SAME_RATE else 0.0
    if ratio:
        conditions.check_rate(calibrated, ratio, bool(excess.sum() > 0))
    excess_rate, position_error = excess, 0.0  # The excess as a plain resistance would feel it.
    if law := library.drop_law:
        if ratio:
            linear_excess = law.linear_rate(rates) - law.linear_rate(rates - excess)
            excess_rate = library.rate_gain * linear_excess
        doubt_v = departure.doubt_v(library, rates, excess_rate if ratio else None, temperature_c)
        if doubt_v:
            allowance = departure.allow_for(doubt_v, library, window, width, ratio)
            library, blur_v, position_error = allowance
            noise_v += blur_v

    def match_of(levels_v: Floats) -> Floats:
        return library.regress(levels_v, width, samples, noise_v)

    match = match_of(window - library.drop_v * (excess_rate - excess) if ratio else window)
    moves = []
    if ratio or from_rest:
        # The drop grows with age, so correct for the age first found.
        drop_v = library.drop_at(match.item(0))
        lag_v = drop_v * segment_means(position, trace.lag, SEGMENTS)
        if ratio:
            window = window - (drop_v * excess_rate - library.drop_v * excess)
        else:
            lag_v *= 1 - _reference_lag(library, match, width, direction)
        trials = window - np.multiply.outer(SLOW_SHARES, lag_v)
        without_lag = match_of(trials[0]) if ratio else match
        share, match, uncertainty = slow_share(np.array([without_lag, *map(match_of, trials[1:])]))
        window = window - share * lag_v
        moves.append(uncertainty)
        if ratio:
            change_v = library.drop_error * drop_v * excess_rate
            others = [match_of(window + v) for v in (change_v, -change_v)]
            moves += [(other - match) / math.sqrt(2) for other in others]
            if law:
                # Steps in the current show which size of the drop is right.
                tried = np.array([match, *others])
                weights = 1 / (1 + tried[:, -2] ** 2 / 8) ** 2
                match[:TARGETS] = weights @ tried[:, :TARGETS] / weights.sum()
    if is_pack:
        moves.append(match_of(window - WIRING_V) - match)
    *halves, usual_distance = spread.sizes(match, width, direction, library.spread_weights).tolist()
    span_v = max(window.item(-1) - window.item(0), 1e-4)
    noise_share = extra_noise_v / span_v
    errors = zip(halves, *(move.tolist() for move in moves), strict=False)
    halves = [math.hypot(conditions.NOISE_GAIN * noise_share, *parts) for parts in errors]
    *values, nearest = match.tolist()
    allowed = usual_distance + conditions.distance_allowance(
        noise_share if width > SHORT_WINDOW else roughness_v / span_v, ratio
    )
    return CurveMatch(values[:3], halves, nearest / allowed, ratio, width, end, position_error)


@kernel
def slow_share(matches: Floats) -> tuple[float, Floats, Floats]:
    """From the match at each trial: the likeliest share, its match, and the 90 % error left."""
    weights, uncertainty = np.empty(len(SLOW_SHARES)), np.empty(TARGETS)
    total = share = 0.0
    for trial in range(len(weights)):
        weights[trial] = SLOW_SHARE_ODDS[trial] / (1 + matches[trial, -2] ** 2 / 8) ** 2
        total, share = total + weights[trial], share + weights[trial] * SLOW_SHARES[trial]
    match = np.zeros(matches.shape[1])
    for trial in range(len(weights)):
        for column in range(len(match)):
            match[column] += weights[trial] / total * matches[trial, column]
    for target in range(TARGETS):
        mean, variance = match[target], 0.0
        for trial in range(len(weights)):
            # Real relaxation is no single exponential, so error stays however well one trial fits.
            weight = 0.7 * weights[trial] / total + 0.3 * SLOW_SHARE_ODDS[trial]
            variance += weight * (matches[trial, target] - mean) ** 2
        uncertainty[target] = Z90 * math.sqrt(variance)
    return share / total, match, uncertainty


def _reference_lag(library: Library, match: Floats, width: float, direction: int) -> float:
    """How much of their own onset's lag the references still had where this session began."""
    soh, soc = match.item(0), match.item(1)
    before = (soc if direction == CHARGE else 1 - soc) * soh - width
    before_s = before / library.c_rate[1] * 3600 - ONSET_S
    return math.exp(-max(before_s, 0.0) / RELAXATION_S)
