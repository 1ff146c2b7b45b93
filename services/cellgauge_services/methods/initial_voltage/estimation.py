"""SOH and age from V0+, the voltage as a discharge from full begins (Kong et al., section 4.1)."""

from dataclasses import dataclass
from math import hypot, sqrt
from typing import NamedTuple

import numpy as np

from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge.v1.profile_pb2 import Profile
from cellgauge.v1.state_model_pb2 import InitialVoltageLine
from cellgauge_services.calibration.fits import Band, Quadratic
from cellgauge_services.calibration.ranges import (
    TYPICAL_OVERPOTENTIAL_V,
    Conditions,
    describe,
    distance_past,
    outside,
    read_range,
    warn_outside,
)
from cellgauge_services.core.call import Notes
from cellgauge_services.core.errors import DeclinedError, InvalidProfileError
from cellgauge_services.core.intervals import Interval
from cellgauge_services.methods.answer import Answer
from cellgauge_services.methods.evidence import Evidence
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.signals.log import DISCHARGE, Log, Session
from cellgauge_services.signals.steady import constant_current

FIELD = "battery.profile.initial_voltage"
MOST_DISCHARGES = 200

# Assumed: when a discharge counts as starting from full. A shortfall widens the intervals.
RELAXATION_V = 0.03  # How far a full cell at rest may lie from the voltage that ended its charge.
NOT_FULL_V = 0.1  # A discharge with a larger shortfall is not used.
FULL_C_RATE = 0.15  # A charge that tapered to this at the full voltage has filled the cell.
FULL_SOC = 0.98  # For a log that opens with the discharge.
# Assumed: past any of these, a discharge is not used.
CURRENT_MARGIN = 0.1  # A share of the calibrated current.
RAMP_S = 2.0  # For the load to come up.
LATEST_S = 65.0  # From the profile's delay to the first sample under load.


@dataclass(frozen=True, slots=True)
class InitialVoltageFits:
    conditions: Conditions
    delay_s: float
    full_voltage_v: float
    fits: dict[str, Quadratic]
    """By the result that each gives from V0+: `soh`, `age_cycles` or both."""


class InitialVoltage(NamedTuple):
    voltage_v: float
    error_v: float
    current_a: float
    temperature_c: float | None


def load(profile: Profile) -> InitialVoltageFits:
    section, fits = profile.initial_voltage, {}
    if section.HasField("soh"):
        fits["soh"] = Quadratic.load(section.soh, f"{FIELD}.soh")
    if section.HasField("age"):
        fits["age_cycles"] = _invert(section.age)
    if not fits or section.delay_s < 0 or section.full_voltage_v <= 0:
        raise InvalidProfileError(
            FIELD, "needs soh or age, a full voltage and no negative delay; calibrate it again"
        )
    conditions = Conditions.load(section.conditions, FIELD, CURRENT_MARGIN)
    return InitialVoltageFits(conditions, section.delay_s, section.full_voltage_v, fits)


def _invert(line: InitialVoltageLine) -> Quadratic:
    """Eq. 2, solved for the age."""
    if line.change_v_per_cycle > -1e-12:
        raise InvalidProfileError(f"{FIELD}.age.change_v_per_cycle", "must be below zero")
    return Quadratic(
        -line.new_cell_v / line.change_v_per_cycle,
        1 / line.change_v_per_cycle,
        0.0,
        read_range(line.voltage_v, f"{FIELD}.age.voltage_v"),
        Band.load(line.error_band, f"{FIELD}.age.error_band"),
    )


def read_initial_voltage(
    discharge: Log, onset_s: float | None, delay_s: float
) -> InitialVoltage | None:
    """V0+ at `delay_s` after the onset; None if it is not logged, or the load was not steady.

    Just after a step of current, voltage falls about as the root of time. That law fills in
    between samples, and before the first.
    """
    first_s = discharge.time_s.item(0)
    if onset_s is None:
        # The load came on at some time within the step before the first sample.
        step_s = discharge.time_s.item(1) - first_s if len(discharge) > 1 else delay_s
        onset_s = first_s - min(step_s, delay_s)
    elapsed_s = discharge.time_s - onset_s
    stop = min(max(int(np.searchsorted(elapsed_s, delay_s)) + 1, 2), len(discharge))
    if elapsed_s[0] > delay_s + LATEST_S or elapsed_s[stop - 1] < 0.9 * delay_s:
        return None
    current_a = -discharge.current_a.item(stop - 1)
    ramp = int(np.searchsorted(elapsed_s, elapsed_s[0] + RAMP_S))
    loaded = min(ramp, max(stop - 2, 0))
    steady_from, _ = constant_current(discharge.current_a, discharge.gap_before, stop - 1, loaded)
    if current_a <= 0 or steady_from > loaded:
        return None
    voltage_v, error_v = discharge.voltage_v.item(max(stop - 2, 0)), 0.0
    if stop > 1:
        earlier, later = sqrt(elapsed_s[stop - 2]), sqrt(elapsed_s[stop - 1])
        slope = (discharge.voltage_v.item(stop - 1) - voltage_v) / max(later - earlier, 1e-9)
        shift_v = slope * (sqrt(delay_s) - earlier)
        error_v = abs(shift_v) if sqrt(delay_s) < earlier else 0.0
        voltage_v += shift_v if delay_s else 0.0
    temperature_c = discharge.mean_temperature_c(0, stop)
    return InitialVoltage(voltage_v, error_v, current_a, temperature_c)


def warm_up() -> None:
    constant_current(np.ones(1), np.ones(1, np.bool_), 0, 0)


def estimate(given: Evidence) -> Answer:
    """SOH and age from the log's latest discharge from full.

    For a caller who asked for this method by name, a log that opens with a discharge is taken to
    start from full.
    """
    log, pack, notes = given.log, given.pack, given.call.notes
    model = pack.model("initial_voltage", load, "CalibrateState")
    if not (log.current_a.size and log.voltage_v.size):
        raise DeclinedError("telemetry", "needs current_a and voltage_v for this method")
    log = log.per_cell(pack)
    found, shortfall_v = _latest_from_full(model, log, given.sessions, pack, given.is_requested)
    change = model.conditions.check(found.current_a, found.temperature_c, pack.parallel, notes)
    if shortfall_v is None:
        message = "The log opens with the discharge, which was taken to have just begun from full."
        notes.warn(codes.WARNING_CODE_ASSUMPTION_MADE, "telemetry", message)
    elif shortfall_v:
        warn_outside(notes, "telemetry.soc", "The battery was not quite full")
    overpotential_v = max(model.full_voltage_v - found.voltage_v, TYPICAL_OVERPOTENTIAL_V)
    error_v = hypot(found.error_v, change * overpotential_v, 2 * (shortfall_v or 0.0))
    return _answer(model, found.voltage_v, error_v, pack.series, notes)


def _latest_from_full(
    model: InitialVoltageFits, log: Log, sessions: list[Session], pack: Pack, assume_full: bool
) -> tuple[InitialVoltage, float | None]:
    """V0+, and by how many volts the cell fell short of full; None if that was assumed."""
    for index in range(len(sessions))[: -MOST_DISCHARGES - 1 : -1]:
        session = sessions[index]
        if session.direction != DISCHARGE:
            continue
        before = sessions[index - 1] if index else None
        shortfall_v = _shortfall_v(model, log, session, before, pack.cell_capacity_ah)
        if (shortfall_v is None and not assume_full) or (shortfall_v or 0.0) > NOT_FULL_V:
            continue
        onset_s = None if _opens(log, session) else log.time_s.item(session.start - 1)
        rows = log.rows(session.start, session.stop)
        if found := read_initial_voltage(rows, onset_s, model.delay_s):
            return found, shortfall_v
    raise DeclinedError(
        "telemetry",
        "shows no steady discharge beginning from full; this method needs a sample at rest near "
        f"{model.full_voltage_v * pack.series:.4g} V, then the first "
        f"{max(model.delay_s, 1):.0f} s under load",
    )


def _opens(log: Log, session: Session) -> bool:
    """Whether nothing is known of the moment before the session."""
    return session.start == 0 or bool(log.gap_before[session.start])


def _shortfall_v(
    model: InitialVoltageFits, log: Log, session: Session, before: Session | None, nominal_ah: float
) -> float | None:
    """How far below full the discharge began, in volts; None if the log opens with it."""
    if _opens(log, session):
        soc = log.soc.item(session.start) if log.soc.size else np.nan
        return None if np.isnan(soc) else 0.0 if soc >= FULL_SOC else np.inf
    if log.current_a[session.start - 1] < -0.02 * nominal_ah:
        return np.inf
    if before and before.direction != DISCHARGE:
        end = before.stop - 1
        if (
            log.voltage_v[end] >= model.full_voltage_v - RELAXATION_V
            and log.current_a[end] <= FULL_C_RATE * nominal_ah
            and not log.gap_before[before.stop : session.start].any()
        ):
            return 0.0
    if not session.from_rest:
        return np.inf
    full_v = (model.full_voltage_v - RELAXATION_V, model.full_voltage_v + RELAXATION_V)
    return distance_past(log.voltage_v.item(session.start - 1), full_v)


def _answer(
    model: InitialVoltageFits, voltage_v: float, error_v: float, series: int, notes: Notes
) -> Answer:
    reached = {name: fit for name, fit in model.fits.items() if fit.reaches(voltage_v)}
    found = f"{voltage_v * series:.5g} V"
    if not reached:
        known = describe(next(iter(model.fits.values())).input_range, "V", series)
        raise outside(
            "telemetry.voltage_v", f"gives a V0+ of {found}, and the profile covers {known}"
        )
    results: dict[str, Interval] = {}
    unset: tuple[tuple[str, str], ...] = ()
    for name in ("soh", "age_cycles"):
        if fit := reached.get(name):
            results[name] = fit.estimate(voltage_v, error_v).clipped()
            if distance_past(voltage_v, fit.input_range) > 1e-9:
                known = describe(fit.input_range, "V", series)
                problem = f"V0+, {found}, is just past the calibrated {known}"
                warn_outside(notes, "telemetry.voltage_v", problem)
        else:
            unset += ((name, f"the profile has no fit that gives it from a V0+ of {found}"),)
    return Answer(soh=results.get("soh"), age_cycles=results.get("age_cycles"), unset=unset)
