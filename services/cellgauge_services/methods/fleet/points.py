"""A charge as a few points, each the mean over an equal share of the charge moved."""

import math

import numpy as np

from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.compiled import kernel
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.signals.charge import REST_C_RATE
from cellgauge_services.signals.log import Log, Session

MOVED, VOLTAGE, TEMPERATURE, RATE, LAG, ONSET = range(6)
"""A point's columns. Charge and current are over the nominal capacity, and voltage is one cell's.
`LAG` is how far the slow polarisation trails the current. `ONSET` is how far more it would trail
if the current began with the log's first row, which a log that opens under load does not tell."""
COLUMN_NAMES = ("moved", "voltage_v", "temperature_c", "c_rate", "lag_c_rate", "onset_c_rate")
"""As a `ChargeSummary` has them."""
COLUMNS = len(COLUMN_NAMES)

POINT_SHARE, MOST_POINTS = 0.02, 24  # Of the nominal capacity; more in a long charge.
POLARISATION_S = 200.0  # Assumed: the time constant of the circuit's slowest pair.


def charge_points(log: Log, session: Session, pack: Pack) -> Floats:
    """A row for each point. The temperature is NaN where none was logged."""
    rows, nominal_ah = slice(session.start, session.stop), pack.cell_capacity_ah * pack.parallel
    return _means(
        log.time_s[rows],
        log.current_a[rows],
        log.voltage_v[rows],
        log.temperature_c[rows],
        log.charge_ah[rows],
        float(nominal_ah),
        float(pack.series),
        session.from_rest,
    )


@kernel
def _means(
    time_s: Floats,
    current_a: Floats,
    voltage_v: Floats,
    temperature_c: Floats,
    charge_ah: Floats,
    nominal_ah: float,
    series: float,
    from_rest: bool,
) -> Floats:
    span = max((charge_ah[-1] - charge_ah[0]) / nominal_ah, POINT_SHARE)
    count = int(min(span / POINT_SHARE, MOST_POINTS))
    sums, weights = np.zeros((count, COLUMNS)), np.zeros(count)
    first = current_a[0] / nominal_ah
    lagged, onset = (0.0, 0.0) if from_rest else (first, first)
    latest_c = np.nan
    for row in range(len(temperature_c) - 1, -1, -1):
        latest_c = temperature_c[row] if math.isfinite(temperature_c[row]) else latest_c
    for row in range(len(time_s)):
        rate, before = current_a[row] / nominal_ah, max(row - 1, 0)
        kept = math.exp((time_s[before] - time_s[row]) / POLARISATION_S)
        lagged, onset = rate + kept * (lagged - rate), kept * onset
        if len(temperature_c) and math.isfinite(temperature_c[row]):
            latest_c = temperature_c[row]
        if rate > REST_C_RATE:
            moved = (charge_ah[row] - charge_ah[0]) / nominal_ah
            point = int(min(max(moved / span * count, 0), count - 1))
            weights[point] += rate
            values = (moved, voltage_v[row] / series, latest_c, rate, lagged - rate, onset)
            for column in range(COLUMNS):
                sums[point, column] += rate * values[column]
    filled = 0
    for point in range(count):
        if weights[point] > 0:
            for column in range(COLUMNS):
                sums[filled, column] = sums[point, column] / weights[point]
            filled += 1
    return sums[:filled]
