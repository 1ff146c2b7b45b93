"""Whether a session reached full and empty, and how much capacity lies past each of its ends.

An end that passes the strict tests of `signals.end_points` needs little allowance. One that only
comes close is accepted with a larger one. In a string, the highest cell shows full and the lowest
shows empty.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cellgauge_services.core.arrays import Floats
from cellgauge_services.models.full_cycle.approach import approach, is_drive, opening_resistance_ohm
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.signals import end_points
from cellgauge_services.signals.cell_extremes import extreme_cells_v, series_count
from cellgauge_services.signals.end_points import HELD_V, MOST_LEFT, NOISE_RATE, Marks, Trace
from cellgauge_services.signals.full_sessions import HIGHEST_CELL_V, landmarks
from cellgauge_services.signals.log import CHARGE, Log, Session

NEARBY_ROWS = 20_000  # How far outside a session its neighbours are looked for.
# Chosen on the LG M50 discharges, whose rested voltage after a cold charge is 4.13 V. A discharge
# may open this far below `rested_full_v`. Each volt below it then probably stands for the first
# share of the capacity, and each volt below `full_v` for at most the second.
NEARLY_FULL_V, LIKELY_PER_V, MOST_PER_V = 0.045, 1.0, 1.4
# Chosen on the BatICM and A123 charges. Iron phosphate, which is steep all the way up to its
# plateau, may open a charge this far above `rested_empty_v`, with these shares for each volt.
NEARLY_EMPTY_V, LIKELY_PER_EMPTY_V, MOST_PER_EMPTY_V = 0.25, 0.04, 0.2
# Chosen on the Leaf cell and windows of the lab cells. The most that a straight line down to the
# lowest cut-off may leave: where the discharge was stopped, and where only the log may have been.
MOST_LEFT_IF_STOPPED, MOST_LEFT_IF_CUT = 0.15, 0.05
HIGHEST_CUT_OFF_V = 3.0  # From the Leaf and RWTH tests; a log that ends there was stopped.
# Chosen on the LG M50, Leaf and A123 cells. A load brings the limit early by its voltage drop over
# the final slope. That overstates the likely loss, as the cell warms and the curve steepens, and
# understates the worst, as diffusion adds to the drop.
LIKELY_OF_DROP, MOST_OF_DROP = 0.6, 2.0
# Lithium that has yet to diffuse is left behind however steep the end. These are its shares for
# each unit by which the root of the C-rate passes a gentle test's. Chosen on the LG M50 and on
# PyBaMM's nickel and cobalt cells, which lose up to 0.06, and on PyBaMM's iron phosphate cell,
# which loses 0.025 to 0.1 with its graphite's diffusivity raised ten to three times.
GENTLE_RATE, MOST_UNDIFFUSED = 0.1, 0.06
LIKELY_UNDIFFUSED_IF_FLAT, MOST_UNDIFFUSED_IF_FLAT = 0.05, 0.15
# Chosen on the BatICM, A123 and CALCE charges: the most that the drop may keep out of a charge with
# no taper. After a plateau the curve goes on steepening, so the drop overstates more.
MOST_UNTAPERED, MOST_UNTAPERED_IF_FLAT = 0.04, 0.08
# Chosen on the used A123 cells: what a taper may add however steep the end, and how far past
# `full_v` iron phosphate must have risen.
SLOW_TAPER, PAST_PLATEAU_V = 0.06, 0.03
# Chosen on the LG M50 discharges at 0 to 45 °C: the shares that each kelvin below room temperature
# probably keeps back, and at most. The last is assumed, for cells that suffer more.
ROOM_C, LIKELY_PER_KELVIN, MOST_PER_KELVIN = 22.0, 0.004, 0.009
# Chosen on the LG M50, whose silicon holds much at a low voltage: the most that is left for each
# volt that a cell rests above `rested_empty_v`, up to the second figure.
MOST_PER_RESTED_V, NEARLY_RESTED_V = 0.4, 0.3
# Between the LG M50 at 0 °C and 2C, and NASA's cells at 4 °C: after a larger drop in voltage, the
# cut-off sets no limit on what is left, whatever the thermometer reads.
LARGEST_DROP_V = 0.6
# Assumed: the mean cell stands in for one whose voltage swings by a smaller share of the mean's, or
# leaves it by more than this from one sample to the next.
LEAST_SWING, LARGEST_JUMP_V = 0.25, 0.4
RECOVERED_V = 0.3
"""Chosen on the most worn CALCE cells: an empty cell never recovers to within this of full."""
# Assumed: the rests after which the voltage is trusted to show the cell's charge well, and roughly.
SETTLED_S, BRIEF_REST_S = 240.0, 60.0
TRICKLE_RATE = 0.05  # Assumed: it lifts the voltage by about 5 mV, which matters only on a plateau.


class Beyond(NamedTuple):
    """Capacity that a session did not reach, as shares of the charge that it moved."""

    likely: float = 0.0
    most: float = 0.0


class Ends(NamedTuple):
    top: Beyond
    bottom: Beyond
    load: Beyond
    """What the load kept back, by bringing the cut-off early."""
    cold: Beyond


class _Cycle(NamedTuple):
    """A session among its neighbouring rows."""

    log: Log
    session: Session
    marks: Marks


def find_ends(log: Log, session: Session, pack: Pack) -> Ends | None:
    """None unless the voltage shows the session at or near both full and empty."""
    first = max(session.start - NEARBY_ROWS, 0)
    if len(log) > NEARBY_ROWS:
        log = log.rows(first, session.stop + NEARBY_ROWS)
        session = replace(session, start=session.start - first, stop=session.stop - first)
    series = pack.series_cell_count or series_count(log)
    if not 0 < log.voltage_v.item(session.stop - 1) < HIGHEST_CELL_V * series:
        return None
    # With no rating, rates go by the most that the cell has moved, or wear would raise them.
    capacity_ah = float(pack.nominal_capacity_ah or max(session.largest_ah, session.moved_ah))
    mean = Trace(
        log.current_a, log.voltage_v, log.charge_ah, log.gap_before, capacity_ah, float(series)
    )
    cycle = _Cycle(log, session, landmarks(mean, session, pack))
    lowest = highest = mean
    if extremes := extreme_cells_v(log, series):
        lowest, highest = (_cell_or_mean(cell_v, mean, session) for cell_v in extremes)
    return _ends(cycle, lowest, highest)


def _cell_or_mean(cell_v: Floats, mean: Trace, session: Session) -> Trace:
    """The mean cell stands in for a sensor that sticks or jumps, which would feign an end."""
    rows = slice(session.start, session.stop)
    own_v, mean_v = cell_v[rows], mean.voltage_v[rows] / mean.series
    follows = np.ptp(own_v) > LEAST_SWING * np.ptp(mean_v)
    if follows and np.abs(np.diff(own_v - mean_v)).max() < LARGEST_JUMP_V:
        return mean._replace(voltage_v=cell_v, series=1.0)
    return mean


def _ends(cycle: _Cycle, lowest: Trace, highest: Trace) -> Ends | None:
    if cycle.session.direction == CHARGE:
        empty = _began_empty(cycle, lowest)
        top = empty and _charged_full(cycle, highest, cycle.session.stop - 1)
    else:
        top = _began_full(cycle, highest)
        empty = top and _ended_empty(cycle, lowest, cycle.session.stop - 1)
    return Ends(top, *empty) if top and empty else None


def _strictly(left: float, cycle: _Cycle, trace: Trace) -> Beyond:
    """A strict test's result, which is a share of the rating. A worn cell has only part of that."""
    return Beyond(0.0, left * trace.capacity_ah / cycle.session.moved_ah)


def _began_full(cycle: _Cycle, trace: Trace) -> Beyond | None:
    log, session, marks = cycle
    row, cut = end_points.last_current(trace, session.start)
    rested_s = log.time_s.item(session.start) - log.time_s.item(max(row, 0))
    idle_rate = NOISE_RATE if marks.is_flat else TRICKLE_RATE
    if row >= 0 and not cut and trace.current_a[row] > NOISE_RATE * trace.capacity_ah:
        if top := _charged_full(cycle, trace, row):
            return top
        # Until it has settled, the voltage after a charge overstates how full the cell is.
        is_recent = log.time_s[: row + 1] > log.time_s[session.start] - SETTLED_S
        if (trace.current_a[: row + 1][is_recent] > idle_rate * trace.capacity_ah).any():
            return None
    # Braking lifts iron phosphate above its rested mark for a while, however full it is.
    elif marks.is_flat and rested_s < BRIEF_REST_S and is_drive(log, session):
        return None
    if (left := end_points.began_full(trace, session.start, marks)) >= 0:
        return _strictly(left, cycle, trace)
    opening_v = end_points.opening_v(trace, session.start, idle_rate)
    # Just below its rested mark, iron phosphate is on its plateau, and may be far from full.
    if marks.is_flat or opening_v < marks.rested_full_v - NEARLY_FULL_V:
        return None
    return Beyond(
        LIKELY_PER_V * max(marks.rested_full_v + HELD_V - opening_v, 0.0),
        MOST_PER_V * max(marks.full_v - opening_v, HELD_V),
    )


def _charged_full(cycle: _Cycle, trace: Trace, end: int) -> Beyond | None:
    """A charge died away at its limit, or rose to it so steeply that a taper would add little."""
    log, session, marks = cycle
    if trace.voltage_v[end] < marks.lowest_full_v * trace.series:
        return None
    ohm = opening_resistance_ohm(log, session, trace)
    if (left := end_points.charged_full(trace, end, marks)) >= 0:
        # Behind a large resistance, even a slow charge meets its limit early.
        is_early = ohm * trace.current_a[end] > end_points.SETTLING_V
        return None if is_early else _strictly(left, cycle, trace)
    last = approach(trace, end, session.moved_ah)
    limit_v = marks.full_v + (PAST_PLATEAU_V if marks.is_flat else -HELD_V)
    if last is None or not last.is_steady or last.cell_v < limit_v:
        return None
    early = ohm * last.current_a / last.slope_v
    if early > (MOST_UNTAPERED_IF_FLAT if marks.is_flat else MOST_UNTAPERED):
        return None
    return Beyond(LIKELY_OF_DROP * early, math.hypot(MOST_OF_DROP * early, SLOW_TAPER))


def _began_empty(cycle: _Cycle, trace: Trace) -> tuple[Beyond, Beyond, Beyond] | None:
    row, cut = end_points.last_current(trace, cycle.session.start)
    if row >= 0 and not cut and trace.current_a[row] < 0:
        return _ended_empty(cycle, trace, row)
    above_v = end_points.opening_v(trace, cycle.session.start, NOISE_RATE)
    above_v -= cycle.marks.rested_empty_v
    if above_v > (NEARLY_EMPTY_V if cycle.marks.is_flat else 0.0):
        return None
    above_v = max(above_v, 0.0)
    bottom = Beyond(LIKELY_PER_EMPTY_V * above_v, MOST_LEFT + MOST_PER_EMPTY_V * above_v)
    return bottom, Beyond(), cold_share(cycle.log, cycle.session)._replace(likely=0.0)


def _ended_empty(cycle: _Cycle, trace: Trace, end: int) -> tuple[Beyond, Beyond, Beyond] | None:
    """The capacity left undelivered at row `end` by the cut-off, the load and the temperature."""
    log, session, marks = cycle
    strict = end_points.discharged_empty(trace, end, marks)
    is_gentle = -trace.current_a[end] <= end_points.DRAINED_RATE * trace.capacity_ah
    if strict >= 0 and is_gentle and trace.voltage_v[end] <= marks.knee_v * trace.series:
        return _strictly(strict, cycle, trace), Beyond(), cold_share(log, session)
    loaded = np.flatnonzero(trace.current_a[: end + 1] < -NOISE_RATE * trace.capacity_ah)
    end = int(loaded[-1]) if loaded.size else end
    last = approach(trace, end, session.moved_ah) if loaded.size else None
    rested_v, rested_s = _rest_after(log, trace, end)
    if last is None or rested_v > marks.full_v - RECOVERED_V:
        return None
    # A drive's peaks meet the cut-off long before empty, so the voltage must also stay low.
    was_driven = not last.is_steady if session.direction == CHARGE else is_drive(log, session)
    if was_driven and not (rested_s >= BRIEF_REST_S and rested_v <= marks.rested_empty_v):
        return None
    if strict >= 0 and last.is_steady:
        bottom = _strictly(strict, cycle, trace)
    else:
        bottom = Beyond(0.0, max(last.cell_v - marks.floor_v, 0.0) / last.slope_v)
        stopped = rested_s > 0 or abs(last.cell_v - HIGHEST_CUT_OFF_V) < HELD_V / 3
        most = MOST_LEFT_IF_STOPPED if stopped else MOST_LEFT_IF_CUT
        if last.cell_v > marks.knee_v or bottom.most > most:
            return None
    drop_v = opening_resistance_ohm(log, session, trace) * last.current_a
    early, rate = drop_v / last.slope_v, last.current_a / session.moved_ah
    # A drive's pauses give the lithium time.
    slow = Beyond() if was_driven else _undiffused(marks, rate)
    cold, above_v = cold_share(log, session, rate), rested_v - marks.rested_empty_v
    if rested_s >= BRIEF_REST_S and above_v <= NEARLY_RESTED_V:
        slow = _bounded_by_rest(slow, above_v)
        # A cold cell recovers more slowly.
        cold = _bounded_by_rest(cold, above_v) if rested_s >= SETTLED_S else cold
    elif drop_v > LARGEST_DROP_V:
        slow = slow._replace(most=math.inf)
    load = Beyond(max(LIKELY_OF_DROP * early, slow.likely), max(MOST_OF_DROP * early, slow.most))
    return bottom, load, cold


def _undiffused(marks: Marks, rate: float) -> Beyond:
    """What a discharge at this rate left in the electrodes, which its final slope does not show."""
    excess = max(math.sqrt(rate) - math.sqrt(GENTLE_RATE), 0.0)
    if marks.is_flat:
        return Beyond(LIKELY_UNDIFFUSED_IF_FLAT * excess, MOST_UNDIFFUSED_IF_FLAT * excess)
    return Beyond(0.0, MOST_UNDIFFUSED * excess)


def _bounded_by_rest(kept: Beyond, above_v: float) -> Beyond:
    """A cell that rests only this far above `rested_empty_v` can have kept little back."""
    most = 2 * MOST_LEFT + MOST_PER_RESTED_V * max(above_v, 0.0)
    return Beyond(min(kept.likely, most if above_v > 0 else MOST_LEFT / 2), min(kept.most, most))


def _rest_after(log: Log, trace: Trace, end: int) -> tuple[float, float]:
    """The last voltage of the rest that follows row `end`, and the rest's length; 0 s if none."""
    after = slice(end + 1, None)
    busy = (np.abs(trace.current_a[after]) > NOISE_RATE * trace.capacity_ah) | log.gap_before[after]
    last = end + int(np.argmax(np.append(busy, True)))
    return trace.voltage_v.item(last) / trace.series, log.time_s.item(last) - log.time_s.item(end)


def cold_share(log: Log, session: Session, rate: float = 1.0) -> Beyond:
    """What the cold kept back; nothing if the temperature is not logged.

    A fast discharge warms the cell, but need not undo what its cold start did. So the most goes by
    the coldest reading, and above 1C it grows with the rate.
    """
    mean_c = log.mean_temperature_c(session.start, session.stop)
    if mean_c is None:
        return Beyond()
    coldest_c = float(np.nanmin(log.temperature_c[session.start : session.stop]))
    return Beyond(
        LIKELY_PER_KELVIN * max(ROOM_C - mean_c, 0.0),
        MOST_PER_KELVIN * max(ROOM_C - coldest_c, 0.0) * max(rate, 1.0),
    )
