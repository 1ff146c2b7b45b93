"""CalibrateState and CalibrateCapacity through the gateway."""

import numpy as np
import pytest

from cellgauge.v1 import common_pb2 as common
from cellgauge.v1.capacity_service_pb2 import CalibrateCapacityRequest
from cellgauge.v1.state_service_pb2 import CalibrateStateRequest
from tests.support.cells import SimulatedCell, reference_cells
from tests.support.estimates import RATED, between, capacity, declined, refused, warned
from tests.support.logs import holds
from tests.support.stack import call_rpc

HALF = between(SimulatedCell(0.85, seed=9).charge(), 0.25, 0.75)


@pytest.fixture
def calibrate(channel):
    def run(cells, battery=RATED, request=CalibrateCapacityRequest):
        return call_rpc(channel, request(battery=battery, cells=cells))

    return run


def test_each_calibration_keeps_the_sections_of_the_other(calibrated):
    profile = calibrated["profile"]
    sections = ("voltage_slope", "initial_voltage", "charge_indicators", "curves")
    assert all(profile.HasField(section) for section in sections)
    assert profile.format_version == 3
    assert (profile.voltage_limits_v.min, profile.voltage_limits_v.max) == (3.0, 4.2)


def test_unlabelled_cycles_take_their_own_capacity(channel, calibrate):
    response = calibrate(reference_cells(2, 8, labelled=False))
    answer = capacity(channel, {"profile": response.profile}, HALF)
    assert answer.soh.value == pytest.approx(0.85, abs=0.015)
    assert not answer.HasField("resistance_ohm")
    assert {error.holdout for error in response.held_out_errors} == {common.HOLDOUT_CELLS}


def test_a_gentle_cut_off_labels_cycles_too_but_not_one_cut_short(calibrate):
    cells = reference_cells(2, 8, labelled=False)
    for position, cycle in enumerate(cycle for cell in cells for cycle in cell["cycles"]):
        columns = cycle["telemetry"]
        ends = (columns["current_a"] < 0) & (columns["voltage_v"] < (3.3 if position else 3.5))
        cycle["telemetry"] = {name: values[: np.argmax(ends)] for name, values in columns.items()}
    response = calibrate(cells)
    assert {"ASSUMPTION_MADE", "INPUT_SKIPPED"} <= warned(response)
    assert len(response.profile.curves.discharge.curves) == 15


def test_one_cell_is_held_out_in_stretches_and_says_so(channel, calibrate):
    response = calibrate(reference_cells(1), request=CalibrateStateRequest)
    assert "FEW_CELLS" in warned(response)
    assert {error.holdout for error in response.held_out_errors} == {common.HOLDOUT_STRETCHES}
    answer = capacity(channel, {"profile": response.profile}, HALF)
    assert "FEW_CELLS" in warned(answer)
    assert holds(answer.soh, 0.85)


def test_a_bad_cycle_is_skipped_and_named(calibrate):
    cells = reference_cells(2, 6)
    cells[1]["cycles"][2]["telemetry"]["voltage_v"] *= 1000
    (skipped,) = (w for w in calibrate(cells).warnings if "skipped" in w.message)
    assert "'cell1'" in skipped.message
    assert "cells[1].cycles[2].telemetry.voltage_v" in skipped.message


def test_too_little_is_declined_and_wrong_input_refused(calibrate):
    worn = reference_cells(1, 4)
    del worn[0]["cycles"][:2]
    assert "5 or more" in declined(calibrate, worn)
    assert "cells" in refused(calibrate, [])
    assert "nominal_capacity_ah" in refused(calibrate, reference_cells(1, 2), battery={})


def test_a_pulse_duration_is_kept_and_never_mixed(channel, calibrate):
    cells = reference_cells(2, 6)
    for cycle in (cycle for cell in cells for cycle in cell["cycles"]):
        cycle["pulse_duration_s"] = 10
    answer = capacity(channel, {"profile": calibrate(cells).profile}, HALF)
    assert answer.resistance_conditions.pulse_duration_s == 10
    cells[0]["cycles"][0]["pulse_duration_s"] = 1
    assert "pulse_duration_s" in refused(calibrate, cells)
