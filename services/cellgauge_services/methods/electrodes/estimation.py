"""Capacity from one session, with an interval that allows for what the model leaves out."""

import math

from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge_services.core.call import Call, Notes
from cellgauge_services.core.errors import DeclinedError
from cellgauge_services.core.intervals import Z90, Interval
from cellgauge_services.methods.answer import Answer
from cellgauge_services.methods.electrodes import charges
from cellgauge_services.models.charging.matching import CellType, match, prepare
from cellgauge_services.models.charging.points import FEWEST_POINTS, Charge, read_charge
from cellgauge_services.models.electrodes.fit import Departure, Wear, departure_of, fit_wear
from cellgauge_services.models.electrodes.model import NewCell, new_cell
from cellgauge_services.models.electrodes.runs import Run, read_run
from cellgauge_services.models.plausibility import warn_if_weak
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.signals.log import CHARGE, Log, Session

SEGMENTS = 21
SMALLEST_RISE_V = 1e-4  # Less is a stuck sensor.

# Chosen on the one-curve cells of `priors`. What the fit's own half-width leaves out: for any cell;
# for each unit of capacity lost; and per volt of drop in the new cell's run, which hid its curve.
ERROR_OF_ANY_CELL, ERROR_PER_LOSS, ERROR_PER_DROP_V = 0.015, 0.15, 0.33
SHORT_RUN_ERROR = 0.003  # Over the square of the run's width.
ERROR_PER_GUESSED_V = 0.5  # Per volt of departure, where the drop was not measured.
PLATEAU_ERROR_V = 0.005  # Over the positive electrode's rise. Also chosen on BatICM's LFP cells.
KNEE_SOC = 0.2
"""Chosen on the same and on Oxford's pouch cell: the SOC above which a worn cell may show no sign
of its negative electrode."""
SPLIT_ERROR_PER_LOSS, PLATEAU_ERRORS = 0.33, (0.12, 0.03)
"""Chosen on the cells of `charges`. What its model leaves out: for each unit of capacity lost, from
a wrong split between the electrodes, as in any run of the other direction; and on a
plateau, below and above."""
# Chosen on the one-curve cells, which seldom pass the first: misfits that widen and decline.
WIDENING_MISFIT, MISFIT_LIMIT = 2.5, 8.0
# Assumed: outside the first range of capacity the interval widens, and outside the second the fit
# is declined. The priors were chosen on cells with 70 % or more of the new cell's.
USUAL_CAPACITY, POSSIBLE_CAPACITY = (0.65, 1.08), (0.45, 1.25)
# Assumed: the change in drop, by current or temperature, that draws a warning, and a refusal.
NOTABLE_DEPARTURE_V, LARGEST_DEPARTURE_V = 0.03, 0.6
# Assumed: a run is declined past any of these.
SHORTEST_RUN = 0.12  # Of the new cell's capacity.
VOLTAGE_MARGIN_V = 0.15  # Beyond the new cell's empty and full voltages.
WIDEST_HALF_WIDTH = 0.28  # A wider interval says no more than the priors do.


def estimate(log: Log, session: Session, pack: Pack, call: Call) -> Answer:
    cell = new_cell(pack, session.direction)
    new_ah = cell.capacity_ah * pack.parallel
    if session.moved_ah < SHORTEST_RUN * new_ah:
        raise _too_short()
    rows = log.rows(session.start, session.stop)
    run = read_run(rows, session.direction, pack.series, new_ah, session.from_rest, SEGMENTS)
    if run.width < SHORTEST_RUN:
        raise _too_short()
    departure = departure_of(cell, run)
    check_conditions(departure, call.notes)
    check_voltage(cell, run)
    charge = read_charge(log, session, pack) if _slow_cell(pack, session) else None
    if charge and len(charge.points) >= FEWEST_POINTS:
        capacity_ah = _by_charges([charge], departure.size_v, pack, call.notes)
    else:
        wear = fit_wear(cell, run, departure)
        half_width = _half_width(cell, run, departure, wear, call.notes)
        capacity = Interval.around(wear.capacity, half_width)
        capacity_ah = capacity.reaching(_least_capacity(cell, run, wear)).scaled(new_ah)
    message = "The profile knows only a new cell, so this rests on how cells usually age."
    call.notes.warn(codes.WARNING_CODE_NO_AGED_REFERENCE, "battery.profile", message)
    return Answer(capacity_ah.clipped())


def estimate_together(log: Log, sessions: list[Session], pack: Pack) -> Interval | None:
    """The capacity from charges that `estimate` has each answered."""
    if not (
        all(_slow_cell(pack, session) for session in sessions)
        and new_cell(pack, CHARGE).ran_both_ways
    ):
        return None
    found, notes = [read_charge(log, session, pack) for session in sessions], Notes()
    if min(len(charge.points) for charge in found) < FEWEST_POINTS:
        return None
    try:
        capacity_ah = _by_charges(found, 0.0, pack, notes)
    except DeclinedError:
        return None
    return None if notes.is_misfit else capacity_ah


def _slow_cell(pack: Pack, session: Session | None = None) -> CellType | None:
    is_charge = session is None or session.direction == CHARGE
    return pack.model("electrodes", charges.load, "CalibrateCapacity") if is_charge else None


def _by_charges(found: list[Charge], departure_v: float, pack: Pack, notes: Notes) -> Interval:
    kind, cell = _slow_cell(pack), new_cell(pack, CHARGE)
    assert kind is not None
    level, below, above, *_, misfit, _, plateau = match(prepare(found, kind), kind)
    capacity = math.exp(level - kind.curves.usual)
    if not (misfit**2 <= MISFIT_LIMIT and POSSIBLE_CAPACITY[0] <= capacity <= POSSIBLE_CAPACITY[1]):
        raise foreign()
    beyond = math.hypot(
        ERROR_OF_ANY_CELL,
        SPLIT_ERROR_PER_LOSS * (1 - capacity) * (1 - plateau / 2),
        0.0 if cell.ran_both_ways else ERROR_PER_GUESSED_V * departure_v,
    )
    sides = capacity * -math.expm1(-below), capacity * math.expm1(above)
    down, up = (
        math.hypot(side, beyond, plateau * e) for side, e in zip(sides, PLATEAU_ERRORS, strict=True)
    )
    # On a plateau, graphite's steps under load cannot be placed without a rested voltage.
    is_told = plateau < 0.5 or any(charge.before or charge.after for charge in found)
    _check_width((down + up) / 2 if is_told else math.inf, misfit**2, notes)
    widening = max(misfit**2 / WIDENING_MISFIT, 1.0)
    interval = Interval(capacity, capacity - widening * down, capacity + widening * up)
    return interval.scaled(cell.capacity_ah * pack.parallel)


def _least_capacity(cell: NewCell, run: Run, wear: Wear) -> float:
    """A cell that has lost lithium looks like a newer one whose run lay further from empty.

    Graphite's steps tell the two apart, unless the new cell's own run was too fast to show them.
    """
    if not cell.hides_steps:
        return wear.capacity
    return min((wear.capacity - wear.charge_below) / (1 - KNEE_SOC), wear.capacity)


def _too_short() -> DeclinedError:
    return DeclinedError(
        "telemetry",
        f"the electrode fit needs a steady run over {SHORTEST_RUN * 100:.0f} points of SOC, and "
        "best 40 or more",
    )


def check_conditions(departure: Departure, notes: Notes) -> None:
    if departure.size_v > LARGEST_DEPARTURE_V:
        is_current = departure.current_v > departure.temperature_v
        raise DeclinedError(
            "telemetry.current_a" if is_current else "telemetry.temperature_c",
            "is too far from that of the profile's new cell to correct for; send a gentler or "
            "warmer run, or check battery.nominal_capacity_ah",
            codes.ERROR_REASON_OUTSIDE_CALIBRATION,
        )
    if departure.current_v > NOTABLE_DEPARTURE_V:
        message = "The current differs from the new cell's. The voltage was corrected for it."
        notes.warn(codes.WARNING_CODE_RATE_CORRECTED, "telemetry.current_a", message)
    if departure.temperature_v > NOTABLE_DEPARTURE_V:
        message = "The temperature differs from the new cell's, and the interval is wider for it."
        notes.mark_misfit(
            codes.WARNING_CODE_OUTSIDE_CALIBRATION, "telemetry.temperature_c", message
        )


def check_voltage(cell: NewCell, run: Run) -> None:
    level_v = run.voltage_v - cell.drop_v * run.c_rate
    if run.direction * (level_v.item(-1) - level_v.item(0)) < SMALLEST_RISE_V:
        raise DeclinedError(
            "telemetry.voltage_v",
            "does not follow the charge moved; check the voltage sensor, or send a longer stretch",
            codes.ERROR_REASON_IMPLAUSIBLE_DATA,
        )
    low_v, high_v = cell.ends.empty_v - VOLTAGE_MARGIN_V, cell.ends.full_v + VOLTAGE_MARGIN_V
    if not low_v < level_v.item(len(level_v) // 2) < high_v:
        raise foreign()


def _half_width(cell: NewCell, run: Run, departure: Departure, wear: Wear, notes: Notes) -> float:
    """As a fraction of the new cell's capacity. Declines a fit that is not to be believed."""
    if not (wear.misfit <= MISFIT_LIMIT and math.isfinite(wear.capacity + wear.capacity_deviation)):
        raise foreign()
    error_per_loss = ERROR_PER_LOSS if run.direction == cell.direction else SPLIT_ERROR_PER_LOSS
    beyond = max(USUAL_CAPACITY[0] - wear.capacity, wear.capacity - USUAL_CAPACITY[1], 0.0)
    half_width = math.hypot(
        Z90 * wear.capacity_deviation,
        ERROR_OF_ANY_CELL,
        error_per_loss * (1 - wear.capacity),
        ERROR_PER_DROP_V * cell.drop_v * cell.c_rate,
        PLATEAU_ERROR_V / max(wear.positive_rise_v, 1e-6),
        SHORT_RUN_ERROR / run.width**2,
        0.0 if cell.ran_both_ways else ERROR_PER_GUESSED_V * departure.size_v,
        beyond,
    )
    half_width *= max(wear.misfit / WIDENING_MISFIT, 1.0)
    is_possible = POSSIBLE_CAPACITY[0] <= wear.capacity <= POSSIBLE_CAPACITY[1]
    if not is_possible or run.width > wear.capacity + half_width:
        raise foreign()
    _check_width(half_width, wear.misfit, notes)
    if beyond:
        message = "The capacity is far from the new cell's, and the interval is wider for it."
        notes.mark_misfit(codes.WARNING_CODE_OUTSIDE_CALIBRATION, "capacity_ah", message)
    return half_width


def _check_width(half_width: float, misfit: float, notes: Notes) -> None:
    if half_width > WIDEST_HALF_WIDTH:
        if misfit > WIDENING_MISFIT:
            raise foreign()
        raise DeclinedError(
            "telemetry.voltage_v",
            "says too little for the electrode fit, as on a plateau; send a longer or gentler run, "
            "best one that reaches full",
        )
    if misfit > WIDENING_MISFIT:
        message = "The electrodes fit this voltage curve poorly; the interval is wider."
        notes.mark_misfit(codes.WARNING_CODE_UNLIKE_PROFILE, "telemetry.voltage_v", message)
    warn_if_weak(half_width, notes)


def foreign() -> DeclinedError:
    return DeclinedError(
        "telemetry.voltage_v",
        "fits no usual wear of the profile's electrodes; check that the profile is of this cell "
        "type, and that the series count, nominal capacity and units are right",
        codes.ERROR_REASON_UNLIKE_PROFILE,
    )
