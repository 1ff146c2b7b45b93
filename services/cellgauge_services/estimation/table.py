"""The one table of methods. A service offers those that give what its response holds."""

from collections.abc import Sequence
from typing import Any, TypeVar

from cellgauge.v1 import common_pb2 as common
from cellgauge_services.core.errors import InvalidInputError
from cellgauge_services.methods import (
    cell_deviation,
    cell_spread,
    circuit,
    current_step,
    curve_match,
    electrodes,
    fleet,
    full_cycle,
    incremental_capacity,
    initial_voltage,
    reported_soc,
    voltage_slope,
)
from cellgauge_services.methods.lifetime import fade_law, own_trend, reference_lives, usual_wear
from cellgauge_services.methods.lifetime.ageing import estimation as ageing
from cellgauge_services.methods.lifetime.similarity import estimation as similarity
from cellgauge_services.methods.method import Code, Method
from cellgauge_services.methods.thermal import estimation as thermal

Known = TypeVar("Known", bound=Method[Any, Any])

METHODS: tuple[Method[Any, Any], ...] = (
    # The state of a battery, from its log.
    circuit.METHOD,
    curve_match.METHOD,
    fleet.CHARGE,
    fleet.RESTED_VOLTAGE,
    incremental_capacity.CHARGE_INDICATOR,
    incremental_capacity.IC_PEAK,
    voltage_slope.METHOD,
    initial_voltage.METHOD,
    electrodes.METHOD,
    reported_soc.METHOD,
    full_cycle.METHOD,
    current_step.METHOD,
    cell_spread.METHOD,
    # Odd cells.
    cell_deviation.METHOD,
    # Life.
    ageing.METHOD,
    reference_lives.METHOD,
    similarity.WITH_SPREAD,
    similarity.AS_PUBLISHED,
    fade_law.METHOD,
    usual_wear.METHOD,
    own_trend.METHOD,
    # Temperature.
    thermal.METHOD,
)
"""Among methods that give the same results, the best comes first."""


def giving(*results: str) -> list[Any]:
    """The methods that give any of `results`, best first."""
    return [method for method in METHODS if set(results) & set(method.gives)]


def named(code: Code, offered: Sequence[Known]) -> Known | None:
    """The method that a request names, or None if it leaves the choice to the service."""
    if code == common.METHOD_UNSPECIFIED:
        return None
    for method in offered:
        if method.code == code:
            return method
    names = ", ".join(common.Method.Name(method.code) for method in offered)
    raise InvalidInputError("method", f"does not apply to this RPC; leave it unset or use {names}")
