"""The false alarms and the detections of `DiagnoseCells`, on simulated packs."""

from typing import Any

from benchmarks.table import print_table
from cellgauge import FindingKind
from cellgauge.v1.diagnosis_service_pb2 import DiagnoseCellsRequest
from cellgauge_services.core.call import Call
from cellgauge_services.core.errors import DeclinedError
from cellgauge_services.profiles.store import ProfileStore
from cellgauge_services.rpc.diagnosis import diagnose_cells
from tests.support.packs import NOMINAL_AH, SimulatedPack

SOUND_PACKS, FAULTY_PACKS, ODD_CELL = 500, 40, 3
PROFILES = ProfileStore()
PACKS: dict[str, dict[str, Any]] = {
    "NMC, 20 days": {},
    "NMC, one day": {"days": 1},
    "NMC, 20 days, spread 1.5 times as wide": {"spread": 1.5},
    "LFP, 20 days": {"positive": "lfp"},
}
FAULTS = {
    "SELF_DISCHARGE": ("leaks", 0.005),
    "LOW_CAPACITY": ("low_capacity", 0.12),
    "LOW_CHARGE": ("low_charge", 0.06),
    "HIGH_RESISTANCE": ("high_resistance", 0.6),
}


def report() -> bool:
    header = ("96 cells", "Sound packs with a finding", *(kind.lower() for kind in FAULTS))
    print_table("Odd cells", header, ([name, *_row(options)] for name, options in PACKS.items()))
    return True


def _row(options: dict[str, Any]) -> list[str]:
    alarms = sum(bool(_findings(seed, options)) for seed in range(SOUND_PACKS))
    cells = [f"{alarms} of {SOUND_PACKS}"]
    for kind, (fault, size) in FAULTS.items():
        found = [_findings(s, options | {fault: {ODD_CELL: size}}) for s in range(FAULTY_PACKS)]
        right = sum((str(ODD_CELL + 1), f"FINDING_KIND_{kind}") in each for each in found)
        cells.append(f"{100 * right / FAULTY_PACKS:.0f} %")
    return cells


def _findings(seed: int, options: dict[str, Any]) -> set[tuple[str, str]]:
    fields: dict[str, Any] = {
        "battery": {"nominal_capacity_ah": NOMINAL_AH},
        "telemetry": SimulatedPack(seed, count=96, **options).telemetry(),
    }
    try:
        answer = diagnose_cells(DiagnoseCellsRequest(**fields), PROFILES, Call())
    except DeclinedError:
        return set()
    return {(finding.cell_id, FindingKind.Name(finding.kind)) for finding in answer.findings}
