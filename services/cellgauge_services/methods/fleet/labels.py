"""Gives each charge its SOC and health, from what its battery reported or had measured."""

from typing import NamedTuple, TypeVar

import numpy as np

from cellgauge.v1 import fleet_model_pb2 as messages
from cellgauge_services.core.arrays import Floats, floats
from cellgauge_services.methods.fleet.fit import Charge
from cellgauge_services.methods.fleet.points import COLUMN_NAMES

Soc = TypeVar("Soc", float, Floats)

NEIGHBOURS_S = 15 * 86400.0  # Assumed: a battery's capacity changes little in this time.
SOC_SLACK = 0.012
"""Assumed: how far a charge's own gain in SOC may be overruled by its neighbours' capacity."""
MEASURED_WITHIN_S = 30 * 86400.0  # Assumed: how far from a charge a measurement still holds.


class Labelled(NamedTuple):
    """One battery's charges."""

    charges: list[Charge]
    scale: messages.FleetScale.ValueType
    factor: float | None
    """Their capacity over that which the reported SOC implies; None where none was reported."""

    def rescaled(self, factor: float) -> "Labelled":
        charges = [_rescaled(charge, factor) for charge in self.charges]
        return Labelled(charges, self.scale, self.factor and self.factor * factor)


def rescaled_soc(soc: Soc, factor: float) -> Soc:
    """The SOC in a capacity `factor` times as large. Full stays full."""
    return 1 - (1 - soc) / factor


def label(battery: messages.BatterySummary) -> Labelled:
    """By the battery's measured capacities, else its full cycles, else its reported SOC."""
    reported = [charge for charge in battery.charges if charge.HasField("reported_soh")]
    times_s = np.array([charge.start_time_s for charge in reported])
    healths = _steadied(reported, times_s)
    charges = [_placed(battery.id, *pair) for pair in zip(reported, healths.tolist(), strict=True)]
    every_s = np.array([charge.start_time_s for charge in battery.charges])
    for scale in (messages.FLEET_SCALE_MEASURED_CAPACITIES, messages.FLEET_SCALE_FULL_CYCLES):
        known = [c for c in battery.capacities if c.source == scale and _is_near(c.time_s, every_s)]
        if known:
            break
    else:
        return Labelled(charges, messages.FLEET_SCALE_REPORTED_SOC, 1.0 if charges else None)
    known_s, known_soh = np.array([(capacity.time_s, capacity.soh) for capacity in known]).T
    factor = None
    if (near := np.array([_is_near(time_s, times_s) for time_s in known_s])).any():
        ratios = known_soh[near] / np.interp(known_s[near], times_s, healths)
        factors = np.interp(times_s, known_s[near], ratios)
        charges, factor = list(map(_rescaled, charges, factors.tolist())), float(np.median(factors))
    else:
        charges = []
    for charge in battery.charges:
        if not charge.HasField("reported_soh") and _is_near(charge.start_time_s, known_s):
            soh = float(np.interp(charge.start_time_s, known_s, known_soh))
            charges.append(_placed(battery.id, charge, soh))
    return Labelled(charges, scale, factor)


def _is_near(time_s: float, others_s: Floats) -> bool:
    return bool((np.abs(others_s - time_s) <= MEASURED_WITHIN_S).any())


def _steadied(charges: list[messages.ChargeSummary], times_s: Floats) -> Floats:
    """Each reported health, drawn towards its neighbours' median. Its noise is not wear."""
    own = np.array([charge.reported_soh for charge in charges])
    slack = 1 + SOC_SLACK / np.array([charge.reported_soc_gain for charge in charges])
    usual = [np.median(own[np.abs(times_s - time_s) <= NEIGHBOURS_S]) for time_s in times_s]
    return np.asarray(np.clip(usual, own / slack, own * slack))


def _placed(name: str, charge: messages.ChargeSummary, soh: float) -> Charge:
    unlogged = [np.nan] * len(charge.moved)
    points = np.stack([floats(getattr(charge, n) or unlogged) for n in COLUMN_NAMES], axis=1)
    return Charge(name, points, charge.anchor_soc - charge.anchor_moved / soh, soh)


def _rescaled(charge: Charge, factor: float) -> Charge:
    return charge._replace(
        start_soc=rescaled_soc(charge.start_soc, factor), soh=charge.soh * factor
    )
