"""What calibration makes of references that ran at different currents and temperatures."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge_services.calibration.references import Cycle, References
from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.call import Notes
from cellgauge_services.methods.curve_match.drop import EXPONENT, cold_factor
from cellgauge_services.methods.curve_match.holdout import Reference
from cellgauge_services.models.settled_curve import Trace, segment_means
from cellgauge_services.signals.log import Log

CAPACITY_TOLERANCE = 0.003

# Assumed: conditions are learnt only if they vary this much between these quantiles. A cell's own
# heat, which grows with age, makes less of a difference.
VARIED_RATE_RATIO, VARIED_TEMPERATURE_K, VARIED_QUANTILES = 1.25, 8.0, (0.05, 0.95)
LIKE_END_SOC, ALIKE_SHARE = 0.15, 0.8  # And if this share of runs end so near the usual SOCs.
LOAD_RIDGE = 0.03  # Assumed: loads that differ by a smaller share hardly correct a capacity.


def rate_of(trace: Trace) -> float:
    """The C-rate of a run's constant-current phase."""
    return float(segment_means(trace.position, trace.c_rate, 8)[1])


def varied_rates(rates: Floats) -> bool:
    low, high = np.quantile(rates, VARIED_QUANTILES)
    return bool(high > VARIED_RATE_RATIO * low)


def varied_temperatures(logs: Sequence[Log]) -> Floats | None:
    """Each run's mean temperature, if they differ. One that was not logged gets the median."""
    means = np.array([log.mean_temperature_c() for log in logs], np.float64)
    known = np.isfinite(means)
    if known.mean() < ALIKE_SHARE:
        return None
    means[~known] = np.median(means[known])
    return means if np.ptp(np.quantile(means, VARIED_QUANTILES)) > VARIED_TEMPERATURE_K else None


def comparable(chosen: Sequence[Reference], nominal_ah: float) -> list[Reference]:
    """The references to learn conditions from: none, unless those vary and the runs are alike."""
    rates = np.array([rate_of(reference.trace) for reference in chosen])
    if not varied_rates(rates) and varied_temperatures([r.log for r in chosen]) is None:
        return []
    ends = np.array([[r.soc_at(r.trace.position[k] * nominal_ah) for k in (0, -1)] for r in chosen])
    alike = np.abs(ends - np.median(ends, axis=0)).max(axis=1) <= LIKE_END_SOC
    if alike.mean() < ALIKE_SHARE:
        return []
    return [reference for reference, kept in zip(chosen, alike, strict=True) if kept]


def with_common_capacities(references: References, notes: Notes) -> References:
    """Where each capacity is what its own discharge delivered, take out what the load did to it.

    A cell fades smoothly, so what follows the current or the temperature instead is not wear.
    """
    own = {
        index: cycle.discharge
        for index, cycle in enumerate(references.cycles)
        if cycle.discharge
        and abs(cycle.discharge.charge_ah[-1] / cycle.capacity_ah + 1) < CAPACITY_TOLERANCE
    }
    if len(own) < ALIKE_SHARE * len(references.cycles):
        return references
    rates = np.array([max(-np.median(log.current_a), 1e-9) for log in own.values()])
    temperatures = varied_temperatures(list(own.values()))
    if not varied_rates(rates) and temperatures is None:
        return references
    load = (rates / np.median(rates)) ** EXPONENT
    warmer_k = 0 * load if temperatures is None else temperatures - np.median(temperatures)
    causes = np.column_stack([load - 1, load**2 - 1, load * (cold_factor(warmer_k) - 1)])
    cycles = list(references.cycles)
    factors = np.exp(-_load_effects([cycles[index] for index in own], causes))
    for index, factor in zip(own, factors.clip(0.5, 2).tolist(), strict=True):
        cycles[index] = replace(cycles[index], capacity_ah=cycles[index].capacity_ah * factor)
    message = (
        "The capacities come from discharges at different currents or temperatures. Curve matching "
        "moved them to the median ones, as far as that can be told from wear; capacities from one "
        "standard test are better."
    )
    notes.warn(codes.WARNING_CODE_ASSUMPTION_MADE, "cells.cycles", message)
    return replace(references, cycles=cycles)


def _over_life(cycles: Sequence[Cycle], values: Floats) -> Floats:
    """The values, as a parabola through each cell's life gives them."""
    cells = np.array([cycle.cell for cycle in cycles])
    stated = np.array([cycle.age_cycles for cycle in cycles], np.float64)
    smooth = np.empty_like(values)
    for cell in np.unique(cells):
        own = np.flatnonzero(cells == cell)
        age = stated[own] if np.isfinite(stated[own]).all() else own.astype(np.float64)
        fade = np.vander((age - age.mean()) / (np.ptp(age) + 1), 3)
        smooth[own] = fade @ np.linalg.lstsq(fade, values[own])[0]
    return smooth


def _load_effects(cycles: Sequence[Cycle], causes: Floats) -> Floats:
    """What the causes do to each cycle's log capacity, beside the cell's smooth fade.

    Resistance rises with wear, so each cause may cost a worn cell more than a fresh one.
    """
    from scipy.optimize import nnls

    log_capacity = np.log([cycle.capacity_ah for cycle in cycles])
    fade = _over_life(cycles, log_capacity)
    causes = np.column_stack([causes, causes * (fade.max() - fade)[:, None]])
    columns = np.column_stack([causes, log_capacity])
    ridge = np.sqrt(len(cycles)) * LOAD_RIDGE * np.eye(causes.shape[1], columns.shape[1])
    rows = np.vstack([columns - _over_life(cycles, columns), ridge])
    # A heavier load or a colder cell never delivers more.
    return -causes @ np.asarray(nnls(rows[:, :-1], -rows[:, -1])[0], np.float64)
