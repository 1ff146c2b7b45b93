"""SOC and SOH from the voltage V and its rate of fall V' (Huang et al. 2017)."""

from dataclasses import dataclass
from math import hypot, isfinite, isnan
from typing import NamedTuple

import numpy as np

from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge.v1.profile_pb2 import Profile
from cellgauge_services.calibration.fits import Band
from cellgauge_services.calibration.ranges import (
    TYPICAL_OVERPOTENTIAL_V,
    Bounds,
    Conditions,
    describe,
    outside,
    read_range,
    warn_outside,
)
from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.call import Call, Notes
from cellgauge_services.core.errors import DeclinedError, InvalidProfileError
from cellgauge_services.core.intervals import Z90
from cellgauge_services.methods.answer import Answer
from cellgauge_services.methods.voltage_slope import equations, points
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.signals.log import Log

FIELD = "battery.profile.voltage_slope"
MOST_DISCHARGES = 50

# Assumed: how far past each calibrated range a discharge is still read.
CURRENT_MARGIN = 0.1  # A share.
VOLTAGE_MARGIN_V = 0.02
DROP_MARGIN = 0.25  # A share of the smallest calibrated V'.
STATE_MARGIN = 0.06  # Of SOC and SOH.
ERROR_AT_MARGIN = 0.1  # What a whole margin of V, V' or a state adds to the half-width.
WARNED_NOISE, DECLINED_NOISE = 0.1, 0.75  # Assumed: as shares of V', a warning and a refusal.


@dataclass(frozen=True, slots=True)
class SlopeModel:
    coefficients: Floats
    ranges: Floats
    """Both as `slope_equations` reads them."""
    conditions: Conditions
    voltage_v: Bounds
    soc_band: Band
    soh_band: Band


class Average(NamedTuple):
    """What the valid points of one steady discharge give, for one cell."""

    stop: int
    current_a: float
    temperature_c: float | None
    voltage_v: float
    drop_mv_per_s: float
    soh: float
    soc: float
    soh_past: float
    soc_past: float
    noise: float
    """One standard deviation of V', as a share of it."""
    spans: float
    """How many separate spans of 30 s the points cover."""


def load(profile: Profile) -> SlopeModel:
    section = profile.voltage_slope
    parts = section.soc_coefficients, section.soh_coefficients, section.alpha_coefficients
    if [len(part) for part in parts] != [3, 2, 4]:
        raise InvalidProfileError(
            FIELD, "needs 3 SOC, 2 SOH and 4 alpha coefficients; calibrate the profile again"
        )
    voltage_v = read_range(section.voltage_v, f"{FIELD}.voltage_v", 0)
    drop = read_range(section.drop_mv_per_s, f"{FIELD}.drop_mv_per_s", 1e-9)
    ranges = [
        (*voltage_v, VOLTAGE_MARGIN_V),
        (*drop, DROP_MARGIN * drop[0]),
        (*read_range(section.soc, f"{FIELD}.soc"), STATE_MARGIN),
        (*read_range(section.soh, f"{FIELD}.soh"), STATE_MARGIN),
    ]
    return SlopeModel(
        np.concatenate(parts),
        np.array(ranges),
        Conditions.load(section.conditions, FIELD, CURRENT_MARGIN),
        voltage_v,
        Band.load(section.soc_error_band, f"{FIELD}.soc_error_band"),
        Band.load(section.soh_error_band, f"{FIELD}.soh_error_band"),
    )


def estimate(log: Log, pack: Pack, call: Call) -> Answer:
    """SOH from the last steady discharge that has valid points, and SOC if the log ends there."""
    model = pack.model("voltage_slope", load, "CalibrateState")
    if not (log.current_a.size and log.voltage_v.size):
        raise DeclinedError("telemetry", "needs current_a and voltage_v for this method")
    found, notes = _last_average(model, log, pack), call.notes
    change = model.conditions.check(found.current_a, found.temperature_c, pack.parallel, notes)
    soc_uncertainty, soh_uncertainty = _uncertainties(model, found, change, notes)
    if found.soh_past or (found.soc_past and not isnan(found.soc)):
        problem = f"The discharge is just past the calibrated {_reach(model, pack)}"
        warn_outside(notes, "telemetry.voltage_v", problem)
    soh_uncertainty = hypot(soh_uncertainty, ERROR_AT_MARGIN * found.soh_past)
    soh = model.soh_band.around(found.soh, found.voltage_v, soh_uncertainty).clipped()
    if found.stop < len(log) or not isfinite(found.soc):
        cause = f"the log does not end in a steady discharge at {_reach(model, pack)}"
        return Answer(soh=soh, unset=(("soc", cause),))
    soc_uncertainty = hypot(soc_uncertainty, ERROR_AT_MARGIN * found.soc_past)
    at_v = log.voltage_v.item(-1) / pack.series
    return Answer(
        soc=model.soc_band.around(found.soc, at_v, soc_uncertainty).clipped(0.0, 1.0), soh=soh
    )


def warm_up() -> None:
    """Compile every kernel."""
    time_s, voltage_v = np.array([0.0, 30.0]), np.array([3.8, 3.79])
    points.steady_discharge(-voltage_v, time_s == 0, 2, 1.0, 9.0)
    rows, drops, spans = points.voltage_drops(time_s, voltage_v, 0, 2)
    points.drop_noise_mv_per_s(voltage_v, rows, drops, spans)
    model = np.ones(9), np.ones((4, 3))
    equations.average(*model, time_s, voltage_v, time_s, rows, drops, 1.0, 1.0, 1.0, 0.0)


def _last_average(model: SlopeModel, log: Log, pack: Pack) -> Average:
    parallel = pack.parallel
    least_a = model.conditions.current_a[0] * (1 - CURRENT_MARGIN) * parallel
    most_a = model.conditions.current_a[1] * (1 + CURRENT_MARGIN) * parallel
    stop, refusal = len(log), None
    for _ in range(MOST_DISCHARGES):
        start, stop, mean_a = points.steady_discharge(
            log.current_a, log.gap_before, stop, least_a, most_a
        )
        if not stop:
            break
        try:
            return _average(model, log, pack, start, stop, mean_a / parallel)
        except DeclinedError as error:
            stop, refusal = start, refusal or error
    raise refusal or outside(
        "telemetry.current_a",
        f"has no steady discharge at {describe(model.conditions.current_a, 'A', parallel)}, which "
        "this method needs; log at that current, or calibrate at this one",
    )


def _average(
    model: SlopeModel, log: Log, pack: Pack, start: int, stop: int, current_a: float
) -> Average:
    """Points just past a range count only where none lies inside them all."""
    time_s, voltage_v, series = log.time_s, log.voltage_v, float(pack.series)
    rows, drops, spans_s = points.voltage_drops(time_s, voltage_v, start, stop)
    if not rows.size:
        raise DeclinedError(
            "telemetry.time_s",
            "this method needs two samples of a steady discharge that lie 30 to 120 s apart, and "
            f"at least {points.SETTLING_S:.0f} s after any change of load",
        )
    scale = model.conditions.nearest_current_a(current_a) / current_a / series
    nominal_ah = pack.nominal_capacity_ah or pack.cell_capacity_ah
    inputs = model.coefficients, model.ranges, time_s, voltage_v, log.charge_ah, rows, drops
    result = equations.average(*inputs, series, scale, nominal_ah, 0.0)
    if result[0] > result[1]:
        result = equations.average(*inputs, series, scale, nominal_ah, 1.0)
    first, last = result[:2]
    if first > last:
        raise outside(
            "telemetry.voltage_v",
            f"ends at {voltage_v[stop - 1]:.4g} V, falling by {drops[-1]:.3g} mV/s, and this "
            f"method needs {_reach(model, pack)}",
        )
    if last - first + 1 < rows.size:
        used = slice(first, last + 1)
        rows, drops, spans_s = rows[used], drops[used], spans_s[used]
    noise = points.drop_noise_mv_per_s(voltage_v, rows, drops, spans_s) * scale / result[3]
    first_row, last_row = rows.item(0), rows.item(-1)
    spans = 1 + (time_s.item(last_row) - time_s.item(first_row)) / spans_s.item(0)
    temperature_c = log.mean_temperature_c(first_row - 1, last_row + 1)
    return Average(stop, current_a, temperature_c, *result[2:], noise, spans)


def _uncertainties(
    model: SlopeModel, found: Average, change: float, notes: Notes
) -> tuple[float, float]:
    """The errors that noise in V', and a `change` of overpotential, add to SOC and to SOH."""
    if found.noise > DECLINED_NOISE:
        raise DeclinedError(
            "telemetry.voltage_v",
            "is too coarse or too noisy to show its fall over 30 s; this method needs about "
            "1 mV a cell",
        )
    if found.noise > WARNED_NOISE:
        message = "The voltage is coarse or noisy beside its fall over 30 s."
        notes.warn(codes.WARNING_CODE_WEAK_EVIDENCE, "telemetry.voltage_v", message)
    # Noise averages out along a discharge, but the bias that it gives to 1/V' does not.
    share = hypot(Z90 * found.noise / found.spans**0.5, 2 * found.noise**2, change / 2)
    shift_v = change * TYPICAL_OVERPOTENTIAL_V
    soc_per_v, soc_per_inverse = model.coefficients.item(0), model.coefficients.item(1)
    soc_uncertainty = hypot(share * soc_per_inverse / found.drop_mv_per_s, shift_v * soc_per_v)
    # Through α, SOH changes by about twice the error in SOC. That offsets part of an error in V'.
    return soc_uncertainty, found.soh * hypot(0.7 * share, 2 * shift_v * soc_per_v)


def _reach(model: SlopeModel, pack: Pack) -> str:
    _, drop, soc, soh = ((low, high) for low, high, _ in model.ranges.tolist())
    return (
        f"{describe(model.voltage_v, 'V', pack.series)}, falling by "
        f"{describe(drop, 'mV/s', pack.series)}, with SOC {soc[0]:.2f} to {soc[1]:.2f} and SOH "
        f"{soh[0]:.2f} to {soh[1]:.2f}"
    )
