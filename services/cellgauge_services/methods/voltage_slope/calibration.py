"""Fits the coefficients of Huang et al. 2017 to reference discharges."""

from dataclasses import dataclass

import numpy as np

from cellgauge.v1.common_pb2 import METHOD_VOLTAGE_SLOPE, Range
from cellgauge.v1.profile_pb2 import Profile
from cellgauge.v1.state_model_pb2 import VoltageSlopeModel
from cellgauge_services.calibration.held_out import (
    FEWEST_CYCLES,
    Folds,
    at_usual_current,
    warn_if_few_cells,
)
from cellgauge_services.calibration.ranges import write_conditions
from cellgauge_services.calibration.references import Cycle, References
from cellgauge_services.calibration.report import HeldOut
from cellgauge_services.core.arrays import Bools, Floats
from cellgauge_services.core.call import Call
from cellgauge_services.core.errors import DeclinedError
from cellgauge_services.methods.voltage_slope.equations import DROP, SOC, SOH, VOLTAGE
from cellgauge_services.methods.voltage_slope.points import steady_discharge, voltage_drops
from cellgauge_services.signals.steady import STEADY_SHARE

SOC_RANGE = (0.4, 0.9)
"""From Huang et al. 2017, section 4.1: where SOC is near linear in V and 1/V'."""
BASE_SOC = 0.7
"""From Huang et al. 2017, section 2.3: where α is 1."""
MOST_POINTS = 150  # Of one discharge.
FEWEST_POINTS = 3
SLOWEST_DROP_MV_PER_S = 1e-4
TRIAL_ANGLES = 720
TRIMMED_SHARE = 0.002  # Assumed: left out at either end of a calibrated range, which narrows it.


@dataclass(frozen=True)
class Discharge:
    cell: int
    current_a: float
    temperature_c: float | None
    points: Floats
    """V, V', true SOC and true SOH, a row for each."""


def calibrate(references: References, profile: Profile, call: Call) -> list[HeldOut]:
    """Fill in `profile.voltage_slope`, and return its held-out errors in SOC and SOH."""
    found = (_read(cycle, references.nominal_capacity_ah, call) for cycle in references.cycles)
    discharges = at_usual_current([d for d in found if d], lambda d: d.current_a, call.notes)
    if len(discharges) < FEWEST_CYCLES:
        raise DeclinedError(
            "cells",
            f"the voltage slope needs {FEWEST_CYCLES} steady discharges from full, logged at "
            f"least every two minutes, and {len(discharges)} were found",
        )
    points = np.hstack([discharge.points for discharge in discharges])
    by_cycle = Folds.of(np.array([discharge.cell for discharge in discharges]))
    sizes = [discharge.points.shape[1] for discharge in discharges]
    folds = Folds(np.repeat(by_cycle.fold, sizes), by_cycle.cell_count)
    valid = _is_valid(points[SOC])

    def fit_and_predict(known: Bools, unseen: Bools) -> Floats:
        call.check_wanted()
        return _predict(_fit(points[:, known & valid]), points[:, unseen])

    errors = folds.predict(fit_and_predict, 2) - points[[SOC, SOH]]
    coefficients = _fit(points[:, valid])
    section = VoltageSlopeModel(
        soc_coefficients=coefficients[:3],
        soh_coefficients=coefficients[3:5],
        alpha_coefficients=coefficients[5:],
    )
    temperatures_c = [discharge.temperature_c for discharge in discharges]
    write_conditions(section.conditions, [d.current_a for d in discharges], temperatures_c)
    # Intervals must hold for every point that looks valid, whatever its true SOC.
    seen = np.vstack([points[[VOLTAGE, DROP]], _predict(coefficients, points)])
    ranges = section.voltage_v, section.drop_mv_per_s, section.soc, section.soh
    accepted = np.all([_set_range(*pair, valid) for pair in zip(ranges, seen, strict=True)], axis=0)
    accepted |= valid
    for band, error in zip((section.soc_error_band, section.soh_error_band), errors, strict=True):
        folds.write_band(band, points[VOLTAGE, accepted], error[accepted], 1.0)
    profile.voltage_slope.CopyFrom(section)
    warn_if_few_cells(folds.cell_count, call.notes)
    return [
        folds.report(METHOD_VOLTAGE_SLOPE, quantity, error[valid])
        for quantity, error in zip(("soc", "soh"), errors, strict=True)
    ]


def _is_valid(soc: Floats) -> Bools:
    return (SOC_RANGE[0] <= soc) & (soc <= SOC_RANGE[1])


def _read(cycle: Cycle, nominal_ah: float, call: Call) -> Discharge | None:
    """The points of the steady part that holds the discharge's midpoint (Eqs. 1 to 3)."""
    call.check_wanted()
    log = cycle.discharge
    if log is None:
        return None
    soc = 1 + log.charge_ah / cycle.capacity_ah
    usual_a = -log.current_a.item(np.argmin(np.abs(soc - BASE_SOC)))
    if usual_a <= 0:
        return None
    least_a, most_a = usual_a * (1 - STEADY_SHARE), usual_a * (1 + STEADY_SHARE)
    start, stop, mean_a = steady_discharge(log.current_a, log.gap_before, len(log), least_a, most_a)
    rows, drops, _ = voltage_drops(log.time_s, log.voltage_v, start, stop)
    falling = np.flatnonzero(drops > SLOWEST_DROP_MV_PER_S)
    kept = falling[:: len(falling) // MOST_POINTS + 1]
    rows, soh = rows[kept], np.full(len(kept), cycle.capacity_ah / nominal_ah)
    valid_rows = rows[_is_valid(soc[rows])]
    if len(valid_rows) < FEWEST_POINTS:
        return None
    temperature_c = log.mean_temperature_c(valid_rows[0], valid_rows[-1] + 1)
    points = np.array([log.voltage_v[rows], drops[kept], soc[rows], soh])
    return Discharge(cycle.cell, mean_a, temperature_c, points)


def _fit(points: Floats) -> Floats:
    """a, b, c, A, B and α, by least squares.

    Eq. 11 is linear in α once the ratio of A to B is fixed, so that ratio is searched. α is
    fitted on the estimated SOC, which is all that an estimate will have.
    """
    inverse = 1 / points[DROP]
    design = np.column_stack([points[VOLTAGE], inverse, np.ones(len(inverse))])
    charge = np.linalg.lstsq(design, points[SOC])[0]
    powers = np.vander(design @ charge, 4)
    # A triangular factor stands in for all the points, so that each trial is cheap.
    terms = np.column_stack([powers * inverse[:, None], powers, points[SOH]])
    small = np.linalg.qr(terms).R
    angles = np.linspace(0, np.pi, TRIAL_ANGLES, endpoint=False)
    health = np.column_stack([np.cos(angles) / inverse.mean(), np.sin(angles)])
    trials = health[:, :1, None] * small[:, :4] + health[:, 1:, None] * small[:, 4:8]
    alphas = np.linalg.pinv(trials) @ small[:, 8:]
    best = np.argmin(np.square(trials @ alphas - small[:, 8:]).sum(axis=(1, 2)))
    base = float(np.polyval(alphas[best, :, 0], BASE_SOC))
    base = base if abs(base) > 1e-6 else 1.0
    return np.concatenate([charge, health[best] * base, alphas[best, :, 0] / base])


def _predict(coefficients: Floats, points: Floats) -> Floats:
    """SOC and SOH, a row for each: Eqs. 9, 11 and 12 on many points at once."""
    a, b, c, gain, offset = coefficients[:5]
    soc = a * points[VOLTAGE] + b / points[DROP] + c
    return np.array([soc, np.polyval(coefficients[5:], soc) * (gain / points[DROP] + offset)])


def _set_range(message: Range, values: Floats, valid: Bools) -> Bools:
    """Set the range that the valid points cover, and return which of all points lie in it."""
    low, high = np.quantile(values[valid], [TRIMMED_SHARE, 1 - TRIMMED_SHARE])
    message.min, message.max = low, max(high, low + 1e-6)
    inside: Bools = (message.min <= values) & (values <= message.max)
    return inside
