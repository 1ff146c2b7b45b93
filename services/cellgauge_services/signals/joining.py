"""Joins rows that were kept from earlier calls to a new log."""

from collections.abc import Mapping, Sequence

import numpy as np

from cellgauge.v1.telemetry_pb2 import Telemetry
from cellgauge_services.core.arrays import Bools, Floats
from cellgauge_services.core.call import Notes
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.signals.columns import Columns, cell_column
from cellgauge_services.signals.intake import to_log
from cellgauge_services.signals.log import Log

NAMES = [field.name for field in Telemetry.DESCRIPTOR.fields if field.type == field.TYPE_DOUBLE]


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
    columns = {
        name: np.concatenate(
            [p[name] if name in p else np.full(len(p["time_s"]), np.nan) for p in parts],
            dtype=np.float64,
        )
        for name in parts[-1]
    }
    cell_ids = like.cell_ids if cell_column(0) in columns else ()
    log = to_log(columns, cell_ids, like.meter_location, pack, Notes(), "telemetry", needs=())
    log.tail, log.doubts = like.tail, like.doubts
    if like.sampled_power_w is not None:
        log.sampled_power_w = np.interp(log.time_s, like.time_s, like.sampled_power_w, left=np.nan)
    return log
