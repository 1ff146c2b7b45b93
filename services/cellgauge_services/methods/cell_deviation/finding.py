"""What a diagnosis of cells gives."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

from cellgauge.v1 import finding_pb2 as kinds
from cellgauge_services.core.intervals import Interval

Kind: TypeAlias = kinds.FindingKind.ValueType
SELF_DISCHARGE, LOW_CAPACITY = kinds.FINDING_KIND_SELF_DISCHARGE, kinds.FINDING_KIND_LOW_CAPACITY
LOW_CHARGE, HIGH_RESISTANCE = kinds.FINDING_KIND_LOW_CHARGE, kinds.FINDING_KIND_HIGH_RESISTANCE
SENSOR_FAULT, GROWING_SPREAD = kinds.FINDING_KIND_SENSOR_FAULT, kinds.FINDING_KIND_GROWING_SPREAD
URGENCY = (SELF_DISCHARGE, LOW_CAPACITY, HIGH_RESISTANCE, SENSOR_FAULT, GROWING_SPREAD, LOW_CHARGE)
"""The most serious first: a leak may be an internal short, and balancing mends the last."""


class Finding(NamedTuple):
    """As the contract's message."""

    cells: tuple[int, ...]
    """Positions in the log: one cell, a group, or none for the whole pack."""
    kind: Kind
    size: Interval
    trend: kinds.FindingTrend.ValueType
    onset_time_s: float | None = None
    growth_per_day: Interval | None = None
    other_kinds: tuple[Kind, ...] = ()
    symptom: str = ""
    """What a faulty sensor does, in words that follow "The reading"."""
    is_offset: bool = False
    """Whether a faulty sensor is only offset, and still follows its cell."""


class Diagnosis(NamedTuple):
    findings: list[Finding]
    """The most serious first."""
    checked: list[Kind]
    compared: Sequence[int] = ()
    """The cells that were read well enough for the kinds in `checked` to show."""

    @property
    def weakest(self) -> int | None:
        own = (f.cells[0] for f in self.findings if len(f.cells) == 1 and f.kind != SENSOR_FAULT)
        return next(own, None)

    @property
    def unread(self) -> set[int]:
        """The cells whose sensors are faulty."""
        return {cell for f in self.findings if f.kind == SENSOR_FAULT for cell in f.cells}
