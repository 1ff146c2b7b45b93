"""The lowest and the highest cell of a series string, from whichever columns the log has."""

import numpy as np

from cellgauge_services.core.arrays import Floats
from cellgauge_services.signals.log import Log

LEAST_KNOWN = 0.7  # A cell's voltage is used only if it is known in this share of the rows.


def series_count(log: Log) -> int:
    """The cells in the string, of which the log may list only some; 1 if it shows none."""
    cells_v = log.cell_voltages_v if log.cell_ids else log.cell_voltage_max_v
    if not (log.voltage_v.size and cells_v.size):
        return max(len(log.cell_ids), 1)
    known = np.isfinite(cells_v) & (cells_v > 0)
    if not known.any():
        return max(len(log.cell_ids), 1)
    pack_v = np.broadcast_to(log.voltage_v, cells_v.shape)[known]
    return max(round(float(pack_v.mean() / cells_v[known].mean())), 1)


def extreme_cells_v(log: Log, series: int) -> tuple[Floats, Floats] | None:
    """The lowest and the highest cell's voltage in every row, or None if the log has neither."""
    if len(log.cell_ids) > 1:
        lowest_v = np.fmin.reduce(log.cell_voltages_v)
        highest_v = np.fmax.reduce(log.cell_voltages_v)
    elif log.cell_voltage_min_v.size and log.cell_voltage_max_v.size:
        lowest_v, highest_v = log.cell_voltage_min_v, log.cell_voltage_max_v
    else:
        return None
    mean_v = log.voltage_v / series
    low_v, high_v = filled(lowest_v, mean_v), filled(highest_v, mean_v)
    return None if low_v is None or high_v is None else (low_v, high_v)


def filled(cell_v: Floats, mean_v: Floats) -> Floats | None:
    """A missing sample takes the neighbouring offset from the mean cell. None if many miss."""
    known = np.flatnonzero(np.isfinite(cell_v))
    if len(known) < LEAST_KNOWN * len(cell_v):
        return None
    if len(known) == len(cell_v):
        return cell_v
    return mean_v + np.interp(np.arange(len(cell_v)), known, (cell_v - mean_v)[known])
