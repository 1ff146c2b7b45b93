"""The profile's `thermal` section, checked and turned into arrays."""

from dataclasses import dataclass

import numpy as np

from cellgauge.v1.profile_pb2 import Profile
from cellgauge.v1.thermal_model_pb2 import ThermalModel
from cellgauge_services.core.arrays import Floats, floats
from cellgauge_services.core.errors import InvalidProfileError

COOLING_RANGE_PER_H = (0.01, 360.0)  # Cooling times from four days down to ten seconds.
HEAT_CAPACITY_RANGE_J_PER_K_AH = (0.1, 10_000.0)  # Cells have about 20; a fixture adds to that.


@dataclass(frozen=True)
class VoltageGap:
    """The charge and discharge voltage curves, as a rest voltage and a resistance either way."""

    capacity_ah: float
    rest_voltage_v: Floats
    """Empty if unknown."""
    charge_resistance_ohm: Floats
    discharge_resistance_ohm: Floats


@dataclass(frozen=True)
class Thermal:
    gap: VoltageGap
    cooling_per_h: float
    heat_capacity_j_per_k: float
    reversible_heat_v: Floats
    band_kelvin: float = 0.0
    band_per_rise: float = 0.0
    temperature_range_c: tuple[float, float] | None = None
    max_sustained_current_a: float | None = None


def at_soc(curve: Floats, soc: Floats) -> Floats:
    """A curve's values; an empty curve is zero throughout."""
    if not curve.size:
        return np.zeros(len(soc))
    return np.asarray(np.interp(soc, np.linspace(0, 1, len(curve)), curve), np.float64)


def load(profile: Profile) -> Thermal:
    section, nominal_ah = profile.thermal, profile.nominal_capacity_ah
    least, most = (limit * nominal_ah for limit in HEAT_CAPACITY_RANGE_J_PER_K_AH)
    points = max(len(section.charge_resistance_ohm), 1)
    gap = VoltageGap(
        _within(section, "capacity_ah", nominal_ah / 20, nominal_ah * 20),
        _curve(section, "rest_voltage_v", (0, max(points, 2)), 0, 10),
        _curve(section, "charge_resistance_ohm", (points,), 0, 100 / nominal_ah),
        _curve(section, "discharge_resistance_ohm", (points,), 0, 100 / nominal_ah),
    )
    if gap.rest_voltage_v.size and (points < 2 or (np.diff(gap.rest_voltage_v) < 0).any()):
        raise _damaged("rest_voltage_v", "be as long as the other curves, and never fall")
    range_c = None
    if section.HasField("temperature_range_c"):
        range_c = (section.temperature_range_c.min, section.temperature_range_c.max)
        if range_c[0] > range_c[1]:
            raise _damaged("temperature_range_c", "not fall")
    sustained_a = None
    if section.HasField("max_sustained_current_a"):
        sustained_a = _within(section, "max_sustained_current_a", nominal_ah / 1e3, np.inf)
    return Thermal(
        gap,
        _within(section, "cooling_constant_per_h", *COOLING_RANGE_PER_H),
        _within(section, "heat_capacity_j_per_k", least, most),
        _curve(section, "reversible_heat_v", (0, points), -10, 10),
        _within(section, "band_kelvin", 0, 1000),
        _within(section, "band_per_rise", 0, 1000),
        range_c,
        sustained_a,
    )


def write(thermal: Thermal, section: ThermalModel) -> None:
    section.Clear()
    section.cooling_constant_per_h = thermal.cooling_per_h
    section.heat_capacity_j_per_k = thermal.heat_capacity_j_per_k
    section.capacity_ah = thermal.gap.capacity_ah
    section.rest_voltage_v.extend(thermal.gap.rest_voltage_v)
    section.charge_resistance_ohm.extend(thermal.gap.charge_resistance_ohm)
    section.discharge_resistance_ohm.extend(thermal.gap.discharge_resistance_ohm)
    section.reversible_heat_v.extend(thermal.reversible_heat_v)
    section.band_kelvin, section.band_per_rise = thermal.band_kelvin, thermal.band_per_rise
    if thermal.temperature_range_c is not None:
        span = section.temperature_range_c
        span.min, span.max = thermal.temperature_range_c
    if thermal.max_sustained_current_a is not None:
        section.max_sustained_current_a = thermal.max_sustained_current_a


def _within(section: ThermalModel, name: str, lowest: float, highest: float) -> float:
    value: float = getattr(section, name)
    if not lowest <= value <= highest:
        raise _damaged(name, f"lie from {lowest:.3g} to {highest:.3g}")
    return value


def _curve(
    section: ThermalModel, name: str, sizes: tuple[int, ...], lowest: float, highest: float
) -> Floats:
    values = floats(getattr(section, name))
    if len(values) not in sizes or not ((lowest <= values) & (values <= highest)).all():
        raise _damaged(name, f"have {sizes[-1]} values from {lowest:.3g} to {highest:.3g}")
    return values


def _damaged(name: str, what: str) -> InvalidProfileError:
    return InvalidProfileError(
        f"battery.profile.thermal.{name}", f"must {what}; run CalibrateThermal again"
    )
