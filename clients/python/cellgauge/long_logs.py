"""Sends a log that is past a server's limits in parts."""

from typing import Any

import numpy as np
from google.protobuf.message import Message

from cellgauge.columns import Floats
from cellgauge.errors import CellgaugeError, DeclinedError, LimitExceededError
from cellgauge.plans import Plan, Sender
from cellgauge.samples import Samples
from cellgauge.v1.capacity_service_pb2 import EstimateCapacityResponse, Session
from cellgauge.v1.diagnostics_pb2 import WARNING_CODE_SENT_IN_PARTS

# From a server's default limit. A lower limit is found by being refused.
PART_SAMPLES = 2_000_000
PART_BYTES = 48 * 2**20  # Derived: a server's default limit, less room for a profile.
# Assumed: a part shorter than this holds no session, so the log is not what is too large.
FEWEST_SAMPLES = 200
# Assumed: with more steps backwards than this share, the rows are in no order, or newest first.
DISORDERED_SHARE = 0.1
GAP_STEPS = 10  # Assumed: a step this many times the usual one is a gap.


def send_end(sender: Sender, log: Samples, request: Message) -> Plan[Any]:
    """The response to as much of the log's end as the server takes."""
    response = yield from _send_if_it_fits(sender, log, request)
    if response is None:
        return (yield from send_end(sender, halve(log)[1], request))
    return response


def send_whole(sender: Sender, log: Samples, request: Message) -> Plan[EstimateCapacityResponse]:
    """Every part's sessions, with the estimate of the latest part that gives one."""
    outcomes = yield from _send_parts(sender, log, request)
    answers = [part for part in outcomes if not isinstance(part, CellgaugeError)]
    if not answers:
        raise next(part for part in reversed(outcomes) if isinstance(part, CellgaugeError))
    if len(outcomes) == 1:
        return answers[0]
    latest = max(reversed(answers), key=lambda part: part.HasField("capacity_ah"))
    joined = EstimateCapacityResponse()
    joined.CopyFrom(latest)
    del joined.sessions[:]
    joined.sessions.extend(_chain_sessions(answers))
    joined.warnings.add(
        code=WARNING_CODE_SENT_IN_PARTS,
        field="telemetry",
        count=len(outcomes),
        message=f"The log is past the server's limits and was sent in {len(outcomes)} parts. The "
        "sessions come from all of them; the estimate and the other warnings come from part "
        f"{[part is latest for part in outcomes].index(True) + 1}.",
    )
    return joined


def _send_parts(
    sender: Sender, log: Samples, request: Message
) -> Plan[list[EstimateCapacityResponse | CellgaugeError]]:
    try:
        response = yield from _send_if_it_fits(sender, log, request)
    except DeclinedError as error:
        return [error]
    if response is not None:
        return [response]
    outcomes = []
    for half in halve(log):
        outcomes += yield from _send_parts(sender, half, request)
    return outcomes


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


def _chain_sessions(answers: list[EstimateCapacityResponse]) -> list[Session]:
    """The parts' sessions, with throughput counted on from part to part."""
    sessions: list[Session] = []
    for answer in answers:
        before_ah = sessions[-1].throughput_ah if sessions else 0.0
        for session in answer.sessions:
            if session.HasField("throughput_ah"):
                session.throughput_ah += before_ah
            sessions.append(session)
    return sessions
