"""The temperature through a log, with its band."""

from typing import NamedTuple

import numpy as np

from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.call import Notes
from cellgauge_services.core.errors import DeclinedError
from cellgauge_services.core.intervals import Z90
from cellgauge_services.core.recurrence import recur
from cellgauge_services.methods.thermal.heat import heat, reads_voltage
from cellgauge_services.methods.thermal.lumped import Cooling
from cellgauge_services.methods.thermal.model import Thermal, at_soc
from cellgauge_services.signals.log import Log

# Assumed: the share of the rise that the band gains with no voltage, which alone shows wear and
# cold; and the heat that it allows in a gap, as a multiple of that on either side.
NO_VOLTAGE_SHARE, HIDDEN_HEAT = 0.3, 1.5
# Assumed: past the calibration, a near limit draws a warning and the others decline.
NEAR_CURRENT, FARTHEST_CURRENT = 1.25, 4.0  # Multiples of its current.
NEAR_K, FARTHEST_K = 5.0, 40.0
HOTTEST_C = 150.0  # A cell this hot makes heat of its own, which the model lacks.
BEYOND_CURVE_V = 0.3  # Past the rest curve's ends, where no load pushes the voltage there.


class Surroundings(NamedTuple):
    initial_c: float
    ambient_c: float
    initial_uncertainty_k: float = 0.0
    ambient_uncertainty_k: float = 0.0


class Prediction(NamedTuple):
    temperature_c: Floats
    half_width_k: Floats


def predict(
    log: Log, thermal: Thermal, around: Surroundings, notes: Notes, mounting_share: float = 0.0
) -> Prediction:
    """The temperature of the cell whose log this is. `mounting_share` widens the band."""
    cooling = Cooling(log.time_s, log.gap_before, thermal.cooling_per_h)
    capacity = thermal.heat_capacity_j_per_k
    lost = heat(log, thermal.gap)
    reversible_w = log.current_a * at_soc(thermal.reversible_heat_v, lost.soc)
    watts = lost.watts + reversible_w
    remaining = cooling.remaining()
    start_k = (around.initial_c - around.ambient_c) * remaining
    temperature_c = around.ambient_c + start_k + cooling.rise_k(watts, capacity)
    _check_likeness(log, thermal, temperature_c)
    share = np.linalg.norm(
        [
            thermal.band_per_rise,
            mounting_share,
            _voltage_uncertainty(log, thermal, notes),
            _current_uncertainty(log, thermal, cooling, notes),
            _temperature_uncertainty(temperature_c, log, thermal, notes),
        ]
    )
    swing_k = cooling.rise_k(np.hypot(lost.watts, reversible_w), capacity)
    swing_k += np.abs(start_k) * (1 - remaining)
    uncertainties_k = [
        thermal.band_kelvin + share * swing_k,
        cooling.rise_k(lost.uncertainty_w, capacity) * Z90,
        _gap_uncertainty_k(
            log, cooling, np.abs(watts) / capacity, temperature_c - around.ambient_c
        ),
        around.initial_uncertainty_k * remaining + around.ambient_uncertainty_k * (1 - remaining),
    ]
    return Prediction(temperature_c, np.linalg.norm(uncertainties_k, axis=0))


def _gap_uncertainty_k(log: Log, cooling: Cooling, k_per_s: Floats, above_k: Floats) -> Floats:
    """A gap is predicted as a rest, but the load on either side may have run through it."""
    unseen_k = HIDDEN_HEAT * np.maximum(k_per_s, np.roll(k_per_s, 1)) * cooling.time_constant_s
    restarted = np.diff(log.time_s, prepend=-np.inf) <= 0
    uncertainty_k = np.where(restarted, np.abs(above_k), unseen_k * (1 - cooling.kept))
    uncertainty_k[0] = 0
    return recur(cooling.kept, np.where(log.gap_before, uncertainty_k, 0))


def _check_likeness(log: Log, thermal: Thermal, temperature_c: Floats) -> None:
    rest_v = thermal.gap.rest_voltage_v
    if reads_voltage(log, thermal.gap):
        # Load pushes the voltage outward only one way, so the other end of the curve still binds.
        too_high = (log.voltage_v > rest_v[-1] + BEYOND_CURVE_V) & (log.current_a <= 0)
        too_low = (log.voltage_v < rest_v[0] - BEYOND_CURVE_V) & (log.current_a >= 0)
        if (too_high | too_low).mean() > 0.3:
            raise DeclinedError(
                "telemetry.voltage_v",
                f"lies far outside the profile's {rest_v[0]:.2f} to {rest_v[-1]:.2f} V a cell; "
                "check the battery's profile and series count",
                codes.ERROR_REASON_UNLIKE_PROFILE,
            )
    if not np.abs(temperature_c).max() <= HOTTEST_C:
        raise DeclinedError(
            "telemetry.current_a",
            f"would take the battery past {HOTTEST_C:.0f} °C, where the model does not hold; check "
            "the current and battery.nominal_capacity_ah",
            codes.ERROR_REASON_OUTSIDE_CALIBRATION,
        )


def _voltage_uncertainty(log: Log, thermal: Thermal, notes: Notes) -> float:
    if reads_voltage(log, thermal.gap):
        return 0.0
    if not thermal.gap.rest_voltage_v.size:
        field, cause = "battery.profile", "The profile has no voltage curve"
    else:
        field, cause = "telemetry.voltage_v", "The log has no voltage"
    message = f"{cause}, so the heat is that of the profile's resistance, and the band is wider."
    notes.warn(codes.WARNING_CODE_ASSUMPTION_MADE, field, message)
    return NO_VOLTAGE_SHARE


def sustained_current_a(log: Log, cooling: Cooling) -> float:
    """The largest root-mean-square current over one cooling time."""
    return float(np.sqrt(max(cooling.smoothed(log.current_a**2).max(), 0)))


def _current_uncertainty(log: Log, thermal: Thermal, cooling: Cooling, notes: Notes) -> float:
    if thermal.max_sustained_current_a is None:
        return 0.0
    times = sustained_current_a(log, cooling) / thermal.max_sustained_current_a
    problem = f"is {times:.2g} times the heaviest of the calibration"
    if times > FARTHEST_CURRENT:
        raise DeclinedError(
            "telemetry.current_a",
            f"{problem}; add such a load to CalibrateThermal",
            codes.ERROR_REASON_OUTSIDE_CALIBRATION,
        )
    if times > NEAR_CURRENT:
        message = f"The load {problem}; the band is wider."
        notes.warn(codes.WARNING_CODE_OUTSIDE_CALIBRATION, "telemetry.current_a", message)
    return 0.15 * max(times - 1, 0)


def _temperature_uncertainty(
    temperature_c: Floats, log: Log, thermal: Thermal, notes: Notes
) -> float:
    if thermal.temperature_range_c is None:
        return 0.0
    coldest_c, warmest_c = thermal.temperature_range_c
    outside_k = float(max(coldest_c - temperature_c.min(), temperature_c.max() - warmest_c, 0))
    problem = f"{outside_k:.0f} K outside the calibrated {coldest_c:.0f} to {warmest_c:.0f} °C"
    if outside_k > FARTHEST_K:
        raise DeclinedError(
            "ambient_temperature_c",
            f"and the load take the battery {problem}; add such a run to CalibrateThermal",
            codes.ERROR_REASON_OUTSIDE_CALIBRATION,
        )
    if outside_k > NEAR_K:
        message = f"The battery gets {problem}; the band is wider."
        notes.warn(codes.WARNING_CODE_OUTSIDE_CALIBRATION, "ambient_temperature_c", message)
    return outside_k * (0.01 if reads_voltage(log, thermal.gap) else 0.04)
