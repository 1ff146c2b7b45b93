"""The profile's `circuit` section, checked and laid out for the filter."""

from dataclasses import dataclass

import numpy as np

from cellgauge.v1.circuit_model_pb2 import CircuitModel
from cellgauge.v1.profile_pb2 import Profile
from cellgauge_services.core.arrays import Floats, floats
from cellgauge_services.core.errors import InvalidProfileError
from cellgauge_services.models.circuit.filter import ELEMENTS, FAST, WARMING_PER_K

UNSTATED_RANGE_C = (25.0, 26.0)  # Stands in where a calibration logged no temperature.
LARGEST_DROP_V = 100.0  # Across one element at 1C.


@dataclass(frozen=True)
class Circuit:
    capacity_ah: float
    curve: Floats
    """The open-circuit voltage."""
    tables: Floats
    """By temperature, SOC and element (hysteresis last): volts at 1C, with `warming` taken out."""
    settings: Floats
    temperature_range_c: tuple[float, float] | None
    soc_range: tuple[float, float]
    interval_factor: float
    fleet_scale_error: float = 0.0


def warming(above_coldest_k: Floats) -> Floats:
    """The part of a resistance's fall with temperature that every cell is taken to share."""
    return np.exp(-WARMING_PER_K * above_coldest_k)


def load(profile: Profile) -> Circuit:
    section = profile.circuit
    curve = floats(section.open_circuit_voltage_v)
    _require(
        len(curve) >= 2 and 0 < curve[0] < curve[-1] < 10 and (np.diff(curve) >= 0).all(),
        "open_circuit_voltage_v",
        "two or more cell voltages that rise",
    )
    share = section.capacity_ah / profile.nominal_capacity_ah
    _require(0.05 <= share <= 20, "capacity_ah", "near the nominal capacity")
    _require(1e-4 <= section.rest_error_v <= 1, "rest_error_v", "from 0.0001 to 1")
    _require(0 <= section.load_error <= 10, "load_error", "from 0 to 10")
    _require(1 <= section.interval_factor <= 100, "interval_factor", "from 1 to 100")
    _require(0 <= section.fleet_scale_error <= 1, "fleet_scale_error", "from 0 to 1")
    has_temperature = section.HasField("temperature_range_c")
    range_c = UNSTATED_RANGE_C
    if has_temperature:
        range_c = _range(section, "temperature_range_c", -100, 200, least_span=0.5)
    soc_range = _range(section, "soc_range", 0, 1, least_span=0.01)
    tables = _tables(section, range_c[1] - range_c[0], has_temperature)
    time_constants_s = [element.time_constant_s for element in section.elements]
    _require(
        not any(time_constants_s[:FAST]) and all(0.01 <= s <= 1e6 for s in time_constants_s[FAST:]),
        "elements.time_constant_s",
        "0 for the first two, and from 0.01 to 1e6 for the RC pairs",
    )
    errors = (section.rest_error_v, section.load_error)
    branches = _range(section, "hysteresis_range", -1, 1, least_span=0)
    return Circuit(
        section.capacity_ah,
        curve,
        tables,
        np.array([*time_constants_s[FAST:], *range_c, *errors, *branches, *soc_range]),
        range_c if has_temperature else None,
        soc_range,
        section.interval_factor,
        section.fleet_scale_error,
    )


def _tables(section: CircuitModel, span_k: float, has_temperature: bool) -> Floats:
    _require(len(section.elements) == ELEMENTS, "elements", f"{ELEMENTS} in number")
    _require(section.soc_point_count >= 2, "soc_point_count", "at least 2")
    size = len(section.hysteresis_v)
    rows, left_over = divmod(size, section.soc_point_count)
    _require(
        not left_over
        and (rows >= 2 if has_temperature else rows == 1)
        and all(len(element.resistance_ohm) == size for element in section.elements),
        "elements",
        "tables of one size with hysteresis_v, whole rows of soc_point_count",
    )
    parts = [floats(element.resistance_ohm) * section.capacity_ah for element in section.elements]
    volts = np.stack([*parts, floats(section.hysteresis_v)], axis=1).reshape(rows, -1, ELEMENTS + 1)
    _require(0 <= volts.min() <= volts.max() <= LARGEST_DROP_V, "elements", "a cell's resistances")
    if not has_temperature:
        return np.concatenate([volts, volts])
    return np.asarray(volts / warming(np.linspace(0, span_k, rows))[:, None, None])


def _range(
    section: CircuitModel, name: str, lowest: float, highest: float, least_span: float
) -> tuple[float, float]:
    span = getattr(section, name)
    holds = lowest <= span.min <= span.max - least_span and span.max <= highest
    _require(holds, name, f"a rising range within {lowest} to {highest}")
    return span.min, span.max


def _require(holds: bool | np.bool_, name: str, what: str) -> None:
    if not holds:
        raise InvalidProfileError(
            f"battery.profile.circuit.{name}", f"must be {what}; run CalibrateCircuit again"
        )
