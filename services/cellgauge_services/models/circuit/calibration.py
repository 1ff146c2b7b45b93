"""Fits a circuit to runs, and tries the filter on the parts of them that a fit never saw."""

from dataclasses import dataclass

import numpy as np

from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge.v1.circuit_model_pb2 import CircuitModel
from cellgauge.v1.common_pb2 import HOLDOUT_RUNS, METHOD_CIRCUIT_FILTER
from cellgauge.v1.profile_pb2 import Profile
from cellgauge_services.calibration.report import HeldOut
from cellgauge_services.core.arrays import Floats, Ints
from cellgauge_services.core.call import Call
from cellgauge_services.core.errors import DeclinedError, InvalidProfileError
from cellgauge_services.core.intervals import MAD_TO_DEVIATION, Interval
from cellgauge_services.models.circuit.filter import ELEMENTS
from cellgauge_services.models.circuit.fit import SOC_POINTS, Problem, Samples
from cellgauge_services.models.circuit.model import UNSTATED_RANGE_C, load, warming
from cellgauge_services.models.circuit.runs import TIME_CONSTANTS_S, Run, prepare
from cellgauge_services.models.circuit.summary import state_of_charge
from cellgauge_services.models.circuit.track import Track, is_sound
from cellgauge_services.signals.log import Log

FOLDS, PARTS_PER_RUN = 3, 12
FITTED_ROWS, FITTED_ROWS_PER_RUN = 60_000, 3000
WINDOWS_S = (10.0, 120.0, 900.0)
WINDOW_ROWS, ENDS_PER_FOLD = 10_000, 40

# Assumed floors of the filter's voltage errors, and so of its intervals. Another cell on another
# day differs by this much, however well the runs were fitted.
LEAST_REST_ERROR_V, LEAST_LOAD_ERROR = 0.005, 0.05
# Assumed: a slow run weighs this little. It lends the curve its shape, but does not place it.
SLOW_C_RATE, SLOW_WEIGHT = 0.1, 0.05
LIVELY_C_RATE = 12.0  # Assumed: with less change of current, summed, the intervals widen.
ALIKE_K = 5.0  # Assumed: a run is held out whole if two others are this near in temperature.


@dataclass(frozen=True)
class Layout:
    """What the section says of the runs, whatever the fit."""

    capacity_ah: float
    range_c: tuple[float, float] | None
    soc_range: tuple[float, float]
    hysteresis_range: tuple[float, float]


def calibrate(
    logs: dict[str, Log], nominal_ah: float, profile: Profile, call: Call
) -> list[HeldOut]:
    """Fill in `profile.circuit` from one cell's logs, by field name, whose SOC is the true one."""
    runs, capacity_ah, has_temperature = prepare(logs, nominal_ah, call)
    try:
        errors = _fit(runs, capacity_ah, has_temperature, profile, call)
    except (InvalidProfileError, np.linalg.LinAlgError, RuntimeError):
        raise DeclinedError(
            "runs",
            "fit no circuit; send longer runs, whose voltage rises with their true soc",
            codes.ERROR_REASON_IMPLAUSIBLE_DATA,
        ) from None
    return [HeldOut.of(METHOD_CIRCUIT_FILTER, "soc", errors, HOLDOUT_RUNS)] if errors.size else []


def _fit(
    runs: list[Run], capacity_ah: float, has_temperature: bool, profile: Profile, call: Call
) -> Floats:
    """Returns the held-out errors of the SOC."""
    layout = _layout(runs, capacity_ah, has_temperature)
    coldest_c, warmest_c = layout.range_c or UNSTATED_RANGE_C
    folds = _folds(runs)
    samples, fold_of_sample = _thinned(runs, folds, coldest_c)
    problem = Problem(samples, warmest_c - coldest_c, call)
    whole = problem.solve(fold_of_sample >= 0)
    errors = _voltage_errors(*problem.misses(whole), samples.weight, _is_lively(runs, call))
    cases = []
    for fold in range(FOLDS):
        solution = problem.solve(fold_of_sample != fold)
        _write(profile.circuit, layout, *problem.split(solution), errors)
        cases += _try_filter(profile, runs, folds, fold, call)
    _write(profile.circuit, layout, *problem.split(whole), errors)
    soc_errors, stretches = np.array(cases).reshape(-1, 2).T
    if cases:
        profile.circuit.interval_factor = np.clip(np.quantile(stretches, 0.9), 1, 100)
    load(profile)
    return np.asarray(soc_errors)


def _layout(runs: list[Run], capacity_ah: float, has_temperature: bool) -> Layout:
    ends_c = np.array([np.quantile(run.loaded_temperatures_c, [0.002, 0.998]) for run in runs])
    range_c = (ends_c.min(), max(ends_c.max(), ends_c.min() + 1)) if has_temperature else None
    soc = np.clip(np.concatenate([run.soc for run in runs]), 0, 1)
    branches = np.concatenate([run.drives[:, ELEMENTS] for run in runs])
    lowest, highest = np.clip(np.quantile(branches, [0.1, 0.9]), -1, 1)
    return Layout(capacity_ah, range_c, (soc.min(), soc.max()), (lowest, highest))


def _is_slow(run: Run) -> bool:
    return bool(np.abs(run.samples[:, 1]).max() < SLOW_C_RATE)


def _folds(runs: list[Run]) -> list[Ints]:
    """Each row's fold. A run is held out whole if two others are as warm, and else in parts."""
    usual_c = np.array([np.median(run.loaded_temperatures_c) for run in runs])
    slow = np.array([_is_slow(run) for run in runs])
    ranks = np.argsort(np.lexsort((usual_c, slow)))
    folds = []
    for index, run in enumerate(runs):
        alike = (np.abs(usual_c - usual_c[index]) < ALIKE_K) & (slow == slow[index])
        parts = np.arange(len(run.soc)) * PARTS_PER_RUN // len(run.soc)
        folds.append((ranks[index] + parts * (alike.sum() < FOLDS)) % FOLDS)
    return folds


def _thinned(runs: list[Run], folds: list[Ints], coldest_c: float) -> tuple[Samples, Ints]:
    """A bounded draw from each run, and the fold of each sample drawn."""
    most = min(FITTED_ROWS_PER_RUN, FITTED_ROWS // len(runs) + 1)
    random = np.random.default_rng(0)
    drawn = []
    for run, fold in zip(runs, folds, strict=True):
        rows = random.permutation(len(fold))[:most]
        weight = np.full(len(rows), (SLOW_WEIGHT if _is_slow(run) else 1) / len(rows))
        voltage_v, above_k = run.samples[rows, 2], run.samples[rows, 3] - coldest_c
        drawn.append((run.soc[rows], above_k, run.drives[rows], voltage_v, weight, fold[rows]))
    *columns, fold_of_sample = (np.concatenate(column) for column in zip(*drawn, strict=True))
    return Samples(*columns), fold_of_sample


def _is_lively(runs: list[Run], call: Call) -> bool:
    """Whether the current changes often enough to part resistance from open-circuit voltage."""
    if np.ptp(np.concatenate([run.samples[:, 1] for run in runs])) < 2 * SLOW_C_RATE:
        raise DeclinedError(
            "runs", "all have much the same current, which tells no resistance; add a varying load"
        )
    if sum(np.abs(np.diff(run.samples[:, 1])).sum() for run in runs) >= LIVELY_C_RATE:
        return True
    message = "The current seldom changes, so the intervals will be wide. Add a varying load."
    call.notes.warn(codes.WARNING_CODE_WEAK_EVIDENCE, "runs", message)
    return False


def _voltage_errors(
    miss_v: Floats, load_v: Floats, weight: Floats, is_lively: bool
) -> tuple[float, float]:
    """The error at rest, from the lightest loads, and its growth, from the heaviest."""
    light = load_v <= np.quantile(load_v, 0.25, weights=weight, method="inverted_cdf")
    heavy = load_v >= np.median(load_v)
    usual_v = np.quantile(miss_v[light], 0.5, weights=weight[light], method="inverted_cdf")
    rest_v = MAD_TO_DEVIATION * float(usual_v)
    if not is_lively:
        rest_v += 2 * LEAST_REST_ERROR_V + float(np.median(load_v[heavy])) / 4
    share = MAD_TO_DEVIATION * float(np.median(miss_v[heavy] / (load_v[heavy] + 0.05)))
    return min(max(rest_v, LEAST_REST_ERROR_V), 1), min(max(share, LEAST_LOAD_ERROR), 10)


def _write(
    section: CircuitModel,
    layout: Layout,
    curve: Floats,
    tables: Floats,
    errors: tuple[float, float],
) -> None:
    section.Clear()
    section.capacity_ah, section.soc_point_count = layout.capacity_ah, SOC_POINTS
    section.open_circuit_voltage_v.extend(np.maximum.accumulate(curve).round(5))
    if layout.range_c is None:
        tables = tables[:1]
    else:
        section.temperature_range_c.min, section.temperature_range_c.max = layout.range_c
        above_k = np.linspace(0, layout.range_c[1] - layout.range_c[0], len(tables))
        tables = tables * warming(above_k)[:, None, None]
    for element, seconds in enumerate((0.0, 0.0, *TIME_CONSTANTS_S)):
        ohms = tables[..., element].ravel() / layout.capacity_ah
        rounded = [float(f"{ohm:.4g}") for ohm in ohms]
        section.elements.add(time_constant_s=seconds, resistance_ohm=rounded)
    section.hysteresis_v.extend(tables[..., ELEMENTS].ravel().round(5))
    section.soc_range.min, section.soc_range.max = layout.soc_range
    section.hysteresis_range.min, section.hysteresis_range.max = layout.hysteresis_range
    section.rest_error_v, section.load_error = errors
    section.interval_factor = 1


def _try_filter(
    profile: Profile, runs: list[Run], folds: list[Ints], fold: int, call: Call
) -> list[tuple[float, float]]:
    """For windows within one fold: the error, and how far the interval must stretch to hold."""
    circuit = load(profile)
    held = [index for index, rows in enumerate(folds) if (rows == fold).any()]
    random = np.random.default_rng(fold)
    cases = []
    for index in np.resize(random.permutation(held), ENDS_PER_FOLD if held else 0):
        call.check_wanted()
        run, end = runs[index], random.choice(np.flatnonzero(folds[index] == fold))
        past = slice(max(end - WINDOW_ROWS, 0), end + 1)
        age_s = run.samples[end, 0] - run.samples[past, 0]
        for seconds in WINDOWS_S:
            outside = np.flatnonzero((folds[index][past] != fold) | (age_s < 0) | (age_s > seconds))
            track = Track()
            track.advance(circuit, run.samples[past][outside[-1] + 1 if outside.size else 0 :])
            if is_sound(track):
                soc = Interval(*state_of_charge(track.bank, track.count, circuit.interval_factor))
                error = soc.clipped(0, 1).value - run.soc[end]
                reach = soc.value - soc.lower if error > 0 else soc.upper - soc.value
                cases.append((abs(error), abs(error) / reach))
    return cases
