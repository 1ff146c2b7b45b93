"""Each series cell's capacity relative to the others', from their voltages in one session.

The same charge runs through every cell. A weak cell runs through the typical curve faster, which
stretches it; an imbalanced one runs ahead or behind, which shifts it; and resistance lifts it.
"""

import math

import numpy as np

from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.call import Call
from cellgauge_services.core.compiled import kernel, long_kernel
from cellgauge_services.core.intervals import Z90, Interval
from cellgauge_services.signals.log import Log, Session

MOST_POINTS, FEWEST_POINTS = 48, 12
STRETCHES = np.linspace(-0.6, 0.6, 121)  # Logarithms.
SHIFTS = np.linspace(-0.4, 0.4, 81)  # Shares of the session.
LEAST_OVERLAP = 0.55

# Chosen on strings assembled from the measured lab cells. 90 % errors: fixed, and for each way in
# which a cell is unlike the typical one. Wear changes a curve's shape as well as its length, and
# lost lithium can shift it just as an imbalance does.
SHAPE_ERROR, ERROR_PER_STRETCH, ERROR_PER_SHIFT, ERROR_PER_V = 0.015, 0.4, 0.6, 1.5
# Assumed: what cells of one string differ by. They decide the match where the curves cannot.
USUAL_STRETCH, USUAL_SHIFT, USUAL_LIFT_V = 0.2, 0.15, 0.04
# Assumed: misfit comes in a few broad waves, so a curve weighs as this many independent readings.
INDEPENDENT_POINTS, SMALLEST_MISFIT_V = 5.0, 0.0005
# Assumed: the settling start of a session and its taper are left out, as their shape is not the
# cell's own. So is a cell whose voltage rises by less than the last.
SETTLING_SHARE, LOWEST_CURRENT_SHARE, LEAST_RISE_V = 0.04, 0.4, 0.03


def relative_capacities(
    log: Log, session: Session, resistances_ohm: Floats, call: Call
) -> list[Interval | None]:
    """Each cell's capacity over the typical cell's; None where its curve cannot tell."""
    found: list[Interval | None] = [None] * len(log.cell_ids)
    part = log.rows(session.start, session.stop)
    resampled = resampled_curves(part, session.direction, part.cell_voltages_v, resistances_ohm)
    if resampled is None:
        return found
    curves, _ = resampled
    usable = np.flatnonzero(np.abs(curves[:, -1] - curves[:, 0]) > LEAST_RISE_V)
    if len(usable) < 2:
        return found
    # A mean of shifted curves has blurred features, so the most central cell stands for the rest.
    distances = np.square(curves[usable] - np.median(curves[usable], axis=0)).sum(axis=1)
    typical = curves[usable[distances.argmin()]]
    for cell in usable:
        call.check_wanted()
        stretch, deviation, shift, lift_v = _match(curves[cell], typical, STRETCHES, SHIFTS)
        unlike = ERROR_PER_STRETCH * stretch, ERROR_PER_SHIFT * shift, ERROR_PER_V * lift_v
        error = math.hypot(Z90 * deviation, SHAPE_ERROR, *unlike)
        if math.isfinite(stretch + error):
            found[cell] = Interval(*(math.exp(side - stretch) for side in (0, -error, error)))
    return found


def resampled_curves(
    part: Log, direction: int, cells_v: Floats, resistances_ohm: Floats
) -> tuple[Floats, float] | None:
    """Each cell's voltage at even steps of a session's charge, and the charge that these span."""
    current_a = part.current_a * direction
    moved_ah = (part.charge_ah - part.charge_ah[0]) * direction
    usual_a = float(current_a @ current_a) / max(float(np.abs(current_a).sum()), 1e-12)
    rows = np.flatnonzero(
        (current_a > LOWEST_CURRENT_SHARE * usual_a) & (moved_ah > SETTLING_SHARE * moved_ah[-1])
    )
    size = min(MOST_POINTS, len(rows) // 2)
    if size < FEWEST_POINTS:
        return None
    place = moved_ah[rows]
    place -= place.min()
    if not (span_ah := float(place.max())) > 0:
        return None
    place /= span_ah
    # Only the changes of current are corrected for; a steady drop is left to the fitted lift.
    varying_a = part.current_a[rows] - usual_a * direction
    corrected_v = np.ascontiguousarray(cells_v[:, rows] - resistances_ohm[:, None] * varying_a)
    return np.array([_resample(place, voltage_v, size) for voltage_v in corrected_v]), span_ah


@kernel
def _resample(place: Floats, voltage_v: Floats, size: int) -> Floats:
    """Mean voltages at `size` even steps of charge; NaN if much of the session is missing."""
    sums, curve_v, filled = np.zeros((3, size)), np.full(size, np.nan), 0
    for row in range(len(place)):
        if math.isfinite(voltage_v[row]):
            step = min(int(place[row] * size), size - 1)
            sums[0, step] += 1
            sums[1, step] += place[row]
            sums[2, step] += voltage_v[row]
    has_ends = sums[0, 0] + sums[0, 1] > 0 and sums[0, -1] + sums[0, -2] > 0
    for step in range(size):
        count = sums[0, step]
        if count > 0:
            sums[1, filled], sums[2, filled] = sums[1, step] / count, sums[2, step] / count
            filled += 1
    for step in range(size if has_ends and filled >= 0.7 * size else 0):
        curve_v[step] = interpolate((step + 0.5) / size, sums[1, :filled], sums[2, :filled])
    return curve_v


@kernel
def interpolate(at: float, places: Floats, values: Floats) -> float:
    """As `np.interp`, which takes long to compile, for one place among a few."""
    if at < places[0]:
        return float(values[0])
    for row in range(1, len(places)):
        if at < places[row]:
            slope = (values[row] - values[row - 1]) / (places[row] - places[row - 1])
            return float(values[row - 1] + slope * (at - places[row - 1]))
    return float(values[-1])


@kernel
def _misfit(curve: Floats, typical: Floats, scale: float, shift: float) -> tuple[float, float]:
    """The variance left, and the lift, with the curve laid on the typical one."""
    last = len(curve) - 1
    count, total, squares = 0, 0.0, 0.0
    for point in range(last + 1):
        place = (point - last / 2) * scale + last * (0.5 + shift)
        if 0 <= place <= last:
            left = min(int(place), last - 1)
            miss = (
                curve[point] - typical[left] - (place - left) * (typical[left + 1] - typical[left])
            )
            count, total, squares = count + 1, total + miss, squares + miss * miss
    if count < LEAST_OVERLAP * len(curve):
        return math.inf, 0.0
    return squares / count - (total / count) ** 2, total / count


@long_kernel
def _match(
    curve: Floats, typical: Floats, stretches: Floats, shifts: Floats
) -> tuple[float, float, float, float]:
    """The stretch, its standard deviation, the shift and the lift, over every way to match."""
    total = first = second = shifted = lifted = 0.0
    for stretch in stretches:
        scale = math.exp(stretch)
        for shift in shifts:
            variance, lift_v = _misfit(curve, typical, scale, shift)
            surprise = (
                (stretch / USUAL_STRETCH) ** 2
                + (shift / USUAL_SHIFT) ** 2
                + (lift_v / USUAL_LIFT_V) ** 2
            )
            fit = (1 + variance / SMALLEST_MISFIT_V**2) ** (-INDEPENDENT_POINTS / 2)
            # The prior has heavy tails, since the odd cell is the one being sought.
            weight = fit / (1 + surprise / 4) ** 3
            total, first = total + weight, first + weight * stretch
            second += weight * stretch**2
            shifted, lifted = shifted + weight * shift, lifted + weight * lift_v
    mean = first / total
    return mean, math.sqrt(max(second / total - mean**2, 0.0)), shifted / total, lifted / total
