"""Fits the fleet's parameters, each week's state and each charge's start together.

It is one least-squares problem with Student's law for its loss, solved by Levenberg-Marquardt
steps. A start bears on one charge and a state on one week, so both are eliminated block by block,
and the work grows in line with the charges.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cellgauge_services.core.arrays import Floats, Ints
from cellgauge_services.core.compiled import kernel
from cellgauge_services.methods.fleet import priors
from cellgauge_services.methods.fleet.priors import PARAMETERS
from cellgauge_services.methods.fleet.problem import (
    Labels,
    Problem,
    Solution,
    curves_of,
    dynamics_of,
    log_health,
    population_of,
)
from cellgauge_services.models.charging import cell
from cellgauge_services.models.charging.cell import CAPACITY, STATES, Curves
from cellgauge_services.models.charging.search import ANY_START, TAIL_DEGREES, end_residual
from cellgauge_services.models.charging.table import ROWS

LOCAL = STATES + 1
"""A charge's own columns of derivatives: the state and the start. The parameters' follow."""
SETTLED = 0.3  # A step that gains less, in chi-square, is the last.


class Normal(NamedTuple):
    """The normal equations once the starts are eliminated. The residual is the last column."""

    by_start: Floats
    """By charge: how its start follows the other columns."""
    by_state: Floats
    """By week: the rows of its state."""
    rows: Floats
    """By charge: its weighted rows, with the start projected out."""
    week_rows: Floats
    local: Floats
    """By charge: its weighted derivatives by the state and the start, and its residuals."""


def solve(problem: Problem, solution: Solution, steps: int) -> tuple[Solution, float]:
    """The solution after at most so many steps, and its cost."""
    cost, damping = _cost(problem, solution), 1.0
    for _ in range(steps):
        normal = linearise(problem, solution)
        for _ in range(6):
            tried = step(problem, solution, normal, damping)
            if (new_cost := _cost(problem, tried)) < cost:
                break
            damping = 8 * damping + 1
        else:
            break
        solution, gain, cost, damping = tried, cost - new_cost, new_cost, damping / 8
        if gain < SETTLED:
            break
    return solution, cost


def curvature(
    problem: Problem, normal: Normal, kept: Floats, damping: float = 0.0
) -> tuple[Floats, Floats]:
    """The products of the parameters' and the residual's columns over the weeks `kept`, with the
    states eliminated; and how each week's state follows those columns."""
    own = normal.by_state[:, :, :STATES].copy()
    own[:, range(STATES), range(STATES)] += (
        damping * np.c_[np.full(len(own), 400), problem.deviations**-2]
    )
    coupling = normal.by_state[:, :, STATES:]
    follows = np.linalg.solve(own, coupling)
    is_kept = kept > 0
    rows = normal.rows[is_kept[problem.weeks]].reshape(-1, STATES + PARAMETERS + 1)[:, STATES:]
    more = normal.week_rows[is_kept].reshape(-1, STATES + PARAMETERS + 1)[:, STATES:]
    products = rows.T @ rows + more.T @ more
    products -= coupling[is_kept].reshape(-1, PARAMETERS + 1).T @ follows[is_kept].reshape(
        -1, PARAMETERS + 1
    )
    return products, np.asarray(follows, np.float64)


def step(
    problem: Problem, at: Solution, normal: Normal, damping: float, kept: Floats | None = None
) -> Solution:
    """The damping is a multiple of the priors' precision."""
    kept = np.ones(len(at.states)) if kept is None else kept
    products, follows = curvature(problem, normal, kept, damping)
    pull = products[:-1, -1] + problem.precision @ (problem.expected - at.parameters)
    shared = np.linalg.solve(products[:-1, :-1] + (1 + damping) * problem.precision, pull)
    states = follows @ np.r_[-shared, 1]
    starts = normal.by_start[:, STATES:] @ np.r_[-shared, 1]
    starts -= np.vecdot(normal.by_start[:, :STATES], states[problem.weeks])
    return Solution(at.parameters + shared, at.states + states, at.starts + starts.clip(-0.1, 0.1))


def without_labels(problem: Problem) -> Problem:
    return replace(problem, labels=Labels(*(0 * each for each in problem.labels)))


def linearise(problem: Problem, at: Solution) -> Normal:
    out, load, ends = _outputs(problem, at)
    rows = np.zeros((len(out), ROWS + 3, LOCAL + PARAMETERS + 1))
    slopes = np.zeros((len(out), ROWS, rows.shape[2]))
    slopes[..., :LOCAL], slopes[..., -1] = out[:, :LOCAL].mT, out[:, cell.RESIDUAL]
    states = at.states[problem.weeks]
    growth = np.exp(states[:, cell.RESISTANCE] - states[:, CAPACITY])[:, None]
    wear = problem.usual - states[:, CAPACITY]
    _by_curves(out, load * growth[..., None], wear, priors.basis(), slopes)
    by_load = np.zeros_like(load)
    by_soc_v, knots = at.parameters[priors.BY_SOC].reshape(4, -1), np.linspace(0, 1, cell.SOC_KNOTS)
    by_load[..., cell.TARGET], by_load[..., cell.DROP] = -1, growth
    for column, curve_v in ((cell.LOAD, by_soc_v[0]), (cell.COLD_LOAD, by_soc_v[3])):
        by_load[..., column] = growth * np.interp(out[:, cell.SOC], knots, curve_v)
    by_load[..., cell.NEGATIVE_LEAD] = out[:, cell.BY_NEGATIVE_LEAD]
    by_load[..., cell.POSITIVE_LEAD] = out[:, cell.BY_POSITIVE_LEAD]
    for index in range(priors.DYNAMICS.start, priors.DYNAMICS.stop):
        nudged = dynamics_of(at.parameters + 1e-6 * (np.arange(PARAMETERS) == index))
        change = cell.loads(problem.table.rows, nudged) - load
        slopes[..., LOCAL + index] = np.vecdot(by_load, change) / 1e-6
    rows[:, :ROWS] = problem.whiteners @ slopes
    rows[:, ROWS : ROWS + 2] = _end_rows(problem, at, ends)
    rows *= np.sqrt(_trust(rows[..., -1]) * problem.weights[:, None])[..., None]
    rows[:, -1, cell.START] = np.sqrt(ANY_START)
    local = np.concatenate((rows[..., :LOCAL], rows[..., -1:]), axis=2)
    start, rows = rows[..., cell.START], np.delete(rows, cell.START, axis=2)
    by_start = np.vecmat(start, rows) / np.vecdot(start, start)[:, None]
    rows -= start[..., None] * by_start[:, None]
    week_rows = _week_rows(problem, at)
    week_rows *= np.sqrt(_trust(week_rows[..., -1]))[..., None]
    by_state = (
        problem.by_week(rows[..., :STATES].mT @ rows) + week_rows[..., :STATES].mT @ week_rows
    )
    return Normal(by_start, by_state, rows, week_rows, local)


def _trust(residual: Floats) -> Floats:
    return (TAIL_DEGREES + 1) / (TAIL_DEGREES + residual**2)


def week_costs(problem: Problem, at: Solution) -> Floats:
    out, _, ends = _outputs(problem, at)
    own = np.c_[
        np.matvec(problem.whiteners, out[:, cell.RESIDUAL]), _end_rows(problem, at, ends)[..., -1]
    ]
    losses = problem.by_week(problem.weights * np.log1p(own**2 / TAIL_DEGREES).sum(axis=1))
    losses += np.log1p(_week_rows(problem, at)[..., -1] ** 2 / TAIL_DEGREES).sum(axis=1)
    return (TAIL_DEGREES + 1) * losses


def _cost(problem: Problem, at: Solution) -> float:
    off = at.parameters - problem.expected
    return float(week_costs(problem, at).sum() + off @ problem.precision @ off)


def _outputs(problem: Problem, at: Solution) -> tuple[Floats, Floats, Floats]:
    table, load = problem.table, cell.loads(problem.table.rows, dynamics_of(at.parameters))
    curves, states = curves_of(problem, at.parameters), at.states[problem.weeks]
    out, ends = _each_charge(curves, load, table.counts, table.ends, states, at.starts)
    return out, load, ends


@kernel
def _each_charge(
    curves: Curves, load: Floats, counts: Ints, ends: Floats, states: Floats, starts: Floats
) -> tuple[Floats, Floats]:
    out, at_end = np.zeros((len(load), cell.OUTPUTS, ROWS)), np.empty((len(load), 3))
    for k in range(len(load)):
        cell.linearise(curves, load[k], counts[k], states[k], starts[k], out[k])
        at_end[k, 0], at_end[k, 1], at_end[k, 2] = end_residual(ends[k], states[k, 0], starts[k])
    return out, at_end


_NEGATIVE, _POSITIVE, _BY_SOC = (
    LOCAL + part.start for part in (priors.NEGATIVE_BENDS, priors.POSITIVE_BENDS, priors.BY_SOC)
)


@kernel
def _by_curves(out: Floats, load: Floats, wear: Floats, basis: Floats, slopes: Floats) -> None:
    """Fill in the derivatives by the curves' parameters."""
    for k in range(len(out)):
        for row in range(ROWS):
            for first, which, sign in (
                (_NEGATIVE, cell.IN_NEGATIVE, -1),
                (_POSITIVE, cell.IN_POSITIVE, 1),
            ):
                place = (out[k, which, row] - cell.FIRST_PLACE) / cell.PLACE_STEP
                left = int(min(place, len(basis) - 2.0)) if place > 0 else 0
                for spline in range(basis.shape[1]):
                    rise = basis[left + 1, spline] - basis[left, spline]
                    slopes[k, row, first + spline] = sign * (
                        basis[left, spline] + (place - left) * rise
                    )
            place = min(max(out[k, cell.SOC, row], 0.0), 1.0) * (cell.SOC_KNOTS - 1)
            left = int(min(place, cell.SOC_KNOTS - 2.0)) if place > 0 else 0
            for curve, size in enumerate(
                (load[k, row, cell.LOAD], wear[k], wear[k] ** 2, load[k, row, cell.COLD_LOAD])
            ):
                column = _BY_SOC + curve * cell.SOC_KNOTS + left
                slopes[k, row, column] = size * (left + 1 - place)
                slopes[k, row, column + 1] = size * (place - left)


def _end_rows(problem: Problem, at: Solution, ends: Floats) -> Floats:
    """By charge: a row for its end against full, and one for its reported SOC."""
    rows = np.zeros((len(ends), 2, LOCAL + PARAMETERS + 1))
    rows[:, 0, [-1, CAPACITY, cell.START]] = ends
    soc, weight, moved = problem.labels.soc
    gained = moved * np.exp(-at.states[problem.weeks, CAPACITY])
    stretch, reported = np.exp(-at.parameters[priors.LOG_FACTOR]), rows[:, 1]
    to_full = (1 - at.starts - gained) * stretch
    reported[:, CAPACITY], reported[:, cell.START] = -gained * stretch, stretch
    reported[:, LOCAL + priors.LOG_FACTOR], reported[:, LOCAL + priors.SOC_OFFSET] = to_full, 1
    reported[:, -1] = soc - (1 + at.parameters[priors.SOC_OFFSET] - to_full)
    reported *= weight[:, None]
    return rows


def _week_rows(problem: Problem, at: Solution) -> Floats:
    """By week: a row for each state against its prior, and one for each label of its capacity."""
    rows = np.zeros((len(at.states), STATES + 2, STATES + PARAMETERS + 1))
    shared, wear = rows[..., STATES:-1], problem.usual - at.states[:, CAPACITY]
    means, trends, *_ = population_of(problem, at.parameters)
    rows[:, range(STATES), range(STATES)], rows[:, 1:STATES, CAPACITY] = 1, trends
    rows[:, :STATES, -1] = np.c_[wear, means + np.outer(wear, trends) - at.states[:, 1:]]
    shared[:, [1, 2], range(priors.MEANS.start, priors.MEANS.stop)] = -1
    shared[:, [1, 2, 3, 4], range(priors.TRENDS.start, priors.TRENDS.stop)] = -wear[:, None]
    log_soh = log_health(problem, at.parameters, at.states)
    bias, slope = at.parameters[priors.BMS_BIAS], 1 + at.parameters[priors.BMS_SLOPE]
    reported, known = problem.labels.reported, problem.labels.known
    rows[:, -2, CAPACITY] = shared[:, -2, priors.LOG_FACTOR] = slope
    shared[:, -2, priors.BMS_BIAS], shared[:, -2, priors.BMS_SLOPE] = 1, log_soh
    rows[:, -1, CAPACITY] = shared[:, -1, priors.LOG_FACTOR] = 1
    rows[:, -2:, cell.POSITIVE] = np.outer(
        problem.limit.shortfall(at.states[:, cell.POSITIVE])[1], [slope, 1]
    )
    rows[:, -2, -1], rows[:, -1, -1] = reported[0] - bias - slope * log_soh, known[0] - log_soh
    any_capacity = np.full(len(rows), 1 / priors.CAPACITY_SPREAD)
    rows *= np.c_[any_capacity, 1 / problem.deviations, reported[1], known[1]][..., None]
    return rows
