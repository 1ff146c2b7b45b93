"""SOH, SOC and resistance from one session, with intervals that allow for how it differs from
the calibration."""

import math
from typing import NamedTuple

from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge_services.common.answers import CapacityAnswer, Resistance
from cellgauge_services.common.call import Call
from cellgauge_services.common.errors import DeclinedError
from cellgauge_services.curves import conditions, spread
from cellgauge_services.curves.library import Library, load
from cellgauge_services.curves.window import (
    SEGMENTS,
    Trace,
    mean_noise_v,
    rate_excess,
    segment_means,
    settled_trace,
)
from cellgauge_services.numerics.arrays import Floats
from cellgauge_services.numerics.intervals import Interval
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.signals.log import CHARGE, Log, Session

ONSET_S = 240.0
"""After a rest, the voltage takes about this long to join the references' curves."""
LEAST_SETTLED = 0.5
"""The share of a session's rows that must be settled for it to count as steady."""
SAME_RATE = 0.06
NOISE_MARGIN = 2.0
"""A log must be this much noisier than the references before its intervals grow."""


class _Fit(NamedTuple):
    values: list[float]
    """SOH, SOC and the logarithm of resistance."""
    half_widths: list[float]
    unlikeness: float
    """The distance from the nearest reference, over what held-out windows kept within."""
    rate_ratio: float
    end: float


def estimate(log: Log, session: Session, pack: Pack, call: Call) -> CapacityAnswer:
    notes = call.notes
    libraries = pack.model("curves", load, "CalibrateCapacity or CalibrateState")
    library = libraries.get(session.direction)
    if library is None or pack.profile is None or pack.nominal_capacity_ah is None:
        kind = "charge" if session.direction == CHARGE else "discharge"
        raise DeclinedError(
            "battery.profile",
            f"has no reference curves of a {kind}; calibrate with some, or send the other kind",
            codes.ERROR_REASON_NOT_CALIBRATED,
        )
    if not (log.voltage_v.size and log.current_a.size):
        raise DeclinedError("telemetry", "curve matching needs valid current_a and voltage_v")
    whole = session.stop - session.start == len(log)
    rows = log if whole else log.rows(session.start, session.stop)
    nominal_ah = pack.nominal_capacity_ah
    fit = _best_fit(library, rows, session, pack.series, nominal_ah)
    soh, soc, log_ohm = fit.values
    factor = conditions.likeness_factor(fit.unlikeness, notes)
    extra = conditions.extra_error(library, soh, fit.rate_ratio, rows.mean_temperature_c(), notes)
    soh_half, soc_half, ohm_half = (
        math.hypot(half * factor, extra * scale)
        for half, scale in zip(fit.half_widths, conditions.ERROR_SCALES, strict=True)
    )
    conditions.warn_if_weak(soh_half, notes)
    beyond = session.direction * rows.charge_ah.item(-1) / nominal_ah - fit.end
    soc += session.direction * beyond / soh
    resistance = None
    if library.has_resistance:
        ohm = math.exp(log_ohm) * pack.series / pack.parallel
        reach = math.exp(min(ohm_half, 5.0))
        model = pack.profile.message.curves
        resistance = Resistance(
            Interval(ohm, ohm / reach, ohm * reach), model.pulse_duration_s or None
        )
    return CapacityAnswer(
        Interval.around(soh * nominal_ah, soh_half * nominal_ah).clipped(),
        resistance,
        end_soc=Interval.around(soc, soc_half + abs(beyond) * soh_half).clipped(0, 1),
    )


def _best_fit(
    library: Library, rows: Log, session: Session, series: int, nominal_ah: float
) -> _Fit:
    """Fit the whole session, or without its onset if that is known or seen to spoil the match."""
    direction = session.direction
    can_skip = rows.time_s.item(-1) - rows.time_s.item(0) > 2 * ONSET_S and len(rows) > 5
    skip_s = ONSET_S if can_skip and session.from_rest else 0.0
    trace = settled_trace(rows, direction, series, nominal_ah, skip_s)
    if 2 * len(trace.position) < LEAST_SETTLED * len(rows) or not _long_enough(
        trace, session, nominal_ah
    ):
        raise DeclinedError(
            "telemetry.current_a",
            "is not steady for long enough to match a curve; send a minute or more of steady, "
            "stepped or tapering current",
        )
    fit = _fit(library, trace, direction)
    if can_skip and not skip_s and fit.unlikeness > conditions.SUSPECT:
        trace = settled_trace(rows, direction, series, nominal_ah, ONSET_S)
        if _long_enough(trace, session, nominal_ah):
            later = _fit(library, trace, direction)
            if later.unlikeness < 0.6 * fit.unlikeness:
                return later
    return fit


def _long_enough(trace: Trace, session: Session, nominal_ah: float) -> bool:
    position = trace.position
    least = max(spread.SHORTEST_WINDOW, 0.3 * session.moved_ah / nominal_ah)
    return len(position) > 1 and position.item(-1) - position.item(0) >= least


def _fit(library: Library, trace: Trace, direction: int) -> _Fit:
    position, voltage_v, c_rate = trace
    end = position.item(-1)
    width, samples = end - position.item(0), len(position)
    rates = segment_means(position, c_rate, SEGMENTS)
    window = segment_means(position, voltage_v, SEGMENTS) - library.drop_v * rates
    conditions.check_voltage(library, window, direction)
    usual_roughness_v = NOISE_MARGIN * library.roughness_v / math.sqrt(width)
    extra_noise_v = max(mean_noise_v(*trace, library.drop_v) - usual_roughness_v, 0.0)
    noise_v = library.noise_v / math.sqrt(width) + extra_noise_v
    excess, ratio = rate_excess(window, rates, *library.c_rate, library.end_v, library.drop_v)

    def match_with(drop_change_v: float) -> Floats:
        return library.regress(window - drop_change_v * excess, width, samples, noise_v)

    match = library.regress(window, width, samples, noise_v)
    doubts = [0.0, 0.0, 0.0]
    if ratio > SAME_RATE:
        conditions.check_rate(library, ratio)
        # The drop grows with age, so correct again for the age first found; then see how far
        # the answer moves if that drop is wrong.
        lost = min(max(library.typical_soh - match.item(0), -0.3), 0.3)
        drop_v = library.drop_v * math.exp(library.drop_growth * lost)
        match = match_with(drop_v - library.drop_v)
        low, high = (
            match_with(drop_v * (1 + side * library.drop_error) - library.drop_v)
            for side in (-1, 1)
        )
        doubts = [max(abs(low[k] - match[k]), abs(high[k] - match[k])) for k in range(3)]
    *halves, usual_distance = spread.sizes(match, width, direction, library.spread_weights).tolist()
    *values, nearest = match.tolist()
    span = max(window.item(-1) - window.item(0), 1e-4)
    noise_share = extra_noise_v / span
    allowed = usual_distance + conditions.distance_allowance(noise_share, ratio)
    noise_error = conditions.NOISE_GAIN * noise_share
    halves = [math.hypot(h, d, noise_error) for h, d in zip(halves, doubts, strict=True)]
    return _Fit(values[:3], halves, nearest / allowed, ratio if ratio > SAME_RATE else 0.0, end)
