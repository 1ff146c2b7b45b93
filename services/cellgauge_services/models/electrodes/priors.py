"""How cells usually age, as a few stages of life. Each stage is a normal prior on the wear.

"The one-curve cells" are those on which the settings were chosen together: CALCE, NASA, RWTH and
Tongji cells, an NCA cell from TU Munich, and an LG M50.
"""

import numpy as np

from cellgauge_services.core.arrays import Floats
from cellgauge_services.models.electrodes.smoothing import blurred

# Assumed. Each stage's loss of lithium, how worn its electrodes are, and its weight. The first two
# hold more than the reference cell. The last four lose little but lithium, as in storage.
_STAGES = np.array(
    [
        (-0.12, -0.12, 0.1),
        (-0.05, -0.05, 1.0),
        (0.0, 0.0, 4.0),
        (0.04, 0.04, 4.0),
        (0.08, 0.08, 4.4),
        (0.13, 0.13, 5.1),
        (0.19, 0.19, 5.6),
        (0.26, 0.26, 5.7),
        (0.34, 0.34, 5.6),
        (0.44, 0.44, 4.5),
        (0.06, 0.015, 2.0),
        (0.13, 0.03, 2.1),
        (0.21, 0.05, 2.1),
        (0.3, 0.07, 1.9),
    ]
)
# A fast run hides how the new cell's voltage is split between its electrodes, and that matters once
# a tenth of the lithium is lost. Each such stage has a twin of the other split.
_HAS_TWIN = _STAGES[:, 0] > 0.1
LITHIUM_LOST, WORN, WEIGHTS = np.r_[_STAGES, _STAGES[_HAS_TWIN]].T.copy()
SPLIT = (np.arange(len(WORN)) >= len(_STAGES)).astype(int)
"""Which of `NewCell.splits_v` each stage starts from."""
SIZE = np.abs(WORN)
LOG_WEIGHTS = np.log(WEIGHTS)

# Chosen on the one-curve cells. A column for each of the losses of lithium, of the negative and of
# the positive electrode, and one for the growth of resistance.
WEAR_MEANS = np.c_[LITHIUM_LOST, 1.1 * WORN, 0.6 * WORN, 0.8 * WORN]
WEAR_SPREADS = np.c_[
    0.02 + 0.12 * np.abs(LITHIUM_LOST), 0.02 + 0.35 * SIZE, 0.02 + 0.3 * SIZE, 0.07 + 0.5 * SIZE
]
BLURS = (0.17, 0.13)
"""Chosen on the one-curve cells. Worn electrodes fill unevenly, which smooths their curves: by
this much stoichiometry, for the negative and the positive one, for each unit of `WORN`."""
STEEPEST_BLURRED_V = 1.5  # Assumed: per unit of stoichiometry. A steeper end stays as it is.


def staged_curves_v(splits_v: Floats) -> Floats:
    """The new cell's two curves, as each stage has split and smoothed them."""
    stages = zip(splits_v[SPLIT], WORN.tolist(), strict=True)
    return np.array([blurred_curves_v(curves_v, worn) for curves_v, worn in stages])


def blurred_curves_v(curves_v: Floats, worn: float) -> Floats:
    if worn <= 0:
        return curves_v
    limit_v = STEEPEST_BLURRED_V / (curves_v.shape[1] - 1)
    gentle_v = np.diff(curves_v, prepend=curves_v[:, :1]).clip(-limit_v, limit_v).cumsum(axis=1)
    smooth_v = [blurred(each_v, blur * worn) for each_v, blur in zip(gentle_v, BLURS, strict=True)]
    return np.asarray(curves_v + smooth_v - gentle_v)
