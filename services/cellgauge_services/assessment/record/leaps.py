"""Holds apart the logs whose date is in doubt, so that no wrong clock can freeze a record."""

from collections.abc import Sequence
from copy import copy

import numpy as np

from cellgauge.core.times import DAY_S
from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge.v1.battery_record_pb2 import BatteryRecord, CoveredSpan, HeldLogs
from cellgauge_services.assessment.record import coverage, health
from cellgauge_services.core.arrays import Bools, Floats
from cellgauge_services.core.call import Notes

LEAP_S = 800 * DAY_S
"""Assumed: a log that lies further from the record is held. A two-yearly inspection's is not."""
CONFIRMING_S = 2 * DAY_S  # Assumed: what the logs show for this long is no passing fault.
LAG_S, FEWEST_LAGGING_LOGS = 14 * DAY_S, 3
"""Assumed: if logs keep coming that lie this far before a record's last days, and outnumber them,
it is those days that are misdated."""
MOST_HELD_DAYS, MOST_HELD_DAYS_AFTER_LEAP = 14, 90
"""Assumed: more days are never outvoted, so that a backlog of old logs cannot displace a record."""
MOST_HELD_ESTIMATES = 40  # In 2 KiB.


def rows_to_hold(record: BatteryRecord, time_s: Floats) -> Bools:
    """Which of a log's rows are in doubt. Held logs that it confirms rejoin the record."""
    is_doubted = _near_held(record, time_s)
    if is_doubted.any() and _confirms(record, time_s[is_doubted]):
        _take_back(record)
        is_doubted[:] = False
    spans, middle_s = record.covered_spans, time_s[len(time_s) // 2]
    edges_s = (spans[0].start_time_s, spans[-1].end_time_s) if spans else (middle_s, middle_s)
    for beyond_s in (edges_s[0] - time_s, time_s - edges_s[1]):
        if beyond_s.max() > LEAP_S:
            outside_s = np.sort(beyond_s[beyond_s > 0])
            landings_s = outside_s[np.diff(outside_s, prepend=0) > LEAP_S]
            if landings_s.size and outside_s[-1] - landings_s[-1] < CONFIRMING_S:
                is_doubted |= beyond_s >= landings_s[-1]
    return is_doubted


def room_for(record: BatteryRecord, time_s: Floats) -> HeldLogs:
    """Where doubted rows are kept. They displace held logs of another date."""
    held = record.held_logs.covered_spans
    if held and _outside_s(held, time_s).min() > LEAP_S:
        record.ClearField("held_logs")
    return record.held_logs


def trim(held: HeldLogs) -> None:
    del held.estimates[:-MOST_HELD_ESTIMATES]
    coverage.close_silences(held, MOST_HELD_DAYS)


def count_lagging(record: BatteryRecord, end_s: float, notes: Notes) -> None:
    """After a log that ends at `end_s` was added. Enough that lag outvote the days ahead."""
    spans = record.covered_spans
    ahead = sum(span.start_time_s > end_s for span in spans)
    if not ahead:
        record.lagging_log_count = int("held_logs" in record)
    elif (gap_s := spans[-ahead].start_time_s - spans[-ahead - 1].end_time_s) > LAG_S:
        record.lagging_log_count = min(record.lagging_log_count + 1, MOST_HELD_DAYS_AFTER_LEAP)
        ends_s = np.array([(span.start_time_s, span.end_time_s) for span in spans[-ahead:]])
        first, last = (ends_s // DAY_S).T
        days = (last - first + 1).sum() - np.count_nonzero(first[1:] == last[:-1])
        most_days = MOST_HELD_DAYS_AFTER_LEAP if gap_s > LEAP_S else MOST_HELD_DAYS
        if days <= most_days and record.lagging_log_count >= max(days, FEWEST_LAGGING_LOGS):
            _hold_last(record, ahead, notes)


def hold_unconfirmed_end(record: BatteryRecord, notes: Notes) -> None:
    """For a record that ends in a leap, as one of format 1 may, or one whose first log did."""
    spans = record.covered_spans
    for count in range(1, len(spans)):
        if spans[-1].end_time_s - spans[-count].start_time_s >= CONFIRMING_S:
            return
        if spans[-count].start_time_s - spans[-count - 1].end_time_s > LEAP_S:
            _hold_last(record, count, notes)
            return


def warn(record: BatteryRecord, notes: Notes, count: int = 1) -> None:
    days = _days_apart(record)
    message = (
        f"Samples dated {abs(days):,.0f} days {'after' if days > 0 else 'before'} the rest of the "
        "record are held apart, and the answer is for the record's own end. They join it if later "
        "logs bear their date out; if it is wrong, check the logger's clock."
    )
    notes.warn(codes.WARNING_CODE_TIME_LEAP_HELD, "telemetry.time_s", message, count)


def _days_apart(record: BatteryRecord) -> float:
    """From the record to its held logs; negative if they lie before it."""
    own, held = record.covered_spans, record.held_logs.covered_spans
    after_s = held[0].start_time_s - own[-1].end_time_s
    return (after_s if after_s > 0 else min(held[-1].end_time_s - own[0].start_time_s, 0)) / DAY_S


def _near_held(record: BatteryRecord, time_s: Floats) -> Bools:
    """The rows that lie within a leap of the held logs, and no nearer to the record."""
    if not (held := record.held_logs.covered_spans):
        return np.zeros(len(time_s), np.bool_)
    return _outside_s(held, time_s) <= np.minimum(_outside_s(record.covered_spans, time_s), LEAP_S)


def _outside_s(spans: Sequence[CoveredSpan], time_s: Floats) -> Floats:
    """How far each time lies before the first span or after the last."""
    return np.abs(time_s - np.clip(time_s, spans[0].start_time_s, spans[-1].end_time_s))


def _confirms(record: BatteryRecord, time_s: Floats) -> bool:
    """Whether the record has caught up with its held logs, or their clock has run on alone."""
    held = record.held_logs.covered_spans
    first_s, last_s = held[0].start_time_s, held[-1].end_time_s
    if abs(_days_apart(record)) * DAY_S <= LAG_S:
        return True
    is_new = time_s[0] < first_s or time_s[-1] > last_s
    run_s = max(last_s, time_s[-1]) - min(first_s, time_s[0])
    return bool(is_new and run_s >= CONFIRMING_S and not record.lagging_log_count)


def _take_back(record: BatteryRecord) -> None:
    record.covered_spans.extend(record.held_logs.covered_spans)
    coverage.close_silences(record)
    health.add_estimates(record, list(map(copy, record.held_logs.estimates)))
    record.ClearField("held_logs")
    record.lagging_log_count = 0


def _hold_last(record: BatteryRecord, count: int, notes: Notes) -> None:
    """Move the last `count` spans out of the record, with all that is dated within them."""
    spans = record.covered_spans
    end_s = spans[-count - 1].end_time_s
    if health.start_s(record) > end_s:
        return  # A new battery's record cannot go back to the old one's.
    later = [each for each in health.all_estimates(record) if each.time_s > end_s]
    record.held_logs.CopyFrom(HeldLogs(covered_spans=spans[-count:], estimates=later))
    trim(record.held_logs)
    del spans[-count:]
    health.keep_between(record, -np.inf, end_s)
    record.ClearField("open_session")
    record.ClearField("soc")
    record.ClearField("unconfirmed_events")
    if record.capacity_step_time_s > end_s:
        record.ClearField("capacity_step_time_s")
    for finding in record.findings:
        finding.time_s = min(finding.time_s, end_s)
    record.lagging_log_count = 1
    warn(record, notes)
