import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cellgauge.v1.common_pb2 import HOLDOUT_CELLS, HOLDOUT_STRETCHES
from cellgauge_services.core.call import Call
from cellgauge_services.core.errors import DeclinedError, InvalidProfileError
from cellgauge_services.methods.voltage_slope.calibration import calibrate
from cellgauge_services.methods.voltage_slope.equations import state_of_charge, state_of_health
from cellgauge_services.methods.voltage_slope.estimation import estimate, load
from tests.support.cells import NOMINAL_AH, SimulatedCell, reference_cells
from tests.support.methods import (
    built_in,
    columns_of,
    holds,
    measured_cycles,
    measured_references,
    pack_of,
    references_of,
    run,
    select,
    warning_names,
)

CALCE = pack_of("calce-cs2")
PRINTED = load(built_in("calce-cs2")).coefficients


def two_samples(voltage_v=3.75012, drop_mv_per_s=0.17, current_a=-1.1, span_s=30, **columns):
    earlier_v = voltage_v + drop_mv_per_s * span_s / 1000
    return {
        "time_s": [0, span_s],
        "current_a": [current_a] * 2,
        "voltage_v": [earlier_v, voltage_v],
        **columns,
    }


def stretch(rows, capacity_ah):
    """A measured discharge's columns, and the true SOC at each row."""
    columns = columns_of(rows[rows.run == "discharge"].dropna(subset="voltage_v"))
    steps_s = np.diff(columns["time_s"], prepend=columns["time_s"][0])
    return columns, 1 + np.cumsum(columns["current_a"] * steps_s) / 3600 / capacity_ah


@pytest.fixture(scope="module")
def simulated():
    references, profile = references_of(reference_cells(3, 8), NOMINAL_AH)
    return profile, calibrate(references, profile, Call())


def test_two_samples_give_the_papers_equations_with_the_drop_in_millivolts_a_second():
    answer, warnings = run(estimate, two_samples(), CALCE)
    soc = 0.99 * 3.75012 - 0.036 / 0.17 - 2.82
    alpha = -0.82 * soc**3 + 3.32 * soc**2 - 1.48 * soc + 0.71
    assert answer.soc.value == pytest.approx(soc)
    assert answer.soh.value == pytest.approx(alpha * (0.16 / 0.17 + 0.04))
    assert not warnings


def test_alpha_is_near_one_at_seventy_percent():
    assert state_of_health(PRINTED, 0.7, 0.16) / 1.04 == pytest.approx(1, abs=0.02)


def test_the_gain_in_the_papers_text_is_for_volts_an_hour():
    from_table = state_of_health(PRINTED, 0.7, 0.17)
    per_hour, per_second = (0.5192 / drop + 0.0405 for drop in (0.17 * 3.6, 0.17))
    assert per_hour == pytest.approx(from_table, rel=0.12)
    assert per_second > 3 * from_table


def test_a_faster_log_takes_the_drop_over_the_same_thirty_seconds():
    time_s = np.arange(31.0)
    ripple_v = 0.0004 * (time_s % 2)
    columns = {"current_a": [-1.1] * 31, "voltage_v": 3.75522 - 0.00017 * time_s + ripple_v}
    fast, _ = run(estimate, {"time_s": time_s, **columns}, CALCE)
    assert fast.soh.value == pytest.approx(run(estimate, two_samples(), CALCE)[0].soh.value)


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"drop_mv_per_s": 0}, "3.55 to 3.95 V"),
        ({"drop_mv_per_s": -0.17}, "3.55 to 3.95 V"),
        ({"voltage_v": 4.05}, "3.55 to 3.95 V"),
        ({"voltage_v": 3.45}, "3.55 to 3.95 V"),
        ({"current_a": -0.55}, "1.1 A"),
        ({"current_a": 0}, "1.1 A"),
        ({"span_s": 5}, "30 to 120 s"),
        ({"span_s": 600}, "30 to 120 s"),
        ({"temperature_c": [0, 0]}, "22 to 30 °C"),
    ],
)
def test_outside_its_reach_it_declines_and_names_the_range(changes, named):
    with pytest.raises(DeclinedError, match=named):
        run(estimate, two_samples(**changes), CALCE)


@pytest.mark.parametrize(
    "changes",
    [
        {"current_a": -1.18},
        {"temperature_c": [15, 15]},
        {"voltage_v": 3.54012, "drop_mv_per_s": 0.2},
    ],
)
def test_just_past_its_reach_it_warns_and_widens(changes):
    plain, _ = run(estimate, two_samples(), CALCE)
    answer, warnings = run(estimate, two_samples(**changes), CALCE)
    assert "OUTSIDE_CALIBRATION" in warnings
    assert answer.soh.half_width > 1.05 * plain.soh.half_width


def test_rounded_voltages_widen_the_interval():
    fine, coarse = (run(estimate, two_samples(v, 0.2), CALCE)[0] for v in (3.75012, 3.751))
    assert coarse.soh.half_width > 1.15 * fine.soh.half_width


def test_a_pack_gives_its_cells_answer():
    columns = {name: np.array(values) for name, values in two_samples().items()}
    columns |= {"current_a": columns["current_a"] * 40, "voltage_v": columns["voltage_v"] * 96}
    pack = pack_of("calce-cs2", series_cell_count=96, nominal_capacity_ah=44)
    cell, _ = run(estimate, two_samples(), CALCE)
    assert run(estimate, columns, pack)[0].soh == pytest.approx(cell.soh, abs=1e-4)


def test_the_moments_after_a_step_of_load_are_not_read():
    columns = {
        "time_s": [0, 30, 60],
        "current_a": [0, -1.1, -1.1],
        "voltage_v": [3.9, 3.75, 3.742],
    }
    with pytest.raises(DeclinedError, match="change of load"):
        run(estimate, columns, CALCE)


def test_a_damaged_section_is_refused():
    profile = built_in("calce-cs2")
    del profile.voltage_slope.alpha_coefficients[0]
    with pytest.raises(InvalidProfileError, match="voltage_slope"):
        run(estimate, two_samples(), pack_of(profile))


def test_calibration_reports_errors_on_held_out_cells(simulated):
    profile, errors = simulated
    assert [(e.quantity, e.holdout) for e in errors] == [
        ("soc", HOLDOUT_CELLS),
        ("soh", HOLDOUT_CELLS),
    ]
    assert np.polyval(profile.voltage_slope.alpha_coefficients, 0.7) == pytest.approx(1)


def test_calibration_on_one_cell_says_that_it_held_out_stretches():
    references, profile = references_of(reference_cells(1, 8), NOMINAL_AH)
    call = Call()
    assert calibrate(references, profile, call)[0].holdout == HOLDOUT_STRETCHES
    assert "FEW_CELLS" in warning_names(call)


def test_calibration_without_enough_discharges_declines_and_leaves_the_profile_alone():
    references, profile = references_of(reference_cells(1, 2), NOMINAL_AH)
    with pytest.raises(DeclinedError, match="steady discharges"):
        calibrate(references, profile, Call())
    assert not profile.HasField("voltage_slope")


@given(soh=st.floats(0.78, 0.98), soc=st.floats(0.45, 0.8))
def test_intervals_hold_on_a_simulated_cell(simulated, soh, soc):
    cell = SimulatedCell(soh, soc=1).rest().discharge(until_soc=soc)
    answer, _ = run(estimate, cell.columns(), pack_of(simulated[0]))
    assert holds(answer.soh, soh)
    assert holds(answer.soc, cell.soc)


def test_the_printed_coefficients_give_the_known_errors_on_the_calce_cells(data):
    for cycles in measured_cycles(data / "cells/calce", 40).values():
        errors = []
        for capacity_ah, rows in cycles:
            columns, soc = stretch(rows, capacity_ah)
            voltage_v = columns["voltage_v"]
            drops = -1000 * np.diff(voltage_v) / np.diff(columns["time_s"])
            for row in np.flatnonzero((soc >= 0.4) & (soc <= 0.85)):
                charge = state_of_charge(PRINTED, voltage_v[row], drops[row - 1])
                health = state_of_health(PRINTED, charge, drops[row - 1])
                errors.append((charge - soc[row], health - capacity_ah / 1.1))
        soc_error, soh_error = 100 * np.abs(errors).mean(axis=0)
        assert soc_error == pytest.approx(1.25, abs=0.15)
        assert soh_error == pytest.approx(2.55, abs=0.3)


def test_a_whole_workbook_gives_its_health_but_no_soc(data):
    rows = pd.read_excel(data / "cells/calce/CS2_35_9_8_10.xlsx", sheet_name=1, engine="calamine")
    names = {"time_s": "Test_Time(s)", "current_a": "Current(A)", "voltage_v": "Voltage(V)"}
    answer, _ = run(estimate, {k: rows[v].to_numpy() for k, v in names.items()}, CALCE)
    assert answer.soh.value == pytest.approx(0.935, abs=0.04)
    assert answer.soc is None
    assert "soc" in dict(answer.unset)


def test_intervals_hold_anywhere_in_a_measured_discharge_even_near_empty(data):
    unseen, *known = measured_cycles(data / "cells/calce", 40).values()
    references, profile = measured_references(known, 1.1)
    calibrate(references, profile, Call())
    pack, held = pack_of(profile), []
    for capacity_ah, rows in unseen:
        columns, soc = stretch(rows, capacity_ah)
        for row in range(5, len(soc), 5):
            try:
                answer, _ = run(estimate, select(columns, slice(row - 1, row + 1)), pack)
            except DeclinedError:
                continue
            held.append((holds(answer.soc, soc[row]), holds(answer.soh, capacity_ah / 1.1)))
    assert len(held) > 400
    assert np.mean(held, axis=0).min() > 0.9
