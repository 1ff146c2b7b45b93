import numpy as np
import pytest

from cellgauge.v1.telemetry_pb2 import Telemetry
from cellgauge_services.core.call import Call
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.signals.cycles import split_cycles
from cellgauge_services.signals.intake import read_log
from cellgauge_services.signals.log import CHARGE, DISCHARGE
from cellgauge_services.signals.sessions import find_sessions
from tests.support.cells import NOMINAL_AH, SimulatedCell

PACK = Pack(NOMINAL_AH, 1)


def sessions_of(columns, pack=PACK):
    return find_sessions(read_log(Telemetry(**columns), pack, Call(), needs=()), pack)


@pytest.mark.parametrize("pack", [PACK, Pack()])
def test_cycles_are_cut_into_charges_and_discharges(pack):
    cell = SimulatedCell(soh=0.9).cycle().cycle()
    sessions = sessions_of(cell.columns(), pack)
    assert [session.direction for session in sessions] == [CHARGE, DISCHARGE] * 2
    assert all(session.from_rest for session in sessions)
    assert sessions[-1].moved_ah == pytest.approx(cell.capacity_ah, rel=0.01)


def test_a_short_rest_stays_inside_a_charge_and_a_long_one_ends_it():
    short, long = (
        SimulatedCell().charge(until_soc=0.4).rest(seconds).charge().columns()
        for seconds in (600, 7200)
    )
    assert len(sessions_of(short)) == 1
    assert len(sessions_of(long)) == 2


def test_braking_stays_inside_a_drive():
    cell = SimulatedCell(soc=0.9, step_s=5)
    for current_a in np.random.default_rng(0).normal(-1, 2, 600):
        cell.step(current_a)
    assert [session.direction for session in sessions_of(cell.columns())] == [DISCHARGE]


def test_rest_is_no_session():
    assert sessions_of(SimulatedCell(soc=0.5).rest(3600).columns()) == []


def test_with_no_current_sessions_follow_the_soc():
    time_s = np.arange(40) * 60.0
    (session,) = sessions_of({"time_s": time_s, "soc": np.linspace(0.3, 0.8, 40).round(2)})
    assert (session.direction, session.start, session.stop) == (CHARGE, 0, 40)


def test_each_cycle_holds_its_charge_and_its_discharge():
    log = read_log(Telemetry(**SimulatedCell().cycle().cycle().charge().columns()), PACK, Call())
    cycles = [find_sessions(log.rows(*rows), PACK) for rows in split_cycles(log, PACK)]
    assert [[s.direction for s in cycle] for cycle in cycles] == [[CHARGE, DISCHARGE]] * 2
