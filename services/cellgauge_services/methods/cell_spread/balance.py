"""What a string loses to its unequal cells, and how much of that balancing would recover.

A cell that reaches a voltage sooner than the mean cell leads it by the charge between the two. The
string is full when the cell that leads most is, and empty when the one that lags most is.
"""

import math
from collections.abc import Sequence
from operator import sub
from typing import NamedTuple

import numpy as np

from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.compiled import kernel
from cellgauge_services.core.intervals import Interval
from cellgauge_services.methods.cell_spread.curves import (
    LEAST_RISE_V,
    interpolate,
    resampled_curves,
)
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.signals.cell_extremes import extreme_cells_v, series_count
from cellgauge_services.signals.charge import ORDINARY_STEP_S
from cellgauge_services.signals.intake import capacity_scale_ah
from cellgauge_services.signals.log import Log, Session

RECENT_SESSIONS, SESSIONS_TRIED = 20, 3  # The largest few of the latest are tried.
LEVELS = 7  # The voltages at which the leads are read.

# Assumed 90 % errors of a cell's voltage against the others', which widen the loss: the sensor's,
# doubled against the pack's; and per C its resistance's, where a step shows that and where not.
SENSOR_V, STEPPED_V_PER_RATE, UNSTEPPED_V_PER_RATE = 0.003, 0.004, 0.012
SHAPE_ERROR = 0.2  # Of the loss itself, as a share, since the cells' curves differ in shape.
PACK_SENSOR_V = 0.02  # Assumed: the largest offset per cell that is put down to the pack's sensor.
WIDEST_ERROR = 0.06  # Assumed: of the capacity. With more, as on a plateau, there is no answer.
# Assumed: resistance is not read from a smaller step in current, nor where the voltage goes on by
# this share of the step in the next sample, as on a steep end of the curve.
SMALLEST_STEP_RATE, MOST_DRIFT = 0.15, 0.2


class Balance(NamedTuple):
    """In ampere-hours."""

    loss: Interval
    """The mean cell's capacity less the string's."""
    recoverable: Interval
    """The weakest cell's capacity less the string's."""


class _Leads(NamedTuple):
    ah: Floats
    """A row for each cell, and a column for each level from the lowest voltage to the highest."""
    span_ah: float
    """The mean cell's charge between the lowest level and the highest."""
    error_ah: float


def balance(
    log: Log, sessions: Sequence[Session], pack: Pack, capacity_ah: float
) -> Balance | None:
    """None where the log cannot tell. `capacity_ah` need only be roughly the string's."""
    if not (log.current_a.size and log.voltage_v.size):
        return None
    if len(log.cell_ids) < 2 and not (log.cell_voltage_min_v.size and log.cell_voltage_max_v.size):
        return None
    largest = sorted(sessions[-RECENT_SESSIONS:], key=lambda session: -session.moved_ah)
    for session in largest[:SESSIONS_TRIED]:
        leads = _leads(log, session, pack)
        if leads and leads.error_ah < WIDEST_ERROR * capacity_ah:
            return _at_the_ends(leads, capacity_ah, knows_each_cell=len(log.cell_ids) > 1)
    return None


def _leads(log: Log, session: Session, pack: Pack) -> _Leads | None:
    part = log.rows(session.start - session.from_rest, session.stop)
    series = pack.series_cell_count or series_count(part)
    cells_v = part.cell_voltages_v if len(part.cell_ids) > 1 else extreme_cells_v(part, series)
    if cells_v is None or series < 2:
        return None
    # With every cell listed, their own mean shares no error with the pack's sensor.
    is_listed = len(part.cell_ids) == series and np.isfinite(cells_v).all()
    mean_v = np.mean(cells_v, axis=0) if is_listed else part.voltage_v / series
    volts = np.array((mean_v, *cells_v))
    scale_ah = capacity_scale_ah(log.time_s, log.current_a, pack)
    ohms = _step_resistances(part.time_s, part.current_a, volts, SMALLEST_STEP_RATE * scale_ah)
    unloaded_v = volts - ohms[:, None] * part.current_a
    found = resampled_curves(part, session.direction, unloaded_v, np.zeros(len(volts)))
    if found is None:
        return None
    curves, span_ah = found[0][:, :: session.direction], found[1]
    # A dead or stuck sensor shows no rise.
    rising = curves[:, -1] - curves[:, 0] > LEAST_RISE_V
    if not rising[0] or rising.sum() < 3:
        return None
    sensor_v = SENSOR_V if is_listed else 2 * SENSOR_V
    curves = np.ascontiguousarray(curves[rising])
    if not is_listed:
        _remove_sensor_offset(curves)
    per_rate_v = STEPPED_V_PER_RATE if ohms.any() else UNSTEPPED_V_PER_RATE
    rate = float(np.abs(part.current_a).sum()) / len(part) / scale_ah
    ordered = np.sort(curves)
    # Sorting keeps the mean, so this is the standard deviation of what it moved.
    roughness_v = math.dist(ordered[0].tolist(), curves[0].tolist()) / math.sqrt(curves.shape[1])
    error_v = math.hypot(sensor_v, per_rate_v * rate, roughness_v)
    return _Leads(*_read_leads(ordered, span_ah, error_v))


@kernel
def _remove_sensor_offset(curves_v: Floats) -> None:
    """From the first row. The pack's sensor and the cells' disagree, which would pass for a lead.

    The mean cell keeps its place between the lowest and the highest as their spread varies, so
    what does not vary with the spread is the sensor's: the intercept of a straight line.
    """
    size = curves_v.shape[1]
    lowest_v, highest_v = np.full(size, np.inf), np.full(size, -np.inf)
    spread = departure = squares = products = 0.0
    for step in range(size):
        for cell in range(1, len(curves_v)):
            lowest_v[step] = min(lowest_v[step], curves_v[cell, step])
            highest_v[step] = max(highest_v[step], curves_v[cell, step])
        x, y = (
            highest_v[step] - lowest_v[step],
            curves_v[0, step] - (lowest_v[step] + highest_v[step]) / 2,
        )
        spread, departure = spread + x / size, departure + y / size
        squares, products = squares + x * x / size, products + x * y / size
    variance = squares - spread**2
    slope = (products - spread * departure) / variance if variance > 1e-18 else 0.0
    offset_v = min(max(departure - slope * spread, -PACK_SENSOR_V), PACK_SENSOR_V)
    for step in range(size):
        curves_v[0, step] = min(max(curves_v[0, step] - offset_v, lowest_v[step]), highest_v[step])


@kernel
def _step_resistances(
    time_s: Floats, current_a: Floats, volts: Floats, smallest_a: float
) -> Floats:
    """For each row of `volts`, from the steps in current; zeros if there are none."""
    ohms, squares, is_next_stepped = np.zeros(len(volts)), 1e-300, True
    for row in range(len(time_s) - 2, -1, -1):
        step_a, mean_v = current_a[row + 1] - current_a[row], volts[0, row + 1] - volts[0, row]
        is_stepped = abs(step_a) >= smallest_a and time_s[row + 1] - time_s[row] <= ORDINARY_STEP_S
        if is_stepped and (
            is_next_stepped or abs(volts[0, row + 2] - volts[0, row + 1]) < MOST_DRIFT * abs(mean_v)
        ):
            squares += step_a**2
            for cell in range(len(volts)):
                step_v = volts[cell, row + 1] - volts[cell, row]
                # A cell with a missing sample moves as the mean does.
                ohms[cell] += step_a * (step_v if math.isfinite(step_v) else mean_v)
        is_next_stepped = is_stepped
    for cell in range(len(volts)):
        ohms[cell] /= squares
    return ohms


@kernel
def _read_leads(curves: Floats, span_ah: float, error_v: float) -> tuple[Floats, float, float]:
    """`_Leads` from rising curves at even steps of charge. The first is the mean cell's."""
    count, size = curves.shape
    rise_v = curves[0, -1] - curves[0, 0]
    # The levels are those that every cell passes. If none is, the curves are carried on straight.
    low_v, high_v = -np.inf, np.inf
    longer, longer_ah = np.empty((count, size + 2)), np.empty(size + 2)
    for step in range(size + 2):
        inner = min(max(step - 1, 0), size - 1)
        longer_ah[step] = ((inner + 0.5) / size + step - 1 - inner) * span_ah
        for cell in range(count):
            longer[cell, step] = curves[cell, inner] + (step - 1 - inner) * rise_v
            low_v, high_v = max(low_v, curves[cell, 0]), min(high_v, curves[cell, -1])
    low_v, high_v = min(low_v, curves[0, size // 2]), max(high_v, curves[0, size // 2])
    leads_ah, mean_ah, squares = np.empty((count - 1, LEVELS)), np.empty(LEVELS), 0.0
    for level in range(LEVELS):
        level_v = low_v + (high_v - low_v) * level / (LEVELS - 1)
        mean_ah[level] = interpolate(level_v, longer[0], longer_ah)
        for cell in range(1, count):
            leads_ah[cell - 1, level] = mean_ah[level] - interpolate(
                level_v, longer[cell], longer_ah
            )
        if level in (0, LEVELS - 1):
            late_ah = interpolate(level_v + error_v, longer[0], longer_ah)
            squares += (late_ah - interpolate(level_v - error_v, longer[0], longer_ah)) ** 2 / 4
    return leads_ah, mean_ah[-1] - mean_ah[0], math.sqrt(squares)


def _at_the_ends(leads: _Leads, capacity_ah: float, knows_each_cell: bool) -> Balance:
    """Carry the leads on to empty and full.

    A lead that changes along the session shows a cell of another capacity, and goes on changing.
    The shorter the session, the less that trend is trusted. The interval takes in no trend, and
    twice the trusted one with all the unseen charge below the session or all of it above.
    """
    cells_ah = leads.ah.tolist()
    unseen_ah = max(capacity_ah - leads.span_ah, 0.0)
    trust = min(2 * leads.span_ah / capacity_ah, 1.0)
    reach = unseen_ah / max(leads.span_ah, 1e-9 * capacity_ah)
    error_ah = leads.error_ah * math.hypot(1, trust * reach)
    bold = min(2 * trust, 1.0)
    # The shares of the drift that lie below the session and above it; the first pair is likeliest.
    losses_ah, gains_ah = [], []
    for below, above in ((trust / 2, trust / 2), (0, 0), (bold, 0), (0, bold)):
        empty_ah = [low - below * reach * (high - low) for low, *_, high in cells_ah]
        full_ah = [high + above * reach * (high - low) for low, *_, high in cells_ah]
        losses_ah.append(max(full_ah) - min(empty_ah))
        gains_ah.append(losses_ah[-1] - max(map(sub, full_ah, empty_ah)))
    if not knows_each_cell:
        # The lowest cell may be another one at each end, unless the spread never closes.
        gains_ah = [
            min(gains_ah[0], *(max(ah) - min(ah) for ah in zip(*cells_ah, strict=True))),
            *gains_ah,
            0.0,
        ]
    return Balance(_spanning(losses_ah, error_ah), _spanning(gains_ah, error_ah))


def _spanning(values_ah: list[float], error_ah: float) -> Interval:
    """The first value, in an interval that reaches the others and allows for the errors."""
    value = values_ah[0]
    interval = Interval(value, min(values_ah), max(values_ah))
    return interval.widened(math.hypot(error_ah, SHAPE_ERROR * value)).clipped()
