"""Capacity and SOC from a battery's charges: their match to the fleet's cell, with every error."""

import math

import numpy as np

from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.call import Call, Notes
from cellgauge_services.core.errors import DeclinedError
from cellgauge_services.core.intervals import Z90, Interval
from cellgauge_services.methods.answer import Answer
from cellgauge_services.methods.evidence import Evidence
from cellgauge_services.methods.fleet import fit
from cellgauge_services.methods.fleet.format_2 import fleet_of
from cellgauge_services.methods.fleet.model import FleetModel
from cellgauge_services.methods.fleet.priors import BATTERY_ERROR, PLATEAU_ERROR
from cellgauge_services.models.charging.matching import Match, match, prepare
from cellgauge_services.models.charging.points import (
    FEWEST_POINTS,
    MOVED,
    RATE,
    SHORTEST_CHARGE,
    read_charge,
)
from cellgauge_services.models.charging.population import HIGHEST_SOH, LOWEST_SOH
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.signals.log import CHARGE, Log, Session
from cellgauge_services.signals.warm_up import made_up_cycle

LONG_CHARGE = 0.25  # Of the nominal capacity.
ERROR_PER_CHANGE = 0.08
"""Assumed: the share of capacity added where the drop may be twice, or none of, what was seen."""
LITHIUM_ERROR, WORN_SOH = 0.25, 0.8
"""Chosen on simulated fleets, each read by a profile of its five best vehicles. How much lower the
capacity may be, for each unit by which it reads below the fleet's; and the SOH that a fleet must
have shown before a plateau can rule it out."""
PLATEAU_PER_VARIETY = 0.08
"""Chosen on used A123 cells: what a plateau's error gains for each unit of the logarithm of the
fleet's range of health."""
SOMEWHAT_UNLIKE, UNLIKE = 1.3, 2.2  # Assumed: in the misfits that held-out charges stayed within.
WEAK_ERROR, WIDEST_ERROR = 0.1, math.log(2)  # In the logarithm of the capacity.


def estimate(log: Log, session: Session, pack: Pack, call: Call) -> Answer:
    fleet, notes = fleet_of(pack), call.notes
    nominal_ah = pack.cell_capacity_ah * pack.parallel
    if session.direction != CHARGE or session.moved_ah < SHORTEST_CHARGE * nominal_ah:
        raise _too_short()
    charge = read_charge(log, session, pack)
    if len(charge.points) < FEWEST_POINTS:
        raise _too_short()
    change = _change(log, session, charge.points[:, RATE].mean(), pack, notes)
    found = match(prepare([charge], fleet.cell), fleet.cell, fleet.interval_factor)
    widening = _widening(found, fleet, notes)
    errors = widening * _own_errors(found, change, fleet)
    own = float(errors.mean())
    if own > WIDEST_ERROR:
        raise DeclinedError(
            "telemetry.voltage_v",
            "rises too little over this charge to tell the capacity; send a longer charge, best "
            "one that runs to full",
        )
    if own > WEAK_ERROR:
        message = "This charge's voltage says little about the capacity. A longer one says more."
        notes.warn(codes.WARNING_CODE_WEAK_EVIDENCE, "telemetry.voltage_v", message)
    soh = _soh(found, errors, fleet, notes)

    moved = (log.charge_ah.item(session.stop - 1) - log.charge_ah.item(session.start)) / nominal_ah
    since = moved - (charge.full_moved or charge.points.item(-1, MOVED))
    soc = 1 + fleet.soc_offset - (1 - found.soc) / fleet.capacity_factor + since / soh.value
    unseen = math.hypot(ERROR_PER_CHANGE * change, Z90 * PLATEAU_ERROR * found.plateau)
    own = widening * math.hypot(Z90 * fleet.soc_interval_factor * found.soc_sd, unseen / 2)
    at_end = Interval.around(soc, own).widened(fleet.shared_soc_error(soc))
    return Answer(soh.scaled(nominal_ah), soc=at_end.clipped(0, 1))


def estimate_together(log: Log, sessions: list[Session], pack: Pack) -> Interval | None:
    """The capacity from charges that `estimate` has each answered."""
    fleet, charges = fleet_of(pack), [read_charge(log, session, pack) for session in sessions]
    found, unheard = match(prepare(charges, fleet.cell), fleet.cell, fleet.interval_factor), Notes()
    if not found.misfit <= SOMEWHAT_UNLIKE * fleet.usual_misfit:
        return None
    change = np.mean(
        [
            _change(log, session, charge.points[:, RATE].mean(), pack, unheard)
            for session, charge in zip(sessions, charges, strict=True)
        ]
    )
    soh = _soh(found, _own_errors(found, float(change), fleet), fleet, unheard)
    return soh.scaled(pack.cell_capacity_ah * pack.parallel)


def _change(log: Log, session: Session, c_rate: float, pack: Pack, notes: Notes) -> float:
    """The share by which the drop may differ from any that the fleet showed."""
    current_a = float(c_rate) * pack.cell_capacity_ah
    temperature_c = log.mean_temperature_c(session.start, session.stop)
    return fleet_of(pack).conditions.check(current_a, temperature_c, pack.parallel, notes)


def _own_errors(found: Match, change: float, fleet: FleetModel) -> Floats:
    """Below and above, in the logarithm of the capacity."""
    variety = math.log(fleet.soh_range[1] / fleet.soh_range[0])
    on_plateau = math.hypot(fleet.interval_factor * PLATEAU_ERROR, PLATEAU_PER_VARIETY * variety)
    deviation = math.hypot(BATTERY_ERROR, on_plateau * found.plateau)
    beyond = math.hypot(Z90 * deviation, ERROR_PER_CHANGE * change)
    return np.hypot([found.below, found.above], beyond)


def _soh(found: Match, own_errors: Floats, fleet: FleetModel, notes: Notes) -> Interval:
    soh, *by_limit = fleet.health(found)
    below, above = np.hypot(np.hypot(own_errors, by_limit), fleet.shared_error(soh, notes)).tolist()
    # Wear that the fleet never showed may be mostly of lithium, of which a voltage shows less.
    lowest = fleet.soh_range[0]
    past = max(lowest / soh - 1, 0.0)
    hidden = found.plateau * (past + max(lowest - WORN_SOH, 0.0))
    below = math.hypot(below, LITHIUM_ERROR * past + hidden)
    return Interval(1.0, math.exp(-below), math.exp(above)).scaled(soh)


def ends_in_long_charge(given: Evidence) -> bool:
    sessions, least_ah = given.sessions, LONG_CHARGE * (given.pack.nominal_capacity_ah or math.inf)
    return bool(sessions) and sessions[-1].direction * sessions[-1].moved_ah >= least_ah


def warm_up() -> None:
    log, sessions, pack = made_up_cycle()
    fit.warm_up(read_charge(log, sessions[-1], pack))


def _too_short() -> DeclinedError:
    return DeclinedError(
        "telemetry",
        f"holds no charge that moves {SHORTEST_CHARGE:.0%} of the capacity in {FEWEST_POINTS} "
        "samples or more; send one, best of 30 points of SOC or more",
    )


def _widening(found: Match, fleet: FleetModel, notes: Notes) -> float:
    """The factor for a charge that fits badly. One that does not fit at all is declined."""
    misfit = found.misfit / fleet.usual_misfit
    is_inside = LOWEST_SOH < math.exp(found.log_capacity) < HIGHEST_SOH
    if not (misfit <= UNLIKE and is_inside):
        raise DeclinedError(
            "telemetry.voltage_v",
            "is unlike that of the fleet's charges; check the battery's profile, nominal capacity "
            "and series count, or ask for METHOD_REPORTED_SOC to take the BMS's word",
            codes.ERROR_REASON_UNLIKE_PROFILE,
        )
    if misfit <= SOMEWHAT_UNLIKE:
        return 1.0
    message = "The voltage is somewhat unlike that of the fleet's charges. The interval is wider."
    notes.mark_misfit(codes.WARNING_CODE_UNLIKE_PROFILE, "telemetry.voltage_v", message)
    return (misfit / SOMEWHAT_UNLIKE) ** 2
