"""The default method through the gateway, on simulated cells and on measured vehicles."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cellgauge.core.samples import TELEMETRY_COLUMNS
from cellgauge.v1 import common_pb2 as common
from cellgauge.v1.profile_pb2 import Profile
from tests.support.cells import NOMINAL_AH, SimulatedCell
from tests.support.estimates import RATED, between, capacity, declined, refused, warned, width
from tests.support.logs import holds

HALF = between(SimulatedCell(0.85, seed=9).charge(), 0.25, 0.75, soc=True)
NO_SOC = {**HALF, "soc": []}


@settings(max_examples=20)
@given(
    soh=st.floats(0.77, 0.99),
    start=st.floats(0.05, 0.6),
    length=st.floats(0.25, 0.6),
    charging=st.booleans(),
)
def test_any_steady_stretch_tells_the_health(channel, calibrated, soh, start, length, charging):
    cell = SimulatedCell(soh).charge() if charging else SimulatedCell(soh, soc=1).discharge()
    answer = capacity(channel, calibrated, between(cell, start, start + length))
    assert answer.soh.value == pytest.approx(soh, abs=0.02)
    assert answer.resistance_ohm.value == pytest.approx(cell.resistance_ohm, rel=0.1)


@pytest.mark.parametrize(
    "charge",
    [
        lambda cell: cell.charge(until_soc=0.83),
        lambda cell: cell.charge(0.25, until_soc=0.83),
        lambda cell: cell.charge(1.0, until_soc=0.83),
        lambda cell: cell.charge(power_w=4.5, until_soc=0.83),
        lambda cell: cell.charge(0.9, 0.5).charge(0.6, 0.7).charge(0.3, 0.83),
    ],
    ids=["as calibrated", "slower", "faster", "constant power", "stepped"],
)
def test_a_session_from_rest_holds_at_other_currents(channel, calibrated, charge):
    answer = capacity(channel, calibrated, charge(SimulatedCell(0.86, soc=0.31).rest()).columns())
    assert holds(answer.soh, 0.86)
    assert answer.soh.value == pytest.approx(0.86, abs=0.04)


def test_a_far_rate_is_declined_with_the_range(channel, calibrated):
    columns = SimulatedCell(0.9, soc=0.2, step_s=10).charge(2.5, until_soc=0.7).columns()
    assert "0.5C" in declined(capacity, channel, calibrated, columns)


def test_a_resistance_far_out_of_range_is_declined(channel, calibrated):
    cell = SimulatedCell(0.9, soc=0.35, resistance_factor=6).rest().charge(until_soc=0.5)
    assert "profile" in declined(capacity, channel, calibrated, cell.columns())


def test_coarse_readings_widen_the_interval(channel, calibrated):
    coarse = {**NO_SOC, "voltage_v": (HALF["voltage_v"] / 0.011).round() * 0.011}
    fine, rough = (capacity(channel, calibrated, columns).soh for columns in (NO_SOC, coarse))
    assert width(rough) > width(fine)
    assert holds(rough, 0.85)


def test_a_cell_profile_scales_to_a_pack(channel, calibrated):
    pack = {**calibrated, "series_cell_count": 96, "nominal_capacity_ah": 40 * NOMINAL_AH}
    columns = {**NO_SOC, "voltage_v": HALF["voltage_v"] * 96, "current_a": HALF["current_a"] * 40}
    one, whole = capacity(channel, calibrated, NO_SOC), capacity(channel, pack, columns)
    assert whole.capacity_ah.value == pytest.approx(40 * one.capacity_ah.value, rel=1e-4)
    assert whole.resistance_ohm.value == pytest.approx(one.resistance_ohm.value * 96 / 40, rel=1e-4)
    assert width(whole.soh) > width(one.soh)
    assert "series_cell_count" in refused(capacity, channel, calibrated, columns)


def test_each_method_is_listed(channel, calibrated):
    answer = capacity(channel, calibrated, HALF)
    assert answer.method == common.METHOD_CURVE_MATCH
    listed = {each.method for each in answer.method_estimates}
    assert listed == {common.METHOD_CURVE_MATCH, common.METHOD_REPORTED_SOC}
    assert "ESTIMATES_DISAGREE" not in warned(answer)
    assert {each.field for each in answer.applied_defaults} == {
        "battery.nominal_capacity_ah",
        "battery.series_cell_count",
    }


def test_methods_that_disagree_widen_the_interval_to_both(channel, calibrated):
    """The profile's references are labelled 10 % too high, and a full cycle says otherwise."""
    profile = Profile.FromString(calibrated["profile"].SerializeToString())
    for curve in (*profile.curves.charge.curves, *profile.curves.discharge.curves):
        curve.capacity_ah *= 1.1
    columns = SimulatedCell(0.9).cycle().columns()
    answer = capacity(channel, {"profile": profile}, columns)
    assert answer.method == common.METHOD_COMBINED
    assert "ESTIMATES_DISAGREE" in warned(answer)
    values_ah = [m.capacity_ah.value for m in answer.method_estimates if m.capacity_ah.value]
    assert all(holds(answer.capacity_ah, value_ah) for value_ah in values_ah)


def test_the_calibrated_resistance_is_never_mixed_with_a_step(channel, calibrated):
    cell = SimulatedCell(0.9, soc=0.3, step_s=10).rest().charge(until_soc=0.8)
    answer = capacity(channel, calibrated, cell.columns())
    by_method = {each.method: each for each in answer.method_estimates}
    assert answer.resistance_ohm == by_method[common.METHOD_CURVE_MATCH].resistance_ohm
    assert by_method[common.METHOD_CURRENT_STEP].resistance_conditions.pulse_duration_s == 10
    assert "PULSE_DURATION_UNKNOWN" in warned(answer)


def test_a_charger_that_knows_nothing_gets_capacity_and_energy(channel):
    answer = capacity(channel, {}, {**HALF, "voltage_v": HALF["voltage_v"] * 96})
    assert holds(answer.capacity_ah, 0.85 * NOMINAL_AH)
    assert answer.HasField("energy_wh")
    assert not answer.HasField("soh")
    assert {"RELIES_ON_REPORTED_SOC", "RESULT_UNAVAILABLE"} <= warned(answer)


def test_two_meter_readings_hours_apart_give_the_energy(channel):
    readings = {"time_s": [0, 9000], "energy_wh": [1000, 31000], "soc": [0.3, 0.8]}
    answer = capacity(channel, {"nominal_energy_wh": 64000}, readings)
    assert answer.energy_wh.value == pytest.approx(60000)
    assert holds(answer.energy_soh, 60 / 64)


def test_a_long_log_gives_the_health_at_its_end(channel, calibrated):
    cell = SimulatedCell(step_s=60)
    for cell.soh in np.linspace(0.85, 0.8, 25):
        cell.cycle()
    answer = capacity(channel, calibrated, cell.columns())
    assert len(answer.sessions) == 50
    assert answer.sessions[1].soh.value == pytest.approx(0.85, abs=0.01)
    assert answer.soh.value == pytest.approx(0.8, abs=0.01)
    assert "ESTIMATES_DISAGREE" not in warned(answer)


def test_a_battery_that_has_aged_out_of_the_profile_gets_no_stale_answer(channel, calibrated):
    cell = SimulatedCell(step_s=60)
    for cell.soh in (0.8, 0.78, 0.5, 0.48, 0.46):
        cell.cycle()
    declined(capacity, channel, calibrated, cell.columns(), method="METHOD_CURVE_MATCH")


@pytest.mark.parametrize("with_profile", [True, False])
def test_the_weakest_cell_of_a_module_is_named(channel, calibrated, with_profile):
    cells = [
        SimulatedCell(soh, soc=0.27, seed=k).rest() for k, soh in enumerate((0.95, 0.84, 0.94))
    ]
    for cell in cells:
        for _ in range(120):
            cell.step(1.0)
    columns = cells[0].columns()
    del columns["voltage_v"]
    columns["cell_voltages"] = [
        {"id": name, "voltage_v": cell.columns()["voltage_v"]}
        for name, cell in zip("abc", cells, strict=True)
    ]
    battery = {**(calibrated if with_profile else RATED), "series_cell_count": 3}
    answer = capacity(channel, battery, columns)
    assert answer.weakest_cell_id == "b"
    assert answer.cells[1].relative_capacity.value == pytest.approx(0.84 / 0.94, abs=0.03)
    assert answer.cells[1].HasField("capacity_ah") == with_profile
    assert answer.cell_imbalance.high_spread_v > 0.02


def test_no_cell_is_named_among_equals(channel):
    cells = [SimulatedCell(0.9, soc=0.27, seed=k).rest().charge(until_soc=0.9) for k in range(6)]
    voltages = [{"voltage_v": cell.columns()["voltage_v"]} for cell in cells]
    answer = capacity(
        channel, RATED, {**cells[0].columns(), "voltage_v": [], "cell_voltages": voltages}
    )
    assert len(answer.cells) == 6
    assert not answer.weakest_cell_id


def test_a_failed_voltage_sensor_costs_no_charge_against_the_soc(channel):
    columns = {**HALF, "voltage_v": np.where(HALF["soc"] < 0.3, HALF["voltage_v"], 0)}
    assert (
        capacity(channel, RATED, columns).capacity_ah == capacity(channel, RATED, HALF).capacity_ah
    )


def test_the_energy_of_full_cycles_is_what_the_discharges_deliver(channel, calibrated):
    columns = SimulatedCell(0.9).cycle().cycle().charge().columns()
    last = SimulatedCell(0.9, soc=1).discharge().columns()
    delivered_wh = -np.trapezoid(last["voltage_v"] * last["current_a"], last["time_s"]) / 3600
    assert holds(capacity(channel, calibrated, columns).energy_wh, delivered_wh)


def test_a_session_that_cannot_tell_says_why(channel):
    cell = SimulatedCell(0.9, soc=0.5).discharge(until_soc=0.45).charge(until_soc=0.9)
    short, long = capacity(channel, RATED, between(cell, 0, 1, soc=True)).sessions
    assert (short.skip_code, long.skip_code) == ("INSUFFICIENT_DATA", "")
    assert "soc" in short.skip_reason


def test_imbalance_can_be_asked_for_at_rest(channel):
    rest = {"time_s": [0, 10], "cell_voltage_min_v": [3.7, 3.7], "cell_voltage_max_v": [3.73, 3.73]}
    answer = capacity(channel, {}, rest, method="METHOD_CELL_SPREAD")
    assert answer.cell_imbalance.typical_spread_v == pytest.approx(0.03)


@pytest.mark.parametrize(
    ("fields", "named"),
    [
        ({"method": "METHOD_SIMILARITY"}, "method"),
        ({"method": "METHOD_CURVE_MATCH", "indicator": "INDICATOR_CV_CHARGE"}, "indicator"),
    ],
)
def test_a_method_that_does_not_apply_is_refused(channel, calibrated, fields, named):
    assert refused(capacity, channel, calibrated, HALF, **fields).startswith(named)


def test_a_month_that_ends_in_a_short_drive_keeps_the_charges_estimate(channel, data):
    log = pd.read_parquet(data / "fleet/vehicle_01.parquet")
    battery = {"nominal_capacity_ah": 150, "series_cell_count": 91}
    part, month = (
        capacity(
            channel,
            battery,
            {name: rows[name].to_numpy() for name in TELEMETRY_COLUMNS if name in rows},
        )
        for rows in (log.head(30000), log)
    )
    assert part.capacity_ah.value == pytest.approx(month.capacity_ah.value, rel=0.02)
    assert not any("rating" in warning.message for warning in month.warnings)
