"""`DiagnoseElectrodes` through the gateway, on simulated cells and on a measured one."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from cellgauge.v1.capacity_service_pb2 import CalibrateCapacityRequest
from cellgauge.v1.diagnosis_service_pb2 import DiagnoseElectrodesRequest
from tests.support.electrode_cells import NOMINAL_AH, ElectrodeCell, new_cell_battery
from tests.support.estimates import declined, warned, width
from tests.support.methods import holds
from tests.support.stack import call_rpc

LOSSES = ("lithium_loss", "negative_material_loss", "positive_material_loss")
WORN = ElectrodeCell(losses=(0.12, 0.15, 0.03))


def diagnose(channel, battery, telemetry):
    return call_rpc(channel, DiagnoseElectrodesRequest(battery=battery, telemetry=telemetry))


@pytest.fixture(scope="module")
def battery(channel):
    return new_cell_battery(channel)


@pytest.mark.parametrize("ends", [(0, 1), (1, 0)], ids=["charge", "discharge"])
@pytest.mark.parametrize("losses", [(0, 0, 0), (0.1, 0, 0), (0.12, 0.15, 0.03), (0.05, 0.02, 0.1)])
def test_each_loss_is_recovered(channel, battery, losses, ends):
    answer = diagnose(channel, battery, ElectrodeCell(losses=losses).run(*ends))
    for name, truth in zip(LOSSES, losses, strict=True):
        assert getattr(answer, name).value == pytest.approx(truth, abs=0.01)
        assert holds(getattr(answer, name), truth)
    assert 0 < width(answer.lithium_loss) < 0.03


def test_the_curves_are_the_cells_and_its_electrodes(channel, battery):
    run = WORN.run(1, 0)
    answer = diagnose(channel, battery, run)
    curves = {field.name: np.array(values) for field, values in answer.curves.ListFields()}
    assert (np.diff(curves["charge_ah"]) > 0).all()
    assert curves["charge_ah"][-1] == pytest.approx(WORN.capacity_ah, rel=0.01)
    left_v = curves["fitted_voltage_v"] - curves["measured_voltage_v"]
    assert answer.residual_rms_v == pytest.approx(np.sqrt(np.mean(left_v**2)))
    assert answer.residual_rms_v < 0.002
    apart_v = curves["positive_voltage_v"] - curves["negative_voltage_v"]
    assert apart_v[5:] == pytest.approx(curves["fitted_voltage_v"][5:], abs=0.03)
    assert (answer.start_time_s, answer.end_time_s) == (run["time_s"][0], run["time_s"][-1])


def test_what_a_curve_cannot_tell_is_left_unset(channel, battery):
    upper_half = diagnose(channel, battery, WORN.run(0.5, 1))
    assert [name for name in LOSSES if name in upper_half] == ["positive_material_loss"]
    assert "RESULT_UNAVAILABLE" in warned(upper_half)
    lfp = replace(WORN, positive="lfp")
    flat = diagnose(channel, new_cell_battery(channel, ElectrodeCell(positive="lfp")), lfp.run())
    assert [name for name in LOSSES if name in flat] == list(LOSSES[:2])
    assert holds(flat.lithium_loss, 0.12)


def test_a_pack_is_read_as_its_mean_cell(channel, battery):
    run = WORN.run()
    run |= {"current_a": 40 * run["current_a"], "voltage_v": 96 * run["voltage_v"]}
    pack = battery | {"nominal_capacity_ah": 40 * NOMINAL_AH, "series_cell_count": 96}
    answer = diagnose(channel, pack, run)
    assert answer.lithium_loss.value == pytest.approx(0.12, abs=0.005)
    assert "ASSUMPTION_MADE" in warned(answer)


def test_unsuitable_input_is_declined(channel, battery):
    assert "CalibrateCapacity" in declined(diagnose, channel, {}, WORN.run())
    assert "30 points" in declined(diagnose, channel, battery, WORN.run(0.4, 0.6))
    assert "too fast" in declined(diagnose, channel, battery, WORN.run(c_rate=3))
    foreign = ElectrodeCell(positive="lfp").run()
    assert "voltage_v" in declined(diagnose, channel, battery, foreign)


def test_a_measured_cell_agrees_with_three_open_tools(channel, data):
    folder = data / "field/one_curve_slow"
    new, aged = (
        pd.read_parquet(folder / f"{name}.parquet")[["time_s", "current_a", "voltage_v"]]
        for name in ("known", "aged")
    )
    cycle = {"telemetry": new.to_dict("list"), "capacity_ah": 4.4694}
    request = CalibrateCapacityRequest(
        battery={"nominal_capacity_ah": 4.5}, cells=[{"cycles": [cycle]}]
    )
    battery = {"profile": call_rpc(channel, request).profile}
    answer = diagnose(channel, battery, aged.to_dict("list"))
    assert holds(answer.lithium_loss, pd.read_csv(folder / "aged.csv").lithium_loss[0])
    assert "negative_material_loss" not in answer
