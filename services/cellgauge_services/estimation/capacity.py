"""Capacity, energy and resistance at the end of a log."""

from typing import NamedTuple

from cellgauge.v1 import common_pb2 as common
from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge_services.core.call import Call, Notes
from cellgauge_services.core.errors import DeclinedError
from cellgauge_services.estimation import each_cell, running, strings, table
from cellgauge_services.estimation.bms import Checked, merge_and_check
from cellgauge_services.estimation.findings import Findings
from cellgauge_services.estimation.odd_cells import incidental_diagnosis
from cellgauge_services.estimation.pooling import sessions_worth_reading
from cellgauge_services.estimation.rating import question_rating
from cellgauge_services.estimation.refusals import (
    VETOES,
    most_telling,
    no_session,
    soc_stands_still,
)
from cellgauge_services.methods.answer import Answer, Resistance
from cellgauge_services.methods.cell_deviation.finding import Diagnosis
from cellgauge_services.methods.evidence import Evidence
from cellgauge_services.methods.method import Code, LogMethod
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.signals.consistency import is_parked
from cellgauge_services.signals.log import CHARGE, Log, Session
from cellgauge_services.signals.mains import why_absent

WANTED = ("capacity_ah", "energy_wh", "resistance", "imbalance")
METHODS: list[LogMethod] = table.giving(*WANTED)
ALWAYS: list[LogMethod] = table.giving("imbalance")
"""These run beside a requested method too."""

NO_EVIDENCE = (
    "cannot tell a capacity by itself; add the BMS's soc, or give a profile of the cell type "
    "(with current_a and voltage_v), or send a whole discharge from full to empty"
)


class SessionResult(NamedTuple):
    session: Session
    found: Findings
    notes: Notes


class Capacity(NamedTuple):
    answer: Answer
    found: Findings
    sessions: list[SessionResult]
    cells: list[Answer]
    checked: Checked
    diagnosis: Diagnosis


def estimate(log: Log, pack: Pack, call: Call, requested: LogMethod | None) -> Capacity:
    """From the requested method, or from all that apply."""
    notes, evidence = call.notes, Evidence(log, pack, call, requested is not None)
    if requested:
        methods = [requested, *running.choose([m for m in ALWAYS if m is not requested], evidence)]
    else:
        methods = running.choose(METHODS, evidence)
    found = running.run(methods, WANTED, evidence)
    checked = merge_and_check(found, pack, "capacity_ah", notes)
    capacity_ah, energy_wh = checked.capacity_ah, checked.energy_wh
    if requested and requested not in found.answers:
        raise found.refusals.get(requested) or _no_capacity(found, evidence)
    if capacity_ah or energy_wh:
        found.warn_of_vetoes(notes)
        if not capacity_ah:
            notes.warn_unset(
                "capacity_ah", f"current_a {why_absent('current_a', log.meter_location)}"
            )
    elif not requested or "capacity_ah" in requested.gives:
        refusal = _no_capacity(found, evidence)
        if not _is_worth_a_partial_answer(found, refusal, evidence):
            raise refusal
        notes.warn_unset("capacity_ah", refusal)
    question_rating(capacity_ah, energy_wh, found, pack, notes)
    imbalance = next((a.imbalance for a in found.answers.values() if a.imbalance), None)
    imbalance = imbalance and strings.with_recoverable(imbalance, capacity_ah, evidence)
    answer = Answer(capacity_ah, _resistance(found, evidence), energy_wh, imbalance=imbalance)
    cells = each_cell.estimate(evidence, found, answer)
    diagnosis = incidental_diagnosis(evidence)
    return Capacity(answer, found, _by_session(found, evidence), cells, checked, diagnosis)


def method_of(found: Findings) -> Code:
    """The method behind the capacity or, with none, behind the first result given."""
    methods = [m for m, a in found.answers.items() if a.capacity_ah and not found.is_check(m)]
    return common.METHOD_COMBINED if len(methods) > 1 else next(iter(methods or found.answers)).code


def _by_session(found: Findings, evidence: Evidence) -> list[SessionResult]:
    results = [
        SessionResult(s, Findings(WANTED), Notes()) for s in sessions_worth_reading(evidence)
    ]
    for method, readings in found.readings.items():
        for result, reading in zip(results, readings, strict=True):
            if reading.answer:
                result.found.add(method, reading.answer, reading.notes)
                result.notes.adopt(reading.notes)
            elif reading.refusal:
                result.found.refusals[method] = reading.refusal
    return results


def _no_capacity(found: Findings, evidence: Evidence) -> DeclinedError:
    log = evidence.log
    if not (log.current_a.size or log.soc.size):
        problem = why_absent("current_a", log.meter_location)
        return DeclinedError(
            "telemetry.current_a",
            f"{problem}; send the battery's, or soc with energy_wh or power_w",
        )
    if is_parked(log) and not any(refusal.reason in VETOES for refusal in found.refusals.values()):
        return soc_stands_still(evidence)
    if not evidence.sessions:
        return no_session()
    if any("capacity_ah" in method.gives for method in found.answers):
        return DeclinedError("telemetry", "shows no indicator that the profile maps to capacity")
    causes = found.causes(evidence.is_requested, "capacity_ah")
    return most_telling(causes) if causes else DeclinedError("telemetry", NO_EVIDENCE)


def _is_worth_a_partial_answer(found: Findings, refusal: DeclinedError, evidence: Evidence) -> bool:
    """Not if the log is suspect, nor if it is plainly a charge that was sent for its capacity."""
    if any(method.section for method in found.answers):
        return True
    if not found.answers or refusal.reason in VETOES:
        return False
    return not (evidence.log.soc.size and all(s.direction == CHARGE for s in evidence.sessions))


def _resistance(found: Findings, evidence: Evidence) -> Resistance | None:
    """The best method's alone, since resistances of different durations must not be mixed."""
    notes = evidence.call.notes
    for method, answer in found.answers.items():
        if not (resistance := answer.resistance):
            continue
        if method.section or evidence.is_requested or not _has_own_resistance(evidence.pack):
            if resistance.pulse_duration_s is None:
                message = "The calibration did not state the pulse length of its resistances."
                notes.warn(codes.WARNING_CODE_PULSE_DURATION_UNKNOWN, "resistance_ohm", message)
            return resistance
        cause = "the profile's own could not be read; method_estimates has one from current steps"
        notes.warn_unset("resistance_ohm", cause)
        return None
    causes = [r for method, r in found.refusals.items() if method.gives[0] == "resistance"]
    notes.warn_unset("resistance_ohm", causes[0] if causes else _no_resistance(evidence))
    return None


def _no_resistance(evidence: Evidence) -> str:
    if evidence.is_requested:
        return "this method, with this profile, gives none"
    return "it needs current_a and voltage_v"


def _has_own_resistance(pack: Pack) -> bool:
    return pack.profile is not None and any(method.has_resistance(pack) for method in METHODS)
