"""The diagnosis of cells that goes with a capacity or an assessment."""

from cellgauge_services.core.errors import DeclinedError
from cellgauge_services.estimation import table
from cellgauge_services.methods.cell_deviation.finding import Diagnosis
from cellgauge_services.methods.evidence import Evidence
from cellgauge_services.methods.method import Method

METHOD: Method[Evidence, Diagnosis] = table.giving("findings")[0]


def incidental_diagnosis(evidence: Evidence) -> Diagnosis:
    """Most logs are too short for one, so a refusal is news only if every cell was sent."""
    assert METHOD.estimate is not None
    if METHOD.applies(evidence):
        outcome = evidence.call.attempt(METHOD.estimate, evidence)
        if not isinstance(outcome, DeclinedError):
            return outcome
        if evidence.log.cell_ids:
            evidence.call.notes.warn_unset("findings", outcome)
    return Diagnosis([], [])
