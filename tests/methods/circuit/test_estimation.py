import numpy as np
import pandas as pd
import pytest

from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge_services.core.errors import DeclinedError
from cellgauge_services.methods.circuit.estimation import PACK_SOC_ERROR
from tests.support.drives import FLAT, driving, part, simulate


def trial(gauge, rows, *, every=1, without=(), offset_a=0.02, **cell):
    """The share of windows whose interval holds, the mean error and the mean width."""
    results = []
    for seed in range(4):
        log = simulate(driving(9000, seed=100 + seed), **({"room_c": 20} | cell))
        seen_a = log["current_a"] + offset_a * (-1) ** seed
        for end in np.linspace(rows, len(seen_a) * 0.95, 10).astype(int):
            window = slice(end - rows, end + 1, every)
            soc = gauge.ask(part(log, window, ("soc", *without), current_a=seen_a)).soc
            truth = log["soc"][window][-1]
            results.append(
                (soc.lower <= truth <= soc.upper, abs(soc.value - truth), soc.upper - soc.lower)
            )
    return np.mean(results, axis=0)


def test_a_quarter_hour_of_driving_finds_the_soc(gauge):
    held, error, width = trial(gauge, 900)
    assert held >= 0.9
    assert error < 0.01
    assert width < 0.07


@pytest.mark.parametrize("rows", [1, 30, 300, 1800])
@pytest.mark.parametrize(("soh", "least"), [(1.0, 0.9), (0.85, 0.9), (0.75, 0.8)])
def test_intervals_hold_for_any_window_and_age(gauge, rows, soh, least):
    """The oldest cell has 1.75 times the resistance, which is in the tail of what is expected."""
    assert trial(gauge, rows, soh=soh)[0] >= least


@pytest.mark.parametrize("every", [10, 30])
def test_intervals_hold_in_a_coarse_log(gauge, every):
    assert trial(gauge, 900, every=every)[0] >= 0.85


@pytest.mark.parametrize("rows", [1, 120, 900])
@pytest.mark.parametrize("soh", [1.0, 0.8])
def test_intervals_hold_on_a_flat_curve(flat_gauge, rows, soh):
    assert trial(flat_gauge, rows, curve=FLAT, room_c=25, soh=soh)[0] >= 0.85


@pytest.mark.parametrize("soc", [0.15, 0.45, 0.8])
def test_a_rest_tells_the_soc_unless_the_curve_is_flat(gauge, flat_gauge, soc):
    sloped = gauge.ask(part(simulate(np.zeros(600), soc=soc))).soc
    assert sloped.lower < soc < sloped.upper < sloped.lower + 0.2
    flat = flat_gauge.ask(part(simulate(np.zeros(600), soc=soc, curve=FLAT))).soc
    assert flat.lower < soc < flat.upper
    assert soc < 0.3 or flat.upper - flat.lower > 0.2  # either plateau spans more


def test_no_temperature_gives_a_wider_interval(gauge):
    held, _, width = trial(gauge, 900, without=("temperature_c",))
    assert codes.WARNING_CODE_ASSUMPTION_MADE in gauge.codes
    assert held >= 0.9
    assert width > trial(gauge, 900)[2]


def test_just_outside_the_temperatures_is_warned_and_far_outside_declined(gauge):
    held, _, width = trial(gauge, 900, room_c=-2)
    assert held >= 0.9
    assert width > trial(gauge, 900, room_c=10)[2]
    gauge.ask(part(simulate(driving(300), soc=0.6, room_c=0)))
    assert codes.WARNING_CODE_OUTSIDE_CALIBRATION in gauge.codes
    with pytest.raises(DeclinedError, match="temperature_c") as caught:
        gauge.ask(part(simulate(driving(300), soc=0.6, room_c=-20)))
    assert caught.value.reason == codes.ERROR_REASON_OUTSIDE_CALIBRATION


@pytest.mark.parametrize("cell", [{"curve": FLAT}, {"soh": 0.1}])
def test_a_log_unlike_the_profile_is_declined(gauge, cell):
    with pytest.raises(DeclinedError) as caught:
        gauge.ask(part(simulate(driving(1500), soc=0.9, **cell)))
    assert caught.value.reason == codes.ERROR_REASON_UNLIKE_PROFILE


@pytest.mark.parametrize("soh", [1.0, 0.85, 0.75])
def test_only_a_deep_discharge_tells_the_health(gauge, soh):
    log = simulate(driving(9000, seed=5), soh=soh)
    assert gauge.ask(part(log, slice(1000, 1600))).soh is None
    found = gauge.ask(part(log, log["soc"] > 0.1)).soh
    assert found.lower < soh < found.upper < found.lower + 0.25


def test_a_pack_reads_as_its_cell(gauge, drive):
    pack = gauge.battery(nominal_capacity_ah=100, series_cell_count=96)
    log = part(drive, current_a=drive["current_a"] * 50, voltage_v=drive["voltage_v"] * 96)
    whole, one = gauge.ask(log, pack=pack).soc, gauge.ask(part(drive)).soc
    assert whole.value == pytest.approx(one.value)
    assert whole == pytest.approx(tuple(one.widened(PACK_SOC_ERROR)), abs=1e-6)


def test_a_charge_hidden_in_a_gap_is_found(gauge):
    before = simulate(np.r_[driving(900), np.zeros(300)], soc=0.5)
    after = simulate(np.r_[np.zeros(5), driving(300, seed=1)], soc=0.9)
    after["time_s"] = after["time_s"] + 8000
    soc = gauge.ask(part({name: np.r_[before[name], after[name]] for name in before})).soc
    assert soc.lower < after["soc"][-1] < soc.upper < soc.lower + 0.15


def test_measured_drives_that_the_calibration_never_saw(calibrated, data):
    def read(name):
        table = pd.read_parquet(data / f"drive/{name}.parquet")
        return {column: table[column].to_numpy(float) for column in table}

    gauge = calibrated([read("25C_c20_ocv"), read("25C_mixed1")], nominal_capacity_ah=2.9)
    errors = []
    for log in (read("25C_us06"), read("25C_la92")):
        for end in np.linspace(900, len(log["soc"]) * 0.85, 8).astype(int):
            errors.append(
                gauge.ask(part(log, slice(end - 900, end + 1))).soc.value - log["soc"][end]
            )
    assert np.abs(errors).mean() < 0.015
