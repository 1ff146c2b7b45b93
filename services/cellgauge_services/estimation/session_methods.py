"""The methods that read one session at a time, as the state and capacity services share them."""

from collections.abc import Callable
from typing import NamedTuple

from cellgauge.v1 import common_pb2 as common
from cellgauge_services.core.call import Call
from cellgauge_services.estimation.attempts import Method
from cellgauge_services.methods import full_cycle
from cellgauge_services.methods.answer import CapacityAnswer
from cellgauge_services.methods.curve_match import estimation as match
from cellgauge_services.methods.reported_soc import estimation as reported_soc
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.signals.log import Log, Session

SHARED_BY_A_PROFILE = 0.9
"""Most of a calibrated method's error is how this battery differs from the reference cells, and
no number of sessions averages that away."""
FEWEST_FULL_CYCLE_ROWS = 10


class SessionMethod(NamedTuple):
    name: Method
    estimate: Callable[[Log, Session, Pack, Call], CapacityAnswer]
    shared_fraction: float
    """The part of one session's half-width that all sessions share."""


CURVE_MATCH = SessionMethod(common.METHOD_CURVE_MATCH, match.estimate, SHARED_BY_A_PROFILE)
FULL_CYCLE = SessionMethod(common.METHOD_FULL_CYCLE, full_cycle.estimate, 0.9)
REPORTED_SOC = SessionMethod(
    common.METHOD_REPORTED_SOC, reported_soc.estimate, reported_soc.SHARED_FRACTION
)


def applicable(log: Log, pack: Pack) -> list[SessionMethod]:
    """The methods whose inputs are there, in the order that their refusals are worth hearing."""
    methods = []
    if pack.has("curves") and log.current_a.size:
        methods.append(CURVE_MATCH)
    if log.soc.size:
        methods.append(REPORTED_SOC)
    if log.current_a.size >= FEWEST_FULL_CYCLE_ROWS:
        methods.append(FULL_CYCLE)
    return methods
