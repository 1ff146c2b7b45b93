"""Builds a profile's reference curves from lab cycles."""

from collections.abc import Sequence

import numpy as np

from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge.v1.curve_model_pb2 import CurveModel, CurveSet
from cellgauge.v1.profile_pb2 import Profile
from cellgauge_services.calibration.references import Cycle, References
from cellgauge_services.calibration.report import HeldOut
from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.call import Call
from cellgauge_services.core.errors import DeclinedError, InvalidProfileError
from cellgauge_services.methods.curve_match import settings
from cellgauge_services.methods.curve_match.drop import EXPONENT, cold_factor
from cellgauge_services.methods.curve_match.holdout import Reference, set_spreads
from cellgauge_services.models.settled_curve import Trace, segment_means, settled_trace
from cellgauge_services.signals.log import CHARGE, DISCHARGE, Log

POINTS = 161
FEWEST_REFERENCES, MOST_REFERENCES = 5, 200
LEAST_COVER = 0.5  # The share of its capacity that a reference must move.
SMOOTHING_POINTS = 21
NARROWEST_SOH_RANGE = 0.03

# Assumed: the drop at 1C where the references do not show their own; and its error as a share,
# where they do and where not. That error widens the intervals at another current.
USUAL_DROP_V, MEASURED_DROP_ERROR, ASSUMED_DROP_ERROR = 0.1, 0.3, 0.7


def calibrate(references: References, profile: Profile, call: Call) -> list[HeldOut]:
    """Fill in the curves of each direction that the references support."""
    model = CurveModel()
    errors = []
    references = settings.with_common_capacities(references, call.notes)
    for direction, curve_set in ((CHARGE, model.charge), (DISCHARGE, model.discharge)):
        chosen = _choose(references, direction)
        if _suffice(chosen, references):
            alike = settings.comparable(chosen, references.nominal_capacity_ah)
            learns = _suffice(alike, references)
            chosen = alike if learns else chosen
            _fill(curve_set, chosen, references, direction)
            if learns:
                _set_conditions(curve_set, chosen)
            try:
                errors += set_spreads(curve_set, chosen, references, direction, call)
            except InvalidProfileError as fault:
                reason = codes.ERROR_REASON_IMPLAUSIBLE_DATA
                raise DeclinedError("cells", "do not hold a cell's curves", reason) from fault
    if not errors:
        raise DeclinedError(
            "cells",
            f"curve matching needs {FEWEST_REFERENCES} or more steady charges or discharges, "
            f"spread over at least {NARROWEST_SOH_RANGE * 100:.0f} points of SOH",
        )
    if references.pulse_duration_s is not None:
        model.pulse_duration_s = references.pulse_duration_s
    _keep_other_direction(profile.curves, model)
    profile.curves.CopyFrom(model)
    return errors


def _suffice(chosen: Sequence[Reference], references: References) -> bool:
    capacities = [reference.cycle.capacity_ah for reference in chosen]
    return len(chosen) >= FEWEST_REFERENCES and bool(
        np.ptp(capacities) >= NARROWEST_SOH_RANGE * references.nominal_capacity_ah
    )


def _keep_other_direction(old: CurveModel, new: CurveModel) -> None:
    for before, after in ((old.charge, new.charge), (old.discharge, new.discharge)):
        if before.curves and not after.curves:
            after.CopyFrom(before)
            if old.pulse_duration_s != new.pulse_duration_s:
                after.ClearField("resistance_spread")


def _trace(log: Log | None, direction: int, cycle: Cycle, nominal_ah: float) -> Trace | None:
    """The settled part of a run, if it is steady and long enough to serve as a reference."""
    if log is None:
        return None
    trace = settled_trace(log, direction, 1, nominal_ah)
    if len(trace.position) < 10:
        return None
    cover = (trace.position[-1] - trace.position[0]) * nominal_ah / cycle.capacity_ah
    rises = trace.voltage_v[-1] > trace.voltage_v[0] + 0.02
    even = np.diff(trace.position).max() < 0.25 * np.ptp(trace.position)
    return trace if LEAST_COVER <= cover <= 1.5 and rises and even else None


def _choose(references: References, direction: int) -> list[Reference]:
    chosen = []
    for cycle in references.cycles:
        log = cycle.charge if direction == CHARGE else cycle.discharge
        trace = _trace(log, direction, cycle, references.nominal_capacity_ah)
        if log is not None and trace is not None:
            chosen.append(Reference(cycle, log, trace, *_soc_line(cycle, log, trace, direction)))
    if sum(bool(r.cycle.resistance_ohm) for r in chosen) >= 0.8 * len(chosen):
        chosen = [reference for reference in chosen if reference.cycle.resistance_ohm]
    keep = np.linspace(0, len(chosen) - 1, min(len(chosen), MOST_REFERENCES)).round()
    return [chosen[int(index)] for index in keep]


def _soc_line(cycle: Cycle, log: Log, trace: Trace, direction: int) -> tuple[float, float]:
    """The SOC at the run's onset, and its change for each ampere-hour moved."""
    if direction == DISCHARGE:
        return 1.0, -1 / cycle.capacity_ah
    moved_ah = float(log.charge_ah[-1])
    whole_ah = max(moved_ah, cycle.capacity_ah)
    ends_in_taper = trace.c_rate[-1] < 0.5 * trace.c_rate.max()
    return 1 - moved_ah / whole_ah if ends_in_taper else 0.0, 1 / whole_ah


def _fill(
    curve_set: CurveSet, chosen: Sequence[Reference], references: References, direction: int
) -> None:
    nominal_ah = references.nominal_capacity_ah
    _set_drop(curve_set, references)
    drop_v = curve_set.drop_resistance_ohm * nominal_ah
    noises = []
    for reference in chosen:
        trace = reference.trace
        level_v, noise_v = _smooth(trace.position, trace.voltage_v - drop_v * trace.c_rate)
        noises.append(noise_v)
        first_ah, last_ah = trace.position[[0, -1]] * nominal_ah
        curve_set.curves.add(
            cell_index=reference.cycle.cell,
            capacity_ah=reference.cycle.capacity_ah,
            resistance_ohm=reference.cycle.resistance_ohm,
            moved_ah=last_ah - first_ah,
            start_soc=reference.soc_at(first_ah),
            end_soc=reference.soc_at(last_ah),
            voltage_v=(direction * level_v).round(5).tolist(),
        )
    curve_set.noise_v = float(np.median(noises))
    curve_set.end_voltage_v = abs(float(np.median([r.trace.voltage_v.max() for r in chosen])))
    rates = [settings.rate_of(reference.trace) for reference in chosen]
    curve_set.c_rate.min, curve_set.c_rate.max = np.quantile(rates, [0.05, 0.95])
    temperatures = np.concatenate([reference.log.temperature_c for reference in chosen])
    if np.isfinite(temperatures).any():
        limits = np.nanquantile(temperatures, [0.01, 0.99])
        curve_set.temperature_c.min, curve_set.temperature_c.max = limits


def _set_conditions(curve_set: CurveSet, chosen: Sequence[Reference]) -> None:
    """Give each curve the conditions that it ran under, for `transfer` to learn from."""
    rates = np.array([settings.rate_of(reference.trace) for reference in chosen])
    if not settings.varied_rates(rates):
        rates[:] = np.median(rates)
    curve_set.c_rate.min, curve_set.c_rate.max = rates.min(), rates.max()
    temperatures_c = settings.varied_temperatures([reference.log for reference in chosen])
    for index, curve in enumerate(curve_set.curves):
        curve.c_rate = rates[index]
        if temperatures_c is not None:
            curve.temperature_c = temperatures_c[index]


def _set_drop(curve_set: CurveSet, references: References) -> None:
    """The resistance that closes the gap between charge and discharge at half charge."""
    nominal_ah = references.nominal_capacity_ah
    found, logs = [], []
    for cycle in references.cycles:
        up = _trace(cycle.charge, CHARGE, cycle, nominal_ah)
        down = _trace(cycle.discharge, DISCHARGE, cycle, nominal_ah)
        if up is not None and down is not None and cycle.discharge:
            half = cycle.capacity_ah / nominal_ah / 2
            (up_v, up_rate), (down_v, down_rate) = (
                [np.interp(place, trace.position, trace[column]) for column in (1, 2)]
                for trace, place in ((up, up.position[-1] - half), (down, half))
            )
            secant_v = (up_v + down_v) / (up_rate + down_rate)
            if 0.002 < secant_v < 2:
                bend = (up_rate**EXPONENT + down_rate**EXPONENT) / (up_rate + down_rate)
                found.append((2 * half, secant_v, bend))
                logs.append(cycle.discharge)
    curve_set.drop_resistance_ohm = USUAL_DROP_V / nominal_ah
    curve_set.drop_resistance_error = ASSUMED_DROP_ERROR
    curve_set.drop_law.exponent, curve_set.drop_law.c_rate = EXPONENT, 1.0
    if len(found) >= 3:
        soh, drop_v, bends = np.array(found).T
        # At the median current and temperature, so that neither passes for growth with age.
        curve_set.drop_law.c_rate = np.median(bends) ** (1 / (EXPONENT - 1))
        drop_v *= np.median(bends) / bends
        if (temperatures_c := settings.varied_temperatures(logs)) is not None:
            drop_v /= cold_factor(temperatures_c - np.median(temperatures_c))
        curve_set.drop_resistance_ohm = float(np.median(drop_v)) / nominal_ah
        curve_set.drop_resistance_error = MEASURED_DROP_ERROR
        growth = -np.cov(soh, np.log(drop_v))[0, 1] / (np.var(soh, ddof=1) + 1e-4)
        curve_set.drop_resistance_growth = float(np.clip(growth, 0, 5))


def _smooth(position: Floats, level_v: Floats) -> tuple[Floats, float]:
    """The curve at even steps, smoothed wherever that takes out no more than its noise."""
    from scipy.signal import savgol_filter

    halves = segment_means(position, level_v, 2 * (POINTS - 1))
    points = np.r_[level_v[0], (halves[1:-1:2] + halves[2:-1:2]) / 2, level_v[-1]]
    noise_v = 1.5 * float(np.median(np.abs(points - savgol_filter(points, 9, 2)))) + 1e-7
    change = savgol_filter(points, SMOOTHING_POINTS, 2) - points
    size = np.convolve(np.abs(change), np.full(5, 0.2), "same")
    return points + change * np.clip(2 - size / (2 * noise_v), 0, 1), noise_v
