"""One answer for a log, from every method that applies."""

from dataclasses import dataclass

from cellgauge.v1 import common_pb2 as common
from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge.v1.indicator_model_pb2 import Indicator
from cellgauge_services.core.call import Call, Notes
from cellgauge_services.core.errors import DeclinedError
from cellgauge_services.estimation import attempts, each_cell
from cellgauge_services.estimation.attempts import VETOES, Method, attempt
from cellgauge_services.estimation.capacity_methods import CALIBRATED, session_methods
from cellgauge_services.estimation.pooling import Survey, merged, survey
from cellgauge_services.methods.answer import CapacityAnswer, Resistance
from cellgauge_services.methods.cell_spread.cells import Imbalance, imbalance
from cellgauge_services.methods.current_step import estimation as current_steps
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.signals.log import CHARGE, Log, Session
from cellgauge_services.signals.sessions import find_sessions

STEP, SPREAD = common.METHOD_CURRENT_STEP, common.METHOD_CELL_SPREAD
NO_EVIDENCE = (
    "cannot tell a capacity by itself; add the BMS's soc, or give a profile of the cell type "
    "(with current_a and voltage_v), or send a whole discharge from full to empty"
)


@dataclass(slots=True)
class Result:
    method: Method
    answer: CapacityAnswer
    survey: Survey
    imbalance: Imbalance | None
    cells: list[CapacityAnswer]


def estimate(
    log: Log, pack: Pack, call: Call, method: Method, indicator: Indicator.ValueType
) -> Result:
    notes = call.notes
    sessions = find_sessions(log, pack)
    methods = session_methods(method, indicator, log, pack)
    found = survey(log, sessions, methods, pack, call)
    answers = found.answers
    capacity_ah = merged([a.capacity_ah for a in answers.values()], "capacity_ah", notes)
    energy_wh = merged([a.energy_wh for a in answers.values()], "energy_wh", notes)
    spread = imbalance(log, pack) if log.cell_voltage_min_v.size or log.cell_ids else None
    refusal = None
    if not (capacity_ah or energy_wh) and method not in (STEP, SPREAD):
        refusal = _no_capacity(found, sessions, log, method)
        if not answers and (method or not _worth_a_partial_answer(refusal, log, sessions)):
            raise refusal
    if method in (common.METHOD_UNSPECIFIED, STEP):
        _add_steps(found, log, pack, call)
    if not answers and (spread is None or method == STEP):
        raise refusal or found.refusals.get(STEP) or _no_cell_voltages()
    resistance = _resistance(found, pack, method, notes)
    if not capacity_ah and method not in (STEP, SPREAD):
        attempts.warn_unset(notes, "capacity_ah", refusal or "it needs current_a")
    if not method and not refusal:
        for objection in found.refusals.values():
            if objection.reason in VETOES:
                attempts.warn_of_veto(notes, objection)
    answer = CapacityAnswer(capacity_ah, resistance, energy_wh)
    cells = each_cell.estimate(log, sessions, methods, found, answer, pack, call)
    return Result(method_of(answers), answer, found, spread, cells)


def method_of(answers: dict[Method, CapacityAnswer]) -> Method:
    """The method behind the capacity or, with none, behind the first result given."""
    names = [name for name, answer in answers.items() if answer.capacity_ah]
    return common.METHOD_COMBINED if len(names) > 1 else next(iter(names or answers), SPREAD)


def _no_capacity(found: Survey, sessions: list[Session], log: Log, method: Method) -> DeclinedError:
    if not (log.current_a.size or log.soc.size):
        return DeclinedError(
            "telemetry.current_a", "is not logged; send it, or soc with energy_wh or power_w"
        )
    if not sessions:
        return DeclinedError(
            "telemetry",
            "holds no charge or discharge, only rest or lone samples; send a stretch over which "
            "current_a flows, best 30 points of SOC or more",
        )
    # That a session is not a full cycle is no news, unless that method was asked for.
    refusals = [
        refusal
        for name, refusal in found.refusals.items()
        if method or name != common.METHOD_FULL_CYCLE or refusal.reason in VETOES
    ]
    if found.answers:
        return DeclinedError("telemetry", "shows no indicator that the profile maps to capacity")
    return attempts.most_telling(refusals) if refusals else DeclinedError("telemetry", NO_EVIDENCE)


def _worth_a_partial_answer(refusal: DeclinedError, log: Log, sessions: list[Session]) -> bool:
    """Not if the log is suspect, nor if it is plainly a charge that was sent for its capacity."""
    if refusal.reason in VETOES:
        return False
    return not (log.soc.size and all(session.direction == CHARGE for session in sessions))


def _add_steps(found: Survey, log: Log, pack: Pack, call: Call) -> None:
    outcome = attempt(call, current_steps.estimate, log, pack, call)
    if isinstance(outcome, DeclinedError):
        found.refusals[STEP] = outcome
    else:
        found.answers[STEP] = CapacityAnswer(resistance=outcome)


def _no_cell_voltages() -> DeclinedError:
    return DeclinedError(
        "telemetry.cell_voltage_min_v",
        "is not logged; send it with cell_voltage_max_v, or send cell_voltages",
    )


def _resistance(found: Survey, pack: Pack, method: Method, notes: Notes) -> Resistance | None:
    """The calibrated resistance where the profile has one, since durations must not be mixed."""
    for name in CALIBRATED:
        if name in found.answers and (resistance := found.answers[name].resistance):
            if resistance.pulse_duration_s is None:
                message = "The calibration did not state the pulse length of its resistances."
                notes.warn(codes.WARNING_CODE_PULSE_DURATION_UNKNOWN, "resistance_ohm", message)
            return resistance
    cause: object = found.refusals.get(STEP, "this method, with this profile, gives none")
    if STEP in found.answers:
        if method or not _has_calibrated_resistance(pack):
            return found.answers[STEP].resistance
        cause = "the profile's own could not be read; method_estimates has one from current steps"
    if (codes.WARNING_CODE_RESULT_UNAVAILABLE, "resistance_ohm") not in notes.warnings:
        attempts.warn_unset(notes, "resistance_ohm", cause)
    return None


def _has_calibrated_resistance(pack: Pack) -> bool:
    if pack.profile is None:
        return False
    profile = pack.profile.message
    sets = (profile.curves.charge, profile.curves.discharge)
    return any(curves.HasField("resistance_spread") for curves in sets) or bool(
        profile.charge_indicators.resistance_fits
    )
