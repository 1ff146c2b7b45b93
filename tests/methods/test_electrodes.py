"""The electrode fit, from a calibration on one cycle to the estimate for a worn cell."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

import cellgauge
from cellgauge.v1 import capacity_service_pb2 as messages
from cellgauge.v1 import common_pb2 as common
from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge.v1.profile_pb2 import Battery, Profile
from cellgauge.v1.telemetry_pb2 import Telemetry
from cellgauge_services.core.call import Call
from cellgauge_services.core.errors import DeclinedError, InvalidInputError, InvalidProfileError
from cellgauge_services.models.electrodes import fit, half_cells, materials, model, runs
from cellgauge_services.rpc.capacity import calibrate_capacity, estimate_capacity
from cellgauge_services.signals.intake import read_log
from cellgauge_services.signals.log import CHARGE
from tests.support import cells, command
from tests.support.electrode_cells import NOMINAL_AH, STOICHIOMETRY, ElectrodeCell
from tests.support.methods import PROFILES, columns_of, holds, measured_cycles, pack_of
from tools import fit_half_cells

NEW = ElectrodeCell()
WORN = replace(NEW, losses=(0.15, 0.1, 0.06), resistance_ohm=0.035)


def calibrate(columns, capacity_ah=None, nominal_ah=NOMINAL_AH, **fields):
    request = messages.CalibrateCapacityRequest(
        battery={"nominal_capacity_ah": nominal_ah},
        cells=[{"cycles": [{"telemetry": columns, "capacity_ah": capacity_ah}]}],
        **fields,
    )
    return calibrate_capacity(request, PROFILES, Call()).profile


@cache
def profile_of(cell, ends=(0, 1), c_rate=0.05):
    return calibrate(cell.run(*ends, c_rate), cell.capacity_ah)


def estimate(profile, columns, call=None, method=None, **battery):
    request = messages.EstimateCapacityRequest(
        battery={"profile": profile, **battery}, telemetry=columns, method=method
    )
    return estimate_capacity(request, PROFILES, call or Call())


def wear_of(profile, columns):
    pack = pack_of(profile)
    cell, log = model.new_cell(pack, CHARGE), read_log(Telemetry(**columns), pack, Call())
    run = runs.read_run(log, CHARGE, 1, cell.capacity_ah, False, 21)
    return fit.fit_wear(cell, run, fit.departure_of(cell, run))


@pytest.mark.parametrize(
    "pair", [("graphite", "nmc"), ("graphite_silicon", "nca"), ("graphite", "lfp")]
)
def test_calibration_picks_the_pair(pair):
    section = profile_of(ElectrodeCell(*pair)).electrodes
    assert (section.negative.material, section.positive.material) == pair
    assert section.charge.correction_rms_v < 0.03


@pytest.mark.parametrize("ends", [(0, 1), (1, 0)])
@pytest.mark.parametrize(("known_rate", "rate"), [(0.05, 0.05), (1, 1), (0.05, 0.5)])
def test_half_a_run_gives_a_worn_cells_capacity(ends, known_rate, rate):
    call, columns = Call(), WORN.run(*(0.25 + 0.5 * end for end in ends), rate)
    response = estimate(profile_of(NEW, ends, known_rate), columns, call)
    assert response.method == common.METHOD_ELECTRODE_FIT
    assert holds(response.capacity_ah, WORN.capacity_ah)
    assert response.capacity_ah.value == pytest.approx(WORN.capacity_ah, abs=0.05 * NOMINAL_AH)
    assert response.capacity_ah.upper < NEW.capacity_ah
    assert (codes.WARNING_CODE_NO_AGED_REFERENCE, "battery.profile") in call.notes.warnings


def test_the_other_direction_is_read_with_a_wider_interval():
    same, other = (
        estimate(profile_of(NEW), WORN.run(*ends)).capacity_ah for ends in ((0.2, 0.8), (0.8, 0.2))
    )
    assert holds(other, WORN.capacity_ah)
    assert other.upper - other.lower > same.upper - same.lower


def test_a_pack_reads_as_its_cell():
    columns = WORN.run(0.2, 0.7)
    scaled = {**columns, "current_a": 40 * columns["current_a"]}
    scaled["voltage_v"] = 96 * columns["voltage_v"]
    pack = estimate(
        profile_of(NEW), scaled, nominal_capacity_ah=40 * NOMINAL_AH, series_cell_count=96
    ).capacity_ah
    cell = estimate(profile_of(NEW), columns).capacity_ah
    assert (pack.lower, pack.upper) == pytest.approx((40 * cell.lower, 40 * cell.upper), rel=1e-3)


@pytest.mark.parametrize("losses", [(0.15, 0.1, 0.06), (0.12, 0.0, 0.0), (0.1, 0.12, 0.1)])
def test_a_slow_curve_gives_the_losses_within_their_covariance(losses):
    wear = wear_of(profile_of(NEW), replace(NEW, losses=losses).run())
    assert wear.losses[0] == pytest.approx(losses[0], abs=0.015)
    assert (np.linalg.eigvalsh(wear.covariance) > 0).all()
    assert (np.abs(wear.losses - losses) < 3 * np.sqrt(np.diag(wear.covariance))).all()


def test_a_phosphate_plateau_is_declined_but_its_full_end_is_read():
    new = ElectrodeCell(positive="lfp")
    worn = replace(new, losses=(0.15, 0.03, 0.0))
    with pytest.raises(DeclinedError, match="plateau"):
        estimate(profile_of(new), worn.run(0.3, 0.8))
    found = estimate(profile_of(new), worn.run(0.1, 1), method=common.METHOD_ELECTRODE_FIT)
    assert holds(found.capacity_ah, worn.capacity_ah)


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        (WORN.run(0.4, 0.45), "points of SOC"),
        (WORN.run(0.2, 0.8, samples=5), "or more samples"),
        (WORN.run(0.8, 0.3, c_rate=8), "too far"),
        (WORN.run(0.2, 0.7) | {"voltage_v": np.full(300, 3.7)}, "does not follow"),
        (ElectrodeCell(positive="lfp").run(0.2, 0.8), "no usual wear"),
    ],
)
def test_a_log_that_cannot_tell_is_declined(columns, cause):
    with pytest.raises(DeclinedError, match=cause):
        estimate(profile_of(NEW), columns, method=common.METHOD_ELECTRODE_FIT)


def test_a_callers_own_curve_is_used():
    curve = {"stoichiometry": STOICHIOMETRY[::-1], "voltage_v": NEW.half_cells_v()[1][::-1]}
    profile = calibrate(NEW.run(), NEW.capacity_ah, positive_electrode={"name": "ours", **curve})
    assert profile.electrodes.positive.material == "ours"
    assert holds(estimate(profile, WORN.run(0.2, 0.7)).capacity_ah, WORN.capacity_ah)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"voltage_v": np.linspace(3, 4.3, 20)}, "must fall"),
        ({"voltage_v": np.linspace(4300, 3000, 20)}, "in volts"),
        ({"voltage_v": np.full(20, np.nan)}, "NaN"),
        ({"voltage_v": [4.0]}, "1 values for 20"),
        ({"stoichiometry": np.linspace(0, 100, 20)}, "fractions"),
        ({"stoichiometry": np.zeros(20)}, "different values"),
    ],
)
def test_a_bad_curve_is_refused_with_its_cause(change, cause):
    curve = {"stoichiometry": np.linspace(0, 1, 20), "voltage_v": np.linspace(4.3, 3, 20)}
    with pytest.raises(InvalidInputError, match=f"positive_electrode.*{cause}"):
        calibrate(NEW.run(), NEW.capacity_ah, positive_electrode=curve | change)


@pytest.mark.parametrize(
    ("columns", "capacity_ah", "cause"),
    [
        (NEW.run(0, 0.5), NEW.capacity_ah, "between empty and full"),
        (NEW.run(), 0.7 * NOMINAL_AH, "85 %"),
        (NEW.run() | {"voltage_v": np.linspace(1.8, 2.7, 300)}, NEW.capacity_ah, "no pair"),
    ],
)
def test_a_cycle_that_cannot_serve_is_declined(columns, capacity_ah, cause):
    with pytest.raises(DeclinedError, match=cause):
        calibrate(columns, capacity_ah)


@pytest.mark.parametrize(
    "damage",
    [
        lambda section: section.ClearField("charge"),
        lambda section: section.ClearField("negative"),
        lambda section: section.ClearField("capacity_ah"),
        lambda section: section.charge.negative_voltage_v.pop(),
        lambda section: section.charge.positive_voltage_v.reverse(),
    ],
)
def test_a_damaged_section_is_refused(damage):
    profile = Profile.FromString(profile_of(NEW).SerializeToString())
    damage(profile.electrodes)
    with pytest.raises(InvalidProfileError, match="electrodes"):
        estimate(profile, WORN.run(0.2, 0.7))


def test_aged_curves_stay_the_answer():
    request = messages.CalibrateCapacityRequest(
        battery={"nominal_capacity_ah": cells.NOMINAL_AH}, cells=cells.reference_cells(2, 6)
    )
    profile = calibrate_capacity(request, PROFILES, Call()).profile
    assert profile.HasField("electrodes")
    columns = cells.SimulatedCell(0.9, soc=0.2).charge(until_soc=0.7).columns()
    with_section = estimate(profile, columns)
    profile.ClearField("electrodes")
    assert estimate(profile, columns) == with_section


@pytest.mark.parametrize("kind", ["cycle", "charge", "discharge"])
def test_a_file_with_one_unlabelled_run_calibrates(kind, tmp_path):
    cell = cells.SimulatedCell(soc=1.0 if kind == "discharge" else -0.005).rest()
    columns = getattr(cell, kind)().rest().columns()
    pd.DataFrame(columns).to_csv(log := tmp_path / "new.csv", index=False)
    result = command.run("calibrate", log, "--nominal-ah", 2, "-o", saved := tmp_path / "new.json")
    assert result.status == 0, result.err
    worn = cells.SimulatedCell(0.85, soc=0.8 if kind == "discharge" else 0.2)
    worn = worn.discharge(until_soc=0.25) if kind == "discharge" else worn.charge(until_soc=0.75)
    response = estimate(cellgauge.load_profile(saved), worn.columns())
    assert holds(response.capacity_ah, worn.capacity_ah)


def test_the_client_calibrates_from_a_table_and_sends_a_curve():
    battery = Battery(nominal_capacity_ah=cells.NOMINAL_AH)
    columns = cells.SimulatedCell().cycle().columns()
    curve = {"stoichiometry": STOICHIOMETRY, "voltage_v": NEW.half_cells_v()[0]}
    with cellgauge.embedded() as client:
        outcome = cellgauge.calibrate(client, [pd.DataFrame(columns)], battery)
        sent = client.calibrate_capacity([[columns]], battery, negative_electrode=curve)
    assert outcome.profile.electrodes.capacity_ah == pytest.approx(2, rel=0.03)
    assert sent.profile.electrodes.negative.material == "custom"


def test_measured_cells_are_read_from_another_cells_first_cycle(data):
    known, *others = measured_cycles(data / "cells/calce", 6).values()
    profile = calibrate(columns_of(known[0][1]), known[0][0], nominal_ah=1.1)
    errors = []
    for capacity_ah, rows in (cycle for cycles in others for cycle in cycles):
        charge = rows[(rows.run == "charge") & rows.voltage_v.between(3.85, 4.15)]
        found = estimate(profile, columns_of(charge[charge.current_a > 0.5])).capacity_ah
        assert holds(found, capacity_ah)
        errors.append(abs(found.value - capacity_ah) / 1.1)
    assert np.mean(errors) < 0.045


def test_the_built_in_curves_follow_their_sources(data):
    sources = {"lco": [fit_half_cells.lco()]}
    for name, stem in (fit_half_cells.NEGATIVES | fit_half_cells.POSITIVES).items():
        sources[name] = fit_half_cells.measured(data / "electrodes", stem)
    for name, forms in (materials.NEGATIVES | materials.POSITIVES).items():
        for form, source_v in zip(forms, sources[name], strict=True):
            assert (form.voltage_v(fit_half_cells.GRID) - source_v)[8:-8].std() < 0.003
            assert (np.diff(form.voltage_v(half_cells.GRID)) < 0).all()


def test_a_measured_blended_cell_is_read_from_one_fast_charge(data):
    folder = data / "field/one_curve_blend"
    known, cases = (
        zip(
            (rows for _, rows in pd.read_parquet(folder / f"{name}.parquet").groupby("log")),
            pd.read_csv(folder / f"{name}.csv").capacity_ah,
            strict=True,
        )
        for name in ("known", "cases")
    )
    rows, new_ah = next(known)
    columns = ["time_s", "current_a", "voltage_v"]
    profile = calibrate(rows[columns].to_dict("list"), new_ah, 0.74)
    for rows, truth_ah in list(cases)[-5:]:
        found = estimate(profile, rows[columns].to_dict("list")).capacity_ah
        assert found.value == pytest.approx(truth_ah, abs=0.06)
        assert holds(found, truth_ah)
