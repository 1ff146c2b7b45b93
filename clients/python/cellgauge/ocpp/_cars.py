"""Telling apart the cars whose readings came under one transaction id."""

import numpy as np
from numpy.typing import NDArray

from cellgauge.core.repairs import Repairs
from cellgauge.core.times import DAY_S, HOUR_S
from cellgauge.ocpp._clock import Floats
from cellgauge.ocpp._readings import Reading
from cellgauge.v1 import diagnostics_pb2 as codes

Rows = NDArray[np.intp]
Bools = NDArray[np.bool_]

# Readings are split between cars where the SoC changes by more than these limits allow.
# A gap lasts long enough to change cars, and several of the usual steps.
SHORTEST_GAP_S, GAP_STEPS = 120.0, 3.5
# With no register to go by, a charge is taken to go on through a gap no longer than this.
LONGEST_UNMETERED_S = 900.0
# A BMS corrects its SoC by less than this at once, and by less than the second in a pause.
SOC_JUMP, SOC_DRIFT = 0.1, 0.035
# Within one charge, the SoC moves at most this many times as fast as it usually does.
RATE_FACTOR = 3.0
ENERGY_SPREAD = 0.25  # The energy of a point of SoC varies by this share within one charge.
# If the SoC jumps this often, and in this share of its steps, the cars cannot be told apart.
MANY_JUMPS, JUMPING_SHARE = 6, 0.2

INTERLEAVED = (
    "the SoC jumps to and fro, as when several chargers' frames are mixed under one transaction "
    "id and connector; name the station of each frame"
)


def split_by_car(
    readings: list[Reading], times: Floats, is_whole: bool, repairs: Repairs
) -> list[Rows]:
    """The readings of each car, in order of time; none if the cars cannot be told apart.

    `is_whole` says that both the start and the end of the transaction were seen.
    """
    usable = np.isfinite(times)
    quantities = np.array([reading.quantity for reading in readings])
    values = np.array([reading.value for reading in readings])
    is_opening = np.array([reading.is_opening for reading in readings])
    by_time = np.flatnonzero(usable)[np.argsort(times[usable], kind="stable")]

    def series(quantity: str) -> Rows:
        rows = by_time[(quantities[by_time] == quantity) & (values[by_time] != 0)]
        # Some chargers repeat the opening value in every frame.
        repeated = is_opening[rows] & np.isin(values[rows], values[rows][is_opening[rows]][:1])
        return np.asarray(rows[~repeated | (np.cumsum(repeated) == 1)])

    rows = series("soc")
    rows = rows[(values[rows] > 0) & (values[rows] <= 1)]
    register = max(series("energy_wh"), series("energy_wh.net"), key=len)
    energy_wh = np.full(len(times), np.nan)
    if len(register) > 1:
        energy_wh = np.interp(times, times[register], values[register], np.nan, np.nan)
    may_fall = any(map(_shows_discharge, readings))

    gaps, breaks = _breaks(times[rows], values[rows], energy_wh[rows], may_fall)
    if (breaks & ~gaps).sum() >= max(MANY_JUMPS, JUMPING_SHARE * len(breaks)):
        return []
    if (stale := _stale(values[rows], gaps, breaks)).any():
        message = "SoC readings far from the rest, such as the last car's, were left out"
        repairs.add(codes.WARNING_CODE_SPIKES_DROPPED, "soc", message, stale.sum())
        usable[rows[stale]], rows = False, rows[~stale]
        gaps, breaks = _breaks(times[rows], values[rows], energy_wh[rows], may_fall)

    moments_s, soc_s = np.unique(times[usable]), times[rows]
    cuts_s = {_after_longest_step(moments_s, *soc_s[at : at + 2]) for at in np.flatnonzero(breaks)}
    # A charge that the register bears out goes on, however long the charger was silent.
    charged = gaps & ~breaks & (np.abs(np.diff(values[rows])) > SOC_DRIFT)
    for end_s in _ends_of_silence(moments_s, DAY_S if is_whole else HOUR_S):
        if not (charged & (soc_s[:-1] < end_s) & (end_s <= soc_s[1:])).any():
            cuts_s.add(end_s)
    cars = np.searchsorted(sorted(cuts_s), times, "right")
    _warn(len(cuts_s), int((gaps & (np.diff(cars[rows]) == 0)).sum()), repairs)
    parts = (np.flatnonzero(usable & (cars == car)) for car in range(len(cuts_s) + 1))
    return [part for part in parts if len(part)]


def _shows_discharge(reading: Reading) -> bool:
    if "export" in reading.quantity:
        return reading.value > 0
    is_flow = reading.quantity in ("current_a", "power_w")
    return reading.quantity == "energy_wh.net" or (is_flow and reading.value < 0)


def _are_gaps(steps_s: Floats) -> Bools:
    usual_s = np.quantile(steps_s[steps_s > 0], 0.5, method="lower") if steps_s.any() else 0.0
    return np.asarray(steps_s > max(SHORTEST_GAP_S, GAP_STEPS * usual_s))


def _breaks(time_s: Floats, soc: Floats, energy_wh: Floats, may_fall: bool) -> tuple[Bools, Bools]:
    """For each step of the SoC: whether it spans a gap, and whether one car cannot have made it."""
    steps_s, steps, steps_wh = np.diff(time_s), np.diff(soc), np.diff(energy_wh)
    gaps = _are_gaps(steps_s)
    plain = ~gaps & (steps_s > 0)
    if (plain & (np.abs(steps) <= SOC_JUMP)).sum() > plain.sum() / 2 or _turns_often(steps):
        plain &= np.abs(steps) <= SOC_JUMP
    moving = plain & (steps != 0)
    rate = np.median(np.abs(steps[moving]) / steps_s[moving]) if moving.any() else 0.0
    reach = RATE_FACTOR * rate * np.where(gaps & (steps_s > LONGEST_UNMETERED_S), 0, steps_s)
    slack = np.where(gaps, SOC_DRIFT, SOC_JUMP)
    breaks = (steps > slack + reach) | (steps < -slack - reach * may_fall)
    metered = plain & np.isfinite(steps_wh)
    moved, moved_wh = np.abs(steps[metered]).sum(), np.abs(steps_wh[metered]).sum()
    if moved > SOC_DRIFT and moved_wh > 0:
        missed = np.abs(steps - steps_wh * moved / moved_wh)
        # A register that fell has started again, and tells nothing.
        tells = gaps & np.isfinite(steps_wh) & ((steps_wh >= 0) | may_fall)
        is_still = np.abs(steps) <= SOC_DRIFT
        breaks[tells] = (~is_still & (missed > SOC_DRIFT + ENERGY_SPREAD * np.abs(steps)))[tells]
    elif np.abs(steps[plain]).sum() <= SOC_DRIFT:
        # So little else was sampled that any rise may be this car's.
        breaks &= ~gaps | (steps < 0)
    return gaps, breaks


def _turns_often(steps: Floats) -> bool:
    large = steps[np.abs(steps) > SOC_JUMP]
    return bool((large[1:] * large[:-1] < 0).sum() >= max(MANY_JUMPS, len(large) / 2))


def _stale(soc: Floats, gaps: Bools, breaks: Bools) -> Bools:
    """The readings that stand still between jumps, beside others that move."""
    stale = np.zeros(len(soc), dtype=bool)
    for run in np.split(np.arange(len(soc)), np.flatnonzero(breaks) + 1) if breaks.any() else ():
        edges = [at for at in (run[0] - 1, run[-1]) if 0 <= at < len(gaps)]
        stale[run] = np.ptp(soc[run]) == 0 and not gaps[edges].all()
    return stale & ~stale.all()


def _after_longest_step(moments_s: Floats, first_s: float, last_s: float) -> float:
    between_s = moments_s[(moments_s >= first_s) & (moments_s <= last_s)]
    return float(between_s[np.argmax(np.diff(between_s, prepend=first_s))])


def _ends_of_silence(moments_s: Floats, longest_s: float) -> list[float]:
    steps_s = np.diff(moments_s)
    return list(moments_s[1:][_are_gaps(steps_s) & (steps_s > longest_s)])


def _warn(cuts: int, bridged: int, repairs: Repairs) -> None:
    message = (
        f"gaps or jumps in the SoC show {cuts + 1} charges under this transaction id, which may be "
        "different cars'; each was read by itself"
    )
    repairs.add(codes.WARNING_CODE_TRANSACTION_SPLIT, "transaction_id", message, cuts)
    message = "the SoC runs on across a gap in the readings, so both sides were taken as one car's"
    repairs.add(codes.WARNING_CODE_TRANSACTION_JOINED, "soc", message, bridged)
