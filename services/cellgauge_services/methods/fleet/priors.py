"""What the fit expects of a cell type before it has seen a log, and how that is laid out.

"The development fleets" are those on which the settings were chosen: simulated NMC, NCA, NCO and
LFP fleets, four cars, and CALCE, NASA, Tongji and A123 cells logged as a fleet would log them.
"""

from functools import cache

import numpy as np

from cellgauge_services.core.arrays import Floats
from cellgauge_services.models.charging.cell import PLACES, SOC_KNOTS, Dynamics
from cellgauge_services.models.charging.population import ANY_FLEET
from cellgauge_services.models.charging.table import Noise
from cellgauge_services.models.charging.templates import (
    Template,
    matern,
    negative_bends,
    positive_bends,
)

SPLINES = 48
_SIZES = (SPLINES, SPLINES, 4 * SOC_KNOTS, len(Dynamics._fields), 2, 4)
NEGATIVE_BENDS, POSITIVE_BENDS, BY_SOC, DYNAMICS, MEANS, TRENDS = (
    slice(end - size, end) for size, end in zip(_SIZES, np.cumsum(_SIZES).tolist(), strict=True)
)
"""The parts of the fleet's parameters. Means and trends are those of the first few traits."""
LOG_FACTOR, SOC_OFFSET, BMS_BIAS, BMS_SLOPE = range(TRENDS.stop, TRENDS.stop + 4)
"""The logarithm of `FleetCellModel.capacity_factor`, and its `soc_offset`. Then the error that all
BMSs share in the logarithm of their capacity: in a new battery, and for each unit of that."""
PARAMETERS = BMS_SLOPE + 1

# All that follows was chosen on the development fleets. A spread is a standard deviation.
USUAL_DYNAMICS = Dynamics(1.0, 0.025, 4.5, 0.01, 0.003, 0.02, 0.02, 3.0, 3.0, 0.005, 0.0)
DYNAMICS_SPREAD = Dynamics(1.5, 0.025, 1.5, 0.015, 0.01, 0.03, 0.03, 2.0, 2.0, 0.01, 0.015)
USUAL_DROP_V, DROP_SPREAD_V = 0.04, 0.06
TREND_SPREAD = (0.25, 0.25, 1.5, 0.15)
SIZE_SPREAD, FACTOR_SPREAD, SOC_OFFSET_SPREAD = 0.15, 0.06, 0.015
CAPACITY_SPREAD = 0.3  # Of the logarithm of one battery's capacity about the usual one.
LEFT_OVER_V = (0.1, 0.1)
"""The voltage for each unit of wear, and square unit, that the electrodes may leave unexplained.
It could stand in for any change of capacity, so it is allowed only where anchors show the wear."""
UNANCHORED_LEFT_OVER = 0.05
USUAL_NOISE = Noise(0.0006, 0.002, 0.004, 0.001, 0.0015, 0.002, 0.008, 0.012, 0.008, 0.004, 0.29)
NOISE_PRIOR_POINTS = 3.0  # What each term of the usual noise counts for.
LEAST_NOISE_SHARE, OVERFITTED_FACTOR = 0.25, 1.5
"""The noise is at least this share of the usual one. Where held-out intervals have to widen by more
than this factor, the fit followed features of single batteries, and the usual noise is
the least."""
POSITIVE_RESERVE, RESERVE_SPREAD = 0.09, 0.12
"""How far `PositiveLimit` lies below the best battery's state."""
ALIKE_SPREAD = 0.03
"""Where the logarithms of the capacities spread by less, wear is a change of scale and no more."""
SPREAD_PRIOR_BATTERIES, GROWTH_PRIOR_BATTERIES = 4.0, 2.0
"""The spreads of `ANY_FLEET`, and their growths, count for so many batteries."""
BATTERY_ERROR, PLATEAU_ERROR = 0.01, 0.045
"""Standard deviations of the logarithm of a capacity, beyond the fit's own: in any battery, as from
its current sensor; and on a plateau, where only the negative electrode is seen."""
ANCHOR_ERROR = 0.012  # The same, of one battery's voltage against its anchor.
START_SPREAD = 0.05  # What another driver adds to the spread of the SOC at which charges begin.


SLOPED = [
    Template("graphite", "nmc", 0.1),
    Template("graphite_silicon", "nmc", 0.0),
    Template("graphite_silicon", "nmc", 0.2),
    Template("graphite", "nmc532", 0.0),
    Template("graphite", "nmc532", 0.2),
    Template("graphite", "lco", 0.0),
]
FLAT = [Template("graphite", "lfp", size) for size in (-0.1, 0.05, 0.2)]


def _warped(place: Floats) -> Floats:
    """Knots lie evenly in this, and so closer at the knee where an electrode ends the cell."""
    return np.asarray(place + 0.1 * np.arcsinh(place / 0.03))


_ENDS = _warped(np.array([-0.03, 1.45])).tolist()
_KNOTS = np.linspace(_ENDS[0], _ENDS[1], SPLINES)
KNOT_PLACES = np.interp(_KNOTS, _warped(PLACES), PLACES)


@cache
def basis() -> Floats:
    """Each cubic B-spline's value at each of `PLACES`."""
    apart = np.abs(_warped(PLACES).clip(_KNOTS[0], _KNOTS[-1])[:, None] - _KNOTS)
    apart /= _KNOTS[1] - _KNOTS[0]
    values = np.maximum(2 - apart, 0) ** 3 - 4 * np.maximum(1 - apart, 0) ** 3
    return np.asarray(values / values.sum(axis=1, keepdims=True))


def expected(
    template: Template, repeats: float, left_over: float, variety: float = 1.0
) -> tuple[Floats, Floats]:
    """The parameters' means and precision. `left_over` scales `LEFT_OVER_V`, and
    `variety` every trend with wear. Each battery repeats the model's errors in all of its weeks,
    and the dynamics would bend to them, so their prior counts `repeats` times."""
    means, covariance = np.zeros(PARAMETERS), np.zeros((PARAMETERS, PARAMETERS))
    soc = np.linspace(0, 1, SOC_KNOTS)
    covariance[NEGATIVE_BENDS, NEGATIVE_BENDS] = negative_bends(KNOT_PLACES)
    covariance[POSITIVE_BENDS, POSITIVE_BENDS] = positive_bends(KNOT_PLACES, template)
    left = 0.5 + matern(soc, 1.0, 0.4) + matern(soc, 0.2, 0.08)
    blocks = [DROP_SPREAD_V**2 * (1 + matern(soc, 0.25, 0.3))]
    blocks += [(variety * left_over * size_v) ** 2 * left for size_v in LEFT_OVER_V]
    blocks += [DROP_SPREAD_V**2 * matern(soc, 0.5, 0.3)]
    for index, block in enumerate(blocks):
        part = slice(BY_SOC.start + index * SOC_KNOTS, BY_SOC.start + (index + 1) * SOC_KNOTS)
        covariance[part, part] = block
    means[BY_SOC][:SOC_KNOTS] = USUAL_DROP_V
    means[DYNAMICS], means[TRENDS] = USUAL_DYNAMICS, variety * ANY_FLEET.trends[:4]
    means[MEANS.start] = template.negative_size
    rest = (
        *(np.array(DYNAMICS_SPREAD) / repeats**0.5),
        SIZE_SPREAD,
        SIZE_SPREAD,
        *(variety * np.array(TREND_SPREAD)),
        FACTOR_SPREAD,
    )
    covariance[DYNAMICS.start :, DYNAMICS.start :] = np.diag([*rest, SOC_OFFSET_SPREAD, 1, 1]) ** 2
    return means, np.asarray(np.linalg.inv(covariance), np.float64)
