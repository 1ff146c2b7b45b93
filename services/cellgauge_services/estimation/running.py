"""Runs the chosen methods over a log. State and capacity both come this way."""

from collections.abc import Sequence

from cellgauge_services.core.call import Notes
from cellgauge_services.core.errors import DeclinedError
from cellgauge_services.estimation import allowances, policy, pooling, strings
from cellgauge_services.estimation.refusals import VETOES, warn_of_veto
from cellgauge_services.estimation.results import MethodResults
from cellgauge_services.methods import reported_soc
from cellgauge_services.methods.answer import Answer
from cellgauge_services.methods.evidence import Evidence
from cellgauge_services.methods.method import LogMethod
from cellgauge_services.models.soc_corrections import NO_LEGS, add_legs


def run(
    methods: Sequence[LogMethod],
    wanted: Sequence[str],
    evidence: Evidence,
    resumed: Evidence | None = None,
) -> MethodResults:
    """What each method makes of the log, where that is among the `wanted` results.

    `resumed` is the same log with the earlier rows that a resume token holds.
    """
    results = MethodResults(wanted)
    for method in methods:
        if policy.may_give(method, wanted, evidence) and not policy.is_ruled_out(method, results):
            _run(method, resumed if resumed and method.resumes else evidence, results)
    policy.drop_overtaken(results)
    bms = results.answers.get(reported_soc.METHOD)
    if bms and bms.capacity_ah and not evidence.is_requested:
        results.legs = add_legs(NO_LEGS, evidence.log, bms.capacity_ah.value)
    strings.allow_for_unequal_cells(results, evidence)
    return results


def causes(results: MethodResults, is_requested: bool, result: str = "") -> list[DeclinedError]:
    """The refusals that are worth telling: all, or those of methods that give `result`."""
    told = results.refusals.items() if is_requested else policy.refusals_to_tell(results)
    return [refusal for method, refusal in told if not result or result in method.gives]


def warn_of_vetoes(results: MethodResults, notes: Notes) -> None:
    for method, refusal in policy.refusals_to_tell(results):
        if refusal.reason in VETOES and method.code not in policy.CHECKED_METHOD:
            warn_of_veto(notes, refusal)


def _run(method: LogMethod, evidence: Evidence, results: MethodResults) -> None:
    """Only a method whose answer is wanted leaves its warnings behind."""
    call, wanted, notes = evidence.call, results.wanted, Notes()
    outcomes: list[Answer | DeclinedError] = []
    if method.estimate and (method.gives[0] in wanted or not method.estimate_session):
        outcome = call.run_apart(notes, call.attempt, method.estimate, evidence)
        if isinstance(outcome, Answer):
            outcome = allowances.allow_for_log(outcome, evidence.log, notes)
            outcome = outcome._replace(is_misfit=True) if notes.is_misfit else outcome
        outcomes.append(outcome)
    if method.estimate_session and "capacity_ah" in wanted:
        results.readings[method] = readings = pooling.read_sessions(method, evidence)
        outcomes.append(pooling.pool(method, readings, evidence, notes))
    answers = [o for o in outcomes if isinstance(o, Answer) and any(map(o.holds, wanted))]
    if refusals := [outcome for outcome in outcomes if isinstance(outcome, DeclinedError)]:
        results.refusals[method] = refusals[-1 if method.gives[0] not in wanted else 0]
    if not answers:
        return
    answer = answers[0] if len(answers) == 1 else answers[1]._replace(soc=answers[0].soc)
    if answer.soh and (nominal_ah := evidence.pack.nominal_capacity_ah):
        answer = answer._replace(capacity_ah=answer.soh.scaled(nominal_ah))
    results.answers[method] = answer
    call.notes.adopt(notes)
