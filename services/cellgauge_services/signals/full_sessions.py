"""Tells by the voltage whether a session plainly runs between full and empty.

These tests are strict, since calibration takes the charge of such a session for a measured
capacity. The full-cycle method also accepts ends that need an allowance.
"""

import math

from cellgauge_services.profiles.pack import Pack
from cellgauge_services.signals import end_points
from cellgauge_services.signals.end_points import NICKEL, PHOSPHATE, Marks, Trace
from cellgauge_services.signals.log import CHARGE, DISCHARGE, Log, Session

HIGHEST_CELL_V = 4.6  # A session that ends higher is not counted as a full one.
FEWEST_ROWS = 10  # Nor is one with fewer rows.
FULL_SOC_SWING = 0.985  # Assumed: a BMS's SOC shows a full cycle if it moves this far.
SHORTEST_PLATEAU = 0.3  # The share of its capacity that a session must move to show a plateau.
# A curve within these gets iron phosphate's landmarks: the highest charging limit, the plateau
# under load each way, and its flatness.
PHOSPHATE_TOP_V = 3.8
PHOSPHATE_PLATEAU_V = {DISCHARGE: (2.9, 3.34), CHARGE: (3.25, 3.5)}
PHOSPHATE_FLAT_V = 0.12


def is_full(log: Log, session: Session, pack: Pack) -> bool:
    """Whether the voltage shows that the session runs between full and empty."""
    trace = _trace(log, session, pack)
    if trace is None:
        return False
    marks, start, end = landmarks(trace, session, pack), session.start, session.stop - 1
    if session.direction == CHARGE:
        ended, began = end_points.charged_full, end_points.began_empty
    else:
        ended, began = end_points.discharged_empty, end_points.began_full
    return ended(trace, end, marks) >= 0 and began(trace, start, marks) >= 0


def soc_swing(log: Log, session: Session) -> float:
    """How far the reported SOC moved the session's way; NaN if unknown."""
    if not log.soc.size or session.stop - session.start < FEWEST_ROWS:
        return math.nan
    first, last = log.soc.item(session.start - session.from_rest), log.soc.item(session.stop - 1)
    return (last - first) * session.direction


def is_reported_full(log: Log, session: Session) -> bool:
    """Whether the BMS says so. A pack stops on its first cell, which its voltage may not show."""
    return soc_swing(log, session) >= FULL_SOC_SWING and session.moved_ah > 0


def delivers_to_empty(log: Log, session: Session, pack: Pack) -> bool:
    """Whether the session is a discharge that ends empty, wherever it began."""
    trace = _trace(log, session, pack) if session.direction == DISCHARGE else None
    if trace is None:
        return False
    marks = landmarks(trace, session, pack)
    return end_points.discharged_empty(trace, session.stop - 1, marks) >= 0


def _trace(log: Log, session: Session, pack: Pack) -> Trace | None:
    """None where the log plainly cannot show the session's last end. This test is cheap."""
    end = session.stop - 1
    if not (log.current_a.size and log.voltage_v.size) or end - session.start < FEWEST_ROWS:
        return None
    capacity_ah = pack.nominal_capacity_ah or max(session.largest_ah, session.moved_ah)
    end_v = log.voltage_v.item(end) / pack.series
    if session.direction == CHARGE:
        possible = log.current_a.item(end) <= end_points.FINISHED_RATE * capacity_ah
    else:
        resting = -log.current_a.item(end) < end_points.NOISE_RATE * capacity_ah
        possible = end_v <= NICKEL.knee_v or resting or pack.profile is not None
    if not (possible and end_v < HIGHEST_CELL_V and session.moved_ah > 0):
        return None
    if log.charge_ah[end] == log.charge_ah[session.start]:
        return None
    columns = log.current_a, log.voltage_v, log.charge_ah, log.gap_before
    return Trace(*columns, float(capacity_ah), float(pack.series))


def landmarks(trace: Trace, session: Session, pack: Pack) -> Marks:
    """The landmarks of the chemistry that the curve shows, moved to a profile's limits."""
    limits = pack.profile.voltage_limits_v if pack.profile else None
    if limits is None:
        return PHOSPHATE if _looks_like_phosphate(trace, session) else NICKEL
    empty_v, full_v = limits
    marks = PHOSPHATE if PHOSPHATE.lowest_full_v <= full_v < PHOSPHATE_TOP_V else NICKEL
    if marks is NICKEL:
        shift_v = full_v - marks.full_v
        marks = marks._replace(
            full_v=full_v,
            lowest_full_v=full_v - 2 * end_points.HELD_V,
            rested_full_v=marks.rested_full_v + shift_v,
        )
    cut_off_v = empty_v + 2 * end_points.HELD_V
    if full_v < PHOSPHATE.lowest_full_v:
        # A low-voltage chemistry, such as titanate, shares no landmark with the others.
        return marks._replace(
            rested_empty_v=cut_off_v, knee_v=cut_off_v, cut_off_v=cut_off_v, floor_v=empty_v
        )
    return marks._replace(
        knee_v=max(marks.knee_v, cut_off_v),
        cut_off_v=max(marks.cut_off_v, cut_off_v),
        floor_v=max(marks.floor_v, empty_v),
    )


def _looks_like_phosphate(trace: Trace, session: Session) -> bool:
    """Whether the session opens with a sharp bend onto a flat plateau of the right height.

    The last tenth of a nickel cell's discharge covers the same voltages, but bends the other way.
    """
    start, stop = session.start, session.stop
    first_v = trace.voltage_v[start] / trace.series
    tenth_v, fifth_v, middle_v = (
        end_points.voltage_at(trace, start, stop, part) for part in (0.1, 0.2, 0.5)
    )
    lowest_v, highest_v = PHOSPHATE_PLATEAU_V[session.direction]
    return bool(
        lowest_v < middle_v < highest_v
        and abs(fifth_v - middle_v) < min(PHOSPHATE_FLAT_V, abs(first_v - tenth_v))
        and session.moved_ah > SHORTEST_PLATEAU * max(trace.capacity_ah, -trace.current_a[stop - 1])
        and trace.voltage_v[max(start - 1, 0) : stop].max() < PHOSPHATE_TOP_V * trace.series
    )
