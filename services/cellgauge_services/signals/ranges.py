"""Holds each column against what a battery can give.

A few impossible values are markers, and become NaN. A column that is impossible throughout is in
the wrong unit, and is refused.
"""

import math

import numpy as np

from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.call import Notes
from cellgauge_services.core.compiled import kernel
from cellgauge_services.core.errors import InvalidInputError
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.signals.columns import Columns

# Wider than any lithium-ion cell's range; a log typically outside it is refused.
CELL_V = (1.0, 5.0)
USUAL_CELL_V = (2.5, 4.4)
"""Derived: no two voltages in this range are too far apart for `VOLTAGE_SPREAD`."""
HIGHEST_PACK_V = 2000.0  # With no series count, a log typically above this is refused.
VOLTAGE_SPREAD = (0.4, 1.8)
"""A reading outside these factors of the log's typical voltage is blanked."""
HIGHEST_C_RATE = 100.0  # A higher current is blanked, or refused if it is typical of the log.
HIGHEST_CURRENT_A = 20_000.0  # The same for a battery with no rating.
MARKERS = (65535.0, 65534.0, 6553.5, 32767.0, -32768.0, 3276.7, -3276.8, -999.0, -9999.0)
"""Blanked, as what buses and loggers send for "no reading": all bits set, plain or scaled."""
SMALLEST_MARKER = min(map(abs, MARKERS))
BYTE_MARKERS = (255.0, 254.0)  # The markers of a one-byte signal.

# Lowest, highest, and the cure for a column that lies outside. Lone values outside are blanked.
PLAIN_RANGES = {
    "temperature_c": (-39.99, 120.0, "send degrees Celsius; from kelvin, subtract 273.15"),
    "soc": (-0.05, 1.05, "send a fraction from 0 to 1; from percent, divide by 100"),
    "power_w": (-1e8, 1e8, "send watts"),
    "is_charging": (0.0, 1.0, "send 1 while charging, and otherwise 0"),
    "energy_wh": (-1e13, 1e13, "send watt-hours"),
}
CELL_RANGE = (0.5, 5.5, "send one cell's volts; from millivolts, divide by 1000")


@kernel
def _extent(values: Floats) -> tuple[float, float, int]:
    """The lowest and highest value, and the number of NaN."""
    low, high, missing = np.inf, -np.inf, 0
    for value in values:
        if value < low:
            low = value
        if value > high:
            high = value
        if value != value:
            missing += 1
    return low, high, missing


def check_ranges(columns: Columns, pack: Pack, notes: Notes, field: str) -> bool:
    """Blank the markers in place. Returns whether any value is now missing."""
    any_missing = False
    for name, values in columns.items():
        if name == "time_s":
            continue
        low, high, missing = _extent(values)
        if name == "voltage_v":
            floor, ceiling = _voltage_range(values, low, high, pack, field)
        elif name == "current_a":
            floor, ceiling = _current_range(values, max(-low, high), pack, field)
        else:
            floor, ceiling = _plain_range(name, values, high, field)
        if missing:
            message = "Missing values were left out."
            notes.warn(codes.WARNING_CODE_MISSING_DROPPED, f"{field}.{name}", message, missing)
        marked = 0
        if (
            low < floor
            or high > ceiling
            or (name == "current_a" and max(-low, high) >= SMALLEST_MARKER)
        ):
            impossible = (values < floor) | (values > ceiling) | np.isin(values, MARKERS)
            marked = int(np.count_nonzero(impossible))
            values[impossible] = np.nan
        if marked:
            message = "Values that no battery gives, such as invalid markers, were left out."
            notes.warn(codes.WARNING_CODE_MARKERS_DROPPED, f"{field}.{name}", message, marked)
        any_missing = any_missing or bool(missing or marked)
    return any_missing


def _typical(values: Floats, *markers: float) -> float:
    """The median of the values that are not known markers; NaN if there is none."""
    known = values[np.isfinite(values) & ~np.isin(values, (*MARKERS, *markers))]
    return float(np.quantile(known, 0.5, method="lower")) if known.size else math.nan


def _voltage_range(
    values: Floats, low: float, high: float, pack: Pack, field: str
) -> tuple[float, float]:
    typical = high if 0 < high < 1.5 * low < 1.5 * HIGHEST_PACK_V else _typical(values, 0.0)
    if math.isnan(typical):
        return math.inf, math.inf
    series = pack.series_cell_count
    lowest, highest = (CELL_V[0] * series, CELL_V[1] * series) if series else (0.0, HIGHEST_PACK_V)
    if not lowest < typical <= highest:
        typical = _typical(values, 0.0)
        if not lowest < typical <= highest:
            raise _wrong_voltage(typical, pack, field)
    return VOLTAGE_SPREAD[0] * typical, min(VOLTAGE_SPREAD[1] * typical, 1.1 * highest)


def _wrong_voltage(typical: float, pack: Pack, field: str) -> InvalidInputError:
    if not CELL_V[0] < typical <= HIGHEST_PACK_V or pack.series_cell_count is None:
        return InvalidInputError(
            f"{field}.voltage_v",
            f"is about {typical:.4g}, which is no battery's voltage; send volts (from millivolts, "
            "divide by 1000)",
            codes.ERROR_REASON_WRONG_UNIT,
        )
    return InvalidInputError(
        "battery.series_cell_count",
        f"is {pack.series}, but {field}.voltage_v is about {typical:.4g} V, which would be "
        f"{typical / pack.series:.3g} V a cell; give the number of cells in series",
        codes.ERROR_REASON_SERIES_COUNT_MISMATCH,
    )


def _current_range(values: Floats, largest: float, pack: Pack, field: str) -> tuple[float, float]:
    nominal = pack.nominal_capacity_ah
    limit = HIGHEST_C_RATE * nominal if nominal else HIGHEST_CURRENT_A
    if largest > limit:
        typical = _typical(np.abs(values[~np.isin(values, MARKERS)]), 0.0)
        if typical > limit:
            rating = ", or correct battery.nominal_capacity_ah" if nominal else ""
            raise InvalidInputError(
                f"{field}.current_a",
                f"is about {typical:.4g}, far more than this battery can carry; send amperes "
                f"(from milliamperes, divide by 1000){rating}",
                codes.ERROR_REASON_WRONG_UNIT,
            )
    return -limit, limit


def _plain_range(name: str, values: Floats, high: float, field: str) -> tuple[float, float]:
    floor, ceiling, cure = PLAIN_RANGES.get(name, CELL_RANGE)
    if high > ceiling:
        typical = _typical(values, 0.0, -40.0, *BYTE_MARKERS)
        if typical > ceiling:
            raise InvalidInputError(
                f"{field}.{name}", f"is about {typical:.4g}; {cure}", codes.ERROR_REASON_WRONG_UNIT
            )
    return floor, ceiling
