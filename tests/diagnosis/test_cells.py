"""`DiagnoseCells` through the gateway, on simulated packs and on real cars."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cellgauge import FindingKind, FindingTrend
from cellgauge.v1.diagnosis_service_pb2 import DiagnoseCellsRequest
from tests.support.estimates import capacity, declined, refused, warned
from tests.support.methods import holds
from tests.support.packs import NOMINAL_AH, SimulatedPack
from tests.support.stack import call_rpc
from tests.support.vans import DAY_S, FIRST_DAY_S, assess

RATED = {"nominal_capacity_ah": NOMINAL_AH}
GROWING, STEADY = FindingTrend.FINDING_TREND_GROWING, FindingTrend.FINDING_TREND_STEADY


def diagnose(channel, telemetry, battery=RATED):
    return call_rpc(channel, DiagnoseCellsRequest(battery=battery, telemetry=telemetry))


def names(kinds):
    return {FindingKind.Name(kind).removeprefix("FINDING_KIND_") for kind in kinds}


def found(answer):
    return [(finding.cell_id, *names([finding.kind])) for finding in answer.findings]


@pytest.mark.parametrize("without", [(), ("soc",), ("voltage_v",)])
def test_four_faults_in_one_pack_are_told_apart_and_sized(channel, without):
    pack = SimulatedPack(
        leaks={4: 0.005}, low_capacity={9: 0.12}, low_charge={20: 0.06}, high_resistance={30: 0.7}
    )
    answer = diagnose(channel, pack.telemetry(without=without))
    assert found(answer) == [
        ("5", "SELF_DISCHARGE"),
        ("10", "LOW_CAPACITY"),
        ("31", "HIGH_RESISTANCE"),
        ("21", "LOW_CHARGE"),
    ]
    truths = pack.lags[4], 0.12, 0.7, pack.lags[20]
    assert all(holds(f.size, truth) for f, truth in zip(answer.findings, truths, strict=True))
    leak, *others = answer.findings
    assert (leak.onset_time_s - FIRST_DAY_S) / DAY_S == pytest.approx(8, abs=2)
    assert holds(leak.growth_per_day, 0.005)
    assert leak.trend == GROWING
    assert "short" in leak.advice
    assert all(f.trend == STEADY and "onset_time_s" not in f for f in others)
    assert answer.weakest_cell_id == "5"


def test_a_leak_that_has_stopped_is_not_growing(channel):
    pack = SimulatedPack(leaks={4: 0.012}, leak_days=(4, 10))
    (leak,) = diagnose(channel, pack.telemetry()).findings
    assert (names([leak.kind]), leak.trend) == ({"SELF_DISCHARGE"}, STEADY)


@pytest.mark.parametrize("options", [{}, {"positive": "lfp"}, {"days": 1}, {"count": 6}])
def test_sound_packs_with_busbars_and_late_readings_raise_few_alarms(channel, options):
    packs = (SimulatedPack(seed, **{"days": 8, **options}) for seed in range(25))
    assert sum(bool(diagnose(channel, pack.telemetry()).findings) for pack in packs) <= 1


@pytest.mark.parametrize("seed", range(3))
def test_two_cells_that_lie_apart_are_named_though_their_lag_is_small(channel, seed):
    """They lie about 30 and 35 mV low, and the next two 14 mV, on a curve that is steep."""
    lags = {10: 0.038, 50: 0.042, 20: 0.015, 70: 0.015}
    pack = SimulatedPack(seed, count=87, days=8, spread=0.5, busbar=0, low_charge=lags)
    pack.columns["soc"] = 1 - 0.7 * (1 - pack.columns["soc"])
    assert {cell for cell, _ in found(diagnose(channel, pack.telemetry()))} == {"11", "51"}


def test_a_leaking_module_is_one_finding(channel):
    pack = SimulatedPack(leaks=dict.fromkeys(range(12, 24), 0.005))
    answer = diagnose(channel, pack.telemetry())
    assert found(answer) == [("", "SELF_DISCHARGE")]
    assert answer.findings[0].group_cell_ids == [str(cell) for cell in range(13, 25)]
    assert not answer.weakest_cell_id


def loose_wire(cells_v, rows):
    jumps_v = 0.15 * (np.random.default_rng(0).random(cells_v[7, rows].shape) < 0.1)
    cells_v[7, rows] -= jumps_v
    cells_v[8, rows] += jumps_v


SENSOR_FAULTS = {
    "missing": lambda cells_v, rows: cells_v[7, rows].fill(np.nan),
    "zero": lambda cells_v, rows: cells_v[7, rows].fill(0),
    "stuck": lambda cells_v, rows: cells_v[7, rows].fill(3.7),
    "loose": loose_wire,
}


@pytest.mark.parametrize("rows", [slice(None), slice(2500, None)], ids=["always", "later"])
@pytest.mark.parametrize("fault", SENSOR_FAULTS)
def test_a_bad_sense_wire_is_no_fault_of_the_cell(channel, fault, rows):
    pack = SimulatedPack(low_charge={30: 0.06})
    SENSOR_FAULTS[fault](pack.cells_v, rows)
    answer = diagnose(channel, pack.telemetry(without=("voltage_v",)))
    wires = [("8", "SENSOR_FAULT"), *[("9", "SENSOR_FAULT")] * (fault == "loose")]
    assert sorted(found(answer)) == [("31", "LOW_CHARGE"), *wires]
    assert answer.weakest_cell_id == "31"
    assert ("onset_time_s" in answer.findings[0]) == bool(rows.start)


def test_an_offset_channel_is_a_sensor_fault(channel):
    pack = SimulatedPack()
    pack.cells_v[7] -= 0.04
    answer = diagnose(channel, pack.telemetry())
    assert found(answer) == [("8", "SENSOR_FAULT")]
    assert "mV too low" in answer.findings[0].description


def test_the_extremes_alone_show_a_growing_spread(channel):
    pack = SimulatedPack(days=40, leaks={4: 0.004}, leak_days=(15, np.inf))
    answer = diagnose(channel, pack.telemetry(each_cell=False))
    assert found(answer) == [("", "GROWING_SPREAD")]
    assert holds(answer.findings[0].size, np.ptp(pack.lags))
    calm = diagnose(channel, SimulatedPack(days=40).telemetry(each_cell=False))
    assert (found(calm), names(calm.checked_kinds)) == ([], {"GROWING_SPREAD"})
    assert "week" in declined(diagnose, channel, SimulatedPack(days=3).telemetry(each_cell=False))


def test_one_day_says_that_it_cannot_rule_out_a_leak(channel):
    answer = diagnose(channel, SimulatedPack(days=1, low_charge={3: 0.07}).telemetry())
    assert found(answer) == [("4", "LOW_CHARGE")]
    assert "SELF_DISCHARGE" in names(answer.findings[0].other_possible_kinds)
    assert "SELF_DISCHARGE" not in names(answer.checked_kinds)
    assert "WEAK_EVIDENCE" in warned(answer)


def test_logs_that_cannot_tell_say_why(channel):
    pack = SimulatedPack(count=6, days=2)
    assert "cell_voltages: is required" in refused(diagnose, channel, pack.columns)
    assert "current_a" in declined(diagnose, channel, pack.telemetry(without=("current_a",)))
    pack.cells_v[:] = np.nan
    for without in ((), ("voltage_v",)):
        assert "no valid value" in refused(diagnose, channel, pack.telemetry(without=without))
    parked = {"time_s": 30.0 * np.arange(99), "current_a": np.zeros(99), "soc": np.full(99, 0.5)}
    cells = [{"voltage_v": np.full(99, 3.7)}] * 6
    assert "too little" in declined(diagnose, channel, parked | {"cell_voltages": cells})


@settings(max_examples=12)
@given(
    cell=st.integers(0, 11),
    shift_s=st.floats(-1e9, 1e9),
    scale=st.floats(0.02, 5),
    step=st.integers(1, 4),
)
def test_the_finding_follows_its_cell_whatever_the_clock_size_or_sampling(
    channel, cell, shift_s, scale, step
):
    pack = SimulatedPack(count=12, days=6, low_capacity={cell: 0.14})
    pack.columns = {name: values[::step] for name, values in pack.columns.items()}
    pack.cells_v = pack.cells_v[:, ::step]
    pack.columns["time_s"] += shift_s
    pack.columns["current_a"] *= scale
    answer = diagnose(channel, pack.telemetry(), {"nominal_capacity_ah": scale * NOMINAL_AH})
    assert found(answer) == [(str(cell + 1), "LOW_CAPACITY")]


def test_capacity_and_assessment_give_the_same_findings(channel):
    telemetry = SimulatedPack(count=12, leaks={4: 0.005}, low_capacity={9: 0.12}).telemetry()
    alone, estimate = diagnose(channel, telemetry), capacity(channel, RATED, telemetry)
    assert estimate.findings == alone.findings
    assert estimate.weakest_cell_id == alone.weakest_cell_id == "5"
    assert assess(channel, telemetry, battery=RATED).findings == alone.findings


def test_a_record_keeps_a_leak_until_a_log_clears_it(channel):
    def later(day, **faults):
        telemetry = SimulatedPack(count=12, days=1, **faults).telemetry()
        return telemetry | {"time_s": telemetry["time_s"] + day * DAY_S}

    answer = assess(channel, SimulatedPack(count=12, leaks={4: 0.005}).telemetry(), battery=RATED)
    for telemetry in (None, later(21, low_charge={4: 0.07}), later(22) | {"cell_voltages": []}):
        answer = assess(channel, telemetry, answer, RATED)
        assert found(answer) == [("5", "SELF_DISCHARGE")]
    assert not assess(channel, later(23), answer, RATED).findings


@pytest.mark.parametrize("is_sent", [True, False])
def test_a_log_that_cannot_read_a_cell_does_not_clear_its_leak(channel, is_sent):
    answer = assess(channel, SimulatedPack(count=12, leaks={4: 0.005}).telemetry(), battery=RATED)
    later = SimulatedPack(count=12, days=1).telemetry()
    later["time_s"] = later["time_s"] + 23 * DAY_S
    cells = [cell | {"id": str(at)} for at, cell in enumerate(later["cell_voltages"], 1)]
    cells[4:5] = [{"id": "5", "voltage_v": np.zeros(len(later["time_s"]))}] * is_sent
    answer = assess(channel, later | {"cell_voltages": cells}, answer, RATED)
    assert ("5", "SELF_DISCHARGE") in found(answer)


def test_the_sinking_cell_of_a_real_car(channel, data):
    log = pd.read_parquet(data / "packs/car2.parquet")
    cells = [{"voltage_v": log.pop(name)} for name in log.filter(regex=r"^cell_\d")]
    answer = diagnose(channel, log.to_dict("list") | {"cell_voltages": cells}, {})
    assert [each for each in found(answer) if each[0]] == [("82", "SELF_DISCHARGE")]
    assert (answer.findings[0].onset_time_s - log.time_s[0]) / DAY_S == pytest.approx(82, abs=10)


def test_that_cell_is_named_in_a_week_when_it_only_lies_low(channel, data):
    log = pd.read_parquet(data / "packs/car2.parquet")
    log = log[log.time_s < log.time_s[0] + 7 * DAY_S]
    cells = [{"voltage_v": log.pop(name)} for name in log.filter(regex=r"^cell_\d")]
    answer = diagnose(channel, log.to_dict("list") | {"cell_voltages": cells}, {})
    assert {cell for cell, _ in found(answer)} == {"82"}
