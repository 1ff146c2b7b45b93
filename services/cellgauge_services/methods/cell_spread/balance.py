"""What a string loses to its unequal cells, and how much of that balancing would recover.

A cell that reaches a voltage sooner than the mean cell leads it by the charge between the two. The
string is full when the cell that leads most is, and empty when the one that lags most is.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.intervals import Interval
from cellgauge_services.methods.cell_spread.curves import LEAST_RISE_V, resampled_curves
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
    volts = np.vstack((mean_v, cells_v))
    scale_ah = capacity_scale_ah(log.time_s, log.current_a, pack)
    ohms = _step_resistances(part, volts, SMALLEST_STEP_RATE * scale_ah)
    unloaded_v = volts - np.outer(ohms, part.current_a)
    found = resampled_curves(part, session.direction, unloaded_v, np.zeros(len(volts)))
    if found is None:
        return None
    curves, span_ah = found[0][:, :: session.direction], found[1]
    # A dead or stuck sensor shows no rise.
    rising = curves[:, -1] - curves[:, 0] > LEAST_RISE_V
    if not rising[0] or rising.sum() < 3:
        return None
    sensor_v = SENSOR_V if is_listed else 2 * SENSOR_V
    if not is_listed:
        curves[0] = _without_sensor_offset(curves[0], curves[rising][1:])
    per_rate_v = STEPPED_V_PER_RATE if ohms.any() else UNSTEPPED_V_PER_RATE
    rate = float(np.abs(part.current_a).mean()) / scale_ah
    ordered = np.sort(curves[rising])
    roughness_v = float(np.std(ordered[0] - curves[0]))
    return _read_leads(ordered, span_ah, math.hypot(sensor_v, per_rate_v * rate, roughness_v))


def _without_sensor_offset(mean_v: Floats, cells_v: Floats) -> Floats:
    """The pack's sensor and the cells' disagree a little, which would pass for a lead.

    The mean cell keeps its place between the lowest and the highest as their spread varies, so
    what does not vary with the spread is the sensor's.
    """
    lowest_v, highest_v = cells_v.min(axis=0), cells_v.max(axis=0)
    terms = np.column_stack((np.ones(len(mean_v)), highest_v - lowest_v))
    offset_v = np.linalg.lstsq(terms, mean_v - (lowest_v + highest_v) / 2, rcond=None)[0][0]
    offset_v = np.clip(offset_v, -PACK_SENSOR_V, PACK_SENSOR_V)
    between_v: Floats = np.clip(mean_v - offset_v, lowest_v, highest_v)
    return between_v


def _step_resistances(part: Log, volts: Floats, smallest_a: float) -> Floats:
    """For each row of `volts`, from the steps in current; zeros if there are none."""
    steps_a, moves_v = np.diff(part.current_a), np.abs(np.diff(volts[0]))
    stepped = (np.abs(steps_a) >= smallest_a) & (np.diff(part.time_s) <= ORDINARY_STEP_S)
    stepped[:-1] &= stepped[1:] | (moves_v[1:] < MOST_DRIFT * moves_v[:-1])
    rows = np.flatnonzero(stepped)
    steps_v, steps_a = volts[:, rows + 1] - volts[:, rows], steps_a[rows]
    # A cell with a missing sample moves as the mean does.
    steps_v = np.where(np.isfinite(steps_v), steps_v, steps_v[0])
    ohms: Floats = steps_v @ steps_a / max(float(steps_a @ steps_a), 1e-300)
    return ohms


def _read_leads(curves: Floats, span_ah: float, error_v: float) -> _Leads:
    """From rising curves at even steps of charge, of which the first is the mean cell's."""
    size, mean = curves.shape[1], curves[0]
    places_ah = (np.arange(size) + 0.5) / size * span_ah
    # The levels are those that every cell passes. If none is, the curves are carried on straight.
    middle_v, rise_v = mean[size // 2], mean[-1] - mean[0]
    levels_v = np.linspace(
        min(curves[:, 0].max(), middle_v), max(curves[:, -1].min(), middle_v), LEVELS
    )
    longer_ah = np.r_[places_ah[0] - span_ah, places_ah, places_ah[-1] + span_ah]
    longer = np.column_stack((curves[:, 0] - rise_v, curves, curves[:, -1] + rise_v))
    reached_ah = np.array([np.interp(levels_v, curve, longer_ah) for curve in longer])
    early_ah, late_ah = (
        np.interp(levels_v[[0, -1]] + side * error_v, longer[0], longer_ah) for side in (-1, 1)
    )
    error_ah = math.hypot(*(late_ah - early_ah) / 2)
    return _Leads(reached_ah[0] - reached_ah[1:], float(np.ptp(reached_ah[0])), error_ah)


def _at_the_ends(leads: _Leads, capacity_ah: float, knows_each_cell: bool) -> Balance:
    """Carry the leads on to empty and full.

    A lead that changes along the session shows a cell of another capacity, and goes on changing.
    The shorter the session, the less that trend is trusted. The interval takes in no trend, and
    twice the trusted one with all the unseen charge below the session or all of it above.
    """
    low_ah, high_ah = leads.ah[:, 0], leads.ah[:, -1]
    unseen_ah = max(capacity_ah - leads.span_ah, 0.0)
    trust = min(2 * leads.span_ah / capacity_ah, 1.0)
    reach = unseen_ah / max(leads.span_ah, 1e-9 * capacity_ah)
    drift_ah, error_ah = (high_ah - low_ah) * reach, leads.error_ah * math.hypot(1, trust * reach)
    bold = min(2 * trust, 1.0)
    # The shares of the drift that lie below the session and above it; the first pair is likeliest.
    below, above = np.array([(trust / 2, trust / 2), (0, 0), (bold, 0), (0, bold)]).T
    empty_ah, full_ah = low_ah - np.outer(below, drift_ah), high_ah + np.outer(above, drift_ah)
    losses_ah = full_ah.max(axis=1) - empty_ah.min(axis=1)
    gains_ah = losses_ah - (full_ah - empty_ah).max(axis=1)
    if not knows_each_cell:
        # The lowest cell may be another one at each end, unless the spread never closes.
        gains_ah = np.r_[min(gains_ah[0], np.ptp(leads.ah, axis=0).min()), gains_ah, 0.0]
    return Balance(_spanning(losses_ah, error_ah), _spanning(gains_ah, error_ah))


def _spanning(values_ah: Floats, error_ah: float) -> Interval:
    """The first value, in an interval that reaches the others and allows for the errors."""
    value = values_ah.item(0)
    interval = Interval(value, float(values_ah.min()), float(values_ah.max()))
    return interval.widened(math.hypot(error_ah, SHAPE_ERROR * value)).clipped()
