"""Putting a charger's timestamps right."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from cellgauge.core.repairs import Repairs
from cellgauge.ocpp._readings import REGISTERS, Reading
from cellgauge.v1 import diagnostics_pb2 as codes

Floats: TypeAlias = NDArray[np.float64]

# 2010, when OCPP was new. An earlier time comes from a clock that was never set.
EARLIEST_S = 1_262_304_000.0
# A time this far from the rest of its transaction is taken to come from a wrong clock, unless
# `FEWEST_TIMES` such times lie together, as when the id is used again weeks later.
LONGEST_S = 7 * 86_400.0
FEWEST_TIMES = 5
# Every zone's offset, the likelier first: whole hours, and then the nearer to UTC.
ZONE_OFFSETS_S = np.array(
    sorted(range(-12 * 3600, 14 * 3600 + 1, 900), key=lambda s: (s % 3600 != 0, abs(s)))
)


def true_times(readings: list[Reading], repairs: Repairs) -> Floats:
    """The time of each reading, given in order of arrival; NaN where it cannot be known."""
    time_s = np.array([reading.stamp.time_s for reading in readings])
    has_zone = np.array([reading.stamp.has_zone for reading in readings])
    is_set = time_s >= EARLIEST_S
    if not is_set.any():
        message = "the charger's clock was never set, so only the times between readings hold"
        repairs.add(codes.WARNING_CODE_ASSUMPTION_MADE, "time_s", message)
        is_set[:] = True
    middle_s = np.sort(time_s[is_set])[is_set.sum() // 2]
    moments_s, rows = np.unique(time_s, return_inverse=True)
    periods = np.cumsum(np.diff(moments_s, prepend=moments_s[0]) > LONGEST_S)
    trusted = periods[rows] == periods[np.searchsorted(moments_s, middle_s)]
    may_stand = is_set & (np.bincount(periods)[periods[rows]] >= FEWEST_TIMES)
    if (zoneless := trusted & ~has_zone).any():
        count = len(np.unique(time_s[zoneless]))
        offset_s = _zone_offset(time_s[trusted], has_zone[trusted])
        time_s[zoneless] -= offset_s
        message = f"times without a zone were read as UTC{offset_s / 3600:+g} h"
        repairs.add(codes.WARNING_CODE_TIME_REPAIRED, "time_s.zone", message, count)
    if not trusted.all():
        _reset_clock(time_s, trusted, may_stand, readings, repairs)
    return time_s


def _zone_offset(time_s: Floats, has_zone: NDArray[np.bool_]) -> float:
    """The offset that brings zoneless times nearest to the zoned ones that arrived beside them."""
    edges = np.flatnonzero(has_zone[1:] != has_zone[:-1])
    ahead_s = (time_s[edges + 1] - time_s[edges]) * np.where(has_zone[edges], 1, -1)
    misfit_s = [round(float(np.abs(ahead_s - offset).sum())) for offset in ZONE_OFFSETS_S]
    return float(ZONE_OFFSETS_S[np.argmin(misfit_s)])


def _reset_clock(
    time_s: Floats,
    trusted: NDArray[np.bool_],
    may_stand: NDArray[np.bool_],
    readings: list[Reading],
    repairs: Repairs,
) -> None:
    """Move the times of a wrong clock to where their energy readings fit, or else drop them."""
    is_register = np.array([r.quantity in REGISTERS and not r.phase for r in readings])
    energy_wh = np.array([reading.value for reading in readings])
    known_wh, first = np.unique(energy_wh[is_register & trusted], return_index=True)
    lost = is_register & ~trusted
    offsets_s = np.empty(0)
    if len(known_wh) > 1:
        known_s = time_s[is_register & trusted][first]
        offsets_s = np.interp(energy_wh[lost], known_wh, known_s, np.nan, np.nan) - time_s[lost]
        offsets_s = offsets_s[np.isfinite(offsets_s)]
    moved_s = time_s + (np.median(offsets_s) if len(offsets_s) else np.nan)
    fits = (moved_s >= time_s[trusted].min()) & (moved_s <= time_s[trusted].max())
    far = may_stand & ~trusted
    wrong = ~trusted & ~(far & (2 * fits[far].sum() < far.sum()))
    count = len(np.unique(time_s[wrong]))
    time_s[wrong] = np.where(fits, moved_s, np.nan)[wrong]
    message = "readings from a wrong clock were placed by the energy register, or else left out"
    repairs.add(codes.WARNING_CODE_TIME_REPAIRED, "time_s", message, count)
