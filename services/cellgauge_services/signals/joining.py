"""Joins rows that were kept from earlier calls to a new log."""

import sys
from collections.abc import Mapping, Sequence

import numpy as np

from cellgauge.v1.telemetry_pb2 import Telemetry
from cellgauge_services.core.arrays import Bools, Floats
from cellgauge_services.core.call import Call
from cellgauge_services.core.limits import Limits
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.signals.columns import Columns, cell_column
from cellgauge_services.signals.intake import read_log
from cellgauge_services.signals.log import Log

NAMES = [field.name for field in Telemetry.DESCRIPTOR.fields if field.type == field.TYPE_DOUBLE]
COUNTED_ALREADY = Limits(samples=sys.maxsize)


def columns_of(log: Log, rows: Bools | slice) -> Columns:
    """Some of a log's rows, as the intake takes them."""
    logged = {name: getattr(log, name) for name in NAMES if hasattr(log, name)}
    logged |= {cell_column(cell): values for cell, values in enumerate(log.cell_voltages_v)}
    return {name: values[rows] for name, values in logged.items() if values.size}


def read_again(parts: Sequence[Mapping[str, Floats]], like: Log, pack: Pack) -> Log:
    """The parts as one log, through the same intake as any other, with the columns of the last.

    Its repairs go unreported, since each part's were reported when it came.
    """
    parts = [part for part in parts if part]

    def joined(name: str) -> list[float]:
        each = (p[name] if name in p else np.full(len(p["time_s"]), np.nan) for p in parts)
        values: list[float] = np.concatenate(list(each)).tolist()
        return values

    telemetry = Telemetry(**{name: joined(name) for name in NAMES if name in parts[-1]})  # type: ignore[arg-type]
    telemetry.meter_location = like.meter_location
    for cell, name in enumerate(like.cell_ids):
        if cell_column(cell) in parts[-1]:
            telemetry.cell_voltages.add(id=name, voltage_v=joined(cell_column(cell)))
    log = read_log(telemetry, pack, Call(COUNTED_ALREADY), needs=())
    log.tail = like.tail
    return log
