"""The SOC that the BMS reports, and capacity and energy from the charge moved against it."""

import math

import numpy as np

from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge.v1.common_pb2 import METHOD_REPORTED_SOC
from cellgauge.v1.telemetry_pb2 import METER_LOCATION_AC_SUPPLY, METER_LOCATION_DC_OUTLET
from cellgauge_services.core.arrays import Bools, Floats
from cellgauge_services.core.call import Call
from cellgauge_services.core.compiled import kernel
from cellgauge_services.core.errors import DeclinedError
from cellgauge_services.core.intervals import Z90, Interval
from cellgauge_services.methods.answer import Answer
from cellgauge_services.methods.method import LogMethod
from cellgauge_services.models.plausibility import CAPACITY, ENERGY, check_against_rating
from cellgauge_services.models.soc_corrections import NO_LEGS, add_legs
from cellgauge_services.models.soc_ticks import POINT, TickFit, fit_ticks
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.signals.log import CHARGE, Log, Session
from cellgauge_services.signals.mains import why_absent
from cellgauge_services.signals.polling import counted_rows, is_borne_out
from cellgauge_services.signals.warm_up import made_up_cycle

# Assumed 90 % errors, which make up the intervals.
SCALE_ERROR = 0.025  # Of the BMS's scale and current sensor: the floor of every capacity's.
STRETCH_ERROR = 0.007  # Of one stretch of its SOC against another, so it shrinks with the span.
DISCHARGE_STRETCH_ERROR = 0.02  # Under load, a BMS also corrects its SOC towards the voltage.
SOC_ERROR = 0.05  # Of its SOC at any one moment: the floor of every SOC's.
CARRY_ERROR = 0.3  # Of the rating, or a rough count, by which an SOC is carried forward.
LOSS_ERROR = 0.02  # The share of the energy that depends on the rate, and on where it is metered.
# Assumed: the part of a good session's half-width that pooling sessions does not narrow.
SHARED_FRACTION = 0.85
# Assumed: from empty to full, a nickel or cobalt cell's voltage rises by up to this share of its
# mean. It widens the energy of a session that lies off half charge.
STEEPEST_VOLTAGE_RISE = 0.25
TYPICAL_CELL_V = 3.5  # Assumed: gives a missing energy rating, only to check the result against.
# Assumed: a session is declined if it moves less SOC, or has a larger relative error.
SMALLEST_SPAN, WIDEST_ANSWER = 0.075, 0.3
SLOWEST_RATE, FASTEST_RATE = 1 / 300, 30.0  # SOC per hour. Outside, the clock is not in seconds.
LARGEST_POLLING_ERROR = 0.2  # As for a current: past it, the samples do not show their own error.
# Assumed: the smallest battery that has this voltage, or a charger's outlet, is a scooter's.
LOWEST_TRACTION_V, SMALLEST_TRACTION_WH = 60.0, 300.0

_FIELD = "telemetry.soc"


def estimate(log: Log, session: Session, pack: Pack, call: Call) -> Answer:
    """One session's capacity and energy; with no current, the energy alone."""
    if not log.soc.size:
        raise DeclinedError(_FIELD, "is not logged; send the SOC that the BMS reports")
    rows = slice(session.start - session.from_rest, session.stop)
    if log.current_a.size:
        fit = _fit(log.soc[rows], log.charge_ah[rows], session)
        answer = _from_charge(log, rows, fit, session, pack, call)
    elif log.energy_wh.size:
        counted = counted_rows(log, session)
        if counted is None or counted.error > LARGEST_POLLING_ERROR:
            raise _too_few_polls()
        if np.fmin.reduce(log.energy_wh[rows]) == np.fmax.reduce(log.energy_wh[rows]):
            problem = "stands still while the SOC moves; send a running total, or power_w"
            raise DeclinedError("telemetry.energy_wh", problem)
        fit = _fit(log.soc[counted.rows], log.energy_wh[counted.rows], session)
        if not is_borne_out(log, session, fit.per_soc):
            raise _too_few_polls()
        energy_wh = _from_meter(fit, session, pack, call, counted.error)
        _check_size(energy_wh.value, log, counted.rows, pack)
        answer = Answer(energy_wh=_with_driving(energy_wh, counted.driven_soc / fit.span, call))
    else:
        problem = why_absent("current_a", log.meter_location)
        raise DeclinedError("telemetry.current_a", f"{problem}; send power_w or energy_wh")
    if fit.jumps:
        message = "jumps that no charge explains were left out"
        call.notes.warn(codes.WARNING_CODE_SOC_JUMP_REMOVED, _FIELD, message, fit.jumps)
    return answer._replace(relies_on_bms=True)


def warm_up() -> None:
    log, sessions, pack = made_up_cycle()
    estimate(log, sessions[0], pack, Call())
    last_soc(log, pack, Call())
    add_legs(NO_LEGS, log, 1.0)


def _fit(soc: Floats, count: Floats, session: Session) -> TickFit:
    fit = fit_ticks(soc, count, session.direction)
    if not (fit.span >= SMALLEST_SPAN and math.isfinite(fit.per_soc + fit.error)):
        verb = "rises" if session.direction == CHARGE else "falls"
        raise DeclinedError(
            _FIELD,
            f"{verb} steadily by only {fit.span / POINT:.0f} points between 3 and 97 %; send a "
            "session that moves it by 10 points or more, and 30 for a good estimate",
        )
    return fit


def _interval(fit: TickFit, session: Session, own_error: float = 0.0) -> Interval:
    """The count per unit of SOC. `own_error` is a further 90 % share of the count."""
    stretch = STRETCH_ERROR if session.direction == CHARGE else DISCHARGE_STRETCH_ERROR
    share = math.hypot(SCALE_ERROR, math.hypot(stretch, Z90 * fit.error) / fit.span, own_error)
    # A jump or a stall may be the BMS mending its count, so the interval reaches that way.
    mended = abs(fit.unexplained) / (fit.span + abs(fit.unexplained))
    wider = math.hypot(share, mended)
    if not share <= WIDEST_ANSWER:
        raise DeclinedError(
            _FIELD,
            "follows the charge or energy too loosely; send a longer session, best a charge, "
            "or sample it more often",
        )
    below, above = (share, wider) if fit.unexplained > 0 else (wider, share)
    return Interval(1.0, max(1 - below, 0.0), 1 + above).scaled(fit.per_soc)


def _from_charge(
    log: Log, rows: slice, fit: TickFit, session: Session, pack: Pack, call: Call
) -> Answer:
    time_s, charge_ah = log.time_s[rows], log.charge_ah[rows]
    rate_a = _typical_current_a(time_s, log.current_a[rows])
    check_against_rating(fit.per_soc, pack.nominal_capacity_ah, CAPACITY, call)
    if not SLOWEST_RATE < rate_a / fit.per_soc < FASTEST_RATE:
        raise DeclinedError(
            "telemetry.time_s",
            f"the SOC moves by {100 * rate_a / fit.per_soc:.3g} points an hour; check that time "
            "is in seconds",
            codes.ERROR_REASON_IMPLAUSIBLE_DATA,
        )
    capacity_ah = _interval(fit, session)
    if log.voltage_v.size:
        mean_v, rise_v = _voltage_line(charge_ah, log.voltage_v[rows], fit.per_soc)
        # The session's mean voltage is moved along its own slope to that at half charge.
        rise_v = min(max(rise_v, 0.0), STEEPEST_VOLTAGE_RISE * mean_v)
        energy_wh = capacity_ah.scaled(mean_v + rise_v * (0.5 - fit.middle_soc))
        unseen = STEEPEST_VOLTAGE_RISE / 2 * math.hypot(0.5 - fit.middle_soc, (1 - fit.span) / 4)
        energy_wh = energy_wh.widened(energy_wh.value * math.hypot(unseen, LOSS_ERROR))
        if not energy_wh.value > 0:
            return Answer(capacity_ah)
        check_against_rating(energy_wh.value, pack.nominal_energy_wh, ENERGY, call)
        return Answer(capacity_ah, energy_wh=energy_wh.clipped())
    if log.energy_wh.size:
        meter = fit_ticks(log.soc[rows], log.energy_wh[rows], session.direction)
        if meter.span >= SMALLEST_SPAN:
            return Answer(capacity_ah, energy_wh=_from_meter(meter, session, pack, call))
    return Answer(capacity_ah)


def _too_few_polls() -> DeclinedError:
    return DeclinedError(
        "telemetry.time_s",
        "has too few samples within the charge or discharge to count its energy; sample every 15 "
        "minutes or less while charging, or send a slow charge",
    )


def _with_driving(energy_wh: Interval, share: float, call: Call) -> Interval:
    """Widened downwards: SOC that a drive took back makes each point seem to hold more."""
    if not share:
        return energy_wh
    if share > WIDEST_ANSWER:
        raise _too_few_polls()
    message = "the vehicle may have been driven between two samples, and the interval allows for it"
    call.notes.warn(codes.WARNING_CODE_WEAK_EVIDENCE, "telemetry.time_s", message)
    return energy_wh._replace(lower=energy_wh.lower / (1 + share))


def _check_size(energy_wh: float, log: Log, rows: slice, pack: Pack) -> None:
    """With no rating, a vehicle's voltage or charger shows that an energy cannot be.

    So do readings that are each larger than the battery would be, as those of single rows are.
    """
    if energy_wh >= SMALLEST_TRACTION_WH or pack.nominal_energy_wh:
        return
    is_charged = log.meter_location in (METER_LOCATION_DC_OUTLET, METER_LOCATION_AC_SUPPLY)
    if log.voltage_v.size:
        is_large = log.voltage_v.item(0) > LOWEST_TRACTION_V
    else:
        is_large = not pack.nominal_capacity_ah and log.sampled_power_w is None
        is_large &= bool((log.energy_wh[rows][1:] > energy_wh).all())
    if is_charged or is_large:
        raise DeclinedError(
            "telemetry.energy_wh",
            f"gives a battery of {energy_wh:.3g} Wh, which no vehicle has; check that it is a "
            "running total, in watt-hours, or give battery.nominal_energy_wh",
            codes.ERROR_REASON_IMPLAUSIBLE_DATA,
        )


def _from_meter(
    fit: TickFit, session: Session, pack: Pack, call: Call, count_error: float = 0.0
) -> Interval:
    rated_wh = pack.nominal_energy_wh
    if rated_wh is None and pack.nominal_capacity_ah and pack.series_cell_count:
        rated_wh = pack.nominal_capacity_ah * pack.series_cell_count * TYPICAL_CELL_V
    check_against_rating(fit.per_soc, rated_wh, ENERGY, call)
    # A point of SOC holds more energy near full, by an amount that only the voltage would tell.
    off_centre = STEEPEST_VOLTAGE_RISE * abs(fit.middle_soc - 0.5)
    energy_wh = _interval(fit, session, math.hypot(off_centre, LOSS_ERROR, count_error))
    field = "telemetry.energy_wh"
    message = "the energy is as metered, with any losses between the meter and the cells"
    call.notes.warn(codes.WARNING_CODE_ASSUMPTION_MADE, field, message)
    if fit.resets:
        message = "the running energy fell back; the readings on either side were used apart"
        call.notes.warn(codes.WARNING_CODE_COUNTER_REPAIRED, field, message, fit.resets)
    return energy_wh


@kernel
def _typical_current_a(time_s: Floats, current_a: Floats) -> float:
    """The mean size of the current, by the charge that it moved."""
    gross = weighted = 0.0
    for row in range(1, len(time_s)):
        step_s = time_s[row] - time_s[row - 1]
        mean_a = (current_a[row] + current_a[row - 1]) / 2
        gross += abs(mean_a) * step_s
        weighted += mean_a**2 * step_s
    return weighted / gross


@kernel
def _voltage_line(charge_ah: Floats, voltage_v: Floats, capacity_ah: float) -> tuple[float, float]:
    """The mean voltage over the charge moved, and its rise over a whole unit of SOC."""
    moved_ah = charge_ah[-1] - charge_ah[0]
    mean_v = moment = 0.0
    for row in range(1, len(charge_ah)):
        share = (charge_ah[row] - charge_ah[row - 1]) / moved_ah
        place = ((charge_ah[row] + charge_ah[row - 1]) / 2 - charge_ah[0]) / moved_ah - 0.5
        middle_v = (voltage_v[row] + voltage_v[row - 1]) / 2
        mean_v += share * middle_v
        moment += share * middle_v * place
    return mean_v, 12 * moment * capacity_ah / moved_ah


def last_soc(log: Log, pack: Pack, call: Call) -> Interval:
    """The BMS's last SOC, carried to the last sample by the charge or energy moved since."""
    if log.current_a.size:
        count, rated = log.charge_ah, pack.nominal_capacity_ah
    else:
        count, rated = log.energy_wh, pack.nominal_energy_wh
    row, carried, stalled = _since_last_reading(log.soc, count, log.gap_before, rated or math.nan)
    if row < 0:
        raise DeclinedError(_FIELD, "is not logged; send the SOC that the BMS reports")
    if not abs(carried) <= 1:
        raise DeclinedError(
            _FIELD,
            "is missing at the end of the log, and the charge moved since is unknown; send it "
            "with the last sample, or give battery.nominal_capacity_ah",
        )
    value = float(log.soc[row]) + carried
    half_width = math.hypot(SOC_ERROR, CARRY_ERROR * carried)
    # A reading that stood still while charge moved may be stuck.
    reach = math.hypot(half_width, (1 + CARRY_ERROR) * min(abs(stalled), 1.0))
    below, above = (half_width, reach) if stalled > 0 else (reach, half_width)
    return Interval(value, value - below, value + above).clipped(0.0, 1.0)


@kernel
def _since_last_reading(
    soc: Floats, count: Floats, gap_before: Bools, per_soc: float
) -> tuple[int, float, float]:
    """The last row with an SOC, the SOC moved since, and that moved while the reading stood.

    The first is -1 if there is none, and the second NaN if it is unknown.
    """
    row, cut = len(soc) - 1, False
    while row >= 0 and not math.isfinite(soc[row]):
        row, cut = row - 1, cut or gap_before[row]
    if row < 0 or cut or len(count) == 0:
        return row, 0.0 if row == len(soc) - 1 else math.nan, 0.0
    start = since = row
    standing = True
    while start > 0 and not gap_before[start] and not abs(soc[start] - soc[row]) > 10 * POINT:
        start -= 1
        standing = standing and not abs(soc[start] - soc[row]) > 0
        if standing and soc[start] == soc[row]:
            since = start
    if not per_soc > 0 and abs(soc[row] - soc[start]) > 3 * POINT:
        per_soc = (count[row] - count[start]) / (soc[row] - soc[start])
    if not per_soc > 0:
        per_soc = math.nan
    moved = count[-1] - count[row]
    carried = 0.0 if row == len(soc) - 1 or moved == 0 else moved / per_soc
    stalled = (count[row] - count[since]) / per_soc
    return row, carried, stalled if math.isfinite(stalled) else 0.0


METHOD = LogMethod(
    code=METHOD_REPORTED_SOC,
    needs=("soc",),
    gives=("soc", "capacity_ah", "energy_wh"),
    estimate=lambda given: Answer(
        soc=last_soc(given.log, given.pack, given.call), relies_on_bms=True
    ),
    estimate_session=estimate,
    shared_fraction=SHARED_FRACTION,
    warm_up=warm_up,
)
