"""Capacity and energy counted over a session that runs from full to empty, or back."""

from contextlib import suppress

from cellgauge.v1.common_pb2 import METHOD_FULL_CYCLE
from cellgauge_services.core.call import Call
from cellgauge_services.core.errors import DeclinedError
from cellgauge_services.methods.answer import Answer
from cellgauge_services.methods.method import LogMethod
from cellgauge_services.models.full_cycle.count import count_full_cycle
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.signals.log import Log, Session
from cellgauge_services.signals.sessions import find_sessions
from cellgauge_services.signals.warm_up import made_up_cycle


def estimate(log: Log, session: Session, pack: Pack, call: Call) -> Answer:
    return Answer(**count_full_cycle(log, session, pack, call)._asdict())


def warm_up() -> None:
    log, sessions, pack = made_up_cycle()
    # A discharge that opens with no rest takes a path of its own.
    opening = log.rows(sessions[0].start + 3, len(log))
    with suppress(DeclinedError):
        estimate(opening, find_sessions(opening, pack)[0], pack, Call())
    for session in sessions:
        with suppress(DeclinedError):
            estimate(log, session, pack, Call())


METHOD = LogMethod(
    code=METHOD_FULL_CYCLE,
    needs=("current_a",),
    gives=("capacity_ah", "energy_wh"),
    estimate_session=estimate,
    warm_up=warm_up,
)
