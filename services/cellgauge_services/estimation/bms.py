"""Holds what the BMS reports against what voltage and current show, and follows the latter.

A BMS that counts against a stale capacity looks exactly as sharp as a sound one. So beside an
answer that does not rest on it, its capacity moves neither the value nor the interval.
"""

import math
from typing import NamedTuple

from cellgauge.v1 import bms_check_pb2 as names
from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge_services.core.call import Notes
from cellgauge_services.core.intervals import Z90, Interval
from cellgauge_services.estimation.findings import Findings
from cellgauge_services.profiles.pack import Pack

BEYOND_ERRORS = 1.96 / Z90
"""Derived: in 90 % half-widths, the difference that two sound answers exceed once in twenty."""
RELIES = codes.WARNING_CODE_RELIES_ON_REPORTED_SOC
MISFITS = (codes.WARNING_CODE_UNLIKE_PROFILE, codes.WARNING_CODE_OUTSIDE_CALIBRATION)


class Checked(NamedTuple):
    """The merged results, and what a `BmsCheck` message says of them."""

    capacity_ah: Interval | None
    energy_wh: Interval | None
    soc: Interval | None
    found: Findings
    """The methods behind the capacity."""
    dependence: names.BmsDependence.ValueType
    capacity_error: Interval | None = None
    soc_error: Interval | None = None
    disagrees: bool = False


def merge_and_check(found: Findings, pack: Pack, health: str, notes: Notes) -> Checked:
    """Merge the methods' answers. `health` is what the response calls its capacity or SOH."""
    if len(found.answers) < 2 or not found.warned(RELIES):
        return _merged(found, pack, health, notes)
    reported, own = found.split(RELIES)
    if not any(answer.capacity_ah or answer.soc for answer in own.answers.values()):
        return _merged(found, pack, health, notes)
    own_notes = Notes()
    said, shown = _merged(reported, pack, health, Notes()), _merged(own, pack, health, own_notes)
    capacity_error = _error(said.capacity_ah, shown.capacity_ah, is_relative=True)
    soc_error = _error(said.soc, shown.soc, is_relative=False)
    is_stale, is_offset = _is_beyond(capacity_error), _is_beyond(soc_error)
    # Where the voltage does not quite fit the profile, the BMS may be the one that is right.
    misfits = own.warned(*MISFITS)
    if is_stale or (capacity_error and not _keeps_blending(pack)):
        notes.adopt(own_notes)
        capacity_ah = _reaching(shown.capacity_ah, said.capacity_ah, is_stale and misfits)
        energy_wh = shown.energy_wh or _energy_wh(said, capacity_ah)
        result = shown._replace(capacity_ah=capacity_ah, energy_wh=energy_wh)
    else:
        result = _merged(found, pack, health, notes, with_soc=False)
    if shown.soc and (is_stale or is_offset):
        soc = _reaching(shown.soc, said.soc, is_offset and misfits)
    elif said.soc and capacity_error and is_stale:
        # Counted against the wrong capacity, the SOC drifts by as much over a whole charge.
        soc = said.soc.widened(abs(capacity_error.value)).clipped(0, 1)
    else:
        soc = found.merged("soc", "soc", notes) if "soc" in found.wanted else None
    if is_stale or is_offset:
        _warn(capacity_error if is_stale else None, soc_error if is_offset else None, notes)
    is_soc_own = not said.soc or (shown.soc and (is_stale or is_offset))
    if result.found is own and is_soc_own:
        notes.warnings.pop((RELIES, "telemetry.soc"), None)
    return result._replace(
        soc=soc, capacity_error=capacity_error, soc_error=soc_error, disagrees=is_stale or is_offset
    )


def _merged(
    found: Findings, pack: Pack, health: str, notes: Notes, with_soc: bool = True
) -> Checked:
    behind = [method for method, answer in found.answers.items() if answer.capacity_ah]
    dependence = names.BMS_DEPENDENCE_NONE if behind else names.BMS_DEPENDENCE_UNSPECIFIED
    if any(RELIES in found.warnings[method] for method in behind):
        dependence = names.BMS_DEPENDENCE_THIS_BATTERY
    elif any(method.is_scaled_by_fleet(pack) for method in behind):
        dependence = names.BMS_DEPENDENCE_FLEET
    return Checked(
        found.merged("capacity_ah", health, notes) if behind else None,
        found.merged("energy_wh", "energy_wh", notes) if "energy_wh" in found.wanted else None,
        found.merged("soc", "soc", notes) if with_soc and "soc" in found.wanted else None,
        found,
        dependence,
    )


def _keeps_blending(pack: Pack) -> bool:
    """A profile of format 1 keeps its answers, in which a BMS that agrees has a share."""
    return pack.profile is not None and pack.profile.message.format_version <= 1


def _error(said: Interval | None, shown: Interval | None, is_relative: bool) -> Interval | None:
    if not (said and shown) or (is_relative and shown.value <= 0):
        return None
    error = said.value - shown.value
    below = math.hypot(said.value - said.lower, shown.upper - shown.value)
    above = math.hypot(said.upper - said.value, shown.value - shown.lower)
    return Interval(error, error - below, error + above).scaled(
        1 / shown.value if is_relative else 1.0
    )


def _is_beyond(error: Interval | None) -> bool:
    if error is None:
        return False
    towards_zero = error.value - error.lower if error.value > 0 else error.upper - error.value
    return abs(error.value) > BEYOND_ERRORS * towards_zero


def _energy_wh(said: Checked, capacity_ah: Interval | None) -> Interval | None:
    """The BMS's energy over its capacity is a mean voltage, which holds however stale it is."""
    energy_wh, said_ah = said.energy_wh, said.capacity_ah
    if not (energy_wh and said_ah and capacity_ah) or min(energy_wh.value, said_ah.value) <= 0:
        return energy_wh
    shares = energy_wh.half_width / energy_wh.value, said_ah.half_width / said_ah.value
    voltage_share = math.sqrt(max(shares[0] ** 2 - shares[1] ** 2, 0.0))
    energy_wh = capacity_ah.scaled(energy_wh.value / said_ah.value)
    return energy_wh.widened(voltage_share * energy_wh.value).clipped()


def _reaching(own: Interval | None, said: Interval | None, is_in_doubt: bool) -> Interval | None:
    return own.reaching(said.value) if own and said and is_in_doubt else own


def _warn(capacity_error: Interval | None, soc_error: Interval | None, notes: Notes) -> None:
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
