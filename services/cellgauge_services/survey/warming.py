"""Compiles everything that a survey runs."""

from cellgauge_services import counting
from cellgauge_services.common.call import Call
from cellgauge_services.curves import warming as curves
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.signals import warming as signals
from cellgauge_services.survey.pooling import survey


def warm_up() -> None:
    log, sessions = signals.warm_up()
    curves.warm_up(log)
    counting.warm_up()
    survey(log, sessions, [], Pack(), Call())
