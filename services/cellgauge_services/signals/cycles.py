"""Cuts a cycling log into cycles."""

from cellgauge_services.profiles.pack import Pack
from cellgauge_services.signals.log import DISCHARGE, Log
from cellgauge_services.signals.sessions import find_sessions


def split_cycles(log: Log, pack: Pack) -> list[tuple[int, int]]:
    """The rows of each cycle: a charge, the discharge after it, and the rests on both sides.

    Neighbouring cycles share the rest between them. A last charge with no discharge is left out.
    """
    sessions = find_sessions(log, pack)
    cycles = []
    start = 0
    for session, following in zip(sessions, [*sessions[1:], None], strict=False):
        if session.direction == DISCHARGE and (
            following is None or following.direction != DISCHARGE
        ):
            cycles.append((start, following.start if following else len(log)))
            start = session.stop
    return cycles
