"""Tests the reference curves on windows of cells that are left out in turn."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cellgauge.v1 import common_pb2 as common
from cellgauge.v1.curve_model_pb2 import CurveSet
from cellgauge_services.common.call import Call
from cellgauge_services.curves import spread
from cellgauge_services.curves.library import Library, prepare
from cellgauge_services.curves.regression import TARGETS
from cellgauge_services.curves.window import SEGMENTS, Trace, segment_means
from cellgauge_services.numerics.arrays import Floats
from cellgauge_services.signals.log import Log
from cellgauge_services.signals.reference import Cycle, References

WINDOWS = 3000
STRETCHES = 5
"""A lone cell's life is cut into this many parts, which stand in for cells."""
FEW_CELLS_MARGIN = 0.8
"""Intervals grow by this over the number of cells, which may happen to be more alike than most."""
REPORTED_WIDTHS = (0.2, 0.6)
"""The windows, in nominal capacities, whose errors the calibration reports."""


class Reference(NamedTuple):
    cycle: Cycle
    log: Log
    trace: Trace
    onset_soc: float
    soc_per_ah: float

    def soc_at(self, moved_ah: float) -> float:
        return self.onset_soc + self.soc_per_ah * moved_ah


def set_spreads(
    curve_set: CurveSet,
    chosen: Sequence[Reference],
    references: References,
    direction: int,
    call: Call,
) -> list[common.HeldOutError]:
    """Fit the set's spreads to held-out errors, and report those errors."""
    nominal_ah = references.nominal_capacity_ah
    spreads = [curve_set.soh_spread, curve_set.soc_spread, curve_set.resistance_spread]
    if not all(reference.cycle.resistance_ohm for reference in chosen):
        del spreads[2]
    for message in (*spreads, curve_set.distance_spread):
        message.weights[:] = [0.0] * spread.SPREAD_TERMS
    library = prepare(curve_set, direction, nominal_ah, "curves")
    holdout = common.HOLDOUT_CELLS
    if library.cell_count == 1:
        holdout = common.HOLDOUT_STRETCHES
        library = replace(library, cells=np.arange(len(chosen)) * STRETCHES // len(chosen))
    widths, matches, truths = _try_windows(library, chosen, nominal_ah, call)
    rows = np.array([spread.terms(m, w, direction) for m, w in zip(matches, widths, strict=True)])
    errors = matches[:, :TARGETS] - truths
    for target, message in enumerate(spreads):
        weights = spread.fit_weights(rows[:, target], errors[:, target], 0.9)
        weights[0] += math.log1p(FEW_CELLS_MARGIN / library.cell_count)
        message.weights[:] = weights
    distances = spread.fit_weights(rows[:, spread.DISTANCE], matches[:, -1], 0.99)
    curve_set.distance_spread.weights[:] = distances
    errors[:, 2] = np.exp(matches[:, 2]) - np.exp(truths[:, 2])
    distance = np.abs(widths - np.clip(widths, *REPORTED_WIDTHS))
    reported = np.abs(errors[distance == distance.min()])
    return [
        common.HeldOutError(
            method=common.METHOD_CURVE_MATCH,
            quantity=quantity,
            mean_absolute_error=column.mean(),
            max_absolute_error=column.max(),
            case_count=len(column),
            holdout=holdout,
            cases=f"20 to 60 % of a {'charge' if direction > 0 else 'discharge'}",
        )
        for quantity, column in zip(
            ("soh", "soc", "resistance_ohm")[: len(spreads)], reported.T, strict=False
        )
    ]


def _try_windows(
    library: Library, chosen: Sequence[Reference], nominal_ah: float, call: Call
) -> tuple[Floats, Floats, Floats]:
    """The width, the match and the true targets of random windows of every length."""
    random = np.random.default_rng(0)
    widths, matches, truths = [], [], []
    for case in range(WINDOWS):
        call.check_wanted()
        index = case % len(chosen)
        reference = chosen[index]
        position, voltage_v, c_rate = reference.trace
        # Half are spread evenly in length, and half in its logarithm.
        share = random.uniform() if random.uniform() < 0.5 else 100 ** -random.uniform()
        start = position[0] + random.uniform(0, 1 - share) * np.ptp(position)
        first, last = np.searchsorted(position, [start, start + share * np.ptp(position)])
        first = min(first, len(position) - 2)
        rows = slice(first, max(last, first + 1) + 1)
        position, level_v = position[rows], voltage_v[rows] - library.drop_v * c_rate[rows]
        width = float(position[-1] - position[0])
        window = segment_means(position, level_v, SEGMENTS)
        noise_v = library.noise_v / math.sqrt(width)
        widths.append(width)
        matches.append(
            library.regress(window, width, len(position), noise_v, int(library.cells[index]))
        )
        cycle = reference.cycle
        soc = reference.soc_at(position[-1] * nominal_ah)
        truths.append((cycle.capacity_ah / nominal_ah, soc, math.log(cycle.resistance_ohm or 1)))
    return np.array(widths), np.array(matches), np.array(truths)
