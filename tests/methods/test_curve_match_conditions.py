"""Curve matching where current and temperature differ, among the references or from them."""

import numpy as np
import pytest

from cellgauge.v1.capacity_service_pb2 import CalibrateCapacityRequest
from cellgauge.v1.profile_pb2 import Profile
from tests.support.cells import NOMINAL_AH, SimulatedCell
from tests.support.estimates import RATED, between, capacity, refused, warned, width
from tests.support.logs import holds
from tests.support.stack import call_rpc

AGES = 12
RATES = [(0.3, 25), (0.6, 25), (1.2, 25)]
TEMPERATURES = [(0.8, 40), (0.8, 25), (0.8, 10)]
DESIGNS = {
    "mixed": lambda cell, age: (cell + age) % 3,
    "with age": lambda cell, age: 3 * age // AGES,
    "against age": lambda cell, age: 2 - 3 * age // AGES,
}
MATCH = {"method": "METHOD_CURVE_MATCH"}


def simulated(soh, celsius, factor=1.0):
    """The cold raises its resistance twice as fast as the method's first guess."""
    return SimulatedCell(soh, resistance_factor=1.5 * factor * np.exp(0.025 * (25 - celsius)))


def at(celsius, columns):
    return {**columns, "temperature_c": np.full(len(columns["time_s"]), float(celsius))}


def calibrate(channel, settings, design, labelled=True, discharges=True):
    cells = []
    for index, factor in enumerate((0.96, 1.0, 1.04)):
        cycles = []
        for age, soh in enumerate(np.linspace(1.0, 0.75, AGES) - 0.005 * index):
            c_rate, celsius = settings[DESIGNS[design](index, age)]
            cell = simulated(soh, celsius, factor).rest().charge(c_rate).rest()
            if discharges:
                cell.discharge(c_rate).rest()
            label = {"capacity_ah": cell.capacity_ah} if labelled else {}
            cycles.append({"telemetry": at(celsius, cell.columns()), **label})
        cells.append({"cycles": cycles})
    return call_rpc(channel, CalibrateCapacityRequest(battery=RATED, cells=cells))


def half_charge(soh, c_rate, celsius):
    return at(celsius, between(simulated(soh, celsius).charge(c_rate), 0.25, 0.7))


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("settings", [RATES, TEMPERATURES], ids=["rate", "temperature"])
def test_conditions_are_not_taken_for_wear(channel, settings, design):
    """With charges alone, so that only the references' spread can teach the drop."""
    battery = {"profile": calibrate(channel, settings, design, discharges=False).profile}
    between_two = tuple(np.mean(settings[1:], axis=0))
    for soh in (0.96, 0.79):
        for setting in (*settings, between_two):
            answer = capacity(channel, battery, half_charge(soh, *setting), **MATCH)
            assert answer.soh.value == pytest.approx(soh, abs=0.012), setting
            assert holds(answer.soh, soh)
            assert not warned(answer) & {"RATE_CORRECTED", "OUTSIDE_CALIBRATION"}


@pytest.fixture(scope="module")
def over_temperatures(channel):
    return calibrate(channel, TEMPERATURES, "mixed").profile


def test_a_missing_temperature_widens_the_interval(channel, over_temperatures):
    battery, columns = {"profile": over_temperatures}, half_charge(0.9, 0.8, 12)
    told = capacity(channel, battery, columns, **MATCH)
    del columns["temperature_c"]
    untold = capacity(channel, battery, columns, **MATCH)
    assert "ASSUMPTION_MADE" in warned(untold) - warned(told)
    assert width(untold.soh) > 1.5 * width(told.soh)
    assert holds(untold.soh, 0.9)


def test_capacities_delivered_under_different_loads_are_made_alike(channel):
    settings = [(0.3, 25), (1.0, 25), (2.5, 25)]
    reply = calibrate(channel, settings, "mixed", labelled=False)
    assert any("different currents" in warning.message for warning in reply.warnings)
    first_cell = [c.capacity_ah for c in reply.profile.curves.discharge.curves if not c.cell_index]
    delivered = [
        -np.sum(np.diff(c["time_s"], prepend=0) * np.minimum(c["current_a"], 0)) / 3600
        for age, soh in enumerate(np.linspace(1.0, 0.75, AGES))
        for rate in [settings[age % 3][0]]
        for c in [simulated(soh, 25, 0.96).charge(rate).rest().discharge(rate).columns()]
    ]
    assert np.diff(first_cell).std() < 0.4 * np.diff(delivered).std()
    assert np.mean(first_cell) == pytest.approx(np.mean(delivered), abs=0.02 * NOMINAL_AH)


@pytest.mark.parametrize(
    "damage",
    [
        lambda curves: curves.curves[3].ClearField("c_rate"),
        lambda curves: setattr(curves.curves[3], "temperature_c", 1e6),
        lambda curves: setattr(curves.drop_law, "exponent", -1),
        lambda curves: setattr(curves.drop_law, "c_rate", 0),
        lambda curves: setattr(curves.tolerance, "fitted_offset_v", -1),
    ],
)
def test_damaged_conditions_are_refused(channel, over_temperatures, damage):
    profile = Profile.FromString(over_temperatures.SerializeToString())
    damage(profile.curves.charge)
    message = refused(capacity, channel, {"profile": profile}, half_charge(0.9, 0.8, 25), **MATCH)
    assert "calibrate again" in message
