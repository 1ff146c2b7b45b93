"""Capacity and energy counted over a session that runs from full to empty, or back."""

import math

import numpy as np

from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge.v1.common_pb2 import METHOD_FULL_CYCLE
from cellgauge_services.core.call import Call
from cellgauge_services.core.errors import DeclinedError
from cellgauge_services.core.intervals import Interval
from cellgauge_services.methods.answer import Answer
from cellgauge_services.methods.method import LogMethod
from cellgauge_services.methods.plausibility import (
    CAPACITY,
    ENERGY,
    check_against_rating,
)
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.signals.full_sessions import FEWEST_ROWS, beyond_ends
from cellgauge_services.signals.log import CHARGE, DISCHARGE, Log, Session

# Assumed. 90 % errors of the count. A charge also feeds side reactions, and its long tail is logged
# thinly.
COUNT_ERROR = {DISCHARGE: 0.015, CHARGE: 0.03}
SHORTEST_HOURS = 0.05
# Assumed. Capacity is rated at room temperature and up to 1C. These shares of it may be out of
# reach for each kelvin colder, and for each C faster.
COOLEST_RATED_C, LOSS_PER_KELVIN = 18.0, 0.012
FASTEST_RATED_RATE, LOSS_PER_RATE = 1.2, 0.06
# Assumed. A BMS's SOC shows a full cycle if it moves this far, and rules one out if less than the
# next.
FULL_SOC_SWING, PARTIAL_SOC_SWING = 0.985, 0.8
REPORTED_ENDS_ERROR = 0.03

_NEEDED = (
    "the session does not run between full and empty; send a whole discharge to the cut-off "
    "voltage with the end of the charge before it, and for a pack give battery.series_cell_count"
)


def estimate(log: Log, session: Session, pack: Pack, call: Call) -> Answer:
    """The session's charge and energy, if the log shows that both of its ends were reached."""
    beyond = beyond_ends(log, session, pack)
    swing = _soc_swing(log, session)
    by_voltage = beyond >= 0 and not swing < PARTIAL_SOC_SWING
    if not (by_voltage or (swing >= FULL_SOC_SWING and session.moved_ah > 0)):
        raise DeclinedError("telemetry", _NEEDED)
    error = COUNT_ERROR[session.direction]
    # Where the voltage shows both ends in a believable time, a small count may be a worn cell.
    worn = by_voltage and _hours(log, session) > SHORTEST_HOURS
    check_against_rating(session.moved_ah, pack.nominal_capacity_ah, CAPACITY, call, worn)
    if not by_voltage:
        error, beyond = math.hypot(error, REPORTED_ENDS_ERROR), 0.0
        message = "full and empty are as the BMS reports them"
        call.notes.warn(codes.WARNING_CODE_RELIES_ON_REPORTED_SOC, "telemetry.soc", message)
    beyond += _out_of_reach(log, session, pack, call)
    share = Interval(1.0, 1 - error, 1 + math.hypot(error, beyond))
    capacity_ah = share.scaled(session.moved_ah)
    if not log.voltage_v.size:
        return Answer(capacity_ah)
    rows = slice(session.start, session.stop)
    charge_ah = log.charge_ah[rows]
    mean_v = float(np.trapezoid(log.voltage_v[rows], charge_ah) / (charge_ah[-1] - charge_ah[0]))
    check_against_rating(session.moved_ah * mean_v, pack.nominal_energy_wh, ENERGY, call, worn)
    return Answer(capacity_ah, energy_wh=capacity_ah.scaled(mean_v))


def _soc_swing(log: Log, session: Session) -> float:
    """How far the reported SOC moved the session's way; NaN if unknown."""
    if not log.soc.size or session.stop - session.start < FEWEST_ROWS:
        return math.nan
    first, last = log.soc.item(session.start - session.from_rest), log.soc.item(session.stop - 1)
    return (last - first) * session.direction


def _hours(log: Log, session: Session) -> float:
    return (log.time_s.item(session.stop - 1) - log.time_s.item(session.start)) / 3600


def _out_of_reach(log: Log, session: Session, pack: Pack, call: Call) -> float:
    """The share of the capacity that cold, or a fast discharge, may have kept back."""
    temperature_c = log.mean_temperature_c(session.start, session.stop)
    cold = 0.0 if temperature_c is None else max(COOLEST_RATED_C - temperature_c, 0.0)
    rate = -log.current_a.item(session.stop - 1) / (pack.nominal_capacity_ah or session.moved_ah)
    share = LOSS_PER_KELVIN * cold + LOSS_PER_RATE * max(rate - FASTEST_RATED_RATE, 0.0)
    if share > COUNT_ERROR[DISCHARGE]:
        call.notes.warn(
            codes.WARNING_CODE_WEAK_EVIDENCE,
            "telemetry",
            "the cycle was colder or faster than a rating test, which would find more capacity",
        )
    return share


METHOD = LogMethod(
    code=METHOD_FULL_CYCLE,
    needs=("current_a",),
    gives=("capacity_ah", "energy_wh"),
    estimate_session=estimate,
    applies=lambda given: len(given.log) >= FEWEST_ROWS,
    is_incidental=True,
)
