"""How far a duty lies from the tested conditions: what to add to the spread, or a refusal."""

import numpy as np

from cellgauge_services.calibration.ranges import Bounds, describe, outside, warn_outside
from cellgauge_services.core.call import Notes
from cellgauge_services.methods.lifetime.ageing import exposure as columns
from cellgauge_services.methods.lifetime.ageing.exposure import Exposure, Table
from cellgauge_services.methods.lifetime.ageing.model import Ageing

LABELS = (("temperature", "°C"), ("SOC", ""), ("depth", ""), ("charge", "C"), ("discharge", "C"))

# Assumed, by mean distance past the tested range in kelvin, SOC, depth and the logarithms of the
# two rates: where a duty is declined, and what each unit adds to the spread for the law's form.
DECLINED_DISTANCE = np.array([30.0, np.inf, np.inf, np.log(4), np.log(6)])
SPREAD_PER_DISTANCE = np.array([0.015, 0.6, 0.6, 0.4, 0.2])
NOTABLE_SPREAD = 0.05  # A larger addition draws a warning.
GENTLE_C_RATE = 0.5  # A slower rate adds nothing, whatever the tests' was.


def extra_spreads(
    ageing: Ageing, exposure: Exposure, notes: Notes, field: str
) -> tuple[float, float]:
    """Of the logarithm of the loss by time, and of that by use."""
    tested = [ranges[: columns.DEPTH] for ranges in (ageing.storage, ageing.cycling) if ranges]
    either = [(min(ends), max(ends)) for ends in np.hstack(tested).tolist()]
    by_time = _spread(exposure.time, either, notes, field)
    is_cycled = ageing.cycling and exposure.cycles_per_day
    by_use = _spread(exposure.cycles, ageing.cycling, notes, field) if is_cycled else 0.0
    return by_time, by_use


def _spread(table: Table, ranges: list[Bounds], notes: Notes, field: str) -> float:
    low, high = np.array(ranges).T
    past = np.maximum(low - table.conditions, table.conditions - high)
    rates = slice(columns.CHARGE_RATE, None)
    past[:, rates] = np.log(table.conditions[:, rates] / np.maximum(high[rates], GENTLE_C_RATE))
    distances = table.shares @ np.maximum(past, 0)
    spreads = distances * SPREAD_PER_DISTANCE[: len(ranges)]

    def problem(column: int) -> str:
        name, unit = LABELS[column]
        return f"{name} lies past the tested {describe(ranges[column], unit).strip()}"

    for column in np.flatnonzero(distances > DECLINED_DISTANCE[: len(ranges)]).tolist():
        raise outside(field, f"its {problem(column)}, and by far; calibrate on tests nearer to it")
    if spreads.max() > NOTABLE_SPREAD:
        warn_outside(notes, field, f"The duty's {problem(int(spreads.argmax()))}")
    return float(np.linalg.norm(spreads))
