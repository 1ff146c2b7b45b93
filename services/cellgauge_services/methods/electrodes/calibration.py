"""Fits the electrode section to the freshest reference cycle."""

import math

import numpy as np

from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge.v1.electrode_model_pb2 import ElectrodeModel, ElectrodePotentials, ElectrodeWindow
from cellgauge.v1.profile_pb2 import Profile
from cellgauge_services.calibration.references import Cycle, References
from cellgauge_services.calibration.report import HeldOut
from cellgauge_services.core.call import Call
from cellgauge_services.core.errors import DeclinedError, InvalidProfileError
from cellgauge_services.models.electrodes import half_cells, model
from cellgauge_services.models.electrodes.pairing import (
    Pairing,
    corrected_curves_v,
    fit_pair,
    residual_v,
)
from cellgauge_services.models.electrodes.runs import Run, read_run
from cellgauge_services.signals.log import CHARGE, DISCHARGE, Log

SEGMENTS = 160

# Assumed: which cycle stands for the new cell. Any within `FRESH_SHARE` of the largest capacity
# will do, but none below `LOWEST_SOH`, since the priors on wear count from a nearly new cell.
LOWEST_SOH, FRESH_SHARE = 0.85, 0.02
MOVED_SHARE_RANGE = (0.75, 1.15)  # Of its capacity; a run outside this is not used.
TAPER_SHARE = 0.5  # A charge that ends below this share of its usual current ends full.
# Assumed: a larger median residual declines the fit. The measured cells leave under a third of it.
LARGEST_MISFIT_V = 0.03


def calibrate(references: References, profile: Profile, call: Call) -> list[HeldOut]:
    """One cycle leaves nothing to hold out, so there are no errors to report."""
    negatives = half_cells.candidates(references.negative_electrode, "negative_electrode", call)
    positives = half_cells.candidates(references.positive_electrode, "positive_electrode", call)
    cycle, runs = _freshest(references, call)
    pairings = []
    for negative in negatives:
        for positive in positives:
            call.check_wanted()
            pairings.append(fit_pair(negative, positive, runs))
    best = min(pairings, key=lambda pairing: pairing.cost)
    misfit_v = max(float(np.median(np.abs(residual_v(best, run)))) for run in runs)
    fitted = Profile(
        nominal_capacity_ah=references.nominal_capacity_ah, electrodes=_section(best, cycle, runs)
    )
    if not (misfit_v <= LARGEST_MISFIT_V and _opens(fitted)):
        raise DeclinedError(
            "cells",
            f"no pair of half-cell curves fits: the best is {misfit_v * 1000:.0f} mV off; check "
            "battery.series_cell_count, or send negative_electrode and positive_electrode",
            codes.ERROR_REASON_IMPLAUSIBLE_DATA,
        )
    profile.electrodes.CopyFrom(fitted.electrodes)
    return []


def _opens(profile: Profile) -> bool:
    try:
        model.load(profile)
    except InvalidProfileError:
        return False
    return True


def _freshest(references: References, call: Call) -> tuple[Cycle, list[Run]]:
    """Of the cycles with the most capacity, the first that has both runs, or else one."""
    found: list[tuple[Cycle, list[Run]]] = []
    least_ah = LOWEST_SOH * references.nominal_capacity_ah
    for cycle in sorted(references.cycles, key=lambda cycle: -cycle.capacity_ah):
        if cycle.capacity_ah < least_ah:
            break
        call.check_wanted()
        logs = {CHARGE: cycle.charge, DISCHARGE: cycle.discharge}
        runs = [run for way, log in logs.items() if log and (run := _by_soc(log, way, cycle))]
        if len(runs) == len(logs):
            return cycle, runs
        if runs:
            found.append((cycle, runs))
            least_ah = max(least_ah, (1 - FRESH_SHARE) * cycle.capacity_ah)
    if not found:
        raise DeclinedError(
            "cells",
            "the electrode fit needs one steady charge or discharge between empty and full, of a "
            f"cell with at least {LOWEST_SOH * 100:.0f} % of its nominal capacity",
        )
    return found[0]


def _by_soc(log: Log, direction: int, cycle: Cycle) -> Run | None:
    """The run with its SOC as its position, if it is steady and nearly whole."""
    moved = abs(log.charge_ah.item(-1)) / cycle.capacity_ah
    try:
        run = read_run(log, direction, 1, cycle.capacity_ah, False, SEGMENTS)
    except DeclinedError:
        return None
    if not (run.width >= MOVED_SHARE_RANGE[0] and moved <= MOVED_SHARE_RANGE[1]):
        return None
    tapers = abs(log.current_a[-1]) < TAPER_SHARE * abs(np.median(run.c_rate)) * cycle.capacity_ah
    start = 1.0 if direction == DISCHARGE else max(1 - moved, 0.0) * tapers
    return run._replace(position=start + run.position)


def _section(pairing: Pairing, cycle: Cycle, runs: list[Run]) -> ElectrodeModel:
    at, capacity_ah = pairing.placement, cycle.capacity_ah
    section = ElectrodeModel(
        capacity_ah=capacity_ah,
        negative=ElectrodeWindow(
            material=pairing.negative.name,
            empty_stoichiometry=at.negative_empty,
            full_stoichiometry=at.negative_full,
        ),
        positive=ElectrodeWindow(
            material=pairing.positive.name,
            empty_stoichiometry=at.positive_empty,
            full_stoichiometry=at.positive_full,
        ),
        resistance_ohm=math.exp(at.log_drop) / capacity_ah,
    )
    for run in runs:
        negative_v, positive_v = corrected_curves_v(pairing, run)
        potentials = ElectrodePotentials(
            negative_voltage_v=negative_v.round(5).tolist(),
            positive_voltage_v=positive_v.round(5).tolist(),
            current_a=abs(float(np.median(run.c_rate))) * capacity_ah,
            end_current_a=abs(run.c_rate.item(-1)) * capacity_ah,
            temperature_c=run.temperature_c,
            correction_rms_v=float(np.sqrt(np.mean(residual_v(pairing, run) ** 2))),
        )
        (section.charge if run.direction == CHARGE else section.discharge).CopyFrom(potentials)
    return section
