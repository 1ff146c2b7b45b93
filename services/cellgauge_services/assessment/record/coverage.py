"""Which stretches of time a record has counted, so that no sample counts twice."""

import math

import numpy as np

from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge.v1.battery_record_pb2 import BatteryRecord
from cellgauge_services.core.arrays import Bools
from cellgauge_services.core.call import Notes
from cellgauge_services.core.errors import InvalidInputError
from cellgauge_services.signals.log import Log

LONGEST_PAUSE_S = 600.0
"""Assumed: a longer silence stays open, since its samples may yet arrive."""
MOST_SPANS = 100
"""Assumed: keeps the record small. Past it the shortest silences, for their age, are closed."""


def uncovered(record: BatteryRecord, log: Log, notes: Notes) -> Bools:
    """Which of the log's rows are new to the record."""
    spans = record.covered_spans
    starts_s = np.array([span.start_time_s for span in spans])
    ends_s = np.array([-np.inf, *(span.end_time_s for span in spans)])
    is_new: Bools = log.time_s > ends_s[np.searchsorted(starts_s, log.time_s, "right")]
    if is_new.all():
        return is_new
    first = spans[0]
    if log.time_s[0] == first.start_time_s and _first_reading(log, 0) != first.first_reading:
        raise InvalidInputError(
            "telemetry.time_s",
            "starts at the same time as the record's first log, with other readings; give all of "
            "a battery's logs one clock, such as Unix time",
        )
    count = len(log) - int(np.count_nonzero(is_new))
    message = (
        "Samples at times that the record already covers were left out; if they are new, give all "
        "of a battery's logs one clock, such as Unix time."
    )
    notes.warn(codes.WARNING_CODE_ALREADY_RECORDED, "telemetry.time_s", message, count)
    return is_new


def cover(record: BatteryRecord, log: Log) -> None:
    """Add the times of a log that `uncovered` found new."""
    time_s = log.time_s
    firsts = np.flatnonzero(np.diff(time_s, prepend=-np.inf) > LONGEST_PAUSE_S)
    lasts = np.r_[firsts[1:], len(log)] - 1
    spans = [(s.start_time_s, s.end_time_s, s.first_reading) for s in record.covered_spans]
    spans += [
        (time_s.item(first), time_s.item(last), _first_reading(log, first))
        for first, last in zip(firsts.tolist(), lasts.tolist(), strict=True)
    ]
    start_s, end_s, readings = np.array(sorted(spans)).T
    end_s = np.maximum.accumulate(end_s)
    silence_s = start_s[1:] - end_s[:-1]
    worth = np.where(silence_s > LONGEST_PAUSE_S, silence_s / (end_s[-1] - end_s[:-1] + 1), 0.0)
    kept = np.sort(np.argsort(-worth)[: min(MOST_SPANS - 1, np.count_nonzero(worth))])
    table = np.c_[start_s, readings][np.append(0, kept + 1)].tolist()
    del record.covered_spans[:]
    for (first_s, reading), last_s in zip(table, end_s[np.append(kept, -1)].tolist(), strict=True):
        record.covered_spans.add(start_time_s=first_s, end_time_s=last_s, first_reading=reading)


def _first_reading(log: Log, row: int) -> float:
    column = log.voltage_v if log.voltage_v.size else log.soc
    return float(np.float32(column[row])) if column.size and math.isfinite(column[row]) else 0.0
