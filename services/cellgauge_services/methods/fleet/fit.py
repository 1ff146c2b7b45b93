"""Fits the model to a fleet: first to its voltage alone, and then with the sound anchors."""

import math
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cellgauge_services.core.arrays import Floats, Ints
from cellgauge_services.core.call import Call
from cellgauge_services.core.intervals import Z90
from cellgauge_services.methods.fleet import bms, joint, model, priors
from cellgauge_services.methods.fleet.anchors import Fleet
from cellgauge_services.methods.fleet.problem import (
    Labels,
    Problem,
    Solution,
    curves_of,
    dynamics_of,
    log_health,
    population_of,
)
from cellgauge_services.models.charging import cell, search, table
from cellgauge_services.models.charging.cell import CAPACITY, STATES
from cellgauge_services.models.charging.matching import CellType, Match, match_of
from cellgauge_services.models.charging.points import TEMPERATURE, VOLTAGE, Charge
from cellgauge_services.models.charging.population import ANY_FLEET, PositiveLimit
from cellgauge_services.models.charging.table import ROWS, Noise
from cellgauge_services.models.charging.templates import Template, has_plateau

# Chosen on the development fleets of `priors`.
ROUGH_SOC = 0.2  # What a reported SOC weighs, against a sound one, where it only places a charge.
FIRST_NOISE = 3.0  # While the curves are far off, the noise is taken to be so many times larger.
USUAL_SOH = 0.88
LEAST_ANCHORED_SHARE = 0.5  # Of weeks, before the anchors may teach what the electrodes leave over.


class Fitted(NamedTuple):
    problem: Problem
    solution: Solution
    verdict: bms.Verdict
    voltage_levels: Floats
    """By week: `CAPACITY` from its voltage alone, before any anchor was used."""
    misfits: Floats
    plateaus: Floats
    """By week, as in its `Match` at that time."""
    usual_c: float


def fit_fleet(fleet: Fleet, call: Call) -> Fitted:
    points = np.concatenate([charge.points for charge in fleet.charges])
    every_c = points[np.isfinite(points[:, TEMPERATURE]), TEMPERATURE]
    usual_c = float(np.median(every_c)) if every_c.size else math.nan
    is_flat = has_plateau(points[:, VOLTAGE])
    laid_out = table.lay_out(fleet.charges, usual_c)
    shapes = table.noise_shapes(laid_out.rows, laid_out.counts)
    tries = []
    for template in priors.FLAT if is_flat else priors.SLOPED:
        call.check_wanted()
        problem, solution = _start(fleet, laid_out, shapes, template)
        solution, _ = joint.solve(problem, solution, 4)
        tries.append((problem, *joint.solve(problem, _searched(problem, solution), 4)))
    problem, solution, _ = min(tries, key=lambda each: each[2])
    for turn in range(3):
        call.check_wanted()
        problem = _with_noise(problem, solution, shapes, fleet.batteries)
        solution, _ = joint.solve(
            problem, _searched(problem, solution) if turn < 2 else solution, 5
        )
    alone = np.array([match for _, match in _search_weeks(problem, solution)]).T
    level, below, above, *_, misfits, positive, plateaus = np.nan_to_num(alone, nan=1.0)
    deviation = np.hypot((below + above) / 2 / Z90, priors.PLATEAU_ERROR * plateaus)
    traits = population_of(problem, solution.parameters)
    best = traits.means + traits.trends * (problem.usual - np.quantile(level, 0.95))
    # A flat positive electrode has room to spare, and its size cannot be seen.
    limits = best[cell.POSITIVE - 1] - (np.inf if is_flat else priors.POSITIVE_RESERVE)
    verdict = bms.judge(
        fleet, level, deviation, positive, PositiveLimit(max(limits, -9.0), priors.RESERVE_SPREAD)
    )
    level -= verdict.limit.shortfall(positive)[0]
    problem, solution = _anchored(problem, solution, fleet, verdict)
    for turn in range(4):
        call.check_wanted()
        solution, _ = joint.solve(
            problem, _searched(problem, solution) if turn < 3 else solution, 6
        )
        problem = _with_noise(problem, solution, shapes, fleet.batteries)
    return Fitted(problem, solution, verdict, level, misfits, plateaus, usual_c)


def with_usual_noise(fleet: Fleet, fitted: Fitted, call: Call) -> Fitted:
    """The fit again, with no term of the noise below the usual one."""
    problem, solution = fitted.problem, fitted.solution
    shapes = table.noise_shapes(problem.table.rows, problem.table.counts)
    for _ in range(3):
        call.check_wanted()
        problem = _with_noise(problem, solution, shapes, fleet.batteries, 1.0)
        solution, _ = joint.solve(problem, _searched(problem, solution), 6)
    return fitted._replace(problem=problem, solution=solution)


def warm_up(charge: Charge) -> None:
    first, none = np.zeros(1, np.int64), np.zeros((3, 1))
    fleet = Fleet([""], [charge], first, first, Labels(none[:2], none[:2], none), first)
    laid_out = table.lay_out(fleet.charges, math.nan)
    shapes = table.noise_shapes(laid_out.rows, laid_out.counts)
    problem, solution = _start(fleet, laid_out, shapes, priors.SLOPED[0])
    joint.linearise(problem, _searched(problem, solution))


def usual_start(solution: Solution) -> tuple[float, float]:
    """As `CellType.start`."""
    return float(solution.starts.mean()), math.hypot(solution.starts.std(), priors.START_SPREAD)


def span_of(solution: Solution) -> tuple[float, float]:
    return float(solution.states[:, CAPACITY].min()), float(solution.states[:, CAPACITY].max())


def _repeats(fleet: Fleet) -> float:
    return len(fleet.batteries) / len(fleet.names)


def _start(
    fleet: Fleet, laid_out: table.Table, shapes: Floats, template: Template
) -> tuple[Problem, Solution]:
    reported, known, soc = fleet.labels
    levels = np.where(known[1] > 0, known[0], np.where(reported[1] > 0, reported[0], np.nan))
    usual = float(np.nanmedian(levels)) if np.isfinite(levels).any() else math.log(USUAL_SOH)
    noise = Noise(*(FIRST_NOISE * each for each in priors.USUAL_NOISE))
    expected, precision = priors.expected(template, _repeats(fleet), priors.UNANCHORED_LEFT_OVER)
    problem = Problem(
        laid_out,
        fleet.weeks,
        np.array([search.charge_weight(n) for n in np.bincount(fleet.weeks)])[fleet.weeks],
        Labels(0 * reported, 0 * known, soc * [[1], [ROUGH_SOC], [1]]),
        template,
        expected,
        precision,
        usual,
        noise,
        table.whiteners(shapes, laid_out.counts, np.array(noise)),
        np.array(ANY_FLEET[2:]),
        PositiveLimit(-1.0, 0.01),
        ANY_FLEET.deviations(np.full(len(levels), 0.15)),
    )
    states, traits = np.zeros((len(levels), STATES)), population_of(problem, expected)
    states[:, CAPACITY] = np.where(np.isfinite(levels), levels, usual)
    states[:, 1:] = traits.means + np.outer(usual - states[:, CAPACITY], traits.trends)
    capacity = np.exp(states[fleet.weeks, CAPACITY])
    room = 1 - laid_out.ends[:, 0] / capacity
    starts = np.where(soc[1] > 0, soc[0] - soc[2] / capacity, 0.6 * room)
    return problem, Solution(expected, states, np.where(laid_out.ends[:, 1], room, starts))


def cell_type_of(
    problem: Problem, at: Solution, usual_c: float = math.nan, odd_share: float = 0.0
) -> CellType:
    curves = curves_of(problem, at.parameters, span_of(at))
    traits = population_of(problem, at.parameters)
    return model.cell_type(
        curves, dynamics_of(at.parameters), problem.noise, traits, usual_c, odd_share
    )


def _search_weeks(problem: Problem, at: Solution) -> list[tuple[search.Fits, Match]]:
    """Each week by its voltage alone, over every capacity."""
    kind, found = cell_type_of(problem, at), []
    loads = cell.loads(problem.table.rows, kind.dynamics)
    every = search.Charges(loads, problem.whiteners, problem.table.counts, problem.table.ends)
    for first, stop in pairwise(np.searchsorted(problem.weeks, range(len(at.states) + 1))):
        charges = every.part(slice(first, stop))
        fits = search.search(kind.stages_v, kind.curves, charges, kind.prior)
        found.append((fits, match_of(fits, charges, kind)))
    return found


def _searched(problem: Problem, at: Solution) -> Solution:
    """Steps alone would leave a week in a local minimum, so each is offered the search's best."""
    states, starts = at.states.copy(), at.starts.copy()
    reported, known, _ = problem.labels
    bias, slope = at.parameters[priors.BMS_BIAS], 1 + at.parameters[priors.BMS_SLOPE]
    for week, (fits, _) in enumerate(_search_weeks(problem, at)):
        log_soh = log_health(problem, at.parameters, fits.states)
        score = fits.log_evidence.copy()
        for (value, weight), fitted in (
            (reported[:, week], bias + slope * log_soh),
            (known[:, week], log_soh),
        ):
            score -= (value - fitted) ** 2 * weight**2 / (1 + weight**2 * fits.moments[:, 0]) / 2
        if np.isfinite(score[best := np.argmax(score)]):
            states[week], starts[problem.weeks == week] = fits.states[best], fits.starts[best]
    found = at._replace(states=states, starts=starts)
    is_better = joint.week_costs(problem, found) < joint.week_costs(problem, at)
    return at._replace(
        states=np.where(is_better[:, None], states, at.states),
        starts=np.where(is_better[problem.weeks], starts, at.starts),
    )


def _with_noise(
    problem: Problem,
    at: Solution,
    shapes: Floats,
    batteries: Ints,
    least: float = priors.LEAST_NOISE_SHARE,
) -> Problem:
    """The noise and the batteries' spread that the residuals show, by MacKay's fixed point."""
    normal = joint.linearise(problem, at)
    covariance = np.linalg.inv(normal.by_state[:, :, :STATES])
    root = np.sqrt(problem.weights)[:, None]
    residual, start = normal.local[:, :ROWS, -1] / root, normal.local[..., cell.START]
    start = start[:, :ROWS] / np.linalg.norm(start, axis=1)[:, None]
    slopes = normal.rows[:, :ROWS, :STATES]
    free = np.eye(ROWS) - start[:, :, None] * start[:, None]
    free -= slopes @ covariance[problem.weeks] @ slopes.mT
    pull, whiteners = np.vecmat(residual, problem.whiteners), problem.whiteners
    variances = np.array(problem.noise) ** 2
    seen = variances * np.einsum("ktij,kij->t", shapes, pull[:, :, None] * pull[:, None])
    room = variances * np.einsum("ktij,kij->t", shapes, whiteners.mT @ free @ whiteners)
    usual, extra = np.array(priors.USUAL_NOISE), priors.NOISE_PRIOR_POINTS
    deviations = np.sqrt((variances * seen + extra * usual**2) / (room + extra))
    deviations = np.maximum(deviations, least * usual)

    lost = span_of(at)[1] - at.states[:, CAPACITY]
    traits = normal.week_rows[:, 1:STATES]
    told = (1 - np.vecdot(traits[..., :STATES] @ covariance, traits[..., :STATES])).clip(0)
    # One battery's weeks are no evidence of how batteries differ.
    votes = (1 - 1 / (batteries.max() + 1)) / np.sqrt(np.bincount(batteries))[batteries]
    growing = (problem.spreads[1] * lost[:, None]) ** 2
    growing /= growing + problem.spreads[0] ** 2
    shares, extra = np.array([1 - growing, growing]), priors.SPREAD_PRIOR_BATTERIES
    squares = problem.spreads**2 * (votes @ (shares * traits[..., -1] ** 2))
    usual = np.array(ANY_FLEET[2:])
    room = votes @ (shares * told)
    spreads = np.sqrt((squares + extra * usual**2) / (room + extra))
    # Batteries that all wear alike show it clearly, so this prior gives way more readily.
    seen = np.sqrt((squares[1] + 1e-3 * usual[1] ** 2) / (room[1] + 1e-3)) / usual[1]
    spreads[1] = usual[1] * seen.clip(0.05) ** (room[1] / (room[1] + priors.GROWTH_PRIOR_BATTERIES))
    return replace(
        problem,
        noise=Noise(*deviations.tolist()),
        whiteners=table.whiteners(shapes, problem.table.counts, deviations),
        spreads=spreads,
        deviations=np.hypot(spreads[0], np.outer(lost, spreads[1])),
    )


def _anchored(
    problem: Problem, at: Solution, fleet: Fleet, verdict: bms.Verdict
) -> tuple[Problem, Solution]:
    habit, follows = verdict.habit, verdict.follows[fleet.batteries]
    reported, known, soc = (each.copy() for each in fleet.labels)
    reported[1] *= follows * (0.5 if habit is bms.LAGGING else 1)
    soc[1] *= np.where(follows[fleet.weeks] & (habit is bms.SOUND), 1, ROUGH_SOC)
    is_anchored = (known[1] > 0) | (follows & (habit is not bms.LAGGING))
    problem, levels = replace(problem, limit=verdict.limit), at.states[:, CAPACITY]
    if is_anchored.all():
        levels = np.where(known[1] > 0, known[0], reported[0])
    variety = max(1 / (1 + (priors.ALIKE_SPREAD / max(float(np.std(levels)), 1e-3)) ** 4), 0.02)
    left_over = 1.0 if is_anchored.mean() >= LEAST_ANCHORED_SHARE else priors.UNANCHORED_LEFT_OVER
    expected, precision = priors.expected(problem.template, _repeats(fleet), left_over, variety)
    expected[priors.BMS_SLOPE] = habit.slope - 1
    precision[priors.BMS_BIAS, priors.BMS_BIAS] = habit.bias_sd**-2
    precision[priors.BMS_SLOPE, priors.BMS_SLOPE] = habit.slope_sd**-2
    parameters = at.parameters.copy()
    parameters[priors.BMS_SLOPE] = habit.slope - 1
    value, weight = (
        known
        if known[1].any() and habit is not bms.SOUND
        else np.where(known[1] > 0, known, reported)
    )
    if weight.any():
        off = value - log_health(problem, parameters, at.states)
        parameters[priors.LOG_FACTOR] += np.median(off[weight > 0])
    labels = Labels(reported, known, soc)
    problem = replace(problem, labels=labels, expected=expected, precision=precision)
    return problem, at._replace(parameters=parameters)
