import sys

import pytest

from cellgauge_services.runtime.lanes import BRIEF_TURN_S, USUAL_TURN_S, Lanes
from cellgauge_services.runtime.settings import WorkerSettings


def test_turns_are_brief_only_while_short_calls_arrive_beside_long_ones():
    lanes = Lanes(WorkerSettings())

    def turn_after(lane):
        lanes.set_pace(lane)
        return pytest.approx(sys.getswitchinterval(), rel=0.01)

    lanes.long.admitted = 1
    assert turn_after(lanes.long) == USUAL_TURN_S
    assert turn_after(lanes.health) == USUAL_TURN_S
    assert turn_after(lanes.short) == BRIEF_TURN_S
    assert turn_after(lanes.health) == BRIEF_TURN_S
    lanes.long.admitted = 0
    assert turn_after(lanes.short) == USUAL_TURN_S
