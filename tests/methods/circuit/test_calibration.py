import numpy as np
import pytest
from google.protobuf.json_format import MessageToJson

from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge.v1.profile_pb2 import Profile
from cellgauge_services.core.errors import DeclinedError, InvalidInputError, InvalidProfileError
from cellgauge_services.profiles.format import from_json
from tests.support.cells import SimulatedCell
from tests.support.drives import SLOPED, driving, part, simulate


def test_the_fit_finds_the_simulated_cell(gauge):
    section = gauge.calibration.profile.circuit
    assert section.capacity_ah == pytest.approx(2.0, rel=0.01)
    assert np.abs(section.open_circuit_voltage_v - SLOPED[::2])[5:].max() < 0.02
    (held_out,) = gauge.calibration.held_out_errors
    assert held_out.quantity == "soc"
    assert 0 < held_out.mean_absolute_error < 0.04


def test_a_saved_profile_takes_the_same_tokens(gauge, drive):
    saved = from_json(MessageToJson(gauge.calibration.profile).encode())
    token = gauge.ask(part(drive, slice(100))).resume_token
    later = part(drive, slice(100, 200))
    assert gauge.ask(later, token, gauge.battery(saved)) == gauge.ask(later, token)


def test_one_run_with_no_temperature_serves_and_a_bad_run_is_skipped(calibrated, drive):
    run = simulate(driving(9000), room_c=18)
    gauge = calibrated([part(run, without=("temperature_c",)), part(run)])
    assert (codes.WARNING_CODE_INPUT_SKIPPED, "runs[1]") in gauge.call.notes.warnings
    soc = gauge.ask(part(drive)).soc
    assert soc.lower < drive["soc"][-1] < soc.upper
    assert codes.WARNING_CODE_ASSUMPTION_MADE in gauge.codes


def test_steady_cycles_give_wide_intervals_that_hold(calibrated):
    gauge = calibrated([SimulatedCell().cycle().columns(soc=True)])
    assert codes.WARNING_CODE_WEAK_EVIDENCE in gauge.codes
    for soc in (0.3, 0.6, 0.9):
        found = gauge.ask(SimulatedCell(soc=soc).rest(300).columns()).soc
        assert found.lower < soc < found.upper


@pytest.mark.parametrize(
    ("runs", "error", "words"),
    [
        ([], InvalidInputError, "runs: is empty"),
        ([part(simulate(driving(900)))], DeclinedError, r"runs\[0\].soc"),
        ([simulate(driving(100))], DeclinedError, "from full to empty"),
        ([simulate(np.full(1200, -0.1), step_s=60)], DeclinedError, "varying load"),
    ],
)
def test_runs_that_cannot_calibrate_are_refused(calibrated, runs, error, words):
    with pytest.raises(error, match=words):
        calibrated(runs)


@pytest.mark.parametrize(
    "damage",
    [
        lambda section: section.elements.pop(),
        lambda section: section.elements[2].resistance_ohm.pop(),
        lambda section: section.elements[3].ClearField("time_constant_s"),
        lambda section: section.open_circuit_voltage_v.append(1.0),
        lambda section: setattr(section, "soc_point_count", 5),
        *(
            lambda section, name=name: section.ClearField(name)
            for name in ("capacity_ah", "hysteresis_v", "temperature_range_c", "rest_error_v")
        ),
    ],
)
def test_a_damaged_section_is_refused(gauge, drive, damage):
    profile = Profile.FromString(gauge.calibration.profile.SerializeToString())
    damage(profile.circuit)
    with pytest.raises(InvalidProfileError, match=r"battery\.profile\.circuit\."):
        gauge.ask(part(drive), pack=gauge.battery(profile))
