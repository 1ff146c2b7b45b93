"""The diagnosis of cells that goes with a capacity or an assessment."""

from cellgauge_services.core.errors import DeclinedError
from cellgauge_services.methods.cell_deviation.diagnosis import diagnose
from cellgauge_services.methods.cell_deviation.finding import Diagnosis
from cellgauge_services.methods.evidence import Evidence


def incidental_diagnosis(evidence: Evidence) -> Diagnosis:
    """Most logs are too short for one, so a refusal is news only if every cell was sent."""
    if evidence.log.has_cell_voltages:
        outcome = evidence.call.attempt(diagnose, evidence)
        if not isinstance(outcome, DeclinedError):
            return outcome
        if evidence.log.cell_ids:
            evidence.call.notes.warn_unset("findings", outcome)
    return Diagnosis([], [])
