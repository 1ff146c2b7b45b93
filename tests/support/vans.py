"""A simulated battery's days, and calls to the assessment service."""

from functools import cache

import numpy as np

from cellgauge.v1.assessment_service_pb2 import AssessBatteryRequest
from cellgauge.v1.event_pb2 import EventKind
from tests.support.cells import SimulatedCell
from tests.support.estimates import RATED
from tests.support.stack import call_rpc

DAY_S, YEAR_S = 86400.0, 365.25 * 86400
FIRST_DAY_S = 1_700_006_400.0


def day(number, soh=0.9, start_hour=8.0, step_s=60, c_rate=0.3):
    """A discharge and a charge between 90 and 25 %, with an SOC in whole percent."""
    cell = SimulatedCell(soh, soc=0.9, step_s=step_s, seed=number)
    cell.time_s = FIRST_DAY_S + number * DAY_S + start_hour * 3600
    cell.rest(3 * step_s).discharge(0.4, until_soc=0.25).rest(3 * step_s)
    columns = cell.charge(c_rate, until_soc=0.9).rest(3 * step_s).columns(soc=True)
    rows = len(columns["soc"])
    return {**columns, "soc": columns["soc"].round(2), "temperature_c": np.full(rows, 22.0)}


def joined(days):
    return {name: np.concatenate([each[name] for each in days]) for name in days[0]}


def rows_of(columns, rows):
    return {name: values[rows] for name, values in columns.items()}


def assess(channel, telemetry, earlier=None, battery=RATED, **fields):
    """`earlier` is the answer whose record goes along."""
    fields.setdefault("record", earlier and earlier.record)
    return call_rpc(channel, AssessBatteryRequest(battery=battery, telemetry=telemetry, **fields))


def follow(channel, logs, answer=None, **fields):
    for log in logs:
        answer = assess(channel, log, answer, **fields)
    return answer


@cache
def _usual_day():
    return day(0, 0.9)


def quick_day(number, soh):
    """As `day`, for tests that play years. A worn battery moves less charge for the same SOC."""
    log = _usual_day()
    scaled = {"time_s": log["time_s"] + number * DAY_S, "current_a": log["current_a"] * soh / 0.9}
    return log | scaled


def play(channel, logs, answer=None, **fields):
    """As `follow`, but every answer."""
    return [answer := assess(channel, log, answer, **fields) for log in logs]


def news(answers):
    """The kind of each event that was given as new, without its prefix."""
    kinds = (event.kind for answer in answers for event in answer.events if event.is_new)
    return [EventKind.Name(kind).removeprefix("EVENT_KIND_") for kind in kinds]
