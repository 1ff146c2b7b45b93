"""Which rows of a charge can be counted, where a log without current has them minutes apart.

A poll seldom falls on the start or the end of a charge. In the first and the last step the vehicle
may also have been driven, which only the SOC shows, and a counter may have started again unseen.
"""

from typing import NamedTuple

import numpy as np

from cellgauge.v1.telemetry_pb2 import METER_LOCATION_AC_SUPPLY, METER_LOCATION_DC_OUTLET
from cellgauge_services.core.arrays import Bools, Floats
from cellgauge_services.signals.log import CHARGE, Log, Session
from cellgauge_services.signals.sampling import error_of_count
from cellgauge_services.signals.sessions import LONGEST_REST_S

POLL_S = 150.0  # Assumed: in a shorter step, a drive takes under a point of SOC.
JITTER = 0.2  # Steps within this share of each other are those of one clock.
STEADY = 0.05  # Assumed: two powers within this share of each other are one charger's.
DRIVEN_SOC_PER_H = 0.1
"""Assumed: what driving may take in a step in which a charge starts or ends."""
LIFETIME_WH = 250e3  # Assumed: no one charge of a car adds more, so a higher counter is not reset.
ENOUGH_SPAN = 0.15  # Assumed: a charge that gains this much SOC between its ends needs neither.
LONG_POLL_S, AGREEING = 600.0, 0.1
"""Chosen on four cars' logs, polled: a charge with longer steps must be borne out by other steps,
to within this share."""
SOC_ROUNDING = 0.01
NEARBY_ROWS = 1500  # Of other charges: two months of hourly polls.


class Counted(NamedTuple):
    rows: slice
    error: float = 0.0
    """The 90 % error of their energy, as a share of it, for the power that flowed unseen."""
    driven_soc: float = 0.0
    """The SOC that driving may have taken in them, unseen."""


def counted_rows(log: Log, session: Session) -> Counted | None:
    """The part of a session whose energy can be held against its SOC. None if there is none."""
    whole = slice(session.start, session.stop)
    known = session.start + np.flatnonzero(np.isfinite(log.soc[whole] + log.energy_wh[whole]))
    steps_s = np.diff(log.time_s[known])
    if not (steps_s > POLL_S).any():
        return Counted(whole)
    gains = session.direction * np.diff(log.soc[known])
    moved_wh = session.direction * np.diff(log.energy_wh[known])
    is_long, power_w = steps_s > POLL_S, log.sampled_power_w
    if power_w is not None:
        # The power of rows that a record kept is no longer known.
        flows = ~(session.direction * power_w[known] <= 0)
        first, last = _best_run(flows[1:] & flows[:-1], is_long & (gains > 0.015), steps_s, gains)
        rows = slice(known[first], known[last] + 1)
        # Two samples may be of two charges, and show nothing of how the power varies.
        ends_w = power_w[known[[first, last]]]
        is_steady = np.ptp(ends_w) < STEADY * abs(ends_w[0]) and steps_s[first] <= 2 * LONG_POLL_S
        is_enough = last > first + 1 or (last > first and is_steady)
        return Counted(rows, _error(log, power_w, rows)) if is_enough else None
    is_polled = _is_polled(log, session, np.diff(log.time_s[whole]))
    if session.direction != CHARGE and (is_polled or 2 * len(known) < session.stop - session.start):
        # A counter of charging also falls when it starts again, but not step after step.
        return Counted(whole) if (moved_wh > 0).sum() >= max(2, 0.8 * (gains > 0).sum()) else None
    if not is_polled:
        return Counted(whole)
    is_reset = moved_wh < 0
    first, last = _best_run(moved_wh > 0, is_long & (is_reset | (gains > 0.015)), steps_s, gains)
    if last == first:
        return None
    start = known[first]
    before_wh = log.energy_wh[start] - log.energy_wh[start - 1] if start else np.nan
    began_before = abs(before_wh) > 0 and log.soc[start] > log.soc[start - 1]
    opens, closes = is_long[first] and not began_before, is_long[last - 1]
    may_be_reset = opens and 0 < log.energy_wh[start] < LIFETIME_WH
    if gains[first + opens : last - closes].sum() >= ENOUGH_SPAN:
        return Counted(slice(known[first + opens], known[last - closes] + 1))
    if may_be_reset:
        first, opens = first + 1, False
    if last == first:
        return None
    open_s = steps_s[first] * opens + steps_s[last - 1] * closes
    return Counted(slice(known[first], known[last] + 1), 0.0, DRIVEN_SOC_PER_H * open_s / 3600)


def is_borne_out(log: Log, session: Session, per_soc_wh: float) -> bool:
    """Whether other steps show the energy per unit of SOC that a polled session does.

    One long step may hide a drive, a second charge, or a reading that the cloud had kept.
    """
    steps_s = np.diff(log.time_s[session.start : session.stop])
    step_s = float(np.median(steps_s))
    if step_s <= LONG_POLL_S or session.direction != CHARGE:
        return True
    rows = slice(max(session.start - NEARBY_ROWS, 0), session.stop + NEARBY_ROWS)
    gains, moved_wh = np.diff(log.soc[rows]), np.diff(log.energy_wh[rows])
    is_witness = (gains > SOC_ROUNDING / 2) & (moved_wh > 0)
    if (power_w := log.sampled_power_w) is not None:
        is_witness &= ~(power_w[rows][1:] <= 0) & ~(power_w[rows][:-1] <= 0)
    elif not _is_polled(log, session, steps_s):
        return True
    agrees = is_witness & (np.abs(moved_wh / per_soc_wh - gains) <= AGREEING * gains + SOC_ROUNDING)
    fewest = 2 if step_s <= 2 * LONG_POLL_S else 3
    return bool(agrees.sum() >= fewest and gains[agrees].sum() >= gains[is_witness].sum() / 2.5)


def _best_run(
    is_counted: Bools, is_break: Bools, steps_s: Floats, gains: Floats
) -> tuple[int, int]:
    """The first and last row of the run of counted steps that gains the most SOC.

    Other steps may lie inside it as a pause, unless they are breaks or last as long as a rest.
    """
    steps = np.flatnonzero(is_counted)
    if not len(steps):
        return 0, 0
    idle_s = np.cumsum(np.where(is_counted, 0.0, np.where(is_break, LONGEST_REST_S, steps_s)))
    run = np.cumsum(np.diff(idle_s[steps], prepend=-np.inf) >= LONGEST_REST_S / 2) - 1
    steps = steps[run == np.argmax(np.bincount(run, gains[steps]))]
    return int(steps[0]), int(steps[-1]) + 1


def _is_polled(log: Log, session: Session, steps_s: Floats) -> bool:
    """Whether the rows come by a clock, and not at the start and the end of the charge."""
    before_s = np.diff(log.time_s[max(session.start - 2, 0) : session.start + 1])
    around_s = np.r_[before_s, np.diff(log.time_s[session.stop - 1 : session.stop + 2])]
    is_alike = np.abs(around_s / np.median(steps_s) - 1) < JITTER
    if is_alike.sum() >= max(2, len(around_s) // 2 + 1):
        return True
    is_chargers = log.meter_location in (METER_LOCATION_DC_OUTLET, METER_LOCATION_AC_SUPPLY)
    return not is_chargers and len(steps_s) > 1 and len(around_s) > 0


def _error(log: Log, power_w: Floats, rows: slice) -> float:
    time_s, power_w = log.time_s[rows], power_w[rows]
    known = np.isfinite(power_w)
    no_gaps = np.zeros(known.sum(), np.bool_)
    error_wh, moved_wh = error_of_count(
        time_s[known], power_w[known], power_w[:0], no_gaps, 0, len(no_gaps)
    )
    return error_wh / moved_wh if moved_wh else 0.0
