import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cellgauge import DeclinedError, InvalidArgumentError, to_telemetry
from cellgauge.ocpp import Collector, read_transactions
from tests.support.ocpp import REGISTER, START_S, codes, dc, meter, only, stamp, start, stop


def test_the_collector_returns_a_transaction_when_it_ends_and_when_it_grows():
    collector = Collector()
    assert collector.add(json.dumps(start()), "A") is None
    assert collector.add(meter(60, dc(1)), "A") is None
    ended = collector.add(stop(180, 8000), "A")
    assert (ended.id, ended.station, ended.connector, ended.ended) == ("7", "A", "1", True)
    assert ended.columns["energy_wh"].tolist() == [5000, 6000, 8000]
    assert collector.add(stop(180, 8000), "A") is None
    assert len(collector.add(meter(120, dc(2)), "A").columns["time_s"]) == 4


@pytest.mark.parametrize("with_replies", [False, True])
def test_connectors_are_kept_apart(with_replies):
    frames = [start(message="a"), start(connector=2, meter_wh=90_000, message="b")]
    frames += [[3, "b", {"transactionId": 8}], [3, "a", {"transactionId": 7}]] * with_replies
    frames += [
        meter(60, dc(1, register=91_000), 2, 8),
        meter(60, dc(1)),
        meter(60, {REGISTER: 1}, 0, None),
    ]
    found = {t.id: t.columns["energy_wh"].tolist() for t in read_transactions(frames)}
    assert found == {"7": [5000, 6000], "8": [90_000, 91_000]}


def test_an_id_that_is_used_again_is_a_new_transaction():
    frames = [f for t in (0, 9000) for f in (start(t), meter(t + 60, dc(1)), stop(t + 60, 6000))]
    assert [len(t.columns["time_s"]) for t in read_transactions(frames)] == [2, 2]


def test_memory_is_bounded():
    collector = Collector(max_transactions=5, max_readings=30, max_transaction_readings=10)
    for number in range(200):
        collector.add(start(message=str(number)), f"station {number}")
        for minute in range(number % 5):
            collector.add(meter(60 * minute, dc(minute)), f"station {number}")
    held = collector.transactions()
    assert [t.station for t in held] == [f"station {number}" for number in range(197, 200)]
    assert "INPUT_SKIPPED" in codes(held[-1])
    indexes = (collector._by_id, collector._by_start_message, collector._by_connector)
    assert [len(index) for index in indexes] == [3, 3, 3]


@pytest.mark.parametrize(
    ("registers", "code"),
    [
        ([5000, 6000, 0, 8000, 9000], "COUNTER_REPAIRED"),
        ([5000, 6000, 9e6, 8000, 9000], "COUNTER_REPAIRED"),
        ([5000, 6000, 100, 1100, 2100], "COUNTER_REPAIRED"),
        ([5000, 6000, 4_007_000, 4_008_000, 4_009_000], "COUNTER_REPAIRED"),
        ([5, 6, 7, 8, 9], "UNIT_CORRECTED"),
        ([5e6, 6e6, 7e6, 8e6, 9e6], "UNIT_CORRECTED"),
    ],
)
@pytest.mark.parametrize("with_power", [False, True])
def test_a_faulty_register_is_mended(registers, code, with_power):
    samples = [
        dc(n, register=wh) if with_power else {REGISTER: wh, "SoC": 30 + n}
        for n, wh in enumerate(registers)
    ]
    transaction = only(meter(60 * minute, values) for minute, values in enumerate(samples))
    np.testing.assert_allclose(transaction.columns["energy_wh"], [5000, 6000, 7000, 8000, 9000])
    assert code in codes(transaction)


def test_a_start_on_another_scale_than_the_register_is_left_out():
    transaction = only(
        [start(meter_wh=0), *(meter(60 * n, dc(n, register=9e6 + 1000 * n)) for n in (1, 2, 3))]
    )
    assert np.nanmin(transaction.columns["energy_wh"]) == 9_001_000


def test_a_zoneless_charger_between_a_zoned_start_and_stop():
    frames = [meter(stamp(60 * minute - 5 * 3600)[:19], dc(minute)) for minute in (1, 2)]
    transaction = only([start(), *frames, stop(180, 8000)])
    assert (transaction.columns["time_s"] - START_S).tolist() == [0, 60, 120, 180]


def test_export_is_negative_and_intervals_add_up():
    values = {"Current.Import": 0, "Current.Export": 20, "Voltage": 400, "SoC": 50}
    assert only([meter(0, values)]).columns["current_a"].tolist() == [-20]
    intervals = [meter(60 * n, {"Energy.Active.Import.Interval": 900, "SoC": 50}) for n in range(3)]
    assert np.diff(only(intervals).columns["energy_wh"]).tolist() == [900, 900]


@pytest.mark.parametrize(
    ("sample", "is_ac"),
    [
        (lambda n: {"Voltage": {"value": 230, "phase": "L1-N"}, "SoC": 30 + 5 * n}, True),
        (lambda n: {REGISTER: 100 * n}, True),
        (lambda n: {"Voltage": 230 + n, "Current.Import": 16, "SoC": 30 + 5 * n}, False),
        (lambda n: {"Voltage": {"value": 380 + n, "phase": "L1"}, "SoC": 30 + 5 * n}, False),
        (lambda n: dc(n, Voltage={"value": 230, "phase": "L2", "location": "Inlet"}), False),
    ],
)
def test_ac_sessions_without_both_soc_and_energy_are_declined(sample, is_ac):
    transaction = only(meter(60 * minute, sample(minute)) for minute in range(5))
    assert ("AC session" in (transaction.declined or "")) == is_ac
    assert bool(transaction.columns) != is_ac


ANYTHING = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: (
        st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=3), inner, max_size=2)
    ),
    max_leaves=3,
)
VALUES = st.dictionaries(
    st.sampled_from([REGISTER, "Voltage", "Current.Import", "SoC", "Power.Active.Import"]),
    st.fixed_dictionaries({"value": st.integers(-1, 500) | ANYTHING}, optional={"unit": ANYTHING}),
)
TIMES = st.integers(0, 600) | st.sampled_from([-START_S, "", "0001-01-01T00:00:00+14:00"])


@given(
    st.lists(
        st.builds(meter, TIMES, VALUES)
        | st.tuples(st.just(2), ANYTHING, st.just("StopTransaction"), ANYTHING)
        | ANYTHING
    )
)
def test_any_frames_give_sound_columns(frames):
    for transaction in read_transactions(frames):
        assert bool(transaction.columns) != bool(transaction.declined)
        assert (np.diff(transaction.columns.get("time_s", [])) > 0).all()
        assert not any(np.isinf(values).any() for values in transaction.columns.values())


@pytest.fixture
def sample(data):
    return lambda number: only(json.loads(next(data.glob(f"ocpp/0{number}_*")).read_text()))


def test_both_versions_give_the_same_charge(sample):
    old, new = sample(1).columns, sample(6).columns
    assert (len(old["time_s"]), np.ptp(old["time_s"])) == (90, 2670)
    assert old["soc"][[0, -1]] == pytest.approx([0.2, 0.89])
    for name, values in new.items():
        np.testing.assert_allclose(values, old[name], rtol=1e-12)


def test_the_faulty_samples(sample):
    assert set(sample(2).columns) == {"time_s", "energy_wh", "soc"}
    assert all("AC session" in sample(number).declined for number in (3, 7))
    assert sample(4).columns["energy_wh"].tolist() == list(range(5000, 7401, 300))
    assert np.diff(sample(4).columns["time_s"]).tolist() == [30] * 8
    assert codes(sample(4)) >= {
        "TIME_REPAIRED",
        "COUNTER_REPAIRED",
        "ROWS_SORTED",
        "REPEATS_MERGED",
    }
    assert sample(5).columns["energy_wh"].tolist() == [120_000, 141_250]
    assert codes(sample(5)) == {"UNREADABLE_DROPPED"}
    assert codes(sample(8)) >= {
        "MISSING_DROPPED",
        "MARKERS_DROPPED",
        "UNIT_CORRECTED",
        "LABEL_CORRECTED",
    }
    assert "temperature_c" not in sample(8).columns


def test_a_transaction_is_a_log_unless_it_is_declined():
    transaction = only([meter(60 * minute, dc(minute)) for minute in range(5)])
    assert to_telemetry(transaction) == to_telemetry(
        transaction.columns, meter_location="dc_outlet"
    )
    with pytest.raises(DeclinedError, match="an AC session"):
        to_telemetry(replace(transaction, declined="this is an AC session"))


def test_a_files_unparsed_text_is_refused():
    with pytest.raises(InvalidArgumentError, match=r"json\.loads"):
        read_transactions(json.dumps([meter(0, dc(0))]))
