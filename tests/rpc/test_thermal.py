import grpc
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge.v1 import thermal_service_pb2 as messages
from cellgauge.v1.profile_pb2 import Profile
from cellgauge.v1.thermal_service_pb2_grpc import ThermalServiceStub
from tests.support.drives import COOLING_PER_H, HEAT_CAPACITY_J_PER_K, driving, part, simulate
from tests.support.stack import fetch

LOAD_ONLY = ("soc", "temperature_c")
DRIVE = simulate(np.r_[driving(2500, seed=9, mean_c_rate=0.9), np.zeros(900)], soc=0.9)
PAPER = {"profile_name": "panasonic-ncr18650b"}


def cycle(c_rate=1.0, **cell):
    """A charge and a discharge, each with a rest, in steps of 10 s."""
    steps, rest = round(330 / c_rate), np.zeros(180)
    current_a = 2 * c_rate * np.r_[0, np.ones(steps), rest, -np.ones(steps), rest]
    return part(simulate(current_a, soc=0.05, step_s=10.0, **cell))


@pytest.fixture(scope="module")
def stub(channel):
    return ThermalServiceStub(channel)


def calibrate(stub, runs, nominal_capacity_ah=2.0, **fields):
    battery = {"nominal_capacity_ah": nominal_capacity_ah}
    request = messages.CalibrateThermalRequest(battery=battery, runs=runs, **fields)
    return stub.CalibrateThermal(request)


@pytest.fixture(scope="module")
def profile(stub):
    return calibrate(stub, [cycle(rate) for rate in (0.7, 1.0, 1.5)]).profile


@pytest.fixture(scope="module")
def predict(stub, profile):
    def ask(telemetry, **fields):
        usual = {"initial_temperature_c": 25, "ambient_temperature_c": 25}
        fields = usual | {"battery": {"profile": profile}} | fields
        request = messages.PredictTemperatureRequest(telemetry=telemetry, **fields)
        return stub.PredictTemperature(request)

    return ask


def held(reply, truth_c):
    return np.mean((reply.lower_temperature_c <= truth_c) & (truth_c <= reply.upper_temperature_c))


def widths(reply):
    return np.subtract(reply.upper_temperature_c, reply.lower_temperature_c)


def warned(reply):
    return {warning.code for warning in reply.warnings}


@pytest.mark.parametrize("as_published", [True, False])
@pytest.mark.parametrize("drift", [0, 1.5])
def test_the_constants_are_found_though_the_room_drifts(stub, drift, as_published):
    runs = [cycle(room_c=20 + 3 * k, drift_k_per_h=drift * (1 - k / 2)) for k in range(3)]
    reply = calibrate(stub, runs, omit_reversible_heat=as_published)
    section = reply.profile.thermal
    # This cell's resistance rises near empty both ways, and the paper gives that to the discharge.
    tolerance = 0.25 if as_published else 0.08
    assert section.cooling_constant_per_h == pytest.approx(COOLING_PER_H, rel=tolerance)
    assert section.heat_capacity_j_per_k == pytest.approx(HEAT_CAPACITY_J_PER_K, rel=tolerance)
    assert bool(section.reversible_heat_v) != as_published
    assert reply.held_out_errors[0].quantity == "temperature_c"


def test_a_charge_and_a_discharge_may_be_separate_runs(stub):
    whole = cycle()
    section = calibrate(
        stub, [part(whole, slice(510)), part(whole, slice(510, None))]
    ).profile.thermal
    assert section.heat_capacity_j_per_k == pytest.approx(HEAT_CAPACITY_J_PER_K, rel=0.1)


@pytest.mark.parametrize("soh", [1.0, 0.8])
def test_a_drive_is_predicted_from_steady_cycles(predict, soh):
    log = simulate(driving(2500, seed=9, mean_c_rate=0.8), soc=0.9, soh=soh)
    reply = predict(part(log, without=LOAD_ONLY))
    truth_c, peak = log["temperature_c"], reply.peak_temperature_c
    assert np.abs(reply.temperature_c - truth_c).max() < 0.2 * np.ptp(truth_c)
    assert held(reply, truth_c) > 0.9
    assert peak.lower < truth_c.max() < peak.upper
    assert peak.value == max(reply.temperature_c) == reply.temperature_c[int(reply.peak_time_s)]


def test_a_planned_load_needs_no_voltage(predict):
    reply = predict(part(DRIVE, without=("voltage_v", "temperature_c")))
    assert held(reply, DRIVE["temperature_c"]) > 0.9
    assert codes.WARNING_CODE_ASSUMPTION_MADE in warned(reply)


def test_every_row_gets_its_value_in_the_requests_order(predict):
    log = cycle()
    clean = np.array(predict(log).temperature_c)
    rows = np.random.default_rng(0).permutation(np.r_[0 : len(clean), 40:60])
    dirty = part(log, rows)
    dirty["voltage_v"][5], dirty["current_a"][6], dirty["time_s"][7] = 65535, np.nan, np.nan
    found = np.array(predict(dirty).temperature_c)
    assert np.isfinite(found).all()
    np.testing.assert_allclose(np.delete(found, 7), np.delete(clean[rows], 7), atol=0.05)


def test_a_restarted_clock_keeps_its_runs_apart(predict):
    log = part(cycle(), slice(330))
    clean = np.array(predict(log).temperature_c)
    log["time_s"][150:] -= 1495
    log["voltage_v"][200] = np.nan
    reply = predict(log)
    assert codes.WARNING_CODE_CLOCK_RESTARTED in warned(reply)
    np.testing.assert_allclose(reply.temperature_c, clean, atol=0.5)


def test_a_gap_counts_as_a_rest_and_widens_the_band(predict):
    log, rows = cycle(), np.r_[0:100, 280:500]
    whole, cut = predict(log), predict(part(log, rows))
    assert cut.temperature_c[100] < cut.temperature_c[99]
    assert widths(cut)[100] > 2 * widths(whole)[280]
    assert held(cut, log["temperature_c"][rows]) > 0.9


def test_defaults_are_echoed_and_widen_the_band(predict):
    unset = {"initial_temperature_c": None, "ambient_temperature_c": None}
    log = cycle(room_c=28)
    for telemetry, start_c in ((log, 28), (part(log, without=LOAD_ONLY), 25)):
        reply = predict(telemetry, **unset)
        defaults = {default.field: default.value for default in reply.applied_defaults}
        assert [float(defaults[name]) for name in unset] == [start_c, start_c]
        assert widths(reply)[-1] > 5


def test_zero_degrees_is_a_temperature(predict):
    reply = predict(cycle(room_c=0), initial_temperature_c=0, ambient_temperature_c=0)
    assert reply.temperature_c[0] == 0
    assert codes.WARNING_CODE_OUTSIDE_CALIBRATION in warned(reply)


def test_a_pack_warms_as_its_cell_with_a_wider_band(predict, profile):
    log = cycle()
    battery = {"profile": profile, "nominal_capacity_ah": 60, "series_cell_count": 12}
    scaled = part(log, current_a=log["current_a"] * 30, voltage_v=log["voltage_v"] * 12)
    cell, pack = predict(log), predict(scaled, battery=battery)
    np.testing.assert_allclose(pack.temperature_c, cell.temperature_c, atol=1e-6)
    assert widths(pack).max() > widths(cell).max()


def test_the_papers_profile_answers_in_json_and_says_what_it_assumes(stack):
    telemetry = {"time_s": list(range(0, 3001, 100)), "current_a": [-3.2] * 31}
    body = {"battery": PAPER, "telemetry": telemetry, "ambient_temperature_c": 22}
    reply = fetch(stack.url, "/v1/thermal:predict", body).json
    k = 4.4924 / 3600
    rise_k = 3.2 * (4.2 - 3.7831) / 59.546 / k * -np.expm1(-3000 * k)
    assert reply["temperature_c"][-1] == pytest.approx(22 + rise_k, abs=0.01)
    assert "no voltage curve" in reply["warnings"][0]["message"]


INVALID, DECLINED = grpc.StatusCode.INVALID_ARGUMENT, grpc.StatusCode.FAILED_PRECONDITION


@pytest.mark.parametrize(
    ("fields", "status", "words"),
    [
        ({"ambient_temperature_c": 298.15}, INVALID, "ambient_temperature_c: looks like kelvin"),
        ({"initial_temperature_c": np.nan}, INVALID, "initial_temperature_c"),
        ({"battery": {"nominal_capacity_ah": 2}}, DECLINED, "CalibrateThermal"),
        ({"ambient_temperature_c": -40}, DECLINED, "outside the calibrated"),
    ],
)
def test_a_bad_prediction_names_the_field(predict, fields, status, words):
    with pytest.raises(grpc.RpcError) as caught:
        predict(cycle(), **fields)
    assert caught.value.code() == status
    assert words in caught.value.details()


@pytest.mark.parametrize(
    ("run", "words"),
    [
        (part(cycle(), without=LOAD_ONLY), "temperature_c"),
        (part(cycle(), slice(560, 840)), "no gap between"),
        (part(cycle(), temperature_c=np.full(1021, 25.0)), "no warming"),
        (part(cycle(), temperature_c=np.random.default_rng(0).normal(25, 1, 1021)), "no warming"),
    ],
)
def test_runs_that_cannot_calibrate_are_declined(stub, run, words):
    with pytest.raises(grpc.RpcError) as caught:
        calibrate(stub, [run])
    assert caught.value.code() == DECLINED
    assert words in caught.value.details()


@given(
    name=st.sampled_from([field.name for field in Profile().thermal.DESCRIPTOR.fields][:9]),
    value=st.floats(),
)
def test_any_number_in_a_profile_gives_an_answer_or_a_refusal(predict, profile, name, value):
    changed = Profile.FromString(profile.SerializeToString())
    if isinstance(getattr(changed.thermal, name), float):
        setattr(changed.thermal, name, value)
    else:
        getattr(changed.thermal, name)[3:4] = [value] * (1 + (value < 0))
    try:
        outcome = np.isfinite(widths(predict(cycle(3), battery={"profile": changed}))).all()
    except grpc.RpcError as error:
        outcome = error.code() in (INVALID, DECLINED)
    assert outcome


def test_a_measured_cell_that_the_calibration_never_saw(stub, predict, data):
    def cycles(cell, kind="charge|discharge"):
        table = pd.read_parquet(data / f"cells/nasa/{cell}.parquet")
        for number in (10, 50, 110):
            rows = table[(table.cycle == number) & table.run.str.fullmatch(kind)]
            names = ("time_s", "current_a", "voltage_v", "temperature_c")
            yield {name: rows[name].to_numpy(float) for name in names}

    battery = {"profile": calibrate(stub, [*cycles("B0005"), *cycles("B0006")]).profile}
    for log in cycles("B0018", "discharge"):
        truth_c = log["temperature_c"]
        start = {"initial_temperature_c": truth_c[0], "ambient_temperature_c": truth_c[0]}
        reply = predict(part(log, without=LOAD_ONLY), battery=battery, **start)
        assert np.sqrt(np.mean((reply.temperature_c - truth_c) ** 2)) < 1
        assert held(reply, truth_c) > 0.8
