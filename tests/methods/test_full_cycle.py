import json

import numpy as np
import pandas as pd
import pytest

from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge.v1.profile_pb2 import Profile
from cellgauge_services.core.call import Call
from cellgauge_services.core.errors import CallError, DeclinedError
from cellgauge_services.methods import full_cycle
from cellgauge_services.profiles.pack import Pack, PreparedProfile
from cellgauge_services.signals import full_sessions
from cellgauge_services.signals.log import CHARGE, DISCHARGE
from tests.support import direct
from tests.support.cells import SimulatedCell
from tests.support.logs import holds, read, warning_codes
from tests.support.strings import string


def capacities(columns, pack, call=None):
    """The capacity from each session that passes as full, by its direction."""
    log, sessions = read(columns, pack)
    found = {}
    for session in sessions:
        try:
            answer = full_cycle.estimate(log, session, pack, call or Call())
        except DeclinedError:
            continue
        found[session.direction] = answer.capacity_ah
    return found


def profiled(empty_v, full_v):
    profile = Profile(nominal_capacity_ah=2, voltage_limits_v={"min": empty_v, "max": full_v})
    return Pack(2.0, profile=PreparedProfile(profile))


@pytest.mark.parametrize("pack", [Pack(), Pack(2.0), profiled(3.0, 4.2)])
def test_a_full_cycle_counts_both_ways(pack):
    cell = SimulatedCell(0.9).cycle().charge()
    found = capacities(cell.columns(), pack)
    assert set(found) == {CHARGE, DISCHARGE}
    assert all(holds(each, cell.capacity_ah) for each in found.values())


def test_energy_is_the_charge_at_its_voltage():
    log, sessions = read(SimulatedCell().cycle().columns(), Pack())
    answer = full_cycle.estimate(log, sessions[-1], Pack(), Call())
    assert 3.6 < answer.energy_wh.value / answer.capacity_ah.value < 3.75


@pytest.mark.parametrize(
    "cell",
    [
        SimulatedCell().charge().rest().discharge(until_soc=0.08).rest(),
        SimulatedCell(soc=0.3).charge(until_soc=0.93).rest().discharge().rest(),
        SimulatedCell(soc=0.9).rest().discharge().rest(),
        SimulatedCell(soc=0.1).rest().charge().rest(),
        SimulatedCell(soc=0.0).rest().charge(until_soc=0.95).rest(),
        SimulatedCell(soc=1.0, resistance_factor=5).rest().discharge(3.0).rest(),
    ],
    ids=["interrupted", "no taper", "part full", "not from empty", "cut charge", "heavy load"],
)
def test_a_partial_session_is_declined(cell):
    found = capacities(cell.columns(), Pack(2.0))
    assert DISCHARGE not in found
    assert not found or (cell.rows[0][3] < 0.02 and max(row[3] for row in cell.rows) > 0.99)


def test_a_charge_short_of_the_profile_s_limit_is_not_full():
    assert not capacities(SimulatedCell().cycle().columns(), profiled(3.0, 4.35))


def test_a_pack_needs_its_series_count_or_its_soc():
    columns = SimulatedCell().cycle().columns(soc=True)
    columns["voltage_v"] *= 96
    soc = columns.pop("soc")
    assert holds(capacities(columns, Pack(2.0, 96))[DISCHARGE], 2.0)
    assert not capacities(columns, Pack(2.0))
    log, sessions = read(columns | {"soc": soc.clip(0, 1)}, Pack(2.0))
    answer = full_cycle.estimate(log, sessions[-1], Pack(2.0), Call())
    assert holds(answer.capacity_ah, 2.0)
    assert answer.relies_on_bms


def test_a_cold_count_is_raised_and_stays_the_lower_bound():
    columns, call = SimulatedCell().cycle().columns(), Call()
    warm_ah = capacities(columns, Pack(2.0))[DISCHARGE]
    columns["temperature_c"] = 0 * columns["time_s"]
    capacity_ah = capacities(columns, Pack(2.0), call)[DISCHARGE]
    assert capacity_ah.lower == pytest.approx(warm_ah.lower)
    assert capacity_ah.value > 1.05 * warm_ah.value
    assert capacity_ah.upper > 1.15 * warm_ah.value
    assert codes.WARNING_CODE_WEAK_EVIDENCE in warning_codes(call)


def test_a_count_in_deep_cold_is_only_a_lower_bound():
    columns = SimulatedCell().cycle().columns()
    columns["temperature_c"] = 0 * columns["time_s"] - 25
    log, sessions = read(columns, Pack(2.0))
    with pytest.raises(DeclinedError, match="only a lower bound"):
        full_cycle.estimate(log, sessions[-1], Pack(2.0), Call())


def test_a_fast_discharge_that_warms_the_cell_is_judged_by_its_cold_start():
    def from_4_to_40_c(c_rate):
        columns = SimulatedCell(soc=1, step_s=5).rest(10).discharge(c_rate).columns()
        columns["temperature_c"] = np.linspace(4, 40, len(columns["time_s"]))
        return capacities(columns, Pack(2.0))

    assert from_4_to_40_c(1.0)[DISCHARGE].upper > 1.15 * 2.0
    assert not from_4_to_40_c(2.5)


def phosphate_discharge(c_rate, left, rested_v=None):
    """A simulated 2 Ah cell whose voltage falls off its plateau with the share `left` inside."""
    moved = np.linspace(0, 1 - left, 400)
    voltage_v = 3.3 - 0.1 * moved - 0.05 * c_rate + 0.2 * np.exp(-moved / 0.005)
    voltage_v -= (voltage_v[-1] - 2.0) * np.exp((moved - moved[-1]) / 0.02)
    rest = np.arange(1, 11 if rested_v else 1)
    time_s = 3600 * moved / c_rate
    return {
        "time_s": np.r_[-1, time_s, time_s[-1] + 30 * rest],
        "current_a": np.r_[0, np.full(400, -2 * c_rate), 0 * rest],
        "voltage_v": np.r_[3.55, voltage_v, np.full(len(rest), rested_v or 0)],
    }


@pytest.mark.parametrize(("c_rate", "left"), [(0.1, 0), (1, 0), (1, 0.06), (2, 0.03), (2, 0.1)])
def test_the_steep_end_of_iron_phosphate_hides_what_the_rate_left_behind(c_rate, left):
    capacity_ah = capacities(phosphate_discharge(c_rate, left), Pack(2.0))[DISCHARGE]
    assert holds(capacity_ah, 2.0)
    assert capacity_ah.value == pytest.approx(2.0, rel=0.01 if c_rate < 0.2 else 0.05)


def test_a_low_voltage_at_rest_shows_that_little_was_left_behind():
    cut, rested = (capacities(phosphate_discharge(2, 0.02, v), Pack(2.0)) for v in (None, 2.6))
    assert holds(rested[DISCHARGE], 2.0)
    assert rested[DISCHARGE].half_width < 0.6 * cut[DISCHARGE].half_width


def test_a_discharge_from_nearly_full_is_answered_but_labels_no_reference():
    cell = SimulatedCell(soc=0.95).rest().discharge(0.5).rest()
    log, (session,) = read(cell.columns(), Pack(2.0))
    capacity_ah = full_cycle.estimate(log, session, Pack(2.0), Call()).capacity_ah
    assert capacity_ah.value > 1.02 * session.moved_ah
    assert holds(capacity_ah, cell.capacity_ah)
    assert not full_sessions.is_full(log, session, Pack(2.0))


@pytest.mark.parametrize("c_rate", [1.0, 4.0])
@pytest.mark.parametrize("idle_rate", [-0.01, 0.01, 0.03])
def test_a_stray_current_in_the_only_row_of_rest_hides_no_opening_voltage(c_rate, idle_rate):
    cell = SimulatedCell(soc=0.96, resistance_factor=0.8, step_s=5).step(2 * idle_rate)
    assert holds(capacities(cell.discharge(c_rate).columns(), Pack(2.0))[DISCHARGE], 2.0)


def test_a_charge_that_is_switching_off_is_no_rest():
    cell = SimulatedCell(soc=0.5, resistance_factor=3, step_s=5).charge(1.0, until_soc=0.9)
    assert not capacities(cell.step(0.06).discharge(0.5).columns(), Pack(2.0))


@pytest.mark.parametrize(
    ("start", "end", "rows", "reading_v"),
    [(0.6, 0.0, slice(None), 4.19), (1.0, 0.5, slice(-7, None), 2.6)],
    ids=["stuck high", "broken lead"],
)
def test_a_faulty_cell_sensor_feigns_no_end(start, end, rows, reading_v):
    made, pack = string(start=start, end=end), Pack(2.0, 6)
    made.cells_v[2, rows] = reading_v
    log, (session,) = read(made.columns, pack, made.cells_v)
    with pytest.raises(DeclinedError):
        full_cycle.estimate(log, session, pack, Call())


def field_cases(folder):
    pack = Pack(**json.loads((folder / "battery.json").read_text()))
    logs = pd.read_parquet(folder / "cases.parquet").groupby("log")
    for case in pd.read_csv(folder / "cases.csv").itertuples():
        yield logs.get_group(case.log), pack, case.capacity_ah


@pytest.mark.parametrize("name", ["3v_cutoff", "discharge", "lfp_charge", "lfp_drive", "pulsed"])
def test_measured_whole_cycles_of_every_kind_are_answered(data, name):
    answered = []
    for rows, pack, truth_ah in field_cases(data / f"field/whole_{name}"):
        found = capacities(rows, pack).values()
        answered.append(bool(found))
        for each in found:
            assert each.value == pytest.approx(truth_ah, rel=0.05)
            # The pulsed cells' truth stops at 2.7 V, though they ran lower.
            assert name == "pulsed" or holds(each, truth_ah)
    assert np.mean(answered) >= 0.9


@pytest.mark.parametrize("name", ["cold_and_fast", "cold_warming"])
def test_a_cold_and_fast_discharge_is_declined_with_or_without_a_rating(data, name):
    for rows, pack, _ in field_cases(data / "field" / name):
        assert not capacities(rows, pack)
        assert not capacities(rows.drop(columns="temperature_c"), Pack())


def test_a_truly_worn_cell_is_answered(data):
    labels = pd.read_csv(data / "cells/calce/cycles.csv").query("usable and cell == 'CS2_36'")
    label = labels[labels.capacity_ah < 0.3].iloc[0]
    rows = pd.read_parquet(data / "cells/calce/CS2_36.parquet").query(f"cycle == {label.cycle}")
    assert holds(capacities(rows, Pack(1.1))[DISCHARGE], label.capacity_ah)


def test_a_drive_whose_peaks_met_the_cut_off_is_not_whole(data):
    for path in (data / "drive").glob("*_us06.parquet"):
        assert not capacities(pd.read_parquet(path).drop(columns="soc"), Pack(2.9))


@pytest.mark.parametrize(("until_soc", "empty"), [(-1, True), (0.1, False)])
def test_delivers_to_empty_ignores_the_start(until_soc, empty):
    log, (session,) = read(SimulatedCell(soc=0.7).discharge(1, until_soc).columns(), Pack(2.0))
    assert full_sessions.delivers_to_empty(log, session, Pack(2.0)) is empty


@pytest.mark.parametrize("name", ["calce", "nasa", "rwth", "a123", "tongji"])
def test_measured_cycles_pass_and_their_windows_do_not(data, name):
    folder, random = data / "cells" / name, np.random.default_rng(0)
    nominal_ah = json.loads((folder / "set.json").read_text())["nominal_capacity_ah"]
    labels = pd.read_csv(folder / "cycles.csv").query("usable").sample(20, random_state=0)
    accepted = []
    for cell, table in labels.groupby("cell"):
        cycles = pd.read_parquet(folder / f"{cell}.parquet").groupby("cycle")
        for label in table[table.cycle.isin(cycles.groups)].itertuples():
            rows = cycles.get_group(label.cycle)
            accepted.append(DISCHARGE in capacities(rows, Pack(nominal_ah)))
            for cut in random.integers(0, len(rows), 4):
                for window in (rows, rows.iloc[:cut], rows.iloc[cut:]):
                    try:
                        found = capacities(window, Pack(nominal_ah))
                    except CallError:
                        continue
                    for each in found.values():
                        # A cycle cut before its taper is whole if the interval allows for that.
                        error = abs(each.value / label.capacity_ah - 1)
                        assert error < (0.1 if holds(each, label.capacity_ah) else 0.035)
    # The Tongji logs are constant-current charges only.
    assert np.mean(accepted) == 0 if name == "tongji" else np.mean(accepted) >= 0.85


def test_the_last_cycles_of_a_thinned_life_count_without_a_rating(data):
    life = pd.read_parquet(data / "cells/calce/CS2_35.parquet")
    rows = life[life.cycle % 20 == 1]
    answer = direct.estimate(rows[["time_s", "current_a", "voltage_v"]], Pack())
    assert answer.capacity_ah.lower < 0.316 < answer.capacity_ah.upper < 0.4
