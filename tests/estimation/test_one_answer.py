"""State and capacity run the same methods in the same way."""

import numpy as np
import pytest

from cellgauge.v1 import common_pb2 as common
from cellgauge_services.estimation import capacity as capacity_estimation
from cellgauge_services.estimation import policy
from cellgauge_services.estimation import state as state_estimation
from cellgauge_services.methods import cell_deviation
from cellgauge_services.methods.thermal import estimation as thermal
from tests.support.cells import SimulatedCell
from tests.support.estimates import RATED, between, capacity, state

LOGS = {
    "half a charge": between(SimulatedCell(0.85).charge(), 0.2, 0.7, soc=True),
    "five minutes of discharge": between(SimulatedCell(0.9, soc=1).discharge(), 0.5, 0.6),
    "two samples": between(SimulatedCell(0.9, soc=1).discharge(), 0.6, 0.62),
    "three cycles": between(SimulatedCell(0.9).cycle().cycle().cycle(), -1, 2, soc=True),
}


@pytest.mark.parametrize("name", LOGS)
def test_both_give_the_same_soh_with_a_profile(channel, calibrated, name):
    soh = state(channel, calibrated, LOGS[name]).soh
    assert soh.value > 0.8
    assert capacity(channel, calibrated, LOGS[name]).soh == soh


@pytest.mark.parametrize("name", ["half a charge", "three cycles"])
def test_both_give_the_same_soh_with_none(channel, name):
    soh = state(channel, RATED, LOGS[name]).soh
    assert soh.value > 0.8
    assert capacity(channel, RATED, LOGS[name]).soh == soh


@pytest.mark.parametrize("ask", [state, capacity])
def test_any_method_that_answers_can_be_asked_for(channel, calibrated, ask):
    used = {part.method for part in ask(channel, calibrated, LOGS["three cycles"]).method_estimates}
    assert common.METHOD_FULL_CYCLE in used
    for method in used:
        assert ask(channel, calibrated, LOGS["three cycles"], method=method).method == method


def test_both_offer_every_method_that_tells_health():
    health = [method for method in policy.LOG_METHODS if "capacity_ah" in method.gives]
    for offered in (state_estimation.METHODS, capacity_estimation.METHODS):
        assert [method for method in offered if method in health] == health


def test_the_table_has_each_method_of_the_contract_once():
    named = set(common.Method.values()) - {common.METHOD_UNSPECIFIED, common.METHOD_COMBINED}
    methods = [*policy.LOG_METHODS, *policy.LIFE_METHODS, cell_deviation.METHOD, thermal.METHOD]
    assert sorted(method.code for method in methods) == sorted(named)


def test_a_cell_that_starts_from_rest_is_read_as_it_would_be_alone(channel, calibrated):
    """The step at its onset is held against the row before it, not against the last row."""
    cell = SimulatedCell(0.9, soc=0.9).rest().discharge(until_soc=0.3).columns()
    string = {**cell, "voltage_v": [], "cell_voltages": [{"voltage_v": cell["voltage_v"]}] * 2}
    alone = capacity(channel, calibrated, cell, method="METHOD_CURVE_MATCH").capacity_ah
    answer = capacity(channel, {**calibrated, "series_cell_count": 2}, string)
    for each in answer.cells:
        assert each.capacity_ah.value == pytest.approx(alone.value)
        assert each.capacity_ah.upper == pytest.approx(alone.upper)


def test_a_cell_whose_voltage_drops_far_at_the_onset_is_declined(channel, calibrated):
    cell = SimulatedCell(0.9, soc=0.9).rest().discharge(until_soc=0.3).columns()
    cells_v = [cell["voltage_v"]] * 30 + [cell["voltage_v"] + 0.25 * (cell["current_a"] == 0)]
    string = {**cell, "voltage_v": [], "cell_voltages": [{"voltage_v": v} for v in cells_v]}
    answer = capacity(channel, {**calibrated, "series_cell_count": 31}, string)
    assert not answer.cells[-1].HasField("capacity_ah")
    assert any("steps far more with the current" in w.message for w in answer.warnings)


def test_the_same_fault_in_many_cells_is_one_warning(channel):
    cell = SimulatedCell(0.9, soc=0.2).rest().charge(until_soc=0.8).columns(soc=True)
    voltages_v = np.tile(cell["voltage_v"], (88, 1))
    voltages_v[:70, 20] = 65.535
    cells = [{"voltage_v": voltage_v} for voltage_v in voltages_v]
    columns = {**cell, "voltage_v": 88 * cell["voltage_v"], "cell_voltages": cells}
    answer = capacity(channel, {**RATED, "series_cell_count": 88}, columns)
    about_cells = [w for w in answer.warnings if "cell_voltages" in w.field and w.code < 100]
    assert [(w.field, w.count) for w in about_cells] == [("telemetry.cell_voltages.voltage_v", 70)]
