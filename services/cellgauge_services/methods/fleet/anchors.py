"""What sets the fleet's scale, each by its worth: the BMSs that are sound, and known capacities."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cellgauge.v1 import fleet_model_pb2 as messages
from cellgauge_services.core.arrays import Floats, Ints, floats
from cellgauge_services.methods.fleet.problem import (
    Labels,
)
from cellgauge_services.models.charging.points import COLUMN_NAMES, Charge, Pause

WEEK_S, KNOWN_WITHIN_S = 7 * 86400.0, 30 * 86400.0
MOST_IN_A_WEEK = 12
KNOWN_ERRORS = {
    messages.FLEET_SCALE_MEASURED_CAPACITIES: 0.008,
    messages.FLEET_SCALE_FULL_CYCLES: 0.015,
    messages.FLEET_SCALE_NEW_CELL: 0.018,
    messages.FLEET_SCALE_NEW_BATTERIES: 0.02,
}
"""Assumed: each source's standard deviation, with that of the battery's current sensor. It sets
the source's weight. Best first."""
WEAR_PER_WEEK = 0.003  # How far a capacity may drift from one that is known for another time.
BMS_ERROR, TICK_ERROR, SOC_ERROR = 0.012, 0.008, 0.02
"""Assumed: they set a sound BMS's weight. The standard deviations of its capacity, of the SOC
gained over one charge, and of its SOC."""


class Fleet(NamedTuple):
    """The summaries as the fit reads them."""

    names: list[str]
    charges: list[Charge]
    weeks: Ints
    """By charge."""
    batteries: Ints
    """By week: its battery's place in `names`."""
    labels: Labels
    sources: Ints
    """By week: the `FleetScale` of its known capacity, or 0."""


def read_fleet(summaries: Sequence[messages.BatterySummary]) -> Fleet:
    """Every summary must hold a charge."""
    # A lone battery's charges are cut finer, so that some can be left out.
    most = min(MOST_IN_A_WEEK, sum(len(own.charges) for own in summaries) // 2)
    weeks = [(index, week) for index, own in enumerate(summaries) for week in _weeks(own, most)]
    charges = [charge for _, week in weeks for charge in week]
    known = [_known(summaries[index], week) for index, week in weeks]
    soc = [(c.anchor_soc, c.HasField("reported_soh") / SOC_ERROR, c.anchor_moved) for c in charges]
    return Fleet(
        [summary.id for summary in summaries],
        list(map(charge_of, charges)),
        np.repeat(np.arange(len(weeks)), [len(week) for _, week in weeks]),
        np.array([index for index, _ in weeks]),
        Labels(
            np.array([_reported(week) for _, week in weeks]).T,
            np.array(known).T[:2],
            np.array(soc).T,
        ),
        np.array([source for *_, source in known]),
    )


def charge_of(summary: messages.ChargeSummary) -> Charge:
    unlogged = [np.nan] * len(summary.moved)
    points = np.stack([floats(getattr(summary, n) or unlogged) for n in COLUMN_NAMES], axis=1)
    before, after = (
        Pause(*(getattr(pause, name) for name in Pause._fields)) if pause.rested_s else None
        for pause in (summary.before, summary.after)
    )
    full_moved = summary.full_moved if summary.HasField("full_moved") else None
    if summary.anchor_soc == 1 and not summary.HasField("reported_soh"):
        full_moved = summary.anchor_moved
    return Charge(points, before, after, full_moved, summary.voltage_step_v)


def _weeks(battery: messages.BatterySummary, most: int) -> list[list[messages.ChargeSummary]]:
    weeks: list[list[messages.ChargeSummary]] = []
    for charge in battery.charges:
        is_near = weeks and charge.start_time_s - weeks[-1][0].start_time_s < WEEK_S
        if not is_near or len(weeks[-1]) == most:
            weeks.append([])
        weeks[-1].append(charge)
    return weeks


def _reported(week: list[messages.ChargeSummary]) -> tuple[float, float]:
    found = [(c.reported_soh, c.reported_soc_gain) for c in week if c.HasField("reported_soh")]
    if not found:
        return 0.0, 0.0
    soh, gain = np.array(found).T
    level, error = np.log(soh), TICK_ERROR / gain
    weights = 1 / (error**2 + (level - np.median(level)) ** 2 / 4)
    return float(weights @ level / weights.sum()), 1 / math.hypot(BMS_ERROR, weights.sum() ** -0.5)


def _known(
    battery: messages.BatterySummary, week: list[messages.ChargeSummary]
) -> tuple[float, float, int]:
    """The known capacities near the week as one, and the best one's source."""
    times_s = np.array([charge.start_time_s for charge in week])
    every_s = np.array([charge.start_time_s for charge in battery.charges])
    found = []
    for capacity in battery.capacities:
        apart_s = np.abs(times_s - capacity.time_s).min()
        # Each counts once, in the week that is nearest to it.
        if apart_s <= min(KNOWN_WITHIN_S, np.abs(every_s - capacity.time_s).min()):
            error = math.hypot(KNOWN_ERRORS[capacity.source], WEAR_PER_WEEK * apart_s / WEEK_S)
            found.append((error, math.log(capacity.soh), capacity.source))
    if not found:
        return 0.0, 0.0, 0
    errors, levels, _ = np.array(found).T
    # They share the battery's current sensor, so several are no sharper than the best.
    return float(np.average(levels, weights=errors**-2)), 1 / min(found)[0], min(found)[2]


def rescaled_soc(soc: Floats, factor: Floats | float) -> Floats:
    """The SOC in a capacity `factor` times as large. Full stays full."""
    return 1 - (1 - soc) / factor
