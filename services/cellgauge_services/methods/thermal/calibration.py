"""Fits k and the heat capacity to logged temperatures (Kong et al., section 5.2).

For a given k the temperature is linear in all else, the room's level and drift in each run
included. So the room is projected out, and only k is searched for.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cellgauge.v1 import common_pb2 as common
from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge.v1.profile_pb2 import Profile
from cellgauge_services.calibration.report import HeldOut
from cellgauge_services.calibration.runs import FEWEST_ROWS
from cellgauge_services.core.arrays import Bools, Floats, Ints
from cellgauge_services.core.call import Call
from cellgauge_services.core.errors import DeclinedError, InvalidProfileError
from cellgauge_services.methods.thermal import model
from cellgauge_services.methods.thermal.heat import heat
from cellgauge_services.methods.thermal.lumped import Cooling
from cellgauge_services.methods.thermal.model import Thermal, VoltageGap, at_soc
from cellgauge_services.methods.thermal.prediction import sustained_current_a
from cellgauge_services.methods.thermal.voltage_gap import measure_gap
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.signals.log import Log

SHORTEST_PIECE_S, MOST_PIECES, FITTED_ROWS = 300.0, 60, 400
REVERSIBLE_POINTS = 9  # In SOC; few, since only the temperature shows this heat.
COOLING_TRIALS = 32

LEAST_BAND_K, LEAST_BAND_PER_RISE = 0.3, 0.1  # Assumed: the band's floor, for another mounting.
FEW_RUNS = 3  # Assumed: with fewer, the band is widened by half.
LEAST_RISE_K = 0.3  # Assumed: runs that warm less are lost in a sensor's noise, and are declined.
LONGEST_PIECE_S = 8 * 3600.0  # Assumed: the room's drift is fitted as a line for this long.
# Assumed: the misfit, in kelvin, that a unit of each costs. They shrink it towards zero.
DRIFT_COST_H, REVERSIBLE_COST_K_PER_V = 0.05, 0.5


@dataclass(frozen=True)
class Piece:
    """Some hours of a run."""

    run: int
    log: Log
    heats_w: Floats
    """Rows: the heat lost, then the reversible heat per volt at each point in SOC."""
    rows: Ints
    """Those that are fitted, evenly spread in time."""


class Trial(NamedTuple):
    """One piece at one k: the columns that explain its temperature."""

    warming: Floats
    room: Floats
    """The level, the drift, and a start for each stretch between gaps."""
    temperature_c: Floats


def calibrate(
    logs: list[Log], pack: Pack, reversible: bool, profile: Profile, call: Call
) -> list[HeldOut]:
    """Write the profile's section from runs of one cell."""
    try:
        thermal, errors_k = _fit_model(logs, measure_gap(logs, pack), reversible, call)
        model.write(thermal, profile.thermal)
        model.load(profile)
    except (InvalidProfileError, np.linalg.LinAlgError):
        raise DeclinedError(
            "runs",
            "fit no cell's heat and cooling; check their units and battery.nominal_capacity_ah",
            codes.ERROR_REASON_IMPLAUSIBLE_DATA,
        ) from None
    if not errors_k.size:
        return []
    return [
        HeldOut.of(common.METHOD_LUMPED_THERMAL, "temperature_c", errors_k, common.HOLDOUT_RUNS)
    ]


def _fit_model(
    logs: list[Log], gap: VoltageGap, reversible: bool, call: Call
) -> tuple[Thermal, Floats]:
    """The model, and its errors on runs that a fit never saw."""
    pieces = _pieces(logs, gap, reversible, call)
    coolings = np.geomspace(*model.COOLING_RANGE_PER_H, COOLING_TRIALS)
    coarse = _sums(pieces, coolings, call)
    best = int(np.argmin([_solve(sums.sum(axis=0))[1] for sums in coarse]))
    if best in (0, COOLING_TRIALS - 1):
        raise _no_fit()
    coolings = coolings[best] * np.geomspace(0.6, 1 / 0.6, 13)
    sums = _sums(pieces, coolings, call)
    cooling_per_h, weights = _fit(coolings, sums, np.ones(len(pieces), np.bool_))
    if not weights[0] > 0:
        raise _no_fit()
    errors_k, swings_k = _held_out(pieces, coolings, sums, cooling_per_h, weights)
    if swings_k.max() < max(LEAST_RISE_K, 2 * float(np.median(errors_k))):
        raise _no_fit()
    band_kelvin, band_per_rise = _band(errors_k, swings_k)
    if len({piece.run for piece in pieces}) < FEW_RUNS:
        message = "So few runs say little of how runs differ, and the band is wider for it."
        call.notes.warn(codes.WARNING_CODE_WEAK_EVIDENCE, "runs", message)
        band_kelvin, band_per_rise = 1.5 * band_kelvin, 1.5 * band_per_rise
    seen_c = np.concatenate([piece.log.temperature_c[piece.rows] for piece in pieces])
    points = np.linspace(0, 1, len(gap.rest_voltage_v) if reversible else 0)
    thermal = Thermal(
        gap,
        cooling_per_h,
        1 / weights[0],
        at_soc(weights[1:] / weights[0], points),
        band_kelvin,
        band_per_rise,
        (seen_c.min(), seen_c.max()),
        max(sustained_current_a(p.log, _cooling(p, cooling_per_h)) for p in pieces),
    )
    return thermal, errors_k if len(pieces) > 1 else errors_k[:0]


def _no_fit() -> DeclinedError:
    return DeclinedError(
        "runs",
        "show no warming that follows the load; send the cell's own temperature through a load "
        "that warms it by a kelvin or more, and the rest after it",
    )


def _pieces(logs: list[Log], gap: VoltageGap, reversible: bool, call: Call) -> list[Piece]:
    """The runs cut at long intervals and clock restarts; if many, those with the most heat."""
    found = []
    for run, log in enumerate(logs):
        call.check_wanted()
        lost = heat(log, gap)
        step_s = np.diff(log.time_s, prepend=log.time_s[0])
        elapsed_s = np.cumsum(np.where(step_s < 0, LONGEST_PIECE_S, step_s))
        longest_s = LONGEST_PIECE_S if len(logs) > 1 else min(LONGEST_PIECE_S, elapsed_s[-1] / 2)
        length_s = (elapsed_s[-1] + 1) / max(np.ceil(elapsed_s[-1] / max(longest_s, 7200)), 1)
        starts = np.flatnonzero(np.diff(elapsed_s // length_s, prepend=-1))
        stops = np.r_[starts[1:], len(log)]
        known = np.add.reduceat(np.isfinite(log.temperature_c).astype(np.int64), starts)
        usable = (known >= FEWEST_ROWS) & (
            elapsed_s[stops - 1] - elapsed_s[starts] >= SHORTEST_PIECE_S
        )
        heat_j = np.add.reduceat(np.abs(lost.watts * step_s) * ~log.gap_before, starts)
        found += [(heat_j[k], run, lost, starts[k], stops[k]) for k in np.flatnonzero(usable)]
    pieces = []
    points = np.eye(REVERSIBLE_POINTS if reversible else 0)
    for _, run, lost, start, stop in sorted(found, key=lambda item: -item[0])[:MOST_PIECES]:
        log, soc = logs[run].rows(start, stop), lost.soc[start:stop]
        heats_w = [lost.watts[start:stop], *(log.current_a * at_soc(one, soc) for one in points)]
        if (rows := _fitted_rows(log)).size:
            pieces.append(Piece(run, log, np.array(heats_w), rows))
    if not pieces:
        raise DeclinedError("runs", "are too short; send five unbroken minutes with temperature")
    return pieces


def _fitted_rows(log: Log) -> Ints:
    """Rows evenly spread in time. Each stretch costs an unknown start, so scraps are left out."""
    known = np.flatnonzero(np.isfinite(log.temperature_c))
    logged_s = np.cumsum(np.where(log.gap_before, 0, np.diff(log.time_s, prepend=log.time_s[0])))
    wanted_s = np.linspace(logged_s[known[0]], logged_s[known[-1]], FITTED_ROWS)
    rows = known[np.searchsorted(logged_s[known], wanted_s)]
    stretch = np.cumsum(log.gap_before)[rows]
    return rows[np.bincount(stretch)[stretch] >= FEWEST_ROWS]


def _cooling(piece: Piece, cooling_per_h: float) -> Cooling:
    return Cooling(piece.log.time_s, piece.log.gap_before, cooling_per_h)


def _trial(piece: Piece, cooling_per_h: float) -> Trial:
    cooling, rows = _cooling(piece, cooling_per_h), piece.rows
    warming = np.stack([cooling.rise_k(heat_w, 1.0)[rows] for heat_w in piece.heats_w], axis=1)
    time_s = piece.log.time_s[rows]
    _, firsts, stretch = np.unique(
        np.cumsum(piece.log.gap_before)[rows], return_index=True, return_inverse=True
    )
    left = np.exp(-np.abs(time_s - time_s[firsts][stretch]) / cooling.time_constant_s)
    starts = left[:, None] * (stretch[:, None] == np.arange(len(firsts)))
    room = np.column_stack([np.ones(len(rows)), (time_s - time_s.mean()) / 3600, starts])
    return Trial(warming, room, piece.log.temperature_c[rows])


def _without_room(room: Floats, columns: Floats) -> Floats:
    """What the room cannot explain of the columns. An added last row is the cost of its drift."""
    cost = np.zeros(room.shape[1])
    cost[1] = DRIFT_COST_H * np.sqrt(len(room))
    room, columns = np.vstack([room, cost]), np.vstack([columns, np.zeros(columns.shape[1])])
    return columns - room @ np.linalg.lstsq(room, columns)[0]


def _sums(pieces: list[Piece], coolings_per_h: Floats, call: Call) -> Floats:
    """By k and piece, the products of the warming and temperature columns, free of the room."""
    sums = []
    for cooling_per_h in coolings_per_h:
        for piece in pieces:
            call.check_wanted()
            warming, room, temperature_c = _trial(piece, cooling_per_h)
            left = _without_room(room, np.column_stack([warming, temperature_c]))
            sums.append(left.T @ left / len(room))
    return np.reshape(sums, (len(coolings_per_h), len(pieces), *sums[0].shape))


def _solve(sums: Floats) -> tuple[Floats, float]:
    """The weight of each heat, of which the first is 1 over the heat capacity, and the misfit."""
    normal, target = sums[:-1, :-1], sums[:-1, -1]
    plain = abs(target[0]) / (normal[0, 0] + 1e-300)
    ridge = np.full(len(target), (REVERSIBLE_COST_K_PER_V / max(plain, 1e-12)) ** 2)
    ridge[0] = 1e-12 * normal[0, 0] + 1e-300
    weights = np.linalg.solve(normal + np.diag(ridge), target).astype(np.float64)
    return weights, float(sums[-1, -1] - weights @ target)


def _fit(coolings: Floats, sums: Floats, used: Bools) -> tuple[float, Floats]:
    """The k at the foot of a parabola through the three best trials, and the weights there."""
    fits = [_solve(trial[used].sum(axis=0)) for trial in sums]
    misfits = np.array([misfit for _, misfit in fits])
    best = int(np.clip(misfits.argmin(), 1, len(fits) - 2))
    low, middle, high = misfits[best - 1 : best + 2]
    shift = float(np.clip((low - high) / (2 * max(low - 2 * middle + high, 1e-300)), -1, 1))
    shares = np.array([shift * (shift - 1) / 2, 1 - shift**2, shift * (shift + 1) / 2])
    weights = shares @ np.array([weights for weights, _ in fits[best - 1 : best + 2]])
    return float(coolings[best] * (coolings[1] / coolings[0]) ** shift), weights


def _held_out(
    pieces: list[Piece], coolings: Floats, sums: Floats, cooling_per_h: float, weights: Floats
) -> tuple[Floats, Floats]:
    """Each piece as a caller would predict it, from its first temperature and a steady room.

    Returns the errors, and the rises that the heat caused. A lone piece is judged by its own fit.
    """
    groups = np.array([piece.run for piece in pieces])
    if len(set(groups)) == 1:
        groups = np.arange(len(pieces))
    errors_k, swings_k = [], []
    for piece, group in zip(pieces, groups, strict=True):
        warming, room, temperature_c = _trial(piece, cooling_per_h)
        steady = np.delete(room, 1, axis=1)
        ambient_c = np.linalg.lstsq(steady, temperature_c - warming @ weights)[0][0]
        swings_k.append(np.abs(warming[:, 0] * weights[0]))
        unseen = (cooling_per_h, weights)
        if len(pieces) > 1:
            unseen = _fit(coolings, sums, groups != group)
        warming, room, _ = _trial(piece, unseen[0])
        unexplained_k = temperature_c - ambient_c - warming @ unseen[1]
        starts = room[:, 2:]
        errors_k.append(np.abs(unexplained_k - starts @ unexplained_k[starts.argmax(axis=0)]))
    return np.concatenate(errors_k), np.concatenate(swings_k)


def _band(errors_k: Floats, swings_k: Floats) -> tuple[float, float]:
    """The half-width at rest, and its growth with the rise, that hold nine errors in ten."""
    quiet, warm = swings_k <= np.quantile(swings_k, 0.25), swings_k >= swings_k.max() / 3
    band_kelvin = max(float(np.quantile(errors_k[quiet], 0.9)), LEAST_BAND_K)
    share = float(np.quantile((errors_k[warm] - band_kelvin) / swings_k[warm], 0.9))
    return band_kelvin, float(np.hypot(max(share, 0), LEAST_BAND_PER_RISE))
