"""How much of `frames_json` is read before a limit or the deadline ends the call."""

import json
import tracemalloc

import pytest

from cellgauge_services.core.call import Call
from cellgauge_services.core.errors import AbandonedError, InvalidInputError, LimitError
from cellgauge_services.core.limits import Limits
from cellgauge_services.rpc.assessment import frames
from tests.support.ocpp import charge, dc, event, metered, start

SESSION = json.dumps(metered(charge()) * 10)


@pytest.mark.parametrize("frame", [start, lambda n: event(n, dc(0), transaction=f"t{n}")])
def test_too_many_transactions_are_refused_before_any_frame_is_parsed(frame):
    cut_short = "[?, " + json.dumps([frame(number) for number in range(6)])
    with pytest.raises(LimitError, match="more than 5 transactions"):
        frames.read_transactions(cut_short, "", Call(Limits(batch_items=5)))


def test_a_start_that_is_sent_again_counts_once():
    text = json.dumps([start()] * 6 + metered(charge()))
    assert len(frames.read_transactions(text, "", Call(Limits(batch_items=1)))) == 1


def test_reading_stops_when_the_caller_has_gone():
    answers = iter([True, False])
    with pytest.raises(AbandonedError):
        frames.read_transactions(SESSION[:-1], "", Call(is_wanted=lambda: next(answers)))


def test_too_many_meter_values_are_refused():
    text = json.dumps(metered(charge()))
    with pytest.raises(LimitError, match="over 50 meter values"):
        frames.read_transactions(text, "", Call(Limits(samples=100)))


def test_frames_are_read_across_windows_and_one_may_not_fill_the_memory(monkeypatch):
    monkeypatch.setattr(frames, "LONGEST_FRAME", 1000)
    (transaction,) = frames.read_transactions(SESSION, "", Call())
    assert len(transaction.columns["time_s"]) == 41
    with pytest.raises(LimitError, match="frame of over 1,000"):
        frames.read_transactions(json.dumps([[{}] * 1000]), "", Call())
    with pytest.raises(InvalidInputError, match=f"character {len(SESSION):,}"):
        frames.read_transactions(SESSION[:-1] + "}", "", Call())


def test_memory_stays_within_ten_times_the_text():
    text = json.dumps([[]] * 30_000)
    tracemalloc.start()
    frames.read_transactions(text, "", Call())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10 * len(text)
