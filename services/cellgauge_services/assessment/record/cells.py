"""Keeps each cell's voltage in a record, so that a slow fault shows in logs of a day each."""

import numpy as np

from cellgauge.v1 import battery_record_pb2 as messages
from cellgauge_services.core.arrays import floats
from cellgauge_services.core.errors import DeclinedError
from cellgauge_services.methods.cell_deviation import history as histories
from cellgauge_services.methods.cell_deviation.causes import Span
from cellgauge_services.methods.cell_deviation.diagnosis import FEWEST_CELLS, diagnose_history
from cellgauge_services.methods.cell_deviation.finding import SENSOR_FAULT, Diagnosis
from cellgauge_services.methods.cell_deviation.history import CellHistory
from cellgauge_services.methods.evidence import Evidence
from cellgauge_services.signals.intake import capacity_scale_ah

COLUMNS = CellHistory._fields[:-1]
STORED, UNIT_V, UNKNOWN = np.dtype("<i2"), 1e-4, -(2**15)  # From battery_record.proto.
LARGEST = 1e12  # No sound number of a history is larger.


def add_cells(
    message: messages.CellHistory, evidence: Evidence, diagnosis: Diagnosis
) -> Diagnosis | None:
    """Add a log that had `diagnosis`, and diagnose it with the earlier ones, if they add to it.

    Cells that the log does not name are forgotten.
    """
    log = evidence.log
    if len(log.cell_ids) < FEWEST_CELLS or not (log.soc.size and log.current_a.size):
        return None
    if not (later := histories.of_log(log)).time_s.size:
        return None
    # A channel that is only offset reads true enough, and the history tells it from a lag.
    broken = (f for f in diagnosis.findings if f.kind == SENSOR_FAULT and not f.is_offset)
    later.apart_v[[cell for finding in broken for cell in finding.cells]] = np.nan
    earlier = _read(message, log.cell_ids) or later.take(np.arange(0))
    scale_ah = evidence.pack.nominal_capacity_ah or max(
        capacity_scale_ah(log.time_s, log.current_a, evidence.pack), message.scale_ah, 1 / LARGEST
    )
    history = histories.merged(earlier, later, scale_ah)
    _write(history, log.cell_ids, scale_ah, message)
    # A log that is long by itself shows more, since it has every sample.
    span = Span(history.time_s[0], float(np.ptp(history.time_s)))
    if not span.shows_growth or span.length_s < 2 * np.ptp(later.time_s):
        return None
    found = evidence.call.attempt(diagnose_history, history, scale_ah, evidence.call)
    return None if isinstance(found, DeclinedError) else found


def is_sound(message: messages.CellHistory) -> bool:
    columns = [floats(getattr(message, name)) for name in COLUMNS]
    count = len(message.time_s)
    return (
        count <= histories.MOST_GROUPS
        and 0 <= message.scale_ah < LARGEST
        and len(message.deviations) == STORED.itemsize * count * len(message.cell_ids)
        and all(len(values) == count and (np.abs(values) < LARGEST).all() for values in columns)
        and min(message.sample_count, default=1) >= 1
        and max(map(abs, (*message.soc, *message.median_v)), default=0) < 100
    )


def _read(message: messages.CellHistory, ids: tuple[str, ...]) -> CellHistory | None:
    """With the cells in the order of `ids`. None if it has none of them."""
    places = {name: place for place, name in enumerate(message.cell_ids)}
    if places.keys().isdisjoint(ids):
        return None
    stored = np.frombuffer(message.deviations, STORED).reshape(len(message.cell_ids), -1)
    stored = np.vstack((stored, np.full(len(message.time_s), UNKNOWN)))
    stored = stored[[places.get(name, -1) for name in ids]]
    columns = {name: floats(getattr(message, name)) for name in COLUMNS}
    return CellHistory(**columns, apart_v=np.where(stored == UNKNOWN, np.nan, stored * UNIT_V))


def _write(
    history: CellHistory, ids: tuple[str, ...], scale_ah: float, message: messages.CellHistory
) -> None:
    steps = np.clip(np.rint(history.apart_v / UNIT_V), UNKNOWN + 1, -UNKNOWN - 1)
    deviations = np.nan_to_num(steps, nan=UNKNOWN).astype(STORED).tobytes()
    columns = {name: getattr(history, name).tolist() for name in COLUMNS}
    message.CopyFrom(
        messages.CellHistory(cell_ids=ids, scale_ah=scale_ah, deviations=deviations, **columns)
    )
