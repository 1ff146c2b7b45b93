import numpy as np
import pytest

from cellgauge_services.core.call import Call
from cellgauge_services.core.errors import DeclinedError, InvalidProfileError
from cellgauge_services.methods import initial_voltage
from cellgauge_services.methods.initial_voltage.calibration import calibrate
from tests.support.cells import NOMINAL_AH, SimulatedCell, reference_cells
from tests.support.methods import (
    built_in,
    from_evidence,
    holds,
    measured_cycles,
    measured_references,
    pack_of,
    references_of,
    run,
    select,
)

estimate = from_evidence(initial_voltage.METHOD.estimate)
PANASONIC = pack_of("panasonic-ncr18650b")


def from_rest(initial_v, rest_v=4.19, current_a=-3.2):
    """A rest, then a minute of discharge."""
    return {
        "time_s": np.arange(62.0),
        "current_a": np.r_[0, 0, np.full(60, current_a)],
        "voltage_v": np.r_[rest_v, rest_v, initial_v - 0.0005 * np.arange(60)],
    }


@pytest.fixture(scope="module")
def simulated():
    references, profile = references_of(reference_cells(3, 8), NOMINAL_AH)
    errors = calibrate(references, profile, Call())
    assert [error.quantity for error in errors] == ["soh", "age_cycles"]
    return pack_of(profile)


@pytest.mark.parametrize("age", [0, 50, 100])
def test_the_papers_line_gives_the_age_but_no_health(age):
    answer, warnings = run(estimate, from_rest(3.7831 - 0.0006 * age), PANASONIC)
    assert answer.age_cycles.value == pytest.approx(age, abs=1e-6)
    assert answer.soh is None
    assert list(dict(answer.unset)) == ["soh"]
    assert not warnings


def test_just_past_the_papers_cycles_it_warns_and_widens():
    inside, _ = run(estimate, from_rest(3.7231), PANASONIC)
    answer, warnings = run(estimate, from_rest(3.7831 - 0.0006 * 115), PANASONIC)
    assert "OUTSIDE_CALIBRATION" in warnings
    assert answer.age_cycles.half_width > inside.age_cycles.half_width


@pytest.mark.parametrize(
    ("columns", "named"),
    [
        (from_rest(3.5), "3.72. to 3.783 V"),
        (from_rest(3.75, rest_v=3.95), "from full"),
        (from_rest(3.75, current_a=-1.6), "3.2 A"),
    ],
)
def test_it_declines_and_says_what_it_needs(columns, named):
    with pytest.raises(DeclinedError, match=named):
        run(estimate, columns, PANASONIC)


def test_a_log_that_opens_under_load_is_read_only_on_the_callers_word():
    columns = select(from_rest(3.7531), slice(2, None))
    with pytest.raises(DeclinedError, match="from full"):
        run(estimate, columns, PANASONIC)
    answer, warnings = run(estimate, columns, PANASONIC, True)
    assert answer.age_cycles.value == pytest.approx(50)
    assert "ASSUMPTION_MADE" in warnings
    with pytest.raises(DeclinedError, match="from full"):
        run(estimate, {**columns, "soc": np.linspace(0.7, 0.68, 60)}, PANASONIC, True)


def test_a_line_that_does_not_fall_is_refused():
    profile = built_in("panasonic-ncr18650b")
    profile.initial_voltage.age.change_v_per_cycle = 0
    with pytest.raises(InvalidProfileError, match="change_v_per_cycle"):
        run(estimate, from_rest(3.75), pack_of(profile))


def test_a_calibration_gives_health_and_age_at_any_sample_rate(simulated):
    fast, usual, slow = (
        run(estimate, SimulatedCell(0.875, step_s=step_s).cycle().columns(), simulated)[0]
        for step_s in (5, 30, 60)
    )
    assert (fast.soh.value, usual.soh.value) == pytest.approx((0.875, 0.875), abs=0.01)
    assert usual.age_cycles.value == pytest.approx(175, abs=15)
    assert holds(slow.soh, 0.875)
    assert slow.soh.half_width > 1.2 * usual.soh.half_width


def test_it_reads_the_latest_discharge_that_began_from_full(simulated):
    cell = SimulatedCell(0.98).cycle()
    cell.soh = 0.8
    cell.cycle().charge(until_soc=0.6).rest().discharge()
    assert run(estimate, cell.columns(), simulated)[0].soh.value == pytest.approx(0.8, abs=0.015)


def test_alone_it_is_weak_on_the_calce_cells(data):
    references, profile = measured_references(
        measured_cycles(data / "cells/calce", 40).values(), 1.1
    )
    (error,) = calibrate(references, profile, Call())
    assert 0.025 < error.mean_absolute_error < 0.05
