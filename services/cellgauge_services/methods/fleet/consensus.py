"""Holds each battery against the others, leaves out those that they outvote, and sets the scale."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cellgauge.v1 import fleet_model_pb2 as messages
from cellgauge_services.calibration.held_out import Folds
from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.call import Call
from cellgauge_services.methods.fleet.fit import Charge, fit_surface
from cellgauge_services.methods.fleet.labels import Labelled
from cellgauge_services.methods.fleet.points import MOVED
from cellgauge_services.methods.fleet.search import match
from cellgauge_services.methods.fleet.surface import Surface

LOG_SOH, LOG_SOH_SD, SOC, SOC_SD, MISFIT = range(5)
"""The columns of a trial: a `Match`, with the charge's own labels taken off."""

FEWEST_CHARGES = 4
FEWEST_VOTERS, VOTES = 3, 3  # Two batteries cannot outvote each other. Votes are rounds.
LEAST_FAULT = {LOG_SOH: 0.06, SOC: 0.08, MISFIT: 3.0}
"""Assumed: sound batteries may lie this far from the median one."""
FAULT_DEVIATIONS = 5.0  # Assumed: in median distances from the median; 3.4 standard deviations.
SCALE_ERRORS = {
    messages.FLEET_SCALE_MEASURED_CAPACITIES: 0.01,
    messages.FLEET_SCALE_FULL_CYCLES: 0.02,
    messages.FLEET_SCALE_REPORTED_SOC: 0.015,
}
"""Assumed: the 90 % error that every battery shares, best source first."""
BATTERY_ERROR = 0.02
"""Assumed: the 90 % error that is one battery's own. With the last, it is a lone BMS's 2.5 %."""


class Consensus(NamedTuple):
    batteries: dict[str, Labelled]
    """Those that agree, on one scale."""
    errors: dict[str, float]
    """For each battery, as `FleetBatteryResult.capacity_error`. Empty for a lone one."""
    scale: messages.FleetScale.ValueType
    scale_error: float


def agree(batteries: dict[str, Labelled], call: Call) -> Consensus:
    """Every battery given has a charge."""
    bms = messages.FLEET_SCALE_REPORTED_SOC
    measured = {name: own for name, own in batteries.items() if own.scale != bms}
    if measured and (others := {n: own for n, own in batteries.items() if n not in measured}):
        # The voltage links the two, since a measured battery's own BMS may be the wrong one.
        surface = fit_surface(charges_of(_vote(others, call)[0]), call)
        trials = [_trials(own.charges, surface)[:, LOG_SOH] for own in measured.values()]
        factor = math.exp(-np.median([np.median(errors) for errors in trials]))
        batteries = {
            n: own.rescaled(factor) if n in others else own for n, own in batteries.items()
        }
    kept, errors = _vote(batteries, call)
    scales = [own.scale for own in (measured or kept).values()]
    scale = next(scale for scale in SCALE_ERRORS if scale in scales)
    own_error = 0.0 if kept.keys() <= measured.keys() else BATTERY_ERROR / math.sqrt(len(scales))
    return Consensus(kept, errors, scale, math.hypot(SCALE_ERRORS[scale], own_error))


def charges_of(batteries: dict[str, Labelled]) -> list[Charge]:
    return [charge for battery in batteries.values() for charge in battery.charges]


def folds_of(names: Sequence[str]) -> Folds:
    return Folds.of(np.unique(names, return_inverse=True)[1])


def held_out(charges: Sequence[Charge], parts: Sequence[tuple[float, float]], call: Call) -> Floats:
    """By part and charge: a trial on a surface fitted without its battery, or its stretch of life.

    A part runs from one share of a charge's points to another.
    """
    folds = folds_of([charge.battery for charge in charges]).fold
    trials = np.empty((len(parts), len(charges), MISFIT + 1))
    for fold in np.unique(folds):
        surface = fit_surface([charges[i] for i in np.flatnonzero(folds != fold).tolist()], call)
        unseen = np.flatnonzero(folds == fold).tolist()
        for index, part in enumerate(parts):
            trials[index, unseen] = _trials([_part(charges[i], *part) for i in unseen], surface)
    return trials


def _vote(
    batteries: dict[str, Labelled], call: Call
) -> tuple[dict[str, Labelled], dict[str, float]]:
    """The batteries that stay, always more than half, and each one's error when last tried."""
    kept = dict(batteries)
    errors: dict[str, float] = {}
    for round_ in range(VOTES + 1):
        if len(kept) < 2:
            break
        trials = held_out(charges_of(kept), [(0, 1)], call)[0]
        ends = np.cumsum([len(own.charges) for own in kept.values()])[:-1]
        usual = np.array([np.median(own, axis=0) for own in np.split(trials, ends)])
        errors |= dict(zip(kept, np.expm1(-usual[:, LOG_SOH]).tolist(), strict=True))
        if len(kept) < FEWEST_VOTERS or round_ == VOTES:
            break
        faults = _faults(usual, [own.scale for own in kept.values()])
        # A fault also moves the others' trials, so only the worst go in one round.
        worst = np.flatnonzero(faults > max(faults.max() / 2, 1))
        worst = worst[np.argsort(-faults[worst])][: len(kept) - len(batteries) // 2 - 1]
        staying = {name: own for i, (name, own) in enumerate(kept.items()) if i not in worst}
        if not worst.size or len(charges_of(staying)) < FEWEST_CHARGES:
            break
        kept = staying
    return kept, errors


def _faults(usual: Floats, scales: Sequence[int]) -> Floats:
    """How far each battery lies from the median one, where above 1 is too far."""
    off = np.abs(usual - np.median(usual, axis=0))
    limits = FAULT_DEVIATIONS * np.median(off, axis=0)
    # No vote overrules a measured capacity.
    off[np.array(scales) != messages.FLEET_SCALE_REPORTED_SOC, LOG_SOH] = 0
    shares = [off[:, column] / max(limits[column], least) for column, least in LEAST_FAULT.items()]
    return np.asarray(np.max(shares, axis=0))


def _part(charge: Charge, start: float, stop: float) -> Charge:
    count = len(charge.points)
    points = charge.points[int(start * count) : math.ceil(stop * count)].copy()
    skipped = points[0, MOVED] if start else 0.0
    points[:, MOVED] -= skipped
    return charge._replace(points=points, start_soc=charge.start_soc + skipped / charge.soh)


def _trials(charges: Sequence[Charge], surface: Surface) -> Floats:
    trials = np.array([match(charge.points, surface) for charge in charges])
    trials[:, LOG_SOH] -= np.log([charge.soh for charge in charges])
    trials[:, SOC] -= [c.start_soc + c.points[-1, MOVED] / c.soh for c in charges]
    # A charge that fits nowhere is as wrong as can be.
    trials[~np.isfinite(trials).all(axis=1)] = 1.0, 1.0, 1.0, 1.0, 100.0
    return trials
