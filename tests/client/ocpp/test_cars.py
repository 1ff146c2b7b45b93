"""Whose readings they are: cars under one id are parted, and one car under two ids is joined."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cellgauge.ocpp import Collector, read_transactions
from tests.support.ocpp import REGISTER, charge, codes, event, meter, metered, only, start, stop

WITHOUT = [(), (REGISTER,), ("Voltage", "Current.Import")]


def without(names, samples):
    return [(t, {k: value for k, value in v.items() if k not in names}) for t, v in samples]


def first_socs(frames):
    return [round(100 * np.nanmin(t.columns["soc"])) for t in read_transactions(frames)]


@pytest.mark.parametrize("names", WITHOUT)
@pytest.mark.parametrize("frame", [meter, event])
@pytest.mark.parametrize(
    ("pause_s", "second_soc"),
    [(60, 20), (60, 75), (240, 45), (1800, 62), (10_800, 53), (10_800, 70), (3e6, 20)],
)
def test_two_cars_under_one_id_are_parted(names, frame, pause_s, second_soc):
    second = charge(second_soc, 12, 1200 + pause_s, first_wh=25_000)
    frames = [frame(t, v) for t, v in without(names, [*charge(20, 20), *second])]
    assert first_socs(frames) == [20, second_soc]
    assert all("TRANSACTION_SPLIT" in codes(t) for t in read_transactions(frames))


@given(st.integers(1, 12), st.integers(1, 30), st.integers(1, 25), st.sampled_from([1, 6]))
def test_one_charge_stays_whole_however_it_is_sampled(step, first_lost, lost, slowness):
    samples = list(charge(10, 50))
    del samples[first_lost : first_lost + min(lost, 45 - first_lost)]
    assert first_socs(meter(slowness * t, v) for t, v in samples[::step]) == [10]


def test_a_gap_that_is_bridged_is_reported():
    transaction = only(metered(sample for sample in charge() if not 600 < sample[0] < 1500))
    assert "TRANSACTION_JOINED" in codes(transaction)


def test_a_long_pause_between_a_start_and_its_stop_is_one_car():
    frames = metered((t + 20_000 * (t > 1200), v) for t, v in charge())
    assert first_socs([start(), *frames, stop(22_400, 45_000)]) == [20]


@pytest.mark.parametrize("minutes", [[0], [0, 1], [15], [30]])
def test_a_stale_soc_is_no_other_car(minutes):
    transaction = only(
        meter(t, v | {"SoC": 99} if t / 60 in minutes else v) for t, v in charge(20, 30)
    )
    assert np.nanmax(transaction.columns["soc"]) < 0.9
    assert "SPIKES_DROPPED" in codes(transaction)


def test_one_id_on_two_connectors_at_once():
    left = metered(charge(20, 20), connector=1)
    right = metered(charge(50, 20, first_wh=90_000), connector=2)
    frames = [frame for pair in zip(left, right, strict=True) for frame in pair]
    found = read_transactions([*frames, stop(1210, 25_100), stop(1210, 110_100)])
    assert [(t.connector, t.ended, t.columns["energy_wh"][-1]) for t in found] == [
        ("1", True, 25_100),
        ("2", True, 110_100),
    ]


@pytest.mark.parametrize("offset_s", [0, 20])
def test_chargers_that_cannot_be_told_apart_are_declined(offset_s):
    pairs = zip(charge(20, 20), charge(50, 20, offset_s, first_wh=90_000), strict=True)
    assert "name the station" in only(metered(s for pair in pairs for s in pair)).declined


def test_a_collector_returns_each_car_once_though_the_id_never_changes():
    frames = [*metered(charge(20, 20)), stop(1200, 25_000)]
    frames += [*metered(charge(55, 20, 1500, 25_000)), stop(2700, 45_000)]
    ended = list(filter(None, map(Collector().add, frames)))
    assert [t.columns["soc"][0] for t in ended] == pytest.approx([0.2, 0.55])


@pytest.mark.parametrize("names", WITHOUT)
@pytest.mark.parametrize("changes_s", [0, 60, 1200, 2401])
def test_an_id_that_changes_is_joined(names, changes_s):
    samples = without(names, charge())
    frames = [meter(t, v, transaction=7 if t < changes_s else -16) for t, v in samples]
    reply = [3, "s", {"transactionId": 7}]
    ends = stop(2400, 45_000, -16 if REGISTER not in names or changes_s < 2400 else 7)
    transaction = only([start(), reply, *frames, ends])
    assert (transaction.id, transaction.ended, len(transaction.columns["soc"])) == ("7", True, 41)


@pytest.mark.parametrize("evse", [1, None])
def test_an_id_that_changes_with_every_event(evse):
    frames = [event(t, v, transaction=f"id{t}", evse=evse if t else 1) for t, v in charge()]
    assert len(only(frames).columns["soc"]) == 41
    assert "TRANSACTION_JOINED" in codes(only(frames))


@pytest.mark.parametrize(
    ("soc", "start_s", "connector"), [(30, 1260, 1), (53, 9000, 1), (53, 1260, 2), (75, 1260, 1)]
)
def test_a_new_id_that_does_not_run_on_is_another_car(soc, start_s, connector):
    second = metered(charge(soc, 10, start_s, 25_000), transaction=8, connector=connector)
    assert [t.id for t in read_transactions([*metered(charge(20, 20)), *second])] == ["7", "8"]
