"""Odd cells, lost material and what would make a battery last, in sentences and rows."""

from collections.abc import Sequence

from cellgauge.v1.diagnosis_service_pb2 import DiagnoseElectrodesResponse
from cellgauge.v1.finding_pb2 import Finding, FindingKind
from cellgauge.v1.lifetime_service_pb2 import PredictLifetimeResponse, WhatIfResult
from cellgauge_cli.display import words
from cellgauge_cli.display.terminal import print_list, say

NO_SAFETY_SYSTEM = "These findings are advice for maintenance, and no safety system."
LOSSES = {
    "lithium_loss": "lithium",
    "negative_material_loss": "negative electrode",
    "positive_material_loss": "positive electrode",
}
BEST_CHANGES = 2
GAINED_YEARS = words.Unit("years", most_decimals=1)


def kind_words(finding: Finding) -> str:
    return words.enum_words(FindingKind, finding.kind).replace("self ", "self-")


def brief(findings: Sequence[Finding]) -> str:
    """Such as `cell 82: self-discharge; 6 cells: low charge`."""

    def where(finding: Finding) -> str:
        if finding.group_cell_ids:
            return f"{len(finding.group_cell_ids)} cells: "
        return f"cell {finding.cell_id}: " if finding.cell_id else ""

    return "; ".join(where(finding) + kind_words(finding) for finding in findings)


def print_findings(findings: Sequence[Finding]) -> None:
    print_list("Findings", [f"{each.description} {each.advice}" for each in findings])
    if findings:
        say(NO_SAFETY_SYSTEM)


def electrodes_sentence(found: DiagnoseElectrodesResponse) -> str:
    told = {name: getattr(found, name) for name in LOSSES if name in found}
    lost = (f"{LOSSES[name]} {words.phrase(loss, words.PERCENT)}" for name, loss in told.items())
    untold = " or the ".join(label for name, label in LOSSES.items() if name not in told)
    return (
        f"Lost since new: {', '.join(lost)}."
        + f" The curve cannot tell the loss of the {untold}." * bool(untold)
    )


def cause_sentence(forecast: PredictLifetimeResponse) -> str:
    share = words.phrase(forecast.calendar_loss_share, words.Unit("%", 100, 0))
    return f"Time takes {share} of the loss, and use takes the rest."


def best_changes(forecast: PredictLifetimeResponse) -> list[WhatIfResult]:
    gains = [each for each in forecast.what_if_results if each.years_gained.value > 0]
    return sorted(gains, key=lambda each: -each.years_gained.value)[:BEST_CHANGES]


def changes_table(changes: Sequence[WhatIfResult]) -> list[list[str]]:
    rows = (
        [c.description, *words.value_and_interval(c.years_gained, GAINED_YEARS)] for c in changes
    )
    return [["Change", "Life gained", "90 % interval"], *rows]
