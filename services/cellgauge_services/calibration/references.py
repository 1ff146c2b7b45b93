"""Reference cycles as calibrations read them."""

from dataclasses import dataclass

from cellgauge.v1.electrode_model_pb2 import HalfCellCurve
from cellgauge_services.signals.log import Log


@dataclass(frozen=True)
class Cycle:
    """One labelled cycle, scaled to the profile's cell."""

    cell: int
    """Which cell, counted from 0."""
    capacity_ah: float
    resistance_ohm: float | None
    age_cycles: float | None
    charge: Log | None
    """The cycle's largest charge. `charge_ah` rises from 0 at its onset."""
    discharge: Log | None
    """The cycle's largest discharge. `charge_ah` falls from 0 at its onset."""
    discharge_onset_s: float | None
    """When the discharge began, if the rest before it was logged."""


@dataclass(frozen=True)
class References:
    cycles: list[Cycle]
    """Cell by cell, oldest first."""
    cell_count: int
    nominal_capacity_ah: float
    pulse_duration_s: float | None
    skipped: str = ""
    """Why the first cycle that was left out could not be used."""
    negative_electrode: HalfCellCurve | None = None
    positive_electrode: HalfCellCurve | None = None
    """The caller's own half-cell curves, as sent."""
