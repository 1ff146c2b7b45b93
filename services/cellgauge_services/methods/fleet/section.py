"""Writes a fit as the profile's section, with the error of its scale."""

import math

import numpy as np

from cellgauge.v1 import fleet_model_pb2 as messages
from cellgauge_services.core.arrays import Bools
from cellgauge_services.core.intervals import Z90
from cellgauge_services.methods.fleet import bms, joint, model, priors
from cellgauge_services.methods.fleet.anchors import KNOWN_ERRORS, Fleet
from cellgauge_services.methods.fleet.fit import Fitted, cell_type_of, span_of, usual_start
from cellgauge_services.methods.fleet.held_out import Trial
from cellgauge_services.methods.fleet.problem import (
    dynamics_of,
    log_health,
    population_of,
)
from cellgauge_services.models.charging.cell import (
    CAPACITY,
    NEGATIVE_LEAD,
    POSITIVE_LEAD,
    RESISTANCE,
    loads,
)
from cellgauge_services.models.charging.points import RATE, TEMPERATURE
from cellgauge_services.models.charging.population import ANY_FLEET

LEAD_ERROR, NEW_SOH = 1.2, 1.04
"""Chosen on simulated NMC, NCA and NCO fleets. Slow diffusion passes for lost capacity, so an
anchor that charges faster or colder than the others misleads by this much of its lead. A new
battery may hold the second."""
LONE_BATTERY_ERROR = 0.04
"""Chosen on three like cars, each read by a profile of another. One battery cannot show how
batteries differ. It falls with the square of their number."""
UNANCHORED_ERROR = 0.1
"""Assumed: the 90 % error of a scale that rests only on BMSs that do not follow wear."""


def write_section(fleet: Fleet, fitted: Fitted, trial: Trial, section: messages.FleetModel) -> None:
    """Replace all that `section` holds."""
    problem, solution = fitted.problem, fitted.solution
    section.Clear()
    cell, parameters = section.cell, solution.parameters
    kind = cell_type_of(problem, solution, fitted.usual_c)
    model.write_cell(kind, population_of(problem, parameters), cell)
    cell.capacity_factor = float(np.exp(parameters[priors.LOG_FACTOR]))
    cell.usual_capacity, cell.soc_offset = (
        math.exp(problem.usual),
        parameters[priors.SOC_OFFSET],
    )
    cell.capacity_range.min, cell.capacity_range.max = np.exp(span_of(solution))
    cell.positive_limit, cell.positive_limit_spread = problem.limit
    healths = np.exp(log_health(problem, parameters, solution.states))
    section.soh_range.min, section.soh_range.max = healths.min(), healths.max()
    if (share := bms.faulty_share(fleet, fitted.verdict)) is not None:
        section.faulty_bms_share = share
    section.battery_count = sum(map(bool, fleet.names))
    cell.usual_start_soc, cell.start_soc_spread = usual_start(solution)
    rates = [charge.points[:, RATE].mean() for charge in fleet.charges]
    cell.c_rate_range.min, cell.c_rate_range.max = min(rates), max(rates)
    if math.isfinite(fitted.usual_c):
        every_c = np.concatenate([charge.points[:, TEMPERATURE] for charge in fleet.charges])
        span_c = section.temperature_range_c
        span_c.min, span_c.max = np.nanquantile(every_c, [0.01, 0.99])
        cell.usual_temperature_c = fitted.usual_c
    sources = [scale for scale in KNOWN_ERRORS if scale in fleet.sources]
    section.scale = sources[0] if sources else messages.FLEET_SCALE_REPORTED_SOC
    unseen = LONE_BATTERY_ERROR / section.battery_count**2
    section.scale_error = min(
        math.hypot(_scale_error(fleet, fitted, trial.interval_factor), unseen), 1
    )
    cell.interval_factor, cell.soc_interval_factor, cell.usual_misfit, _ = trial


def _scale_error(fleet: Fleet, fitted: Fitted, factor: float) -> float:
    """What the parameters leave unknown of a capacity that is read from voltage alone, and what the
    fit cannot know: the errors that each anchored battery repeats in all of its charges."""
    problem, every = fitted.problem, np.ones(len(fleet.batteries))
    products, _ = joint.curvature(problem, joint.linearise(problem, fitted.solution), every)
    blind = joint.without_labels(problem)
    _, follows = joint.curvature(blind, joint.linearise(blind, fitted.solution), every)
    slopes = follows[:, CAPACITY, :-1] - (np.arange(priors.PARAMETERS) == priors.LOG_FACTOR)
    variances = np.vecdot(
        slopes, np.linalg.solve(products[:-1, :-1] + problem.precision, slopes.T).T
    )
    is_sound = fitted.verdict.habit is bms.SOUND
    is_anchor = (problem.labels.known[1] > 0) | (is_sound & (problem.labels.reported[1] > 0))
    if not is_anchor.any():
        return math.hypot(Z90 * math.sqrt(variances.mean()), UNANCHORED_ERROR)
    # Resistances that scatter widely show that the model misses how load and cold act on this type.
    roughness = max(problem.spreads[0, RESISTANCE - 1] / ANY_FLEET.spreads[RESISTANCE - 1], factor)
    own = np.hypot(roughness * priors.ANCHOR_ERROR, priors.PLATEAU_ERROR * fitted.plateaus)[
        is_anchor
    ]
    count = len(set(fleet.batteries[is_anchor]))
    fitted_error = Z90 * math.sqrt(variances.mean() + 1 / np.mean(own**-2) / count)
    healths = np.exp(log_health(problem, fitted.solution.parameters, fitted.solution.states))
    # A battery that seems to hold far more than its rating, with no anchor to say so, disproves it.
    excess = healths.max(where=~is_anchor, initial=0) - healths.max(
        where=is_anchor, initial=NEW_SOH
    )
    return math.hypot(fitted_error, LEAD_ERROR * _lead_apart(fitted, is_anchor), max(excess, 0.0))


def _lead_apart(fitted: Fitted, is_anchor: Bools) -> float:
    """How far the particles' surface runs ahead in most weeks, against the nearest anchor."""
    problem = fitted.problem
    load = loads(problem.table.rows, dynamics_of(fitted.solution.parameters))
    leads = (
        np.abs(load[..., [NEGATIVE_LEAD, POSITIVE_LEAD]]).sum(axis=(1, 2)) / problem.table.counts
    )
    leads = problem.by_week(leads) / np.bincount(problem.weeks)
    return float(np.sqrt(np.mean(np.min((leads[:, None] - leads[is_anchor]) ** 2, axis=1))))
