"""A series string's usable capacity, which its first empty and first full cell set.

A profile's methods read the pack's voltage, and so find the mean cell's capacity. A full cycle and
the BMS's SOC span the usable capacity already.
"""

import math

from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge_services.core.intervals import Interval
from cellgauge_services.estimation.results import MethodResults
from cellgauge_services.methods.answer import Answer, Imbalance
from cellgauge_services.methods.cell_spread.balance import balance
from cellgauge_services.methods.evidence import Evidence

NOTABLE_LOSS = 0.03
"""Assumed: the share of the mean cell's capacity whose loss draws a warning."""
USUAL_LOSS = 0.03
"""Assumed: what the strings of a fleet lose as a rule, and a profile learned from them includes."""
LARGEST_LOSS = 0.6
"""Assumed: a larger one is more likely a faulty sensor, or a wrong count of cells."""


def allow_for_unequal_cells(results: MethodResults, evidence: Evidence) -> None:
    """Turn the answers of a profile's methods from the mean cell's into the string's."""
    log, pack = evidence.log, evidence.pack
    if pack.profile is None or not log.has_cell_voltages:
        return
    capacities = {
        m: a.capacity_ah for m, a in results.answers.items() if m.section and a.capacity_ah
    }
    mean_ah = next(iter(capacities.values())).value if capacities else 0.0
    cells = balance(log, evidence.sessions, pack, mean_ah) if mean_ah > 0 else None
    if cells is None or cells.loss.value > LARGEST_LOSS * mean_ah:
        return
    loss = cells.loss.scaled(1 / mean_ah)
    keeps_answers = pack.has_format_1_profile
    included = USUAL_LOSS if pack.has("fleet") else 0.0
    if included and loss.lower <= included:
        return
    usable = _usable_share(loss, included)
    for method in () if keeps_answers else capacities:
        results.answers[method] = _scaled(results.answers[method], usable)
        if method in results.readings:
            results.readings[method] = [
                reading._replace(answer=reading.answer and _scaled(reading.answer, usable))
                for reading in results.readings[method]
            ]
    if loss.value > NOTABLE_LOSS and loss.lower > 0:
        outcome = (
            "A profile of format 1 still gives the mean cell's capacity; calibrate it again."
            if keeps_answers
            else "The capacity is the string's."
        )
        message = (
            f"The cells are unequal, so the string delivers about {loss.value * 100:.0f} % less "
            f"than its mean cell. {outcome}"
        )
        evidence.call.notes.warn(codes.WARNING_CODE_CELLS_UNEQUAL, _field(evidence), message)


def with_recoverable(
    imbalance: Imbalance, capacity_ah: Interval | None, evidence: Evidence
) -> Imbalance:
    """The same with what balancing would recover, or with a warning that the log cannot tell."""
    log, pack, cells = evidence.log, evidence.pack, None
    if rough_ah := capacity_ah.value if capacity_ah else pack.nominal_capacity_ah:
        cells = balance(log, evidence.sessions, pack, rough_ah)
        if cells and cells.loss.value <= LARGEST_LOSS * rough_ah:
            return imbalance._replace(recoverable_ah=cells.recoverable)
    evidence.call.notes.warn_unset(
        "cell_imbalance.recoverable_capacity_ah",
        "it needs a capacity or a rating, and a steady charge or discharge over which the cells' "
        "voltages clearly move",
    )
    return imbalance


def _field(evidence: Evidence) -> str:
    return "telemetry.cell_voltages" if evidence.log.cell_ids else "telemetry.cell_voltage_min_v"


def _usable_share(loss: Interval, included: float) -> Interval:
    """Of a method's capacity, which allows for the `included` loss already."""
    value, most, least = (1 - max(each - included, 0.0) for each in loss)
    return Interval(value, least, most)


def _scaled(answer: Answer, share: Interval) -> Answer:
    def times(whole: Interval | None) -> Interval | None:
        if whole is None:
            return None
        value, lower, upper = whole.scaled(share.value)
        below = math.hypot(value - lower, whole.value * (share.value - share.lower))
        above = math.hypot(upper - value, whole.value * (share.upper - share.value))
        return Interval(value, value - below, value + above).clipped()

    return answer._replace(
        capacity_ah=times(answer.capacity_ah),
        soh=times(answer.soh),
        energy_wh=times(answer.energy_wh),
    )
