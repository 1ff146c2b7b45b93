from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cellgauge.v1 import indicator_model_pb2 as names
from cellgauge.v1.capacity_service_pb2 import CalibrateCapacityResponse
from cellgauge.v1.common_pb2 import HOLDOUT_CELLS, METHOD_CHARGE_INDICATOR, METHOD_IC_PEAK
from cellgauge_services.core.call import Call
from cellgauge_services.core.errors import DeclinedError, InvalidProfileError
from cellgauge_services.methods.incremental_capacity import calibrate, estimate, estimate_ic_peak
from cellgauge_services.methods.incremental_capacity.model import fits_of
from cellgauge_services.rpc.capacity.response import write_reports
from tests.support.cells import NOMINAL_AH, SimulatedCell, reference_cells
from tests.support.charges import FRESH_54_AH, charge, true_curve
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
)

NMC = pack_of("nmc-54ah")
CHARGE = charge(true_curve())
PRINTED = fits_of(NMC)


def calibrated(references, profile):
    response = CalibrateCapacityResponse(profile=profile)
    write_reports(calibrate(references, response.profile, Call()), response)
    return response


def with_main_peak(height, **options):
    local, (centre_v, width_v, _), upper = FRESH_54_AH
    return charge(true_curve((local, (centre_v, width_v, height - 28), upper)), **options)


@pytest.fixture(scope="module")
def simulated():
    return calibrated(*references_of(reference_cells(3, 8), NOMINAL_AH))


def test_row_one_gives_the_modules_capacity():
    assert PRINTED.peak.quadratic(160) == pytest.approx(57.02, abs=0.005)


def test_row_two_takes_the_local_peak_and_is_never_followed_past_its_turn():
    (fit,) = PRINTED.resistance
    row = fit.quadratic
    assert fit.indicator == names.INDICATOR_LOCAL_PEAK_HEIGHT
    assert row(80) == pytest.approx(1.60e-3, abs=5e-6)
    assert row(160) == pytest.approx(6.8e-3, abs=5e-5)
    assert -row.linear / 2 / row.square == pytest.approx(85, abs=0.5)
    assert row.estimate(90).value <= row(85)
    assert not row.reaches(100)


def test_row_four_is_negative_over_any_likely_peak_and_is_left_out():
    assert sorted(np.roots([3.27e-8, -1.63e-5, 2.8e-4])) == pytest.approx([18, 480], abs=1)
    assert names.INDICATOR_FITTED_LOCAL_PEAK_HEIGHT not in [f.indicator for f in PRINTED.resistance]


def test_a_charge_with_the_papers_peaks_gives_its_results():
    answer, warnings = run(estimate_ic_peak, CHARGE, NMC)
    assert answer.capacity_ah.value == pytest.approx(57.02, abs=0.25)
    assert answer.resistance.ohm.value == pytest.approx(1.6e-3, rel=0.04)
    assert answer.resistance[1:4] == (60, 0.5, 25)
    assert not warnings


def test_row_three_agrees_within_its_interval():
    answer, _ = run(estimate, CHARGE, NMC, names.INDICATOR_FITTED_PEAK_HEIGHT)
    assert holds(answer.capacity_ah, 57.02)


def test_each_cell_of_a_module_is_estimated_at_constant_power_from_27_percent():
    module = pack_of("nmc-54ah", series_cell_count=12, nominal_capacity_ah=108)
    cell = with_main_peak(162, power_w=48, start=0.27)
    columns = cell | {"current_a": 2 * cell["current_a"], "voltage_v": 12 * cell["voltage_v"]}

    def with_steeper_cell(log, pack, call, steeper):
        voltage_v = 12 * 3.72 + (log.voltage_v - 12 * 3.72) * steeper
        return estimate(replace(log, voltage_v=voltage_v), pack, call)

    sound, worn = (run(with_steeper_cell, columns, module, by)[0] for by in (1.0, 1.1))
    assert sound.capacity_ah.value == pytest.approx(2 * 57.02, abs=0.5)
    assert worn.capacity_ah.upper < sound.capacity_ah.lower


@pytest.mark.parametrize(("low_v", "high_v"), [(3.2, 3.62), (3.2, 3.7), (3.76, 4.2), (3.88, 4.2)])
def test_a_window_that_misses_the_peak_is_declined(low_v, high_v):
    window = (CHARGE["voltage_v"] > low_v) & (CHARGE["voltage_v"] < high_v)
    with pytest.raises(DeclinedError, match="highest IC peak"):
        run(estimate_ic_peak, select(CHARGE, window), NMC)


def test_a_window_without_the_local_peak_gives_capacity_alone():
    answer, warnings = run(estimate_ic_peak, select(CHARGE, CHARGE["voltage_v"] > 3.6), NMC)
    assert answer.capacity_ah is not None
    assert answer.resistance is None
    assert list(dict(answer.unset)) == ["resistance_ohm"]
    assert not warnings


def at_temperature(celsius):
    return CHARGE | {"temperature_c": np.full(len(CHARGE["time_s"]), celsius)}


@pytest.mark.parametrize(
    "columns", [with_main_peak(182), with_main_peak(162, current_a=31), at_temperature(14)]
)
def test_just_past_the_calibration_it_warns_and_widens(columns):
    answer, warnings = run(estimate_ic_peak, columns, NMC)
    assert "OUTSIDE_CALIBRATION" in warnings
    assert answer.capacity_ah.half_width > 1.5


@pytest.mark.parametrize(
    ("columns", "named"),
    [
        (with_main_peak(260), "86 to 170 Ah/V"),
        (with_main_peak(162, current_a=54), "12 to 27 A"),
        (at_temperature(0), "22 to 30 °C"),
    ],
)
def test_well_past_the_calibration_it_declines_and_names_the_range(columns, named):
    with pytest.raises(DeclinedError, match=named):
        run(estimate_ic_peak, columns, NMC)


def test_coarse_samples_widen_the_interval():
    answer, _ = run(estimate_ic_peak, with_main_peak(162, step_s=400), NMC)
    assert answer.capacity_ah.half_width > 1.5
    assert holds(answer.capacity_ah, 57.02)


def test_an_indicator_without_a_fit_is_declined_with_those_that_have_one():
    with pytest.raises(DeclinedError, match="use one of INDICATOR_PEAK_HEIGHT"):
        run(estimate, CHARGE, NMC, names.INDICATOR_CV_CHARGE)


@pytest.mark.parametrize("field", ["indicator", "span_fraction", "found_at_v", "fit"])
def test_a_damaged_fit_is_refused(field):
    profile = built_in("nmc-54ah")
    profile.charge_indicators.capacity_fits[0].ClearField(field)
    with pytest.raises(InvalidProfileError, match=rf"capacity_fits\[0\].{field}"):
        run(estimate, CHARGE, pack_of(profile))


def test_calibration_ranks_every_indicator_by_held_out_error(simulated):
    section = simulated.profile.charge_indicators
    for quantity, fits in (
        ("capacity_ah", section.capacity_fits),
        ("resistance_ohm", section.resistance_fits),
    ):
        ranks = [r for r in simulated.indicator_ranks if r.held_out_error.quantity == quantity]
        errors = [rank.held_out_error.mean_absolute_error for rank in ranks]
        assert len(ranks) == 9
        assert errors == sorted(errors)
        assert [fit.indicator for fit in fits] == [rank.indicator for rank in ranks]
    assert {(error.method, error.holdout) for error in simulated.held_out_errors} == {
        (METHOD_IC_PEAK, HOLDOUT_CELLS),
        (METHOD_CHARGE_INDICATOR, HOLDOUT_CELLS),
    }


def test_calibration_chooses_a_longer_span_for_noisier_logs():
    def chosen_span(noise_v):
        cells = [
            {
                "cycles": [
                    {
                        "telemetry": SimulatedCell(soh, noise_v=noise_v, seed=seed + age)
                        .charge()
                        .columns(),
                        "capacity_ah": soh * NOMINAL_AH,
                    }
                    for age, soh in enumerate(np.linspace(1, 0.75, 8))
                ]
            }
            for seed in (0, 100)
        ]
        profile = calibrated(*references_of(cells, NOMINAL_AH)).profile
        return fits_of(pack_of(profile)).peak.span

    assert chosen_span(0) < 0.125 <= chosen_span(0.001)


def test_calibration_declines_too_few_charges():
    with pytest.raises(DeclinedError, match="steady charges"):
        calibrated(*references_of(reference_cells(1, 3), NOMINAL_AH))


@pytest.mark.parametrize("indicator", names.Indicator.values())
def test_each_indicator_answers_by_name(simulated, indicator):
    cell = SimulatedCell(0.87, seed=5).charge()
    answer, _ = run(estimate, cell.columns(), pack_of(simulated.profile), indicator)
    assert holds(answer.capacity_ah, cell.capacity_ah)
    assert holds(answer.resistance.ohm, cell.resistance_ohm)
    assert answer.indicator == (indicator or simulated.indicator_ranks[0].indicator)


def test_a_cv_phase_that_is_cut_short_is_not_read(simulated):
    columns = SimulatedCell(0.87).charge().columns()
    short = select(columns, columns["current_a"] > 0.2)
    with pytest.raises(DeclinedError, match="all of its constant-voltage phase"):
        run(estimate, short, pack_of(simulated.profile), names.INDICATOR_CV_CHARGE)


@given(soh=st.floats(0.77, 0.99), start=st.floats(0, 0.8), length=st.floats(0.1, 1))
def test_any_window_is_declined_or_answered_without_a_gross_error(simulated, soh, start, length):
    cell = SimulatedCell(soh).charge()
    columns, soc = cell.columns(), cell.columns(soc=True)["soc"]
    with suppress(DeclinedError):
        window = select(columns, (soc >= start) & (soc <= start + length))
        capacity_ah = run(estimate, window, pack_of(simulated.profile))[0].capacity_ah
        assert abs(capacity_ah.value - cell.capacity_ah) < 1.5 * capacity_ah.half_width


def test_on_the_calce_cells_the_peak_leads_and_the_cv_charge_is_weak(data):
    cells = measured_cycles(data / "cells/calce", 40).values()
    ranks = calibrated(*measured_references(cells, 1.1)).indicator_ranks
    errors = {rank.indicator: rank.held_out_error.mean_absolute_error / 1.1 for rank in ranks}
    assert ranks[0].indicator == names.INDICATOR_PEAK_HEIGHT
    assert errors[names.INDICATOR_PEAK_HEIGHT] < 0.01
    assert 0.025 < errors[names.INDICATOR_CV_CHARGE] < 0.05


def test_on_flat_lfp_curves_the_interval_shows_how_little_is_known(data):
    cells = list(measured_cycles(data / "cells/a123", 1).values())
    pack = pack_of(calibrated(*measured_references(cells[::2], 2.5)).profile)
    held = []
    for ((capacity_ah, rows),) in cells[1::2]:
        with suppress(DeclinedError):
            answer, _ = run(estimate_ic_peak, columns_of(rows[rows.run == "charge"]), pack)
            held.append(holds(answer.capacity_ah, capacity_ah))
    assert len(held) >= 15
    assert np.mean(held) >= 0.8
