"""Tests the reference curves on windows of cells that are left out in turn."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cellgauge.v1 import common_pb2 as common
from cellgauge.v1.curve_model_pb2 import CurveSet, CurveTolerance
from cellgauge_services.calibration.references import Cycle, References
from cellgauge_services.calibration.report import HeldOut
from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.call import Call
from cellgauge_services.methods.curve_match import spread
from cellgauge_services.methods.curve_match.library import Library, Tolerance, prepare
from cellgauge_services.methods.curve_match.regression import TARGETS
from cellgauge_services.methods.curve_match.window import SEGMENTS, mean_noise_v
from cellgauge_services.models.settled_curve import Trace, segment_means
from cellgauge_services.signals.log import Log

# Assumed: calibration picks one, from cells that are very alike to cells that are not.
TOLERANCES = [
    Tolerance(offset_v, stretch, noise_factor)
    for offset_v, stretch in ((0.0025, 0.015), (0.005, 0.02), (0.012, 0.025), (0.03, 0.04))
    for noise_factor in (0.8, 2.0)
]
USUAL_TOLERANCE = TOLERANCES[4]
LANDMARK_TOLERANCE = Tolerance(0.002, 0.02, 0.8, fitted_offset_v=0.008)
"""Chosen on BatICM's LFP cells: the offset is found from the window's shape."""
TUNING_WINDOWS, TUNING_SHARES = 600, (0.05, 0.6)
WINDOWS = 3000
STRETCHES = 5  # A lone cell's life is cut into this many parts, which stand in for cells.
REPORTED_WIDTHS = (0.2, 0.6)  # Of the windows whose errors are reported, in nominal capacities.

# Assumed: the offset is sought if that cuts the held-out error to this share, on windows that are
# offset by this standard deviation between sensors, which cells on one tester do not show.
LANDMARK_GAIN, TRIAL_OFFSET_V = 0.8, 0.004
FEW_CELLS_MARGIN = 0.7  # Assumed: intervals grow by this over the number of cells.


class Reference(NamedTuple):
    cycle: Cycle
    log: Log
    trace: Trace
    onset_soc: float
    soc_per_ah: float

    def soc_at(self, moved_ah: float) -> float:
        return self.onset_soc + self.soc_per_ah * moved_ah


class Case(NamedTuple):
    window: Floats
    width: float
    samples: int
    noise_v: float
    group: int
    truth: tuple[float, float, float]
    rates: Floats | None = None
    """Where the references' conditions differ: the current in each segment."""
    temperature_c: float | None = None


def set_spreads(
    curve_set: CurveSet,
    chosen: Sequence[Reference],
    references: References,
    direction: int,
    call: Call,
) -> list[HeldOut]:
    """Choose the set's tolerance and fit its spreads, by held-out errors, and report those."""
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
    random = np.random.default_rng(1)
    shortest, longest = map(math.log, TUNING_SHARES)
    shares = np.exp(random.uniform(shortest, longest, TUNING_WINDOWS))
    tolerance = _best_tolerance(library, _draw_windows(library, chosen, nominal_ah, shares), call)
    curve_set.tolerance.CopyFrom(CurveTolerance(**tolerance._asdict()))
    # Half are spread evenly in length, and half in its logarithm.
    shares = random.uniform(size=WINDOWS)
    shares = np.where(random.uniform(size=WINDOWS) < 0.5, shares, 100**-shares)
    cases = _draw_windows(library, chosen, nominal_ah, shares)
    if tolerance.fitted_offset_v:
        cases = _with_offsets(cases)
    curve_set.roughness_v = float(np.median([c.noise_v * math.sqrt(c.width) for c in cases]))
    matches = _match(replace(library, tolerance=tolerance), cases, call)
    widths, truths = np.array([c.width for c in cases]), np.array([c.truth for c in cases])
    rows = np.array([spread.terms(m, w, direction) for m, w in zip(matches, widths, strict=True)])
    errors = matches[:, :TARGETS] - truths
    for target, message in enumerate(spreads):
        weights = spread.fit_weights(rows[:, target], errors[:, target], 0.9)
        weights[0] += math.log1p(FEW_CELLS_MARGIN / library.cell_count)
        message.weights[:] = weights
    distances = spread.fit_weights(rows[:, spread.DISTANCE], matches[:, -1], 0.99)
    curve_set.distance_spread.weights[:] = distances
    errors[:, 2] = np.exp(matches[:, 2]) - np.exp(truths[:, 2])
    return _report(errors[:, : len(spreads)], widths, direction, holdout)


def _report(
    errors: Floats, widths: Floats, direction: int, holdout: common.Holdout.ValueType
) -> list[HeldOut]:
    distance = np.abs(widths - np.clip(widths, *REPORTED_WIDTHS))
    reported = errors[distance == distance.min()]
    cases = f"20 to 60 % of a {'charge' if direction > 0 else 'discharge'}"
    return [
        HeldOut.of(common.METHOD_CURVE_MATCH, quantity, column, holdout, cases)
        for quantity, column in zip(("soh", "soc", "resistance_ohm"), reported.T, strict=False)
    ]


def _draw_windows(
    library: Library, chosen: Sequence[Reference], nominal_ah: float, shares: Floats
) -> list[Case]:
    """A window at a random place for each of `shares`, taking the references in turn."""
    random = np.random.default_rng(0)
    cases = []
    for number, share in enumerate(shares):
        index = number % len(chosen)
        reference = chosen[index]
        position = reference.trace.position
        whole = position[-1] - position[0]
        start = position[0] + random.uniform(0, 1 - share) * whole
        first, last = np.searchsorted(position, [start, start + share * whole])
        first = min(first, len(position) - 2)
        rows = slice(first, max(last, first + 1) + 1)
        position, voltage_v, c_rate, _ = (column[rows] for column in reference.trace)
        cycle = reference.cycle
        soc = reference.soc_at(position[-1] * nominal_ah)
        case = Case(
            segment_means(position, voltage_v - library.drop_v * c_rate, SEGMENTS),
            float(position[-1] - position[0]),
            len(position),
            mean_noise_v(position, voltage_v, c_rate, library.drop_v),
            int(library.cells[index]),
            (cycle.capacity_ah / nominal_ah, soc, math.log(cycle.resistance_ohm or 1)),
        )
        if library.stations:
            logged = np.searchsorted(
                np.abs(reference.log.charge_ah), position[[0, -1]] * nominal_ah
            )
            case = case._replace(
                rates=segment_means(position, c_rate, SEGMENTS),
                temperature_c=reference.log.mean_temperature_c(logged[0], logged[1] + 1),
            )
        cases.append(case)
    return cases


def _with_offsets(cases: Sequence[Case]) -> list[Case]:
    offsets_v = np.random.default_rng(2).normal(0, TRIAL_OFFSET_V, len(cases))
    return [c._replace(window=c.window + v) for c, v in zip(cases, offsets_v, strict=True)]


def _match(library: Library, cases: Sequence[Case], call: Call) -> Floats:
    matches = []
    for case in cases:
        call.check_wanted()
        moved, window = library, case.window
        if case.rates is not None:
            moved, window = library.moved_to(window, case.rates, case.temperature_c)
        noise_v = library.noise_v / math.sqrt(case.width)
        matches.append(moved.regress(window, case.width, case.samples, noise_v, case.group))
    return np.array(matches)


def _best_tolerance(library: Library, cases: Sequence[Case], call: Call) -> Tolerance:
    soh = np.array([case.truth[0] for case in cases])

    def error(tolerance: Tolerance, windows: Sequence[Case] = cases) -> float:
        matches = _match(replace(library, tolerance=tolerance), windows, call)
        return float(np.abs(matches[:, 0] - soh).mean())

    best = min(TOLERANCES, key=error) if library.cell_count > 1 else USUAL_TOLERANCE
    offset = _with_offsets(cases)
    seeks = error(LANDMARK_TOLERANCE, offset) < LANDMARK_GAIN * error(best, offset)
    return LANDMARK_TOLERANCE if seeks else best
