"""The profile's `fleet` section, checked and laid out as arrays."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge.v1 import fleet_model_pb2 as messages
from cellgauge.v1.common_pb2 import Range
from cellgauge.v1.profile_pb2 import Profile
from cellgauge_services.calibration.ranges import Bounds, Conditions, describe, distance_past
from cellgauge_services.core.arrays import Floats, floats
from cellgauge_services.core.call import Notes
from cellgauge_services.core.errors import InvalidProfileError
from cellgauge_services.methods.fleet.surface import SIZE, Surface
from cellgauge_services.profiles.pack import Pack

CURRENT_MARGIN = 1.0
"""Assumed: a charge may be slower than the fleet's, or up to twice as fast as their fastest."""
STRETCH_ERROR = 0.1
"""Assumed: the 90 % error for each unit of SOH past the fleet's, from wear that bends the curves
just as a change in capacity would."""
NEAR_SOH = 0.05  # Assumed: further past the fleet's health, the caller is told.
SOC_ERROR = 0.015  # Assumed: the 90 % error of the place that a fleet calls full.
LARGEST_V = 1e3


class RestedCurve(NamedTuple):
    soc: Floats
    voltage_v: Floats
    error_v: float


@dataclass(frozen=True, slots=True)
class Fleet:
    scale_error: float
    surface: Surface
    conditions: Conditions
    """Its currents are those of the profile's cell."""
    interval_factor: float
    soc_interval_factor: float
    usual_misfit: float
    rested: RestedCurve | None

    def shared_error(self, soh: float, notes: Notes) -> float:
        """The 90 % error, as a share of a capacity, that every reading of one battery has."""
        seen = self.surface.lowest_soh, self.surface.highest_soh
        past = distance_past(soh, seen)
        if past > NEAR_SOH:
            message = (
                f"The fleet showed an SOH of {describe(seen, '%', 100)}. Its curves were stretched "
                "to this battery's, so the interval is wider."
            )
            notes.warn(codes.WARNING_CODE_EXTRAPOLATED, "battery.profile", message)
        return math.hypot(self.scale_error, STRETCH_ERROR * past / soh)

    def shared_soc_error(self, soc: float) -> float:
        return math.hypot(SOC_ERROR, self.scale_error * (1 - soc))


def fleet_of(pack: Pack) -> Fleet:
    return pack.model("fleet", load, "CalibrateFleet")


def is_scaled_by_bms(pack: Pack) -> bool:
    """Whether the profile's scale rests on the SOC that the fleet's own BMSs report."""
    measured = messages.FLEET_SCALE_FULL_CYCLES, messages.FLEET_SCALE_MEASURED_CAPACITIES
    return pack.profile is not None and pack.profile.message.fleet.scale not in measured


def load(profile: Profile) -> Fleet:
    section, charge = profile.fleet, profile.fleet.charge
    require(0 < section.scale_error <= 1, "fleet.scale_error", "above 0, and at most 1")
    for name in ("interval_factor", "soc_interval_factor", "usual_misfit"):
        require(1 <= getattr(charge, name) <= 1e3, f"fleet.charge.{name}", "from 1 to 1000")
    range_c = None
    if section.HasField("temperature_range_c"):
        range_c = _range(section.temperature_range_c, "temperature_range_c", -100, 200)
        is_within = range_c[0] <= charge.usual_temperature_c <= range_c[1]
        require(is_within, "fleet.charge.usual_temperature_c", "within temperature_range_c")
    slowest, fastest = _range(charge.c_rate_range, "charge.c_rate_range", 1e-6, 1e6)
    currents_a = slowest * profile.nominal_capacity_ah, fastest * profile.nominal_capacity_ah
    return Fleet(
        section.scale_error,
        _surface(section, charge.usual_temperature_c if range_c else math.nan),
        Conditions(currents_a, range_c, CURRENT_MARGIN),
        charge.interval_factor,
        charge.soc_interval_factor,
        charge.usual_misfit,
        _rested(section.rested) if section.HasField("rested") else None,
    )


def require(holds: bool | np.bool_, name: str, what: str) -> None:
    if not holds:
        raise InvalidProfileError(
            f"battery.profile.{name}", f"must be {what}; run CalibrateFleet afresh"
        )


def _surface(section: messages.FleetModel, usual_c: float) -> Surface:
    coefficients, lower = floats(section.charge.coefficients), floats(section.charge.covariance)
    for name, values, size in (
        ("coefficients", coefficients, 3 * SIZE),
        ("covariance", lower, SIZE * (SIZE + 1) // 2),
    ):
        is_sound = len(values) == size and np.abs(values).max() <= LARGEST_V
        require(is_sound, f"fleet.charge.{name}", f"{size} values of a cell's size")
    covariance = np.zeros((SIZE, SIZE))
    covariance[np.tril_indices(SIZE)] = lower
    covariance += np.tril(covariance, -1).T
    require(np.linalg.eigvalsh(covariance)[0] > -1e-9, "fleet.charge.covariance", "a covariance")
    noise_v = section.charge.noise_v
    require(1e-4 <= noise_v <= 10, "fleet.charge.noise_v", "from 0.0001 to 10")
    health = _range(section.soh_range, "soh_range", 0.01, 10)
    return Surface(coefficients.reshape(3, SIZE), covariance, noise_v, *health, usual_c)


def _rested(curve: messages.RestedCurve) -> RestedCurve:
    voltage_v = floats(curve.voltage_v)
    rises = len(voltage_v) >= 2 and (np.diff(voltage_v) > 0).all()
    require(rises, "fleet.rested.voltage_v", "two or more voltages that rise")
    require(1e-4 <= curve.error_v <= 10, "fleet.rested.error_v", "from 0.0001 to 10")
    lowest, highest = _range(curve.soc_range, "rested.soc_range", 0, 1)
    require(highest - lowest >= 0.1, "fleet.rested.soc_range", "at least 0.1 wide")
    return RestedCurve(np.linspace(lowest, highest, len(voltage_v)), voltage_v, curve.error_v)


def _range(span: Range, name: str, lowest: float, highest: float) -> Bounds:
    holds = lowest <= span.min <= span.max <= highest
    require(holds, f"fleet.{name}", f"a range within {lowest:g} to {highest:g}")
    return span.min, span.max
