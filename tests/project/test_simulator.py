"""The parts of the fleet simulator of `make accuracy` that need no PyBaMM."""

from subprocess import CalledProcessError

import numpy as np
import pytest

from benchmarks.accuracy.simulator import store
from benchmarks.accuracy.simulator.bms import HonestBms, StaleBms, hidden_reserve, trusts_voltage
from benchmarks.accuracy.simulator.electrodes import NEW, STOICHIOMETRIES, Electrodes
from benchmarks.accuracy.simulator.sensors import Sample, Sensors
from benchmarks.accuracy.simulator.trips import trip_c_rates

ELECTRODES = Electrodes(
    negative_ah=6,
    positive_ah=7,
    lithium_ah=6.5,
    negative_v=0.1 + np.exp(-30 * STOICHIOMETRIES),
    positive_v=4.5 - STOICHIOMETRIES,
    lowest_v=3,
    highest_v=4.1,
)
NEW_CELL = ELECTRODES.equilibrium(NEW)


def shown_gain(bms, charge_ah):
    before = bms.shown_soc
    bms.count(charge_ah, 3600)
    return bms.shown_soc - before


def test_a_seed_fixes_a_trip():
    first, again, other = (trip_c_rates(np.random.default_rng(seed)) for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_trips_drain_the_pack_at_a_cars_rates_and_brake():
    random = np.random.default_rng(0)
    trips = [trip_c_rates(random) for _ in range(50)]
    c_rates = np.concatenate(trips)
    assert all(trip.sum() < 0 for trip in trips)
    assert -0.2 < c_rates.mean() < -0.07
    assert 0.1 < np.mean(c_rates > 0) < 0.35
    assert 1 < np.abs(c_rates).max() < 3


@pytest.mark.parametrize("soh", [1, 0.9, 0.72])
def test_wear_leaves_the_capacity_that_is_asked_for(soh):
    wear = ELECTRODES.draw_wear(soh, np.random.default_rng(0))
    left_ah = ELECTRODES.equilibrium(wear).capacity_ah
    assert left_ah / NEW_CELL.capacity_ah == pytest.approx(soh, abs=0.002)


def test_an_honest_bms_shows_wear_and_a_stale_one_does_not():
    assert shown_gain(HonestBms(80, 0.2, np.random.default_rng(0)), 40) == pytest.approx(0.5)
    assert shown_gain(StaleBms(100, 0.2, NEW_CELL), 40) == pytest.approx(0.4)


def test_a_reserve_hides_about_half_of_the_wear():
    random = np.random.default_rng(0)
    new, worn = (HonestBms(100 * soh, 0.2, random, hidden_reserve(soh)) for soh in (1, 0.8))
    assert shown_gain(new, 40) / shown_gain(worn, 40) == pytest.approx(0.9, abs=0.01)


def test_at_rest_a_stale_bms_reads_the_new_cells_curve():
    honest, stale = HonestBms(80, 0, np.random.default_rng(0)), StaleBms(100, 0, NEW_CELL)
    for bms in (honest, stale):
        bms.correct_at_rest(ELECTRODES.highest_v, true_soc=0.5)
    assert honest.shown_soc == pytest.approx(0.5, abs=0.03)
    assert stale.shown_soc == 1


@pytest.mark.parametrize(
    ("rest_s", "voltage_v", "is_trusted"),
    [(7200, 3.1, True), (600, 3.1, False), (7200, 3.3, False)],
)
def test_a_voltage_is_trusted_after_a_long_rest_off_the_plateau(rest_s, voltage_v, is_trusted):
    assert trusts_voltage(rest_s, voltage_v, (3.2, 3.36)) == is_trusted


def test_a_log_has_the_sensors_errors():
    sensors = Sensors(10, 1.01, 0.5, 1, 0.5, 2)
    samples = [Sample(10 * row, 100, 350.1, 20.2, 0.98, 1.02, 0.456) for row in range(200)]
    log = sensors.log(samples, np.random.default_rng(0))
    assert log.current_a.mean() == pytest.approx(101.5, abs=0.05)
    assert log.iloc[0, 2:].tolist() == [350, 22, 0.98, 1, 0.46]


def test_a_fleet_is_kept_once_it_is_whole_and_until_the_simulator_changes(monkeypatch, tmp_path):
    runs = []

    def simulate(pack_type, seed, folder):
        runs.append(seed)
        folder.mkdir()
        if len(runs) == 1:
            raise CalledProcessError(1, "simulator")

    monkeypatch.setattr(store, "FLEETS", tmp_path / "fleets")
    monkeypatch.setattr(store, "SOURCE", tmp_path)
    monkeypatch.setattr(store, "_simulate", simulate)
    with pytest.raises(CalledProcessError):
        store.fleet_folder("nca", 2)
    folder = store.fleet_folder("nca", 2)
    assert store.fleet_folder("nca", 2) == folder
    assert store.fleet_folder("nca", 3) != folder
    (tmp_path / "pack.py").write_text("changed = True")
    assert store.fleet_folder("nca", 2) != folder
    assert runs == [2, 2, 3, 2]
