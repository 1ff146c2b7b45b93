"""Capacity and resistance from the indicators of a charge (Oyarbide et al. 2020; Kong et al.)."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from cellgauge.v1.common_pb2 import METHOD_CHARGE_INDICATOR, METHOD_IC_PEAK
from cellgauge_services.calibration.sections import Section
from cellgauge_services.core.call import Call
from cellgauge_services.core.errors import DeclinedError
from cellgauge_services.methods.answer import Answer
from cellgauge_services.methods.incremental_capacity.analysis import warm_up
from cellgauge_services.methods.incremental_capacity.calibration import calibrate
from cellgauge_services.methods.incremental_capacity.estimation import estimate, estimate_ic_peak
from cellgauge_services.methods.incremental_capacity.model import has_resistance
from cellgauge_services.methods.incremental_capacity.reading import Indicator
from cellgauge_services.methods.method import LogMethod
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.signals.intake import ELECTRICAL
from cellgauge_services.signals.log import CHARGE, Log, Session


def _on_charge(
    read: Callable[[Log, Pack, Call], Answer], log: Log, session: Session, pack: Pack, call: Call
) -> Answer:
    if session.direction != CHARGE:
        raise DeclinedError(
            "telemetry.current_a",
            "shows a discharge, and this method needs a charge; send one, with positive current",
        )
    return read(log.rows(session.start, session.stop), pack, call)


CHARGE_INDICATOR = LogMethod(
    code=METHOD_CHARGE_INDICATOR,
    needs=ELECTRICAL,
    gives=("capacity_ah", "resistance"),
    estimate_session=partial(_on_charge, estimate),
    section=Section("charge_indicators", ("capacity",), calibrate),
    has_resistance=has_resistance,
    warm_up=warm_up,
)
IC_PEAK = replace(
    CHARGE_INDICATOR,
    code=METHOD_IC_PEAK,
    estimate_session=partial(_on_charge, estimate_ic_peak),
)


def reading_only(indicator: Indicator) -> LogMethod:
    """`CHARGE_INDICATOR`, restricted to one indicator."""
    read = partial(estimate, indicator=indicator)
    return replace(CHARGE_INDICATOR, estimate_session=partial(_on_charge, read))
