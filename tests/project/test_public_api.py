"""A program written against an earlier release must keep working."""

import json

import pytest

import cellgauge.telematics
from tools import public_api

RELEASED = json.loads(public_api.SNAPSHOT.read_text())


def test_every_released_name_signature_and_flag_still_holds():
    assert {"cellgauge.Client.assess(history)", "$ cellgauge assess --report"} <= RELEASED.keys()
    assert public_api.breaks(RELEASED, public_api.describe()) == []


@pytest.mark.parametrize(
    ("changed", "is_break"),
    [
        (lambda table, time=None, *, max_hold_s=float("inf"), more=1: None, False),
        (lambda table, time=None, *, max_hold_s=float("inf"), more: None, True),
        (lambda table, more=1, time=None, *, max_hold_s=float("inf"): None, True),
        (lambda table, *, time=None, max_hold_s=float("inf"): None, True),
        (lambda frame, time=None, *, max_hold_s=float("inf"): None, True),
        (lambda table, time=None, *, max_hold_s=60: None, True),
    ],
)
def test_a_signature_may_only_gain_optional_arguments(changed, is_break, monkeypatch):
    monkeypatch.setattr(cellgauge.telematics, "from_table", changed)
    assert bool(public_api.breaks(RELEASED, public_api.describe())) == is_break


def test_a_flag_may_gain_choices_and_lose_none():
    flag = "$ cellgauge fade --curve"
    facts = RELEASED[flag]
    for choices, count in (([*facts["choices"], "new"], 0), (facts["choices"][1:], 1)):
        current = RELEASED | {flag: facts | {"choices": choices}}
        assert len(public_api.breaks(RELEASED, current)) == count
