"""Capacity, energy and resistance at the end of a log."""

from typing import NamedTuple

from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge_services.core.call import Notes
from cellgauge_services.core.errors import DeclinedError
from cellgauge_services.estimation import each_cell, policy, running, staleness, strings
from cellgauge_services.estimation.health import Health, health_of
from cellgauge_services.estimation.odd_cells import incidental_diagnosis
from cellgauge_services.estimation.pooling import sessions_worth_reading
from cellgauge_services.estimation.refusals import (
    VETOES,
    most_telling,
    no_session,
    soc_stands_still,
)
from cellgauge_services.estimation.results import MethodResults
from cellgauge_services.methods.answer import Answer, Imbalance, Resistance
from cellgauge_services.methods.cell_deviation.finding import Diagnosis
from cellgauge_services.methods.evidence import Evidence
from cellgauge_services.methods.method import LogMethod
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.signals.consistency import is_parked
from cellgauge_services.signals.log import CHARGE, Session
from cellgauge_services.signals.mains import why_absent

WANTED = ("capacity_ah", "energy_wh", "resistance", "imbalance")
METHODS = policy.giving(*WANTED)
ALWAYS = policy.giving("imbalance")
"""These run beside a requested method too."""

NO_EVIDENCE = (
    "cannot tell a capacity by itself; add the BMS's soc, or give a profile of the cell type "
    "(with current_a and voltage_v), or send a whole discharge from full to empty"
)


class SessionResult(NamedTuple):
    session: Session
    results: MethodResults
    notes: Notes


class Capacity(NamedTuple):
    health: Health
    resistance: Resistance | None
    imbalance: Imbalance | None
    unset: dict[str, object]
    """Why `capacity_ah` or `resistance_ohm` is missing."""
    results: MethodResults
    sessions: list[SessionResult]
    cells: list[Answer]
    weakest_cell: int | None
    """Its position among the log's cells."""
    diagnosis: Diagnosis


def estimate(evidence: Evidence, requested: LogMethod | None = None) -> Capacity:
    """From the requested method, or from all that apply.

    The call gets the warnings on the log. Those on its health and resistance are left to whoever
    gives these results, since a record may know better.
    """
    log, pack = evidence.log, evidence.pack
    if requested:
        methods = [requested, *policy.choose([m for m in ALWAYS if m is not requested], evidence)]
    else:
        methods = policy.choose(METHODS, evidence)
    results = running.run(methods, WANTED, evidence)
    if requested and requested not in results.answers:
        raise results.refusals.get(requested) or _no_capacity(results, evidence)
    health = health_of(results, pack, log.time_s.item(-1))
    capacity_ah, energy_wh = health.combined[:2]
    unset: dict[str, object] = {}
    if capacity_ah or energy_wh:
        running.warn_of_vetoes(results, evidence.call.notes)
        if not capacity_ah:
            unset["capacity_ah"] = f"current_a {why_absent('current_a', log.meter_location)}"
    elif not requested or "capacity_ah" in requested.gives:
        unset["capacity_ah"] = refusal = _no_capacity(results, evidence)
        if not _is_worth_a_partial_answer(results, refusal, evidence):
            raise refusal
    if (resistance := _resistance(results, evidence)) is None:
        unset["resistance_ohm"] = _no_resistance(results, evidence)
    imbalance = next((a.imbalance for a in results.answers.values() if a.imbalance), None)
    imbalance = imbalance and strings.with_recoverable(imbalance, capacity_ah, evidence)
    whole = Answer(capacity_ah, resistance, energy_wh, imbalance=imbalance)
    cells = each_cell.estimate(evidence, results, whole)
    diagnosis = incidental_diagnosis(evidence)
    weakest = each_cell.weakest(cells, diagnosis) if cells else None
    if cells and weakest is None:
        evidence.call.notes.warn_unset(
            "weakest_cell_id", "no cell is clearly weaker than the others"
        )
    return Capacity(
        health,
        resistance,
        imbalance,
        {name: results.cause_of_unset(name) or cause for name, cause in unset.items()},
        results,
        _by_session(results, evidence),
        cells,
        weakest,
        diagnosis,
    )


def warn_of_results(capacity: Capacity, end_s: float, notes: Notes) -> None:
    """The warnings that go with a log's own health and resistance. It ends at `end_s`."""
    notes.adopt(capacity.health.notes)
    for field, cause in capacity.unset.items():
        notes.warn_unset(field, cause)
    if capacity.resistance:
        warn_of_resistance(capacity.resistance, end_s, notes)


def warn_of_resistance(resistance: Resistance, end_s: float, notes: Notes) -> None:
    if resistance.pulse_duration_s is None:
        message = "The calibration did not state the pulse length of its resistances."
        notes.warn(codes.WARNING_CODE_PULSE_DURATION_UNKNOWN, "resistance_ohm", message)
    staleness.warn_if_old(resistance, end_s, notes)


def _by_session(results: MethodResults, evidence: Evidence) -> list[SessionResult]:
    sessions = [
        SessionResult(s, MethodResults(WANTED), Notes()) for s in sessions_worth_reading(evidence)
    ]
    for method, readings in results.readings.items():
        for session, reading in zip(sessions, readings, strict=True):
            if reading.answer:
                session.results.answers[method] = reading.answer
                session.notes.adopt(reading.notes)
            elif reading.refusal:
                session.results.refusals[method] = reading.refusal
    return sessions


def _no_capacity(results: MethodResults, evidence: Evidence) -> DeclinedError:
    log = evidence.log
    if not (log.current_a.size or log.soc.size):
        problem = why_absent("current_a", log.meter_location)
        return DeclinedError(
            "telemetry.current_a",
            f"{problem}; send the battery's, or soc with energy_wh or power_w",
        )
    if is_parked(log) and not any(each.reason in VETOES for each in results.refusals.values()):
        return soc_stands_still(evidence)
    if not evidence.sessions:
        return no_session()
    if any("capacity_ah" in method.gives for method in results.answers):
        return DeclinedError("telemetry", "shows no indicator that the profile maps to capacity")
    causes = running.causes(results, evidence.is_requested, "capacity_ah")
    return most_telling(causes) if causes else DeclinedError("telemetry", NO_EVIDENCE)


def _is_worth_a_partial_answer(
    results: MethodResults, refusal: DeclinedError, evidence: Evidence
) -> bool:
    """Not if the log is suspect, nor if it is plainly a charge that was sent for its capacity."""
    if any(method.section for method in results.answers):
        return True
    if not results.answers or refusal.reason in VETOES:
        return False
    return not (evidence.log.soc.size and all(s.direction == CHARGE for s in evidence.sessions))


def _resistance(results: MethodResults, evidence: Evidence) -> Resistance | None:
    """The best method's alone, since resistances of different durations must not be mixed."""
    for method, answer in results.answers.items():
        if answer.resistance:
            is_fit = method.section or evidence.is_requested or not _is_calibrated(evidence.pack)
            return answer.resistance if is_fit else None
    return None


def _no_resistance(results: MethodResults, evidence: Evidence) -> object:
    if any(answer.resistance for answer in results.answers.values()):
        return "the profile's own could not be read; method_estimates has one from current steps"
    for method, refusal in results.refusals.items():
        if method.gives[0] == "resistance":
            return refusal
    if evidence.is_requested:
        return "this method, with this profile, gives none"
    return "it needs current_a and voltage_v"


def _is_calibrated(pack: Pack) -> bool:
    return pack.profile is not None and any(method.has_resistance(pack) for method in METHODS)
