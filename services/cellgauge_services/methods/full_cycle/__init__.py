"""Capacity and energy counted over a session that runs from full to empty, or back."""

from contextlib import suppress

from cellgauge.v1.common_pb2 import METHOD_FULL_CYCLE
from cellgauge_services.core.call import Call
from cellgauge_services.core.errors import DeclinedError
from cellgauge_services.methods.full_cycle.count import estimate
from cellgauge_services.methods.method import LogMethod
from cellgauge_services.signals.full_sessions import FEWEST_ROWS
from cellgauge_services.signals.warm_up import made_up_cycle

__all__ = ["METHOD", "estimate"]


def warm_up() -> None:
    log, sessions, pack = made_up_cycle()
    for session in sessions:
        with suppress(DeclinedError):
            estimate(log, session, pack, Call())


METHOD = LogMethod(
    code=METHOD_FULL_CYCLE,
    needs=("current_a",),
    gives=("capacity_ah", "energy_wh"),
    estimate_session=estimate,
    applies=lambda given: len(given.log) >= FEWEST_ROWS,
    is_incidental=True,
    warm_up=warm_up,
)
