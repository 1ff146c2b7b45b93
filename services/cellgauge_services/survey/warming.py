"""Compiles everything that a survey runs."""

from collections.abc import Callable

from cellgauge_services import counting
from cellgauge_services.common.call import Call
from cellgauge_services.curves import warming as curves
from cellgauge_services.numerics.kernel_cache import share_out
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.signals import warming as signals
from cellgauge_services.survey.pooling import survey


def warm_up(*others: Callable[[], None]) -> None:
    """`others` are a service's own warm-ups, to run while another worker is at the shared ones."""
    share_out(counting.warm_up, signals.warm_up, _match_and_pool, *others)


def _match_and_pool() -> None:
    log, sessions = signals.warm_up()
    curves.warm_up(log)
    survey(log, sessions, [], Pack(), Call())
