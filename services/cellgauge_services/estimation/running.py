"""Chooses the methods for a log, and runs them. State and capacity both come this way."""

from collections.abc import Sequence

from cellgauge.v1.diagnostics_pb2 import ERROR_REASON_UNLIKE_PROFILE
from cellgauge_services.core.call import Notes
from cellgauge_services.core.errors import DeclinedError
from cellgauge_services.estimation import allowances, pooling, staleness, strings
from cellgauge_services.estimation.findings import Findings
from cellgauge_services.estimation.refusals import VETOES
from cellgauge_services.methods.answer import Answer
from cellgauge_services.methods.evidence import Evidence
from cellgauge_services.methods.method import LogMethod


def choose(offered: Sequence[LogMethod], evidence: Evidence) -> list[LogMethod]:
    """The methods whose inputs are there, best first."""
    log, pack = evidence.log, evidence.pack
    chosen = []
    for method in offered:
        if method.section and not pack.has(method.section.name):
            continue
        for column in method.needs:
            if not getattr(log, column).size:
                break
        else:
            if method.applies(evidence):
                chosen.append(method)
    return chosen


def run(
    methods: Sequence[LogMethod],
    wanted: Sequence[str],
    evidence: Evidence,
    resumed: Evidence | None = None,
) -> Findings:
    """What each method makes of the log, where that is among the `wanted` results.

    `resumed` is the same log with the earlier rows that a resume token holds.
    """
    found = Findings(wanted)
    leaders = [method for method in methods if method.leads(evidence)]
    for method in (*leaders, *(method for method in methods if method not in leaders)):
        if not _is_left_out(method, leaders, found):
            _run(method, resumed if resumed and method.resumes else evidence, found)
    staleness.drop_overtaken(found)
    strings.allow_for_unequal_cells(found, evidence)
    return found


def _is_left_out(method: LogMethod, leaders: list[LogMethod], found: Findings) -> bool:
    for leader in leaders:
        if leader in found.answers and method.code in leader.yields_to:
            return True
    for better, refusal in found.refusals.items():
        # It would read the same suspect voltage as the better method, and not notice.
        if better.code in method.yields_to and refusal.reason in VETOES:
            return True
        if better.code in method.overruled_by and refusal.reason == ERROR_REASON_UNLIKE_PROFILE:
            return True
    return False


def _run(method: LogMethod, evidence: Evidence, found: Findings) -> None:
    """Only a method whose answer is wanted leaves its warnings behind."""
    call, wanted, notes = evidence.call, found.wanted, Notes()
    outcomes: list[Answer | DeclinedError] = []
    if method.estimate and (method.gives[0] in wanted or not method.estimate_session):
        outcome = call.run_apart(notes, call.attempt, method.estimate, evidence)
        if isinstance(outcome, Answer):
            outcome = allowances.allow_for_log(outcome, evidence.log, notes)
        outcomes.append(outcome)
    if method.estimate_session and "capacity_ah" in wanted:
        found.readings[method] = readings = pooling.read_sessions(method, evidence)
        outcomes.append(pooling.pool(method, readings, evidence, notes))
    answers = [o for o in outcomes if isinstance(o, Answer) and any(map(o.holds, wanted))]
    if refusals := [outcome for outcome in outcomes if isinstance(outcome, DeclinedError)]:
        found.refusals[method] = refusals[-1 if method.gives[0] not in wanted else 0]
    if not answers:
        return
    answer = answers[0] if len(answers) == 1 else answers[1]._replace(soc=answers[0].soc)
    if answer.soh and (nominal_ah := evidence.pack.nominal_capacity_ah):
        answer = answer._replace(capacity_ah=answer.soh.scaled(nominal_ah))
    found.add(method, answer, notes)
    if notes.warnings:
        for result, field in _FIELDS.items():
            if result not in wanted:
                notes.forget_unset(field)
    call.notes.adopt(notes)


_FIELDS = {"soc": "soc", "age_cycles": "age_cycles", "resistance": "resistance_ohm"}
"""The results that only some responses hold, with their names there."""
