"""Allows for the doubt that another current or temperature leaves in a window's voltage."""

import math
from dataclasses import replace
from typing import NamedTuple

from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.intervals import Z90
from cellgauge_services.methods.curve_match import conditions
from cellgauge_services.methods.curve_match.drop import FALL_PER_KELVIN
from cellgauge_services.methods.curve_match.library import Library

# Chosen on CALCE's CS2_33 at half the calibrated rate, and on cells simulated with PyBaMM. Offsets
# from 1 to 2.5 do about as well.
OFFSET_PER_DOUBT, NOISE_PER_DOUBT = 1.5, 0.01
# Chosen on cells simulated with PyBaMM, whose conditions went with their age.
TRANSFER_ERROR = 0.2  # A share of `Library.reach_v`.
LIKE_SHAPE_RATIO = 0.2  # Assumed: past this `window.rate_excess`, a curve's steps are no landmarks.
KNEE_SLOPE = 3.0  # Assumed: a window so many times as steep as the plateau is placed more surely.


class Allowance(NamedTuple):
    library: Library
    """With a tolerance that leans less on the level of the voltage."""
    noise_v: float
    """To add to the noise, since other conditions also blur or sharpen a curve's detail."""
    position_error: float
    """How far along the curve the doubt may move the window, in nominal capacities."""


def doubt_v(library: Library, rates: Floats, excess: Floats | None, celsius: float | None) -> float:
    """The 90 % error left in the corrected voltage. `excess` is the excess C-rate."""
    errors = [TRANSFER_ERROR * library.reach_v]
    if excess is not None:
        errors.append(library.drop_error * library.drop_v * float(abs(excess).mean()))
    if celsius is None:
        errors.append(Z90 * library.stations.unknown_temperature_v if library.stations else 0.0)
    elif (beyond := conditions.kelvin_beyond(library, celsius)) > conditions.TEMPERATURE_MARGIN_K:
        errors.append(FALL_PER_KELVIN * beyond * library.drop_v * float(rates.mean()))
    return math.hypot(*errors)


def allow_for(
    doubt_v: float, library: Library, window: Floats, width: float, rate_ratio: float
) -> Allowance:
    """Declines where the curve is too flat to bear the doubt."""
    quarter = len(window) // 4
    slope_v = 2 * (window.item(3 * quarter) - window.item(quarter)) / width
    position_error = doubt_v / max(library.plateau_slope_v, slope_v / KNEE_SLOPE, 1e-6)
    conditions.check_position_error(library, position_error, doubt_v)
    offset_v, _, _, fitted_v = tolerance = library.tolerance
    if fitted_v and rate_ratio <= LIKE_SHAPE_RATIO:
        tolerance = tolerance._replace(fitted_offset_v=math.hypot(fitted_v, doubt_v / Z90))
    else:
        offset_v = math.hypot(offset_v, fitted_v, OFFSET_PER_DOUBT * doubt_v)
        tolerance = tolerance._replace(offset_v=offset_v, fitted_offset_v=0.0)
    return Allowance(
        replace(library, tolerance=tolerance), NOISE_PER_DOUBT * doubt_v, position_error
    )
