"""Compiles everything that a survey runs."""

from collections.abc import Callable

from cellgauge_services.core.call import Call
from cellgauge_services.core.kernel_cache import share_out
from cellgauge_services.estimation import counting_warming as counting
from cellgauge_services.estimation.pooling import survey
from cellgauge_services.methods.curve_match import warm_up as curves
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.signals import warm_up as signals


def warm_up(*others: Callable[[], None]) -> None:
    """`others` are a service's own warm-ups, to run while another worker is at the shared ones."""
    share_out(counting.warm_up, signals.warm_up, _match_and_pool, *others)


def _match_and_pool() -> None:
    log, sessions = signals.warm_up()
    curves.warm_up(log)
    survey(log, sessions, [], Pack(), Call())
