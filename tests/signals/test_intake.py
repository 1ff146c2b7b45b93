import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge.v1.telemetry_pb2 import Telemetry
from cellgauge_services.core.call import Call
from cellgauge_services.core.errors import CallError, InvalidInputError, LimitError
from cellgauge_services.core.limits import Limits
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.signals.intake import read_log
from tests.support.cells import NOMINAL_AH, SimulatedCell

CLEAN = SimulatedCell(soc=0.1).charge(until_soc=0.8).columns()
COUNT = len(CLEAN["time_s"])
MIDDLE = COUNT // 2


def read(columns, call=None, **options):
    call = call or Call()
    log = read_log(Telemetry(**columns), Pack(NOMINAL_AH, 1), call, **options)
    return log, {code for code, _ in call.notes.warnings}


def changed(name, rows, value):
    values = CLEAN[name].copy()
    values[rows] = value
    return {**CLEAN, name: values}


def picked(rows):
    return {name: values[rows] for name, values in CLEAN.items()}


def test_a_whole_clean_cycle_needs_no_repair():
    cell = SimulatedCell().cycle()
    log, warnings = read(cell.columns())
    assert not warnings
    assert log.charge_ah.max() == pytest.approx(cell.capacity_ah, rel=0.01)


@pytest.mark.parametrize(
    ("columns", "code"),
    [
        (picked(slice(None, None, -1)), codes.WARNING_CODE_ROWS_SORTED),
        (picked(np.r_[:20, 30:COUNT, 20:30]), codes.WARNING_CODE_ROWS_SORTED),
        (picked(np.r_[MIDDLE:COUNT, :MIDDLE]), codes.WARNING_CODE_ROWS_SORTED),
        (picked(np.r_[0:COUNT:2, 1:COUNT:2]), codes.WARNING_CODE_ROWS_SORTED),
        (picked(np.sort(np.r_[:COUNT, 0:COUNT:7])), codes.WARNING_CODE_REPEATS_MERGED),
        (changed("voltage_v", MIDDLE, np.nan), codes.WARNING_CODE_MISSING_DROPPED),
        (changed("time_s", MIDDLE, np.nan), codes.WARNING_CODE_MISSING_DROPPED),
        (changed("voltage_v", MIDDLE, 0), codes.WARNING_CODE_MARKERS_DROPPED),
        (changed("voltage_v", [3, 4, 5], 65535), codes.WARNING_CODE_MARKERS_DROPPED),
        (changed("current_a", MIDDLE, 65535), codes.WARNING_CODE_MARKERS_DROPPED),
        (changed("voltage_v", MIDDLE, 4.1), codes.WARNING_CODE_SPIKES_DROPPED),
        (changed("voltage_v", [MIDDLE, MIDDLE + 1], 3.2), codes.WARNING_CODE_SPIKES_DROPPED),
        (changed("current_a", slice(MIDDLE, MIDDLE + 3), 0), codes.WARNING_CODE_SPIKES_DROPPED),
        (changed("time_s", MIDDLE, 3e8), codes.WARNING_CODE_SPIKES_DROPPED),
        (changed("current_a", MIDDLE, -0.002), codes.WARNING_CODE_SPIKES_DROPPED),
    ],
)
def test_a_fault_is_repaired_and_reported(columns, code):
    log, warnings = read(columns)
    assert warnings == {code}
    assert log.charge_ah[-1] == pytest.approx(read(CLEAN)[0].charge_ah[-1])
    assert np.all(np.diff(log.time_s) > 0)
    assert np.array_equal(log.voltage_v, np.asarray(columns["voltage_v"])[log.source_rows])


def test_a_spike_in_the_last_sample_is_dropped():
    log, warnings = read(changed("voltage_v", -1, 3.5))
    assert warnings == {codes.WARNING_CODE_SPIKES_DROPPED}
    assert len(log) == COUNT - 1


@given(st.permutations(range(COUNT)))
def test_rows_in_any_order_give_the_clean_log(order):
    assert np.array_equal(read(picked(np.array(order)))[0].voltage_v, CLEAN["voltage_v"])


@pytest.mark.parametrize("origin", [0.0, 1.79e9])
def test_a_clock_that_restarts_is_cut_and_not_interleaved(origin):
    time_s = CLEAN["time_s"] + origin
    time_s[MIDDLE:] -= time_s[MIDDLE]
    log, warnings = read({**CLEAN, "time_s": time_s})
    assert codes.WARNING_CODE_CLOCK_RESTARTED in warnings
    assert np.array_equal(log.voltage_v, CLEAN["voltage_v"])
    assert list(np.flatnonzero(log.gap_before)) == [0, MIDDLE]


def test_no_charge_is_counted_across_a_gap():
    columns = changed("current_a", slice(MIDDLE, None), 0.4)
    columns["time_s"] = columns["time_s"] + 1800 * (np.arange(COUNT) >= MIDDLE)
    log, warnings = read(columns)
    assert warnings == {codes.WARNING_CODE_GAP_CUT}
    assert log.charge_ah[MIDDLE] == log.charge_ah[MIDDLE - 1]


def test_a_sparsely_logged_cv_phase_is_no_gap():
    dense = SimulatedCell(soc=0.5, resistance_factor=6, noise_v=0).charge().columns()
    held = np.flatnonzero(dense["current_a"] < 0.99)
    sparse = np.r_[: held[0], held[np.unique(np.geomspace(1, len(held), 9).astype(int)) - 1]]
    log, warnings = read({name: values[sparse] for name, values in dense.items()})
    assert np.diff(log.time_s).max() > 900
    assert not warnings
    assert log.charge_ah[-1] == pytest.approx(read(dense)[0].charge_ah[-1], rel=0.01)


@pytest.mark.parametrize(
    ("name", "values", "field"),
    [
        ("voltage_v", CLEAN["voltage_v"] * 1000, "telemetry.voltage_v"),
        ("voltage_v", CLEAN["voltage_v"] * 96, "battery.series_cell_count"),
        ("voltage_v", CLEAN["voltage_v"][1:], "telemetry.voltage_v"),
        ("voltage_v", CLEAN["voltage_v"] * np.nan, "telemetry.voltage_v"),
        ("current_a", CLEAN["current_a"] * 1000, "telemetry.current_a"),
        ("current_a", CLEAN["current_a"] * 40, "telemetry.current_a"),
        ("current_a", -CLEAN["current_a"], "telemetry.current_a"),
        ("time_s", CLEAN["time_s"] * 1000 + 1.79e12, "telemetry.time_s"),
        ("time_s", CLEAN["time_s"] * 0, "telemetry.time_s"),
        ("temperature_c", np.full(COUNT, 298.15), "telemetry.temperature_c"),
        ("soc", np.linspace(10, 80, COUNT), "telemetry.soc"),
        ("cell_voltage_min_v", CLEAN["voltage_v"] * 1000, "telemetry.cell_voltage_min_v"),
    ],
)
def test_a_wrong_column_is_refused_by_name(name, values, field):
    with pytest.raises(InvalidInputError) as refusal:
        read({**CLEAN, name: values})
    assert refusal.value.field == field


def test_milliseconds_from_zero_are_refused():
    with pytest.raises(InvalidInputError, match="time_s is in seconds"):
        read({**CLEAN, "time_s": CLEAN["time_s"] * 1000})


def test_markers_in_slow_signals_become_missing_and_keep_their_rows():
    temperature, soc = np.full(COUNT, 25.0), np.linspace(0.3, 0.8, COUNT)
    temperature[[0, 5, 9]] = -40, 255, 0
    soc[20:24] = 0
    log, _ = read({**CLEAN, "temperature_c": temperature, "soc": soc})
    assert len(log) == COUNT
    assert list(np.flatnonzero(np.isnan(log.temperature_c))) == [0, 5, 9]
    assert list(np.flatnonzero(np.isnan(log.soc))) == [20, 21, 22, 23]


def test_a_real_pause_is_kept():
    cell = SimulatedCell(soc=0.3).charge(until_soc=0.4).rest(90).charge(until_soc=0.5)
    assert not read(cell.columns())[1]


def test_current_and_voltage_on_alternate_rows_are_joined():
    columns = changed("voltage_v", slice(1, None, 2), np.nan)
    columns["current_a"] = np.where(np.arange(COUNT) % 2, CLEAN["current_a"], np.nan)
    log, warnings = read(columns)
    assert codes.WARNING_CODE_SIGNALS_ALIGNED in warnings
    assert log.voltage_v == pytest.approx(CLEAN["voltage_v"][log.source_rows], abs=0.005)


def test_power_stands_in_for_current():
    columns = {**CLEAN, "power_w": CLEAN["current_a"] * CLEAN["voltage_v"], "current_a": []}
    assert read(columns)[0].current_a == pytest.approx(CLEAN["current_a"])


def test_the_sample_limit_holds():
    with pytest.raises(LimitError):
        read(CLEAN, Call(Limits(samples=COUNT - 1)))


COLUMN = st.lists(st.floats() | st.floats(0, 5), min_size=6, max_size=6)
NAMES = ("current_a", "voltage_v", "soc", "temperature_c", "power_w", "energy_wh")


@given(st.fixed_dictionaries({"time_s": COLUMN}, optional=dict.fromkeys(NAMES, COLUMN)))
def test_any_table_is_refused_or_comes_out_finite(columns):
    try:
        log, _ = read(columns, needs=())
    except CallError as refusal:
        field = refusal.field
    else:
        field = "telemetry"
        assert np.isfinite(np.r_[log.time_s, log.current_a, log.voltage_v, log.charge_ah]).all()
    assert field.startswith(("telemetry", "battery"))
