"""Capacity and SOC from one charge: its match on the fleet's surface, with every error added."""

import math

import numpy as np

from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.call import Call, Notes
from cellgauge_services.core.errors import DeclinedError
from cellgauge_services.core.intervals import Z90, Interval
from cellgauge_services.methods.answer import Answer
from cellgauge_services.methods.evidence import Evidence
from cellgauge_services.methods.fleet import fit, search
from cellgauge_services.methods.fleet.model import Fleet, fleet_of
from cellgauge_services.methods.fleet.points import MOVED, RATE, charge_points
from cellgauge_services.methods.fleet.surface import CURVE_KNOTS, SIZE, Surface
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.signals.log import CHARGE, Log, Session
from cellgauge_services.signals.warm_up import made_up_cycle

FEWEST_POINTS, SHORTEST_CHARGE, LONG_CHARGE = 5, 0.1, 0.25  # The last two are of nominal capacity.
SHAPE_ERROR_V = 0.005
"""Assumed: the 90 % error of a voltage's rise over a charge that no fleet shows of one battery, as
from its hysteresis or imbalance. On a plateau it outweighs the rest."""
LEAST_RISE_V = 0.001
ERROR_PER_CHANGE = 0.08
"""Assumed: the share of capacity added where the drop may be twice, or none of, what was seen."""
SOMEWHAT_UNLIKE, UNLIKE = 1.3, 2.5  # Assumed: in the misfits that held-out charges stayed within.
WEAK_ERROR, WIDEST_ERROR = 0.1, math.log(2)  # Assumed: in the logarithm of the capacity.
EDGE = 1.08  # Assumed: a match within this factor of the search's ends may lie beyond them.


def estimate(log: Log, session: Session, pack: Pack, call: Call) -> Answer:
    fleet, notes = fleet_of(pack), call.notes
    nominal_ah = pack.cell_capacity_ah * pack.parallel
    if session.direction != CHARGE or session.moved_ah < SHORTEST_CHARGE * nominal_ah:
        raise _too_short()
    points = charge_points(log, session, pack)
    if len(points) < FEWEST_POINTS:
        raise _too_short()
    current_a = float(points[:, RATE].mean()) * pack.cell_capacity_ah
    temperature_c = log.mean_temperature_c(session.start, session.stop)
    change = fleet.conditions.check(current_a, temperature_c, pack.parallel, notes)
    found = search.match(points, fleet.surface)
    widening = _widening(found, fleet, notes)
    soh = math.exp(found.log_soh)
    unseen = math.hypot(ERROR_PER_CHANGE * change, _plateau_error(points, found, fleet.surface))
    own = widening * math.hypot(Z90 * fleet.interval_factor * found.log_soh_sd, unseen)
    if own > WIDEST_ERROR:
        raise DeclinedError(
            "telemetry.voltage_v",
            "rises too little over this charge to tell the capacity; send a longer charge, best "
            "one that runs to full",
        )
    if own > WEAK_ERROR:
        message = "This charge's voltage says little about the capacity. A longer one says more."
        notes.warn(codes.WARNING_CODE_WEAK_EVIDENCE, "telemetry.voltage_v", message)
    error = math.hypot(own, fleet.shared_error(soh, notes))
    capacity_ah = Interval(1.0, math.exp(-error), math.exp(error)).scaled(soh * nominal_ah)

    moved_ah = log.charge_ah.item(session.stop - 1) - log.charge_ah.item(session.start)
    soc = found.soc + (moved_ah / nominal_ah - points.item(-1, MOVED)) / soh
    own = widening * math.hypot(Z90 * fleet.soc_interval_factor * found.soc_sd, unseen / 2)
    at_end = Interval.around(soc, own).widened(fleet.shared_soc_error(soc))
    return Answer(capacity_ah, soc=at_end.clipped(0, 1))


def is_one_long_charge(given: Evidence) -> bool:
    sessions, least_ah = given.sessions, LONG_CHARGE * (given.pack.nominal_capacity_ah or math.inf)
    return len(sessions) == 1 and sessions[0].direction * sessions[0].moved_ah >= least_ah


def warm_up() -> None:
    log, sessions, pack = made_up_cycle()
    surface = Surface(np.zeros((3, SIZE)), np.eye(SIZE), 1.0, 0.9, 1.0, math.nan)
    points = charge_points(log, sessions[-1], pack)
    search.match(points, surface)
    fit.warm_up(points)


def _too_short() -> DeclinedError:
    return DeclinedError(
        "telemetry",
        f"holds no charge that moves {SHORTEST_CHARGE:.0%} of the capacity in {FEWEST_POINTS} "
        "samples or more; send one, best of 30 points of SOC or more",
    )


def _widening(found: search.Match, fleet: Fleet, notes: Notes) -> float:
    """The factor for a charge that fits badly. One that does not fit at all is declined."""
    misfit = found.misfit / fleet.usual_misfit
    is_inside = EDGE * search.LOWEST_SOH < math.exp(found.log_soh) < search.HIGHEST_SOH / EDGE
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


def _plateau_error(points: Floats, found: search.Match, surface: Surface) -> float:
    """`SHAPE_ERROR_V` over what the curve would rise at its median slope across the charge."""
    steps = CURVE_KNOTS - 1
    span = points.item(-1, MOVED) / math.exp(found.log_soh)
    first = min(max(int((found.soc - span) * steps), 0), steps - 1)
    last = min(max(round(found.soc * steps), first + 1), steps)
    curve_v = surface.coefficients[0, first : last + 1]
    rises_v: list[float] = sorted((curve_v[1:] - curve_v[:-1]).tolist())
    return SHAPE_ERROR_V / max(rises_v[len(rises_v) // 2] * steps * span, LEAST_RISE_V)
