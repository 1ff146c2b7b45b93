"""Turns the client's plain arguments into the contract's messages."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, TypeAlias

from cellgauge.batches import Item
from cellgauge.columns import column_names
from cellgauge.errors import CellgaugeError, invalid
from cellgauge.telemetry import TelemetryLike, to_telemetry, with_repairs
from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge.v1.capacity_service_pb2 import EstimateCapacityRequest
from cellgauge.v1.profile_pb2 import Battery
from cellgauge.v1.telemetry_pb2 import ReferenceCell, ReferenceCycle
from cellgauge.verdicts import claim_warning

Cycles: TypeAlias = Iterable[ReferenceCycle | TelemetryLike]
Cells: TypeAlias = Mapping[str, Cycles] | Iterable[ReferenceCell | Cycles]


def with_claim(battery: Battery | None, log: Any) -> tuple[Battery | None, list[codes.Warning]]:
    """The battery, rated by the car's own claim if the caller gave no energy, and a warning."""
    claimed_wh = getattr(log, "claimed_energy_wh", None)
    if not isinstance(claimed_wh, float):
        return battery, []
    # Going through a request accepts whatever a request does, such as a dict.
    rated = EstimateCapacityRequest(battery=battery).battery
    if rated.HasField("nominal_energy_wh"):
        return battery, []
    rated.nominal_energy_wh = claimed_wh
    return rated, [claim_warning(claimed_wh)]


def to_cells(cells: Cells) -> Iterator[ReferenceCell]:
    named = cells.items() if isinstance(cells, Mapping) else (("", cell) for cell in cells)
    for name, cell in named:
        if isinstance(cell, ReferenceCell):
            yield cell
        else:
            yield ReferenceCell(id=str(name), cycles=map(_to_cycle, cell))


def _to_cycle(cycle: ReferenceCycle | TelemetryLike) -> ReferenceCycle:
    if isinstance(cycle, ReferenceCycle):
        return cycle
    return ReferenceCycle(telemetry=to_telemetry(cycle))


def to_requests(logs: Iterable[Any], kind: type[Any], **fields: Any) -> Iterator[Item]:
    """A batch's items. A log that cannot be read becomes its error, and spoils no other."""
    if column_names(logs) is not None:
        raise invalid("requests", "is one table or a mapping; give a list of logs")
    for log in logs:
        try:
            if isinstance(log, kind):
                yield log
            else:
                yield kind(telemetry=with_repairs(log, battery=fields.get("battery"))[0], **fields)
        except CellgaugeError as error:
            yield error
