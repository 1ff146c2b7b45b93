"""What to do when a window differs from the references: widen and warn, or decline."""

import math

from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge_services.calibration.ranges import distance_past
from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.call import Notes
from cellgauge_services.core.errors import DeclinedError
from cellgauge_services.core.intervals import Interval
from cellgauge_services.core.room import ROOM_RANGE_C
from cellgauge_services.methods.curve_match.library import Library

# Assumed: what each departure from the calibration adds to the 90 % half-width of SOH.
ERROR_OF_ANY_SENSOR = 0.004  # The floor of every interval.
ERROR_PER_KELVIN = 0.006
ERROR_PER_RATE_RATIO = 0.05
ERROR_OF_ONE_CELL = 0.03
ERROR_SCALES = (1.0, 1.0, 3.0)  # Multiples of those for SOH, SOC and the logarithm of resistance.
NOISE_GAIN = 6.0  # For noise, as a share of the window's span of voltage.
# Chosen on CALCE's CS2_33 and cells simulated with PyBaMM, at other rates than calibrated.
ERROR_PER_POSITION = 1.0

# Assumed distances from the nearest reference, over what 99 % of held-out windows kept within. Past
# each in turn: an onset is also tried, the intervals widen, and the window is declined.
SUSPECT_DISTANCE, WIDENING_DISTANCE, DECLINED_DISTANCE = 0.5, 1.0, 3.0
# Assumed: past the calibrated range, a margin widens the intervals and a limit declines.
SOH_MARGIN, SOH_LIMIT = 0.02, 0.12
TEMPERATURE_MARGIN_K, TEMPERATURE_LIMIT_K = 3.0, 15.0
VOLTAGE_LIMIT_V = 0.1
RESISTANCE_RATIO_LIMIT = 1.6
FASTER_LIMIT, SLOWER_LIMIT = math.log(2.4), math.log(3.2)  # A faster current distorts a curve more.
# Chosen on BatICM's LFP cells. They rise by 0.15 to 0.23 V a capacity, and at a position error of
# 0.12 and more their answers were no better than a guess.
FLAT_SLOPE_V, POSITION_ERROR_LIMIT = 0.3, 0.1
LEAST_SOH_RANGE = 0.2  # Assumed: batteries differ so much, so a plateau allows this half-width.
# Chosen on BatICM's LFP cells with their graphite steps moved: the shares by which the true wear
# may be less, and more, than the wear that a stretch of a flat curve shows.
LESS_WEAR, MORE_WEAR = 0.2, 0.65
# Assumed: from about so many cells, held-out errors show the ways in which cells wear. The shares
# fall to nothing as a window grows from this share of the capacity to all of it.
VARIED_CELLS, NEARLY_WHOLE = 8, 0.75


def distance_allowance(noise_share: float, rate_ratio: float) -> float:
    """How much further from the references noise and another current may put a sound log."""
    return 40 * noise_share + 0.3 * rate_ratio


def check_voltage(library: Library, window: Floats, direction: int) -> None:
    first, last = window.item(0), window.item(-1)
    if last - first < 1e-4:
        raise DeclinedError(
            "telemetry.voltage_v",
            "does not follow the charge moved; check the voltage sensor, or send a longer stretch",
            codes.ERROR_REASON_IMPLAUSIBLE_DATA,
        )
    lowest, highest = library.level_range
    if window.item(2) < lowest - VOLTAGE_LIMIT_V or window.item(-3) > highest + VOLTAGE_LIMIT_V:
        low, high = sorted((direction * lowest, direction * highest))
        raise DeclinedError(
            "telemetry.voltage_v",
            f"lies outside the profile's {low:.2f} to {high:.2f} V a cell; check the profile and "
            "battery.series_cell_count",
            codes.ERROR_REASON_UNLIKE_PROFILE,
        )


def check_rate(library: Library, ratio: float, is_faster: bool) -> None:
    if ratio > (FASTER_LIMIT if is_faster else SLOWER_LIMIT):
        raise DeclinedError(
            "telemetry.current_a",
            f"is too far from the profile's {_rates(library)} to correct for; calibrate nearer "
            "this rate, or check battery.nominal_capacity_ah",
            codes.ERROR_REASON_OUTSIDE_CALIBRATION,
        )


def check_position_error(library: Library, position_error: float, doubt_v: float) -> None:
    if position_error > POSITION_ERROR_LIMIT and library.plateau_slope_v < FLAT_SLOPE_V:
        raise DeclinedError(
            "telemetry",
            "has a current or temperature that the profile does not show well, which may move the "
            f"voltage by {doubt_v * 1000:.0f} mV a cell. On so flat a curve that hides the wear; "
            "calibrate under these conditions, or send a whole charge",
            codes.ERROR_REASON_OUTSIDE_CALIBRATION,
        )


def check_plateau(library: Library, soh_half_width: float) -> None:
    """Decline an interval that would reach every calibrated age, wherever its middle lay."""
    low, high = library.soh_range
    is_flat = library.drop_law is not None and library.plateau_slope_v < FLAT_SLOPE_V
    if is_flat and soh_half_width > max(high - low, LEAST_SOH_RANGE):
        raise DeclinedError(
            "telemetry.voltage_v",
            "shows too little beside the plateau, where cells of every age look alike; send a "
            "longer stretch, best one that starts below 25 % SOC or ends full",
        )


def with_other_wear(library: Library, soh: float, half_width: float, width: float) -> Interval:
    """The SOH, allowing for a cell that wore in another way than the references.

    A flat curve's steps show the graphite that is left, while the lithium sets the capacity. The
    match takes the two to be lost in the references' proportion.
    """
    if library.drop_law is None or library.plateau_slope_v >= FLAT_SLOPE_V:
        return Interval.around(soh, half_width)
    unseen = min(max(1 - width / soh, 0.0) / (1 - NEARLY_WHOLE), 1.0)
    wear = max(library.soh_range[1] - soh, 0.0)
    wear *= unseen / math.hypot(1, library.cell_count / VARIED_CELLS)
    below, above = (math.hypot(half_width, share * wear) for share in (MORE_WEAR, LESS_WEAR))
    return Interval(soh, soh - below, soh + above)


def likeness_factor(unlikeness: float, notes: Notes) -> float:
    """The factor by which to widen the intervals of a window this far from every reference."""
    if unlikeness <= WIDENING_DISTANCE:
        return 1.0
    if not unlikeness <= DECLINED_DISTANCE:
        raise DeclinedError(
            "telemetry.voltage_v",
            "has a shape unlike any of the profile's cells; check that the profile is of this cell "
            "type, and that the series count, nominal capacity and units are right",
            codes.ERROR_REASON_UNLIKE_PROFILE,
        )
    message = "The voltage curve is somewhat unlike the profile's cells; the interval is wider."
    notes.mark_misfit(codes.WARNING_CODE_UNLIKE_PROFILE, "telemetry.voltage_v", message)
    return unlikeness * math.sqrt(unlikeness)


def resistance_factor(library: Library, onset_drop_v: float, notes: Notes) -> float:
    """The factor by which to widen the intervals of a battery with this step in voltage at 1C."""
    ratio = onset_drop_v / (library.drop_at(library.soh_range[0]) * (1 + library.drop_error))
    if ratio <= 1:
        return 1.0
    if ratio > RESISTANCE_RATIO_LIMIT:
        raise DeclinedError(
            "telemetry.voltage_v",
            "steps far more with the current than the profile's cells do, so the resistance is out "
            "of its range; check the profile, the wiring and the temperature",
            codes.ERROR_REASON_UNLIKE_PROFILE,
        )
    message = "The resistance is higher than that of the profile's cells; the interval is wider."
    notes.mark_misfit(codes.WARNING_CODE_UNLIKE_PROFILE, "telemetry.voltage_v", message)
    return ratio**4


def extra_error(
    library: Library,
    soh: float,
    rate_ratio: float,
    temperature_c: float | None,
    notes: Notes,
    position_error: float = 0.0,
) -> float:
    """The half-width of SOH that the held-out errors cannot have shown."""
    errors = [
        ERROR_OF_ANY_SENSOR,
        _health_error(library, soh, notes),
        max(ERROR_PER_RATE_RATIO * rate_ratio, ERROR_PER_POSITION * position_error),
    ]
    if rate_ratio:
        message = (
            f"The current differs from the profile's {_rates(library)}. The voltage was corrected "
            "for it, and the interval is wider."
        )
        notes.warn(codes.WARNING_CODE_RATE_CORRECTED, "telemetry.current_a", message)
    if temperature_c is not None:
        errors.append(_temperature_error(library, temperature_c, notes))
    elif library.stations and library.stations.middle_c is not None:
        message = (
            f"With no temperature, the profile's median of {library.stations.middle_c:.0f} °C was "
            "assumed, and the interval is wider."
        )
        notes.warn(codes.WARNING_CODE_ASSUMPTION_MADE, "telemetry.temperature_c", message)
    if library.cell_count == 1:
        errors.append(ERROR_OF_ONE_CELL)
        message = "The profile knows one cell, so a usual spread between cells was added."
        notes.warn(codes.WARNING_CODE_FEW_CELLS, "battery.profile", message)
    return math.hypot(*errors)


def _rates(library: Library) -> str:
    low, high = library.c_rate
    return f"{high:.2g}C" if high < 1.1 * low else f"{low:.2g}C to {high:.2g}C"


def _health_error(library: Library, soh: float, notes: Notes) -> float:
    low, high = library.soh_range
    beyond = max(low - soh, soh - high)
    if beyond <= SOH_MARGIN and soh > 0.01:
        return 0.0
    calibrated = f"the profile's SOH range of {low:.2f} to {high:.2f}"
    if not (beyond <= SOH_LIMIT and soh > 0.01):
        raise DeclinedError(
            "telemetry.voltage_v",
            f"points well outside {calibrated}; check the profile and "
            "battery.nominal_capacity_ah, or calibrate with cells of this age",
            codes.ERROR_REASON_OUTSIDE_CALIBRATION,
        )
    message = f"The battery lies just outside {calibrated}; the interval is wider."
    notes.mark_misfit(codes.WARNING_CODE_OUTSIDE_CALIBRATION, "battery.profile", message)
    return beyond


def kelvin_beyond(library: Library, temperature_c: float) -> float:
    return distance_past(temperature_c, library.temperature_c or ROOM_RANGE_C)


def _temperature_error(library: Library, temperature_c: float, notes: Notes) -> float:
    low, high = library.temperature_c or ROOM_RANGE_C
    beyond = kelvin_beyond(library, temperature_c)
    if beyond <= TEMPERATURE_MARGIN_K:
        return 0.0
    assumed = "" if library.temperature_c else " (assumed, as its cycles had no temperature)"
    calibrated = f"the profile's {low:.0f} to {high:.0f} °C{assumed}"
    if beyond > TEMPERATURE_LIMIT_K:
        raise DeclinedError(
            "telemetry.temperature_c",
            f"is {temperature_c:.0f} °C, well outside {calibrated}; send a stretch nearer that "
            "range, or calibrate at this temperature",
            codes.ERROR_REASON_OUTSIDE_CALIBRATION,
        )
    message = (
        f"The battery was at {temperature_c:.0f} °C, outside {calibrated}; the interval is wider."
    )
    notes.mark_misfit(codes.WARNING_CODE_OUTSIDE_CALIBRATION, "telemetry.temperature_c", message)
    return ERROR_PER_KELVIN * beyond
