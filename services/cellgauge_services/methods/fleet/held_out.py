"""Tries the fit on batteries that it never saw, or on unseen weeks of a lone one."""

import math
from typing import NamedTuple

import numpy as np

from cellgauge.v1.common_pb2 import METHOD_FLEET_CHARGE
from cellgauge_services.calibration.held_out import Folds
from cellgauge_services.calibration.report import HeldOut
from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.call import Call
from cellgauge_services.core.intervals import Z90, student_t90
from cellgauge_services.methods.fleet import joint, model, priors
from cellgauge_services.methods.fleet.anchors import Fleet
from cellgauge_services.methods.fleet.fit import Fitted, cell_type_of, usual_start
from cellgauge_services.methods.fleet.problem import (
    log_health,
)
from cellgauge_services.models.charging import matching
from cellgauge_services.models.charging.cell import CAPACITY, POSITIVE
from cellgauge_services.models.charging.points import MOVED, ONSET, POLARISATION_S, RATE, Charge

LARGEST_FACTOR = 100.0


class Trial(NamedTuple):
    """The first three are as in `FleetCellModel`."""

    interval_factor: float
    soc_interval_factor: float
    usual_misfit: float
    reports: list[HeldOut]


def try_fit(fleet: Fleet, fitted: Fitted, call: Call) -> Trial:
    problem, solution, folds = fitted.problem, fitted.solution, Folds.of(fleet.batteries)
    trials = _trials(fleet, fitted, joint.linearise(problem, solution), folds, call)
    level, below, above, soc, soc_sd, misfit, _, plateau = np.moveaxis(trials, -1, 0)
    deviation = np.hypot(np.where(level > 0, below, above) / Z90, priors.PLATEAU_ERROR * plateau)
    healths = np.exp(log_health(problem, solution.parameters, solution.states))
    return Trial(
        _factor(level, deviation, priors.BATTERY_ERROR),
        _factor(soc, np.hypot(soc_sd, priors.PLATEAU_ERROR * plateau / 2), model.SOC_ERROR / Z90),
        float(np.clip(np.quantile(misfit, 0.95), 1, LARGEST_FACTOR)),
        [
            folds.report(METHOD_FLEET_CHARGE, quantity, errors[part])._replace(cases=cases)
            for quantity, errors in (("soh", np.expm1(level) * healths[fleet.weeks]), ("soc", soc))
            for part, cases in enumerate(("whole charges", "two thirds of each"))
        ],
    )


def _trials(fleet: Fleet, fitted: Fitted, normal: joint.Normal, folds: Folds, call: Call) -> Floats:
    """By part and charge: its `Match` on a fit without its fold, less what the whole fit found."""
    problem, solution = fitted.problem, fitted.solution
    trials = np.empty((2, len(fleet.charges), len(matching.Match._fields)))
    for fold in np.unique(folds.fold):
        call.check_wanted()
        # The fit is so nearly linear that one step leaves a fold out.
        without = joint.step(problem, solution, normal, 0.0, 1.0 * (folds.fold != fold))
        kind = cell_type_of(
            problem,
            solution._replace(parameters=without.parameters),
            fitted.usual_c,
            model.ODD_SHARE,
        )
        kind = kind._replace(start=usual_start(solution))
        change = (without.parameters - solution.parameters)[priors.LOG_FACTOR]
        for index in np.flatnonzero(folds.fold[fleet.weeks] == fold).tolist():
            state, whole = solution.states[fleet.weeks[index]], fleet.charges[index]
            level = state[CAPACITY]
            for part, (charge, skipped) in enumerate(((whole, 0.0), _part(whole, index % 3))):
                charges = matching.prepare([charge], kind)
                end = solution.starts[index] + (skipped + charges.ends[0, 0]) * math.exp(-level)
                trials[part, index] = found = matching.match(charges, kind)
                short, _ = problem.limit.shortfall(np.array([found.positive, state[POSITIVE]]))
                trials[part, index, [0, 3]] -= level - change + short[0] - short[1], end
    # A charge that fits nowhere is as wrong as can be.
    trials[~np.isfinite(trials).all(axis=2)] = 1.0, 1.0, 1.0, 1.0, 1.0, LARGEST_FACTOR, 0.0, 0.0
    return trials


def _part(charge: Charge, which: int) -> tuple[Charge, float]:
    """The first, middle or last two thirds, with no rests; and the charge that was skipped."""
    count = len(charge.points)
    first = which * count // 6
    points = charge.points[first : first + math.ceil(2 * count / 3)].copy()
    skipped = points[0, MOVED] if first else 0.0
    points[:, MOVED] -= skipped
    points[:, ONSET] = (
        points[0, RATE] * np.exp(-3600 / POLARISATION_S * points[:, MOVED] / points[:, RATE])
        if first
        else points[:, ONSET]
    )
    return Charge(points, voltage_step_v=charge.voltage_step_v), skipped


def _factor(errors: Floats, deviations: Floats, beyond: float) -> float:
    """By how much the fit's own deviations must grow to hold 90 % of the errors."""
    limit = Z90**2 / student_t90(errors.shape[1] - 1)
    needed = np.sqrt(np.maximum((errors / limit) ** 2 - beyond**2, 0)) / deviations
    return float(np.clip(np.quantile(needed, 0.9), 1, LARGEST_FACTOR))
