"""A log as arrays, which can be cut into parts without a copy and written as `Telemetry`."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from google.protobuf.message import Message
from numpy.typing import NDArray

from cellgauge.core.columns import Floats, Pieces, nested, number_columns, packed
from cellgauge.v1.telemetry_pb2 import CellVoltage, MeterLocation, Telemetry

TELEMETRY_COLUMNS = number_columns(Telemetry())


@dataclass(frozen=True)
class Samples:
    """What a `Telemetry` holds. Faults such as unequal columns are kept, for a server to name."""

    columns: dict[str, Floats]
    """The time, and each other column that has values."""
    cells: list[tuple[str, Floats]]
    """Each cell's id and voltages."""
    meter_location: MeterLocation.ValueType

    @classmethod
    def of(cls, telemetry: Telemetry) -> Self:
        columns = {
            name: np.asarray(values)
            for name in TELEMETRY_COLUMNS
            if (values := getattr(telemetry, name)) or name == "time_s"
        }
        cells = [(cell.id, np.asarray(cell.voltage_v)) for cell in telemetry.cell_voltages]
        return cls(columns, cells, telemetry.meter_location)

    @property
    def arrays(self) -> list[Floats]:
        return [*self.columns.values(), *(values for _, values in self.cells)]

    def take(self, rows: slice | NDArray[np.int64]) -> "Samples":
        columns = {name: values[rows] for name, values in self.columns.items()}
        cells = [(name, values[rows]) for name, values in self.cells]
        return Samples(columns, cells, self.meter_location)

    def message(self) -> Telemetry:
        return Telemetry.FromString(b"".join(self._pieces()))

    def sent_with(self, request: Message) -> bytes:
        """The bytes of `request` with these as its `telemetry`, at the cost of one copy."""
        telemetry = nested(type(request), "telemetry", self._pieces())
        return b"".join([request.SerializeToString(), *telemetry])

    def _pieces(self) -> Pieces:
        pieces: Pieces = [Telemetry(meter_location=self.meter_location).SerializeToString()]
        for name, values in self.columns.items():
            pieces += packed(Telemetry, name, values)
        for name, values in self.cells:
            head = CellVoltage(id=name).SerializeToString()
            voltages = packed(CellVoltage, "voltage_v", values)
            pieces += nested(Telemetry, "cell_voltages", [head, *voltages])
        return pieces
