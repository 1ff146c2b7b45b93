import numpy as np
import pandas as pd
import pytest

from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge_services.core.call import Call
from cellgauge_services.core.errors import DeclinedError
from cellgauge_services.core.intervals import Interval
from cellgauge_services.methods import current_step
from cellgauge_services.methods.cell_spread import cells
from cellgauge_services.profiles.pack import Pack
from tests.support.cells import SimulatedCell
from tests.support.logs import holds, read, warning_codes

WEAK, AHEAD, RESISTIVE = 3, 7, 9
MODULE = Pack(4.0, 12)


def module():
    """A simulated 12s2p module, charged at constant power from 27 % (Oyarbide et al. 2020)."""
    random = np.random.default_rng(0)
    soh, soc, factor = (random.normal(mean, 0.007, 12) for mean in (0.95, 0.27, 1.0))
    soh[WEAK], soc[AHEAD], factor[RESISTIVE] = 0.82, 0.34, 1.5
    string = [
        SimulatedCell(*state, step_s=10, noise_v=0.001, seed=seed).rest(60)
        for seed, state in enumerate(zip(soh, soc, factor, strict=True))
    ]
    while max(volts := [cell.rows[-1][2] for cell in string]) < 4.2:
        for cell in string:
            cell.step(45 / sum(volts))
    cells_v = np.array([cell.columns()["voltage_v"] for cell in string]).round(3)
    columns = string[0].columns()
    columns |= {"current_a": 2 * columns["current_a"], "voltage_v": cells_v.sum(axis=0)}
    return columns, cells_v, string


def estimate(columns, cells_v, pack, capacity_ah, call=None):
    log, sessions = read(columns, pack, cells_v)
    capacity = capacity_ah and Interval.around(capacity_ah, 0.03 * capacity_ah)
    resistance = Call().attempt(current_step.estimate, log, pack, Call())
    resistance = None if isinstance(resistance, DeclinedError) else resistance
    return cells.estimate_cells(log, sessions, pack, call or Call(), capacity, resistance)


def test_a_module_s_weak_cell_is_told_from_its_imbalanced_and_resistive_ones():
    columns, cells_v, string = module()
    answers = estimate(columns, cells_v, MODULE, 2 * string[WEAK].capacity_ah)
    for answer, cell in zip(answers, string, strict=True):
        assert answer.capacity_ah.value == pytest.approx(2 * cell.capacity_ah, rel=0.015)
        assert holds(answer.capacity_ah, 2 * cell.capacity_ah)
        assert holds(answer.resistance.ohm, cell.resistance_ohm / 2)
        assert answer.resistance.pulse_duration_s == 10
    assert np.argmax([answer.resistance.ohm.value for answer in answers]) == RESISTIVE


def test_without_the_pack_s_capacity_only_resistances_are_given():
    columns, cells_v, _ = module()
    call = Call()
    answers = estimate(columns, cells_v, MODULE, None, call)
    assert all(answer.capacity_ah is None and answer.resistance for answer in answers)
    assert codes.WARNING_CODE_RESULT_UNAVAILABLE in warning_codes(call)


def test_a_dead_or_stuck_sensor_spoils_only_its_own_cell():
    columns, cells_v, _ = module()
    cells_v[0], cells_v[1], cells_v[2, ::5] = np.nan, 3.8, np.nan
    answers = estimate(columns, cells_v, MODULE, 3.3)
    assert [answer.capacity_ah is None for answer in answers] == [True] * 2 + [False] * 10
    assert answers[0].resistance is answers[1].resistance is None


def test_imbalance_from_extremes_and_from_every_cell():
    columns, cells_v, _ = module()
    extremes = {
        "cell_voltage_min_v": cells_v.min(axis=0),
        "cell_voltage_max_v": cells_v.max(axis=0),
    }
    found = cells.imbalance(read(columns, MODULE, cells_v)[0], MODULE)
    assert found == cells.imbalance(read(columns | extremes, MODULE)[0], MODULE)
    assert found.typical_spread_v == pytest.approx(np.median(np.ptp(cells_v, axis=0)), abs=0.001)
    assert found.rest_spread_v == pytest.approx(np.ptp(cells_v[:, 0]), abs=0.004)
    assert found.high_spread_v > found.typical_spread_v
    assert cells.imbalance(read(columns, MODULE)[0], MODULE) is None


def test_a_string_assembled_from_measured_cells(data):
    folder, random = data / "cells/tongji", np.random.default_rng(0)
    labels = pd.read_csv(folder / "cycles.csv").query("usable").groupby("cell")
    chosen = pd.concat([labels.nth(3).iloc[:7], labels.nth(-1).nsmallest(1, "capacity_ah")])
    time_s, cells_v = np.arange(0, 2700, 15.0), []
    for label in chosen.itertuples():
        rows = pd.read_parquet(folder / f"{label.cell}.parquet").query(f"cycle == {label.cycle}")
        start_s = rows.time_s.iloc[0] + random.normal(0.27, 0.02) * np.ptp(rows.time_s)
        cells_v.append(np.interp(start_s + time_s, rows.time_s, rows.voltage_v))
    columns = {"time_s": time_s, "current_a": 0 * time_s + 1.75, "voltage_v": np.sum(cells_v, 0)}
    answers = estimate(columns, cells_v, Pack(2.85, 8), chosen.capacity_ah.min())
    assert np.argmin([answer.capacity_ah.value for answer in answers]) == 7
    assert all(map(holds, (answer.capacity_ah for answer in answers), chosen.capacity_ah))
