"""How far a count of charge may be off, for the current that flowed unseen between samples."""

import math

from cellgauge_services.core.arrays import Bools, Floats
from cellgauge_services.core.compiled import kernel
from cellgauge_services.core.intervals import Z90
from cellgauge_services.signals.charge import ORDINARY_STEP_S, is_taper
from cellgauge_services.signals.log import Log

ERRATIC_WEIGHT = 0.68
"""Derived: the weight of a change that reverses the one before, at which samples of white noise
get their true variance."""
SWITCHED_OFF = 0.005  # A current below this share of its neighbour's is a tester's rest.
BLIND_STEP_S = 600.0
"""Assumed: samples this far apart say nothing of a load between them, so all of the discharge
counted there adds to the error."""
CHARGER_SHARE = 0.2
"""Chosen on the three fleet vehicles, thinned: how much a charger's current strays unseen, beside
a load's."""


def count_error(log: Log, start: int, stop: int) -> tuple[float, float]:
    """The 90 % error of the charge counted over some rows, and all that they moved, in Ah."""
    return error_of_count(log.time_s, log.current_a, log.voltage_v, log.gap_before, start, stop)


@kernel
def error_of_count(
    time_s: Floats, current_a: Floats, voltage_v: Floats, gap_before: Bools, start: int, stop: int
) -> tuple[float, float]:
    variance = blind = gross = previous = 0.0
    samples = 1
    for row in range(start + 1, stop):
        earlier, later = current_a[row - 1], current_a[row]
        step_s = 0.0 if gap_before[row] else time_s[row] - time_s[row - 1]
        moved, change = (earlier + later) / 2 * step_s, (later - earlier) * step_s
        gross, samples = gross + abs(moved), samples + 1
        is_switch = min(abs(earlier), abs(later)) < SWITCHED_OFF * max(abs(earlier), abs(later))
        is_long = step_s > ORDINARY_STEP_S
        # A tester logs the moment of a switch, and a taper's shape is known.
        if (is_switch and not is_long) or is_taper(time_s, current_a, voltage_v, row):
            previous = 0.0
            continue
        # The current changed at an unknown moment. At a switch the count takes that as the first.
        variance += change**2 / (3 if is_switch else 12)
        variance += ERRATIC_WEIGHT * max(-change * previous, 0.0)
        previous = change
        if is_long:
            share = min((step_s - ORDINARY_STEP_S) / (BLIND_STEP_S - ORDINARY_STEP_S), 1.0)
            blind += share * (CHARGER_SHARE * moved if moved > 0 else -moved)
    # However alike n samples are, the current is outside their range for 2 / (n + 1) of the time.
    return math.hypot(Z90 * math.sqrt(variance), 2 * blind / (samples + 1)) / 3600, gross / 3600
