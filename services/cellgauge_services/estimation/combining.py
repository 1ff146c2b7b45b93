"""Merges the methods' answers as the policy says, and holds the BMS's against the voltage's."""

import math
from typing import NamedTuple

from cellgauge.v1 import bms_check_pb2 as names
from cellgauge.v1 import common_pb2 as common
from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge_services.core.call import Notes
from cellgauge_services.core.intervals import Z90, Interval, merge
from cellgauge_services.estimation import policy
from cellgauge_services.estimation.bms_weighing import weigh
from cellgauge_services.estimation.refusals import warn_of_disagreement
from cellgauge_services.estimation.results import MethodResults
from cellgauge_services.methods.method import Code
from cellgauge_services.models.soc_corrections import fit_corrections
from cellgauge_services.profiles.pack import Pack

SIGNIFICANT_HALF_WIDTHS = 1.96 / Z90
"""Derived: in 90 % half-widths, the difference that two sound answers exceed once in twenty."""
ON_THIS_BMS = names.BMS_DEPENDENCE_THIS_BATTERY
RELIES_ON_BMS = "the result leans on the SOC that the BMS reports, and shares any bias that it has"


class Combined(NamedTuple):
    """The merged results, and what a `BmsCheck` message says of them."""

    capacity_ah: Interval | None
    energy_wh: Interval | None
    soc: Interval | None
    sources: MethodResults
    """The answers that the capacity was merged from."""
    dependence: names.BmsDependence.ValueType
    capacity_error: Interval | None = None
    soc_error: Interval | None = None
    disagrees: bool = False

    @property
    def method(self) -> Code:
        """The method behind the capacity or, with none, behind the first result given."""
        answers = self.sources.answers
        used = [
            m for m in answers if answers[m].capacity_ah and not policy.is_check(m, self.sources)
        ]
        return common.METHOD_COMBINED if len(used) > 1 else next(iter(used or answers)).code


def combine(results: MethodResults, pack: Pack, health_field: str, notes: Notes) -> Combined:
    """One capacity, energy and SOC. `health_field` is the response's name for capacity or SOH."""
    for answer in results.answers.values():
        for field in answer.disputed:
            warn_of_disagreement(notes, field, "sessions")
    relies = [answer.relies_on_bms for answer in results.answers.values()]
    if any(relies) and not all(relies):
        independent = results.only(relies_on_bms=False)
        if any(answer.capacity_ah or answer.soc for answer in independent.answers.values()):
            combined = _checking_bms(results, independent, pack, health_field, notes)
            return _checking_corrections(combined, results, pack, notes)
    if any(relies):
        _warn_of_reliance(notes)
    combined = _all_merged(results, pack, health_field, notes)
    return _checking_corrections(combined, results, pack, notes)


def merged(results: MethodResults, result: str, field: str, notes: Notes) -> Interval | None:
    """The methods' values of one of `Answer`'s results as one. A warning names it `field`."""
    main: list[Interval] = []
    checks: list[Interval] = []
    for method, answer in results.answers.items():
        if interval := getattr(answer, result):
            (checks if policy.is_check(method, results) else main).append(interval)
    if len(main) + len(checks) < 2:
        return next(iter(main or checks), None)
    interval, disagree = merge(main, checks) if main else merge(checks)
    if disagree:
        warn_of_disagreement(notes, field, "methods")
    return interval.clipped()


def _all_merged(
    results: MethodResults, pack: Pack, health_field: str, notes: Notes, with_soc: bool = True
) -> Combined:
    behind = {method: answer for method, answer in results.answers.items() if answer.capacity_ah}
    dependence = names.BMS_DEPENDENCE_NONE if behind else names.BMS_DEPENDENCE_UNSPECIFIED
    if any(answer.relies_on_bms for answer in behind.values()):
        dependence = ON_THIS_BMS
    elif any(policy.is_scaled_by_fleet(method, pack) for method in behind):
        dependence = names.BMS_DEPENDENCE_FLEET
    return Combined(
        merged(results, "capacity_ah", health_field, notes) if behind else None,
        merged(results, "energy_wh", "energy_wh", notes) if "energy_wh" in results.wanted else None,
        merged(results, "soc", "soc", notes) if with_soc and "soc" in results.wanted else None,
        results,
        dependence,
    )


def _checking_bms(
    results: MethodResults, independent: MethodResults, pack: Pack, health_field: str, notes: Notes
) -> Combined:
    voltage_notes = Notes()
    bms = _all_merged(results.only(relies_on_bms=True), pack, health_field, Notes())
    voltage = _all_merged(independent, pack, health_field, voltage_notes)
    capacity_error = _error(bms.capacity_ah, voltage.capacity_ah, is_relative=True)
    soc_error = _error(bms.soc, voltage.soc, is_relative=False)
    is_stale, is_offset = _is_significant(capacity_error), _is_significant(soc_error)
    # Where the voltage does not quite fit the profile, the BMS may be the one that is right.
    is_misfit = any(answer.is_misfit for answer in independent.answers.values())
    voltage_ah, bms_ah = voltage.capacity_ah, bms.capacity_ah
    is_weighed = voltage_ah and bms_ah and bms_ah.value > 0 and not pack.has_format_1_profile
    weighed = None
    if is_weighed and voltage_ah and bms_ah and policy.is_weighed_by_fleet(bms_ah, pack):
        corrections = None if results.legs is None else fit_corrections(results.legs, bms_ah.value)
        weighed = weigh(bms_ah, pack, corrections, voltage_ah)
        is_stale = is_stale and weighed.fault_chance > 0.5
    if weighed and not is_stale:
        notes.adopt(voltage_notes)
        combined = Combined(weighed.capacity_ah, None, None, results, names.BMS_DEPENDENCE_CHECKED)
    elif is_stale or (
        is_weighed and voltage_ah and bms_ah and policy.replaces_bms(voltage_ah, bms_ah, pack)
    ):
        notes.adopt(voltage_notes)
        combined = voltage._replace(
            capacity_ah=_reaching(voltage_ah, bms_ah, is_stale and is_misfit)
        )
    else:
        combined = _all_merged(results, pack, health_field, notes, with_soc=False)
        combined = combined._replace(
            capacity_ah=_reaching(combined.capacity_ah, voltage_ah, bool(is_weighed))
        )
    if is_stale or is_weighed:
        combined = combined._replace(
            energy_wh=voltage.energy_wh or _energy_wh(bms, combined.capacity_ah)
        )
    is_soc_replaced = voltage.soc and (is_stale or is_offset)
    if is_soc_replaced:
        soc = _reaching(voltage.soc, bms.soc, is_offset and is_misfit)
    elif bms.soc and capacity_error and is_stale:
        # Counted against the wrong capacity, the SOC drifts by as much over a whole charge.
        soc = bms.soc.widened(abs(capacity_error.value)).clipped(0, 1)
    else:
        soc = merged(results, "soc", "soc", notes) if "soc" in results.wanted else None
    if combined.dependence == ON_THIS_BMS or (bms.soc and not is_soc_replaced):
        _warn_of_reliance(notes)
    if is_stale or is_offset:
        _warn_of_fault(
            capacity_error if is_stale else None, soc_error if is_offset else None, notes
        )
    return combined._replace(
        soc=soc, capacity_error=capacity_error, soc_error=soc_error, disagrees=is_stale or is_offset
    )


def _checking_corrections(
    bms: Combined, results: MethodResults, pack: Pack, notes: Notes
) -> Combined:
    """Where the voltage gave no capacity, only the BMS's own corrections can check it."""
    bms_ah, legs = bms.capacity_ah, results.legs
    if legs is None or not bms_ah or bms.capacity_error or bms.dependence != ON_THIS_BMS:
        return bms
    if not (bms_ah.value > 0 and (corrections := fit_corrections(legs, bms_ah.value))):
        return bms
    capacity_ah, fault_chance = weigh(bms_ah, pack, corrections)
    if fault_chance < policy.NEGLIGIBLE_CHANCE:
        return bms
    combined = bms._replace(capacity_ah=capacity_ah, energy_wh=_energy_wh(bms, capacity_ah))
    if fault_chance < 0.5:
        return combined
    message = (
        f"The BMS keeps correcting its SOC, by {corrections.share * 100:.0f} % of what it counts, "
        "so it counts against too large a capacity. The answer allows for that; a profile would "
        "narrow it."
    )
    notes.warn(codes.WARNING_CODE_BMS_DISAGREES, "telemetry.soc", message)
    value, lower, upper = (bms_ah.value / each - 1 for each in capacity_ah)
    return combined._replace(capacity_error=Interval(value, upper, lower), disagrees=True)


def _error(bms: Interval | None, voltage: Interval | None, is_relative: bool) -> Interval | None:
    if not (bms and voltage) or (is_relative and voltage.value <= 0):
        return None
    error = bms.value - voltage.value
    below = math.hypot(bms.value - bms.lower, voltage.upper - voltage.value)
    above = math.hypot(bms.upper - bms.value, voltage.value - voltage.lower)
    return Interval(error, error - below, error + above).scaled(
        1 / voltage.value if is_relative else 1.0
    )


def _is_significant(error: Interval | None) -> bool:
    if error is None:
        return False
    towards_zero = error.value - error.lower if error.value > 0 else error.upper - error.value
    return abs(error.value) > SIGNIFICANT_HALF_WIDTHS * towards_zero


def _energy_wh(bms: Combined, capacity_ah: Interval | None) -> Interval | None:
    """The BMS's energy over its capacity is a mean voltage, which holds however stale it is."""
    energy_wh, bms_ah = bms.energy_wh, bms.capacity_ah
    if not (energy_wh and bms_ah and capacity_ah) or min(energy_wh.value, bms_ah.value) <= 0:
        return energy_wh
    shares = energy_wh.half_width / energy_wh.value, bms_ah.half_width / bms_ah.value
    voltage_share = math.sqrt(max(shares[0] ** 2 - shares[1] ** 2, 0.0))
    energy_wh = capacity_ah.scaled(energy_wh.value / bms_ah.value)
    return energy_wh.widened(voltage_share * energy_wh.value).clipped()


def _reaching(main: Interval | None, other: Interval | None, is_in_doubt: bool) -> Interval | None:
    return main.reaching(other.value) if main and other and is_in_doubt else main


def _warn_of_reliance(notes: Notes) -> None:
    notes.warn(codes.WARNING_CODE_RELIES_ON_REPORTED_SOC, "telemetry.soc", RELIES_ON_BMS)


def _warn_of_fault(
    capacity_error: Interval | None, soc_error: Interval | None, notes: Notes
) -> None:
    faults = []
    if capacity_error:
        side = "more" if capacity_error.value > 0 else "less"
        faults.append(f"implies {abs(capacity_error.value) * 100:.0f} % {side} capacity")
    if soc_error:
        side = "higher" if soc_error.value > 0 else "lower"
        faults.append(f"is {abs(soc_error.value) * 100:.0f} points {side}")
    message = (
        f"The SOC that the BMS reports {' and '.join(faults)} than voltage and current show. The "
        "answer follows voltage and current."
    )
    notes.warn(codes.WARNING_CODE_BMS_DISAGREES, "telemetry.soc", message)
