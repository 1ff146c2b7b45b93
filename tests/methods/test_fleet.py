"""A profile learned from simulated vans' own logs, and the estimates that it gives."""

import numpy as np
import pytest

import cellgauge
from cellgauge.v1 import bms_check_pb2 as checks
from cellgauge.v1 import common_pb2 as common
from cellgauge.v1 import fleet_model_pb2 as scales
from cellgauge.v1.capacity_service_pb2 import CalibrateFleetRequest
from cellgauge.v1.profile_pb2 import Profile
from tests.support.cells import NOMINAL_AH, SimulatedCell
from tests.support.estimates import RATED, capacity, declined, refused, state, warned, width
from tests.support.fleets import (
    DAY_S,
    drive,
    park,
    simulated_fleet,
    stepped_charge,
    vehicle_log,
    without_soc,
)
from tests.support.logs import holds
from tests.support.stack import call_rpc, running_stack
from tests.support.vans import assess, rows_of

FLEET = simulated_fleet(5)


def learn(channel, batteries, battery=RATED):
    return call_rpc(channel, CalibrateFleetRequest(battery=battery, batteries=batteries))


def one_charge(soh, start=0.25, stop=0.85):
    cell = SimulatedCell(soh, soc=start, noise_v=0.001, seed=77).rest()
    return stepped_charge(cell, stop, 0.8).columns()


@pytest.fixture(scope="module")
def learned(channel):
    return learn(channel, FLEET)


@pytest.fixture(scope="module")
def battery(learned):
    return {"profile": learned.profile}


def test_the_profile_says_what_its_scale_rests_on(learned):
    model = learned.profile.fleet
    assert (model.scale, model.battery_count) == (scales.FLEET_SCALE_REPORTED_SOC, 5)
    assert (model.soh_range.min, model.soh_range.max) == pytest.approx((0.82, 1.0), abs=0.02)
    assert "RELIES_ON_REPORTED_SOC" in warned(learned)
    assert not any(each.outvoted for each in learned.batteries)


@pytest.mark.parametrize("soh", [0.97, 0.9, 0.84])
def test_one_charge_tells_capacity_and_soc_with_no_reported_soc(channel, battery, soh):
    answer = capacity(channel, battery, one_charge(soh))
    assert answer.method == common.METHOD_FLEET_CHARGE
    assert answer.soh.value == pytest.approx(soh, abs=0.02)
    assert holds(answer.soh, soh)
    assert answer.bms_check.dependence == checks.BMS_DEPENDENCE_FLEET
    assert width(answer.soh) >= 2 * battery["profile"].fleet.scale_error * soh
    assert holds(state(channel, battery, one_charge(soh)).soc, 0.85)


def test_wear_that_the_fleet_never_showed_widens_the_interval(channel, battery):
    seen, unseen = (capacity(channel, battery, one_charge(soh)) for soh in (0.9, 0.68))
    assert holds(unseen.soh, 0.68)
    assert width(unseen.soh) / 0.68 > width(seen.soh) / 0.9
    assert "EXTRAPOLATED" in warned(unseen)


def test_rested_voltages_tell_the_capacity_of_a_van_that_only_drives(channel, battery):
    cell = park(SimulatedCell(0.88, 0.9, noise_v=0.001, seed=5), 7200)
    columns = park(drive(park(drive(cell, 0.6), 7200), 0.25), 7200).rest(30).columns()
    answer = capacity(channel, battery, columns)
    assert answer.method == common.METHOD_RESTED_VOLTAGE
    assert holds(answer.soh, 0.88)
    assert holds(state(channel, battery, columns).soc, cell.soc)


def test_the_circuit_is_filled_and_follows_a_drive(channel, battery):
    cell = drive(SimulatedCell(0.92, 0.8, noise_v=0.001, seed=6), 0.55)
    answer = state(channel, battery, cell.columns(), method="METHOD_CIRCUIT_FILTER")
    assert answer.soc.value == pytest.approx(cell.soc, abs=0.04)
    assert holds(answer.soc, cell.soc)


def test_a_stale_bms_is_caught_in_a_log_and_in_a_record(channel, battery):
    log = vehicle_log(0.85, seed=20, believed_soh=1.0)
    answer = capacity(channel, battery, log)
    assert answer.soh.value == pytest.approx(0.85, abs=0.02)
    assert answer.bms_check.disagrees
    assert holds(answer.bms_check.capacity_error, 1 / 0.85 - 1)
    followed = None
    for day in range(1, 8):
        followed = assess(channel, rows_of(log, log["time_s"] // DAY_S == day), followed, battery)
        if followed.history.soh:
            assert max(followed.history.soh) < 0.9
    assert followed.soh.value == pytest.approx(0.85, abs=0.02)


def test_a_wrong_bms_is_outvoted_and_does_not_pull(channel, battery):
    stale = {"id": "stale", "telemetry": vehicle_log(0.84, seed=21, believed_soh=1.0)}
    answer = learn(channel, [*FLEET, stale])
    (outvoted,) = (each for each in answer.batteries if each.outvoted)
    assert outvoted.id == "stale"
    assert outvoted.capacity_error == pytest.approx(1 / 0.84 - 1, abs=0.04)
    assert "BATTERY_OUTVOTED" in warned(answer)
    found = [capacity(channel, b, one_charge(0.9)) for b in (battery, {"profile": answer.profile})]
    assert found[0].soh.value == pytest.approx(found[1].soh.value, abs=0.002)


def test_one_measured_capacity_corrects_a_bias_that_every_bms_shares(channel):
    healths = np.linspace(0.95, 0.8, 4)
    fleet = [
        {"id": str(seed), "telemetry": vehicle_log(soh, seed=seed, believed_soh=1.1 * soh)}
        for seed, soh in enumerate(healths)
    ]
    biased = {"profile": learn(channel, fleet).profile}
    assert capacity(channel, biased, one_charge(0.88)).soh.value > 0.93
    fleet[1]["measured_capacities"] = [{"capacity_ah": healths[1] * NOMINAL_AH}]
    profile = learn(channel, fleet).profile
    assert profile.fleet.scale == scales.FLEET_SCALE_MEASURED_CAPACITIES
    answer = capacity(channel, {"profile": profile}, one_charge(0.88))
    assert answer.soh.value == pytest.approx(0.88, abs=0.02)
    assert answer.bms_check.dependence == checks.BMS_DEPENDENCE_NONE


def test_logs_add_up_over_calls_and_count_once(channel, learned):
    first = learn(channel, FLEET[:2])
    assert "FEW_CELLS" in warned(first)
    added = learn(channel, FLEET[1:], {"profile": first.profile})
    assert "ALREADY_LEARNED" in warned(added)
    assert added.batteries == learned.batteries
    whole = list(learned.profile.fleet.charge.coefficients)
    assert list(added.profile.fleet.charge.coefficients) == pytest.approx(whole, abs=1e-4)


def test_a_battery_that_is_added_later_needs_an_id(channel, learned):
    battery, log = {"profile": learned.profile}, FLEET[0]["telemetry"]
    assert "batteries[0].id" in refused(learn, channel, [{"telemetry": log}], battery)
    with pytest.raises(cellgauge.InvalidArgumentError, match="need ids"), cellgauge.embedded() as c:
        c.calibrate_fleet([log], cellgauge.Battery(**battery))


def test_the_client_splits_logs_that_pass_a_servers_limit():
    logs = {each["id"]: each["telemetry"] for each in simulated_fleet(3, days=10)}
    most = f"--max-samples={int(0.6 * len(logs['van0']['time_s']))}"
    with (
        running_stack(most, "--workers=1", services=["capacity"]) as stack,
        cellgauge.Client(stack.address) as client,
    ):
        answer = client.calibrate_fleet(logs, cellgauge.Battery(**RATED))
    assert [each.id for each in answer.batteries] == list(logs)
    assert all(each.charge_count in (9, 10) for each in answer.batteries)


def test_a_voltage_unlike_the_fleets_leaves_the_bms_untrusted(channel, battery):
    log = vehicle_log(0.9, days=1, seed=22)
    charge = rows_of(log, slice(np.flatnonzero(log["current_a"] == 0)[-3], None))
    ripple_v = 0.08 * np.sin(np.linspace(0, 25, len(charge["soc"])))
    message = declined(
        capacity, channel, battery, charge | {"voltage_v": charge["voltage_v"] + ripple_v}
    )
    assert "profile" in message


def test_too_little_is_declined(channel, battery):
    assert "4 are needed" in declined(learn, channel, simulated_fleet(1, days=2))
    assert "soc" in declined(learn, channel, [{"telemetry": without_soc(vehicle_log(0.9))}])
    assert "batteries" in refused(learn, channel, [])
    assert "nominal_capacity_ah" in refused(learn, channel, FLEET[:1], {})
    short = one_charge(0.9, 0.4, 0.45)
    assert "charge" in declined(capacity, channel, battery, short, method="METHOD_FLEET_CHARGE")


@pytest.mark.parametrize("name", ["coefficients", "covariance"])
def test_a_damaged_section_is_refused_by_name(channel, learned, name):
    profile = Profile.FromString(learned.profile.SerializeToString())
    getattr(profile.fleet.charge, name).pop()
    message = refused(capacity, channel, {"profile": profile}, one_charge(0.9))
    assert f"fleet.charge.{name}" in message
