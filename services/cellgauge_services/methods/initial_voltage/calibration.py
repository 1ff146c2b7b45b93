"""Fits SOH and age to V0+ (Kong et al., section 4.1)."""

from statistics import median

import numpy as np

from cellgauge.v1.common_pb2 import METHOD_INITIAL_VOLTAGE
from cellgauge.v1.profile_pb2 import Profile
from cellgauge.v1.state_model_pb2 import InitialVoltageModel
from cellgauge_services.calibration.held_out import (
    FEWEST_CYCLES,
    Folds,
    HeldOutQuadratic,
    at_usual_current,
    warn_if_few_cells,
)
from cellgauge_services.calibration.ranges import TYPICAL_OVERPOTENTIAL_V, write_conditions
from cellgauge_services.calibration.references import References
from cellgauge_services.calibration.report import HeldOut
from cellgauge_services.core.arrays import Bools, Floats, Ints
from cellgauge_services.core.call import Call
from cellgauge_services.core.errors import DeclinedError
from cellgauge_services.methods.initial_voltage.estimation import read_initial_voltage

LONGEST_DELAY_S = 120.0
LEAST_FALL_V_PER_CYCLE = 1e-9
SHORTEST_DELAY_S = 10.0  # Assumed: V0+ is read no sooner, or it would depend on the exact onset.


def calibrate(references: References, profile: Profile, call: Call) -> list[HeldOut]:
    """Fill in `profile.initial_voltage`, and return its held-out errors."""
    delay_s = _delay_s(references)
    pairs = []
    for cycle in references.cycles:
        call.check_wanted()
        if cycle.discharge is not None and (
            reading := read_initial_voltage(cycle.discharge, cycle.discharge_onset_s, delay_s)
        ):
            pairs.append((cycle, reading))
    pairs = at_usual_current(pairs, lambda pair: pair[1].current_a, call.notes)
    cycles, readings = [pair[0] for pair in pairs], [pair[1] for pair in pairs]
    voltage_v = np.array([reading.voltage_v for reading in readings])
    soh = np.array([cycle.capacity_ah for cycle in cycles]) / references.nominal_capacity_ah
    cells = np.array([cycle.cell for cycle in cycles])
    health = HeldOutQuadratic.fit(voltage_v, soh, cells)
    if health is None:
        raise DeclinedError(
            "cells",
            f"V0+ needs the start of {FEWEST_CYCLES} steady discharges from full, at different "
            f"ages, and {len(cycles)} were found",
        )
    tops_v = [float(cycle.charge.voltage_v.max()) for cycle in cycles if cycle.charge is not None]
    guess_v = profile.voltage_limits_v.max or float(voltage_v.max()) + TYPICAL_OVERPOTENTIAL_V / 2
    section = InitialVoltageModel(delay_s=delay_s, full_voltage_v=median(tops_v or [guess_v]))
    temperatures_c = [reading.temperature_c for reading in readings]
    write_conditions(section.conditions, [r.current_a for r in readings], temperatures_c)
    health.write(section.soh)
    errors = [health.folds.report(METHOD_INITIAL_VOLTAGE, "soh", health.errors)]
    ages = np.array([cycle.age_cycles for cycle in cycles], dtype=float)
    dated = ~np.isnan(ages)
    errors += _fit_age(section, ages[dated], voltage_v[dated], cells[dated])
    profile.initial_voltage.CopyFrom(section)
    warn_if_few_cells(health.folds.cell_count, call.notes)
    return errors


def _delay_s(references: References) -> float:
    """The usual time from the onset to the first sample under load."""
    delays_s = [
        cycle.discharge.time_s.item(0) - cycle.discharge_onset_s
        for cycle in references.cycles
        if cycle.discharge is not None and cycle.discharge_onset_s is not None
    ]
    return min(max(median(delays_s or [0.0]), SHORTEST_DELAY_S), LONGEST_DELAY_S)


def _fit_age(
    section: InitialVoltageModel, ages: Floats, voltage_v: Floats, cells: Ints
) -> list[HeldOut]:
    """Eq. 2. It is left out unless V0+ falls with age, whichever cell is held out."""
    if len(ages) < FEWEST_CYCLES:
        return []

    def fit_and_predict(known: Bools, unseen: Bools) -> Floats:
        new_cell_v, change = _fit_line(ages[known], voltage_v[known])
        return (voltage_v[unseen] - new_cell_v) / change

    folds = Folds.of(cells)
    errors = folds.predict(fit_and_predict)[0] - ages
    new_cell_v, change = _fit_line(ages, voltage_v)
    if np.isnan(errors).any() or np.isnan(change):
        return []
    line = section.age
    line.new_cell_v, line.change_v_per_cycle = new_cell_v, change
    line.voltage_v.min, line.voltage_v.max = voltage_v.min(), voltage_v.max() + 1e-9
    folds.write_band(line.error_band, voltage_v, errors, float(ages.mean()))
    return [folds.report(METHOD_INITIAL_VOLTAGE, "age_cycles", errors)]


def _fit_line(ages: Floats, voltage_v: Floats) -> tuple[float, float]:
    """V0+ when new and its change with each cycle; the change is NaN unless it is a fall."""
    centred = ages - ages.mean()
    change = float(centred @ voltage_v) / max(float(centred @ centred), 1.0)
    new_cell_v = float(voltage_v.mean() - change * ages.mean())
    return new_cell_v, change if change < -LEAST_FALL_V_PER_CYCLE else np.nan
