"""When a battery will fall below a state of health: the methods, and what they share."""

from dataclasses import dataclass

from cellgauge_services.methods.method import Method
from cellgauge_services.models.life.forecast import Forecast
from cellgauge_services.models.life.inputs import LifeInputs


@dataclass(frozen=True, kw_only=True, eq=False)
class LifeMethod(Method[LifeInputs, Forecast]):
    gives: tuple[str, ...] = ("end_of_life",)
