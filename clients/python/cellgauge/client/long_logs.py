"""Sends a log that is past a server's limits in parts, each with the record from the last."""

from collections.abc import Iterable
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
from google.protobuf.message import Message

from cellgauge.client.plans import Plan, Sender
from cellgauge.core.columns import Floats
from cellgauge.core.repairs import Repairs, is_repair
from cellgauge.core.samples import Samples
from cellgauge.errors import LimitExceededError
from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge.v1.assessment_service_pb2 import AssessBatteryRequest, AssessBatteryResponse
from cellgauge.v1.event_pb2 import Event

# A server's default limits, less room for a profile. A lower limit is found by being refused.
PART_SAMPLES, PART_BYTES = 2_000_000, 48 * 2**20
FEWEST_SAMPLES = 200
"""A shorter part holds no session, so the log is not what is too large."""
DISORDERED_SHARE = 0.1
"""With more steps backwards than this share, the rows are in no order, or newest first."""
GAP_STEPS, FEWEST_RUN_ROWS = 10, 50


def assess(
    sender: Sender, log: Samples, request: AssessBatteryRequest
) -> Plan[AssessBatteryResponse]:
    """The answer at the end of the whole log, with every part's sessions and repairs."""
    answers = yield from _assess_parts(sender, log, request)
    response: AssessBatteryResponse = answers[-1]
    if len(answers) > 1:
        _join_details(answers)
        add_repairs(response, (warning for each in answers[:-1] for warning in each.warnings))
        for earlier in answers[:-1]:
            keep_new(response, earlier.events)
        response.warnings.add(
            code=codes.WARNING_CODE_SENT_IN_PARTS,
            field="telemetry",
            count=len(answers),
            message=f"The log is past the server's limits, and was sent in {len(answers)} parts.",
        )
    return response


def add_repairs(response: AssessBatteryResponse, earlier: Iterable[codes.Warning]) -> None:
    """Adds the repairs made to earlier logs. Their cautions were about answers since replaced."""
    merged = Repairs([*filter(is_repair, earlier), *response.warnings])
    del response.warnings[:]
    response.warnings.extend(merged.warnings())


def keep_new(response: AssessBatteryResponse, earlier: Iterable[Event]) -> None:
    """The events that were new in an answer that the caller never sees are new in this one."""
    for event in earlier:
        if event.is_new:
            old = copy(event)
            old.is_new = False
            if old in response.events:
                next(each for each in response.events if each == old).is_new = True
            else:
                response.events.insert(0, event)


def _assess_parts(
    sender: Sender, log: Samples, request: AssessBatteryRequest
) -> Plan[list[AssessBatteryResponse]]:
    if (response := (yield from _send_if_it_fits(sender, log, request))) is not None:
        return [response]
    answers: list[AssessBatteryResponse] = []
    for half in halve(_on_one_clock(log)):
        answers += yield from _assess_parts(sender, half, request)
        request = copy(request)
        request.record.CopyFrom(answers[-1].record)
    return answers


def _join_details(answers: list[AssessBatteryResponse]) -> None:
    """Gives the last answer the details of the latest part that has any, and all the sessions."""
    parts = [copy(each.capacity_details) for each in answers if "capacity_details" in each]
    if not parts:
        return
    sessions: list[Any] = []
    for part in parts:
        # A session that was under way at the cut is read again, whole, with the next part.
        if sessions and part.sessions and sessions[-1].end_time_s > part.sessions[0].start_time_s:
            sessions.pop()
        before_ah = sessions[-1].throughput_ah if sessions else 0.0
        for session in part.sessions:
            if "throughput_ah" in session:
                session.throughput_ah += before_ah
            sessions.append(session)
    last = answers[-1]
    last.capacity_details.CopyFrom(max(reversed(parts), key=lambda part: "capacity_ah" in part))
    declined = [each for each in last.declined_details if each.field != "capacity_details"]
    del last.capacity_details.sessions[:], last.declined_details[:]
    last.capacity_details.sessions.extend(sessions)
    last.declined_details.extend(declined)


def _on_one_clock(log: Samples) -> Samples:
    """Where the clock started again, earlier runs are laid end to end before the last.

    A server does so within one request, and would take a later part for a repeat.
    """
    time_s = log.columns["time_s"]
    starts = np.flatnonzero(np.r_[True, time_s[1:] < time_s[:-1]])
    if not 1 < len(starts) <= DISORDERED_SHARE * len(time_s):
        return log
    first_s, last_s = time_s[starts], time_s[np.r_[starts[1:], len(time_s)] - 1]
    # Late rows begin near the end of the run before them, and an earlier file ends before it.
    is_restart = (first_s[1:] < (first_s[:-1] + last_s[:-1]) / 2) & (last_s[1:] > first_s[:-1])
    is_long = np.diff(np.r_[starts, len(time_s)]) >= FEWEST_RUN_ROWS
    is_restart &= is_long[1:] & is_long[:-1]
    back_s = np.zeros(len(time_s))
    back_s[starts[1:] - 1] = np.where(is_restart, last_s[:-1] - first_s[1:] + 1, 0.0)
    return replace(log, columns=log.columns | {"time_s": time_s - np.cumsum(back_s[::-1])[::-1]})


def _send_if_it_fits(sender: Sender, log: Samples, request: Message) -> Plan[Any]:
    rows, columns = len(log.columns["time_s"]), log.arrays
    can_be_cut = rows >= FEWEST_SAMPLES and all(len(column) == rows for column in columns)
    if can_be_cut and (rows > PART_SAMPLES or 8 * rows * len(columns) > PART_BYTES):
        return None
    try:
        return (yield from sender.send(request, log))
    except LimitExceededError:
        if not can_be_cut:
            raise
        return None


def halve(log: Samples) -> tuple[Samples, Samples]:
    """Two parts in order of time, cut where that is least likely to part a session."""
    time_s = log.columns["time_s"]
    if np.mean(time_s[1:] < time_s[:-1]) > DISORDERED_SHARE:
        log = log.take(np.argsort(time_s, kind="stable"))
    cut = _quiet_row(log.columns)
    return log.take(slice(cut)), log.take(slice(cut, None))


def _quiet_row(arrays: dict[str, Floats]) -> int:
    """A row near the middle: at a gap, else at rest."""
    rows = len(arrays["time_s"])
    start, stop = rows * 2 // 5, rows * 3 // 5
    with np.errstate(all="ignore"):
        steps_s = np.nan_to_num(np.abs(np.diff(arrays["time_s"][start - 1 : stop])))
        has_gap = steps_s.max() > GAP_STEPS * np.median(steps_s)
    if has_gap or "current_a" not in arrays:
        return start + int(steps_s.argmax())
    return start + int(np.nan_to_num(np.abs(arrays["current_a"][start:stop]), nan=np.inf).argmin())
