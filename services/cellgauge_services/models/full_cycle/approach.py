"""How the voltage came to the end of a charge or discharge, and how far the load displaced it."""

from typing import NamedTuple

import numpy as np

from cellgauge_services.signals.charge import ORDINARY_STEP_S
from cellgauge_services.signals.end_points import Trace
from cellgauge_services.signals.log import Log, Session

# Chosen on the Leaf, NASA, Plett and Panasonic data: the share of a session over which its final
# slope is read, under a steady current and under a varying one.
STEADY_SHARE, VARYING_SHARE = 0.02, 0.04
FEWEST_VARYING_ROWS = 8

# Assumed: a current is steady while it rises by no more than this share of its mean. A drive, whose
# ends need more proof, peaks at so many times its mean, and its changes add up to so many peaks.
STEADY_SWING, DRIVE_PEAK, DRIVE_SWINGS = 0.25, 3.0, 10.0
USUAL_DROP_V = 0.1  # Assumed: at 1C. With no step from rest, it sizes the allowance for the load.


class Approach(NamedTuple):
    """The last stretch before a row, as if its current had been steady."""

    cell_v: float
    slope_v: float
    """How far the voltage would move, at its final slope, over the session's whole charge."""
    current_a: float
    """The root mean square, since the peaks meet the limit first."""
    is_steady: bool


def approach(trace: Trace, end: int, moved_ah: float) -> Approach | None:
    """None if the stretch is not logged, or its voltage does not move the way of its current."""
    direction = 1.0 if trace.current_a[end] > 0 else -1.0
    before = direction * (trace.charge_ah[end] - trace.charge_ah[: end + 1]) / moved_ah
    for share in (STEADY_SHARE, VARYING_SHARE):
        earlier = np.flatnonzero(before >= share)
        if not earlier.size or trace.gap_before[earlier[-1] + 1 : end + 1].any():
            return None
        rows = slice(earlier[-1], end + 1)
        current_a = direction * trace.current_a[rows]
        # A current that only falls can make the end look less steep than it is, but never more.
        rise_a = (current_a - np.minimum.accumulate(current_a)).max()
        if is_steady := bool(rise_a <= STEADY_SWING * current_a.mean()):
            break
    before, cell_v = before[rows], trace.voltage_v[rows] / trace.series
    if is_steady:
        end_v, slope_v = cell_v[-1], (cell_v[-1] - cell_v[0]) / before[0]
    elif len(before) >= FEWEST_VARYING_ROWS:
        terms = np.column_stack((np.ones(len(before)), -before, current_a - current_a.mean()))
        end_v, slope_v, _ = np.linalg.lstsq(terms, cell_v, rcond=None)[0]
    else:
        return None
    if not direction * slope_v > 0:
        return None
    rms_a = float(np.sqrt(np.mean(current_a**2)))
    return Approach(float(end_v), float(direction * slope_v), rms_a, is_steady)


def is_drive(log: Log, session: Session) -> bool:
    """Whether the load is erratic, with peaks far above its mean, unlike a tester's pulses."""
    current_a = session.direction * log.current_a[session.start : session.stop]
    peak_a = current_a.max()
    # A sensor's noise can draw a session out into the rest after it.
    current_a = current_a[: np.flatnonzero(DRIVE_PEAK * current_a >= peak_a)[-1] + 1]
    swings = np.abs(np.diff(current_a)).sum() / peak_a
    return bool(peak_a > DRIVE_PEAK * current_a.mean() and swings > DRIVE_SWINGS)


def opening_resistance_ohm(log: Log, session: Session, trace: Trace) -> float:
    """One cell's resistance, from the step that opens the session, or else the usual one."""
    rest = session.start - 1
    if rest >= 0 and not log.gap_before[session.start]:
        time_s = log.time_s[session.start : session.stop]
        count = int(np.searchsorted(time_s, log.time_s[rest] + ORDINARY_STEP_S, "right"))
        steps_a = session.direction * (log.current_a[rest : rest + count + 1] - log.current_a[rest])
        if steps_a.max() > 0:
            # The first row may catch the current still rising.
            row = int(np.argmax(steps_a >= (1 - STEADY_SWING) * steps_a.max()))
            step_v = session.direction * (trace.voltage_v[rest + row] - trace.voltage_v[rest])
            if step_v > 0:
                return float(step_v / trace.series / steps_a[row])
    return USUAL_DROP_V / trace.capacity_ah
