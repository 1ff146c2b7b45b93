"""A duty as it would be after a change of habit."""

import numpy as np

from cellgauge_services.methods.lifetime.ageing.exposure import (
    CHARGE_RATE,
    Exposure,
    Table,
    exposure_of,
)
from cellgauge_services.models.life.usage import Change
from cellgauge_services.signals.charge import FAST_C_RATE
from cellgauge_services.signals.duty import Duty, legs_of

# The defaults: what a driver or a depot can most easily change.
USUAL = (  # Assumed: what a driver or a depot can most easily change.
    Change("max_soc", 0.8),
    Change("parked_cooling_k", 5.0),
    Change("fast_charge_factor", 0.5),
)

# Assumed: how a change of habit alters a duty, and so the years that it gains.
RESERVE_SOC = 0.05  # Under a lower charging limit, nobody plans to arrive with less.
SLOW_C_RATE = 0.15  # An on-board charger's, for a duty that never charges slowly.
NOTABLE_SOC, NOTABLE_SHARE = 0.02, 0.05  # A default change that alters less is not offered.


def alters(change: Change, duty: Duty, exposure: Exposure) -> bool:
    if change.kind == "max_soc":
        return bool(duty.soc.max() > change.amount + NOTABLE_SOC)
    if change.kind == "parked_cooling_k":
        return exposure.parked_share > NOTABLE_SHARE
    is_fast = exposure.cycles.conditions[:, CHARGE_RATE] >= FAST_C_RATE
    return bool(exposure.cycles_per_day and exposure.cycles.shares @ is_fast > NOTABLE_SHARE)


def changed(change: Change, duty: Duty, exposure: Exposure) -> Exposure:
    if change.duty is not None:
        return exposure_of(change.duty)
    if change.kind == "max_soc":
        capped = exposure_of(_capped(duty, change.amount))
        return capped._replace(cycles_per_day=exposure.cycles_per_day)
    if change.kind == "parked_cooling_k":
        cooler_c = duty.temperature_c - change.amount * duty.is_parked[:, None]
        return exposure._replace(time=exposure_of(duty._replace(temperature_c=cooler_c)).time)
    return exposure._replace(cycles=_slower(exposure.cycles, change.amount))


def describe(change: Change) -> str:
    if change.kind == "max_soc":
        return f"Charge to {100 * change.amount:.3g} % at most"
    if change.kind == "parked_cooling_k":
        return f"Park {abs(change.amount):.3g} K {'cooler' if change.amount >= 0 else 'warmer'}"
    if change.kind == "fast_charge_factor":
        share = "half" if change.amount == 0.5 else f"{100 * change.amount:.3g} %"
        return f"Fast-charge {share} as often" if change.amount else "Never fast-charge"
    return "Follow the other duty"


def _capped(duty: Duty, highest: float) -> Duty:
    """Each discharge goes as deep as before, down to a reserve. Each charge stops at `highest`."""
    before = duty.soc[duty.turns]
    if not duty.cycles_per_day:
        return duty._replace(soc=np.minimum(duty.soc, highest))
    after, lowest = [min(before[0], highest)], min(before.min(), RESERVE_SOC)
    for turn, move in zip(before[1:].tolist(), np.diff(before).tolist(), strict=True):
        # A short rise, as in braking, does not grow into a charge.
        rising = min(turn, highest, after[-1] + 2 * move)
        after.append(rising if move > 0 else max(after[-1] + move, lowest))
    after[-1] = after[0]
    legs = legs_of(duty.turns)
    along = (duty.soc[1:] - before[legs]) / np.diff(before)[legs]
    return duty._replace(soc=np.r_[after[0], np.take(after, legs) + along * np.diff(after)[legs]])


def _slower(cycles: Table, factor: float) -> Table:
    """The fast cycles that go are charged at the duty's own slow rate."""
    rates, shares = cycles.conditions[:, CHARGE_RATE], cycles.shares
    is_fast, slowed = rates >= FAST_C_RATE, cycles.conditions.copy()
    slow_rate = SLOW_C_RATE if is_fast.all() else np.average(rates, weights=shares * ~is_fast)
    slowed[:, CHARGE_RATE] = slow_rate
    moved = shares * is_fast * (1 - factor)
    return Table(
        np.vstack((cycles.conditions, slowed[is_fast])), np.r_[shares - moved, moved[is_fast]]
    )
