"""Columns to `Log`s by way of the real intake, for tests that call a method directly."""

import numpy as np

from cellgauge.core.samples import TELEMETRY_COLUMNS
from cellgauge.v1.telemetry_pb2 import Telemetry
from cellgauge_services.core.call import Call
from cellgauge_services.signals.intake import read_log
from cellgauge_services.signals.sessions import find_sessions


def read(columns, pack, cells_v=()):
    """The log and its sessions. `columns` is a dict or a data frame."""
    telemetry = Telemetry(
        meter_location=columns.get("meter_location"),
        cell_voltages=[{"voltage_v": voltage_v} for voltage_v in cells_v],
        **{
            name: np.asarray(columns[name], float).tolist()
            for name in TELEMETRY_COLUMNS
            if name in columns
        },
    )
    log = read_log(telemetry, pack, Call(), needs=())
    return log, find_sessions(log, pack)


def holds(interval, truth):
    return interval.lower <= truth <= interval.upper


def warning_codes(call):
    return {code for code, _ in call.notes.warnings}
