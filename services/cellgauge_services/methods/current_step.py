"""Resistance from the voltage's response to steps in current.

A sustained step is read 10 s later, as in a pulse test. Under a load that never holds still,
voltage is fitted to current from each sample to the next.
"""

import math
from statistics import median

import numpy as np

from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge.v1.common_pb2 import METHOD_CURRENT_STEP
from cellgauge_services.core import arrays
from cellgauge_services.core.arrays import Floats, Ints
from cellgauge_services.core.call import Call
from cellgauge_services.core.errors import DeclinedError
from cellgauge_services.core.intervals import Z90, Interval, student_t90
from cellgauge_services.methods.answer import Answer, Resistance
from cellgauge_services.methods.method import LogMethod
from cellgauge_services.models.current_steps import (
    LONGEST_S,
    PULSE_S,
    WIDEST_ANSWER,
    Step,
    Steps,
    find_steps,
)
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.signals.intake import ELECTRICAL
from cellgauge_services.signals.log import Log
from cellgauge_services.signals.warm_up import made_up_cycle

FEWEST_FITTED_STEPS = 20

# Assumed 90 % errors, as shares, that widen the resistance: from the size and sign of the current,
# which is the floor of every interval; from an unknown SOC; and from when in a step the load came.
AMPLITUDE_ERROR, UNKNOWN_SOC_ERROR, TIMING_ERROR = 0.07, 0.15, 0.15
# Assumed: steps are pooled only with those of like duration (a ratio), SOC and temperature.
LIKE_DURATION, LIKE_SOC, LIKE_KELVIN = 1.2, 0.15, 4.0
PREFERRED_SOC = 0.55  # Resistance is flattest around half charge, and climbs steeply near empty.
# Assumed shares of the highest voltage: steps below the first are a last resort, and below the
# second are declined. No working battery loses the third to one step, so such a step is left out.
NEAR_EMPTY_VOLTAGE_SHARE, EMPTY_VOLTAGE_SHARE, LARGEST_DROP = 0.86, 0.79, 0.5
LOWEST_CORRELATION = 0.7  # Assumed: a voltage that follows the current less well is declined.

_FIELD = "telemetry.current_a"
_NO_STEPS = (
    "has no clear step; resistance needs a change of 0.15C or more between samples at most "
    f"{LONGEST_S:.0f} s apart, with the voltage"
)
_TOO_FAINT = (
    "does not follow the steps in current clearly; send larger or more steps, or a finer voltage "
    "sampled together with the current"
)


def estimate(log: Log, pack: Pack, call: Call) -> Resistance:
    """The resistance at the log's latest steps, with the duration, SOC and temperature."""
    found = find_steps(log, pack)
    if found is None:
        raise DeclinedError(_FIELD, _NO_STEPS)
    varying = len(found.changes) >= max(FEWEST_FITTED_STEPS, 4 * len(found.held))
    if not (varying or found.held):
        raise DeclinedError(_FIELD, _NO_STEPS)
    resistance = _fit_varying(log, found) if varying else _read_held(log, found)
    ohm = resistance.ohm
    if not 0 < ohm.half_width <= WIDEST_ANSWER * ohm.value < math.inf:
        raise DeclinedError("telemetry.voltage_v", _TOO_FAINT)
    if ohm.half_width > WIDEST_ANSWER / 2 * ohm.value:
        message = "the steps are few, small or unlike each other, so the resistance is rough"
        call.notes.warn(codes.WARNING_CODE_WEAK_EVIDENCE, _FIELD, message)
    return resistance


def warm_up() -> None:
    log, _, pack = made_up_cycle()
    estimate(log, pack, Call())


def _read_held(log: Log, found: Steps) -> Resistance:
    steps = [step for step in found.held if abs(step.change_v) < LARGEST_DROP * found.highest_v]
    if steps and max(step.rested_v for step in steps) < EMPTY_VOLTAGE_SHARE * found.highest_v:
        raise DeclinedError(
            _FIELD, "steps only where the battery is nearly empty; send a step at a higher charge"
        )
    rested_v = NEAR_EMPTY_VOLTAGE_SHARE * found.highest_v
    steps = _like_duration([step for step in steps if step.rested_v > rested_v] or steps)
    if not steps:
        raise DeclinedError("telemetry.voltage_v", _TOO_FAINT)
    steps, temperature_c = _like(steps, log.temperature_c, LIKE_KELVIN, None)
    steps, soc = _like(steps, log.soc, LIKE_SOC, PREFERRED_SOC)
    # Rounding and noise matter less to a large step, and the median step stands for the others.
    noise_v = math.sqrt(2) * found.noise_v
    ratios = [step.change_v / step.change_a for step in steps]
    middle = median(ratios)
    errors = [math.hypot(noise_v / step.change_a, AMPLITUDE_ERROR * middle) for step in steps]
    kept = [(r, e) for r, e in zip(ratios, errors, strict=True) if abs(r - middle) <= 5 * e]
    kept = kept if 2 * len(kept) > len(steps) else list(zip(ratios, errors, strict=True))
    if not (middle > 0 and 1e-12 < min(errors) <= max(errors) < 1e12):
        raise DeclinedError("telemetry.voltage_v", _TOO_FAINT)
    weight = sum(error**-2 for _, error in kept)
    ohm = sum(ratio * error**-2 for ratio, error in kept) / weight
    spread = math.sqrt(sum(((ratio - ohm) / error) ** 2 for ratio, error in kept) / weight)
    # With no SOC to tell them apart, the steps' differences are real and do not average away.
    if soc is not None:
        spread *= student_t90(len(kept) - 1) / Z90 / math.sqrt(max(len(kept) - 1, 1))
    duration_s = median(step.duration_s for step in steps)
    timing = TIMING_ERROR * median(step.first_sample_s for step in steps) / duration_s
    share = math.hypot(AMPLITUDE_ERROR, UNKNOWN_SOC_ERROR if soc is None else 0.0)
    half_width = math.hypot(share * ohm, Z90 * spread, Z90 / math.sqrt(weight))
    interval = Interval(ohm, ohm - half_width, ohm + math.hypot(half_width, timing * ohm))
    time_s = log.time_s.item(max(step.row for step in steps) + 1)
    return Resistance(interval.clipped(), _rounded(duration_s), soc, temperature_c, time_s)


def _like_duration(steps: list[Step]) -> list[Step]:
    """The steps of the commonest duration, with the standard one counted double."""
    classes: dict[int, list[Step]] = {}
    for step in steps:
        key = round(math.log(step.duration_s / PULSE_S, LIKE_DURATION))
        classes.setdefault(key, []).append(step)
    best = max(
        classes, key=lambda key: (len(classes[key]) * (1 + (key == 0)), -abs(key)), default=0
    )
    return classes.get(best, [])


def _like(
    steps: list[Step], column: Floats, tolerance: float, preferred: float | None
) -> tuple[list[Step], float | None]:
    """The steps near the `preferred` value of a column, or its median; and their own median."""
    readings = [(column.item(step.row), step) for step in steps] if column.size else []
    known = [(value, step) for value, step in readings if math.isfinite(value)]
    if not known:
        return steps, None
    target = median(value for value, _ in known) if preferred is None else preferred
    centre = min((value for value, _ in known), key=lambda value: abs(value - target))
    near = [(value, step) for value, step in known if abs(value - centre) <= tolerance]
    return [step for _, step in near], median(value for value, _ in near)


def _fit_varying(log: Log, found: Steps) -> Resistance:
    """The ratio of the two signals' swings, which a skew between their clocks does not shrink."""
    time_s, rows = log.time_s[found.rows], found.rows
    durations_s = np.diff(time_s)
    pairs = found.changes
    duration_s = np.sort(durations_s[pairs]).item((len(pairs) - 1) // 2)
    # Neighbours are fitted too: choosing by current alone would favour its skewed peaks.
    near = np.concatenate((pairs - 1, pairs, pairs + 1)).clip(0, len(rows) - 2)
    pairs = np.flatnonzero(np.bincount(near))
    like = np.abs(durations_s[pairs] / duration_s - 1) <= (LIKE_DURATION - 1) / 2
    pairs = pairs[like & ~found.cut[pairs + 1]]
    pairs, temperature_c = _like_rows(pairs, log.temperature_c, rows, LIKE_KELVIN, None)
    pairs, soc = _like_rows(pairs, log.soc, rows, LIKE_SOC, PREFERRED_SOC)
    change_a, changes_v = np.diff(log.current_a[rows])[pairs], np.diff(log.voltage_v[rows])
    swing_a = float(change_a @ change_a)
    fits = []
    for lag in (0, 1, -1):
        change_v = changes_v.take(pairs + lag, mode="clip")
        swing_v = float(change_v @ change_v) - 2 * len(pairs) * found.rounding_v**2
        if swing_v > 0 and swing_a > 0:
            correlation = float(change_a @ change_v) / math.sqrt(swing_a) / math.sqrt(swing_v)
            fits.append((min(correlation, 1.0), math.sqrt(swing_v / swing_a), swing_v))
    correlation, ohm, swing_v = max(fits, default=(0.0, 0.0, 0.0))
    if correlation < LOWEST_CORRELATION or len(pairs) < FEWEST_FITTED_STEPS / 2:
        raise DeclinedError("telemetry.voltage_v", _TOO_FAINT)
    sampling = Z90 * math.sqrt(
        2 * (1 - correlation**2) / len(pairs) + 4 * found.rounding_v**2 / swing_v
    )
    # Regressing either signal on the other bounds the slope, whichever of them has the noise.
    share = math.hypot(
        AMPLITUDE_ERROR, 1 / correlation - 1, sampling, UNKNOWN_SOC_ERROR if soc is None else 0.0
    )
    interval = Interval(1.0, 1 - share, 1 + math.hypot(share, 2 * TIMING_ERROR)).scaled(ohm)
    latest_s = time_s.item(pairs.max() + 1)
    return Resistance(interval.clipped(), _rounded(duration_s), soc, temperature_c, latest_s)


def _like_rows(
    pairs: Ints, column: Floats, rows: Ints, tolerance: float, preferred: float | None
) -> tuple[Ints, float | None]:
    """As `_like`, for many pairs of rows. The centre keeps a fair share of them around it."""
    values = column[rows[pairs]] if column.size else column
    known = values[np.isfinite(values)]
    if not known.size:
        return pairs, None
    low, middle, high = np.sort(known)[[int(q * (len(known) - 1)) for q in (0.2, 0.5, 0.8)]]
    target = middle if preferred is None else min(max(preferred, low), high)
    near = np.abs(values - known[np.abs(known - target).argmin()]) <= tolerance
    return pairs[near], arrays.median(values[near])


def _rounded(duration_s: float) -> float:
    return float(f"{duration_s:.2g}")


METHOD = LogMethod(
    code=METHOD_CURRENT_STEP,
    needs=ELECTRICAL,
    gives=("resistance",),
    estimate=lambda given: Answer(resistance=estimate(given.log, given.pack, given.call)),
    warm_up=warm_up,
)
