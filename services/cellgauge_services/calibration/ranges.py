"""The ranges that a fit holds for, and what becomes of an input past them."""

from collections.abc import Sequence
from dataclasses import dataclass

from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge.v1.common_pb2 import Range
from cellgauge.v1.empirical_fit_pb2 import FitConditions
from cellgauge_services.core.call import Notes
from cellgauge_services.core.errors import DeclinedError, InvalidProfileError
from cellgauge_services.core.room import ROOM_RANGE_C

Bounds = tuple[float, float]

CURRENT_TOLERANCE = 0.02  # Currents within this share count as equal, as sensors differ so.
TEMPERATURE_TOLERANCE_K = 3.0  # This far past the calibrated range, the interval is not widened.
TEMPERATURE_MARGIN_K = 10.0  # More than this much further, the method declines.
# Assumed: the share by which resistance changes per kelvin past the range. It widens the interval.
RESISTANCE_CHANGE_PER_K = 0.025
TYPICAL_OVERPOTENTIAL_V = 0.2
"""Assumed: how far a cell's voltage lies from rest at about 1C. It scales the widening of an
interval for another current or temperature."""


def read_range(message: Range, field: str, lowest: float = -1e30) -> Bounds:
    """A profile's range, which must have some width."""
    if not lowest <= message.min < message.max - 1e-12:
        raise InvalidProfileError(
            field, "is missing, reversed or impossible; calibrate the profile again"
        )
    return message.min, message.max


def distance_past(value: float, bounds: Bounds) -> float:
    """How far `value` lies outside `bounds`; 0 inside."""
    return max(bounds[0] - value, value - bounds[1], 0.0)


def describe(bounds: Bounds, unit: str, scale: float = 1.0) -> str:
    low, high = f"{bounds[0] * scale:.4g}", f"{bounds[1] * scale:.4g}"
    return f"{low} {unit}" if low == high else f"{low} to {high} {unit}"


def outside(field: str, problem: str) -> DeclinedError:
    """The error for an input well past a calibrated range."""
    return DeclinedError(field, problem, codes.ERROR_REASON_OUTSIDE_CALIBRATION)


def warn_outside(notes: Notes, field: str, problem: str) -> None:
    """The warning for an input just past a calibrated range."""
    message = f"{problem}, so the interval is wider."
    notes.mark_misfit(codes.WARNING_CODE_OUTSIDE_CALIBRATION, field, message)


@dataclass(frozen=True, slots=True)
class Conditions:
    """The current and temperature of a calibration, for one cell."""

    current_a: Bounds
    temperature_c: Bounds | None
    current_margin: float
    """The share past `current_a` at which the method declines."""

    @classmethod
    def load(cls, message: FitConditions, field: str, current_margin: float) -> "Conditions":
        current, temperature = message.current_a, message.temperature_c
        if not 1e-12 <= current.min <= current.max or temperature.min > temperature.max:
            raise InvalidProfileError(
                f"{field}.conditions",
                "needs a current above zero, and ranges in order; calibrate the profile again",
            )
        known = (temperature.min, temperature.max) if message.HasField("temperature_c") else None
        return cls((current.min, current.max), known, current_margin)

    def nearest_current_a(self, current_a: float) -> float:
        return min(max(current_a, self.current_a[0]), self.current_a[1])

    def check(
        self, current_a: float, temperature_c: float | None, parallel: float, notes: Notes
    ) -> float:
        """The share by which the overpotential may differ from the calibration's.

        It is 0 inside the calibrated ranges. Just past them it warns; well past, it declines.
        """
        change = abs(current_a / self.nearest_current_a(current_a) - 1)
        if change > CURRENT_TOLERANCE:
            found = f"{current_a * parallel:.4g} A"
            known = describe(self.current_a, "A", parallel)
            if change > self.current_margin:
                raise outside(
                    "telemetry.current_a",
                    f"is {found}, and this method is calibrated for {known}; log at that "
                    "current, or calibrate at this one",
                )
            warn_outside(
                notes, "telemetry.current_a", f"The current, {found}, is not the calibrated {known}"
            )
        else:
            change = 0.0
        if temperature_c is not None:
            change += RESISTANCE_CHANGE_PER_K * self._check_temperature(temperature_c, notes)
        return change

    def _check_temperature(self, temperature_c: float, notes: Notes) -> float:
        bounds = self.temperature_c or ROOM_RANGE_C
        past_k = distance_past(temperature_c, bounds)
        if past_k <= TEMPERATURE_TOLERANCE_K:
            return 0.0
        field, found = "telemetry.temperature_c", f"{temperature_c:.3g} °C"
        known = describe(bounds, "°C" if self.temperature_c else "°C (assumed, as none was logged)")
        if past_k > TEMPERATURE_TOLERANCE_K + TEMPERATURE_MARGIN_K:
            raise outside(
                field,
                f"is {found}, and this method is calibrated for {known}; log at that "
                "temperature, or calibrate at this one",
            )
        warn_outside(notes, field, f"The temperature, {found}, is past the calibrated {known}")
        return past_k


def write_conditions(
    message: FitConditions, currents_a: Sequence[float], temperatures_c: Sequence[float | None]
) -> None:
    """Record the ranges that a calibration's cycles covered."""
    message.current_a.min, message.current_a.max = min(currents_a), max(currents_a)
    if known := [temperature for temperature in temperatures_c if temperature is not None]:
        message.temperature_c.min, message.temperature_c.max = min(known), max(known)
