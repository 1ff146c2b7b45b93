"""Whatever passes intake gets a finite, ordered answer or is declined."""

from contextlib import suppress

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from cellgauge_services.core.call import Call
from cellgauge_services.core.errors import CallError, DeclinedError
from cellgauge_services.core.intervals import Interval
from cellgauge_services.estimation.capacity import METHODS
from cellgauge_services.estimation.warm_up import warm_up
from cellgauge_services.methods import current_step as current_steps
from cellgauge_services.methods import full_cycle, reported_soc
from cellgauge_services.methods.cell_spread import cells
from cellgauge_services.methods.cell_spread.balance import balance
from cellgauge_services.models.soc_ticks import _fit, _median
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.signals import full_sessions
from tests.support.cells import SimulatedCell
from tests.support.logs import read

CYCLES = SimulatedCell(step_s=60).cycle().cycle().columns(soc=True)


def damaged(seed):
    """Two simulated cycles, with columns cut, dropped, frozen, scaled, shaken or holed."""
    random = np.random.default_rng(seed)
    start = random.integers(len(CYCLES["time_s"]) - 1)
    rows = slice(start, start + random.choice([1, 2, 3, 12, 60, 900]), random.choice([1, 1, 7]))
    columns = {name: values[rows].copy() for name, values in CYCLES.items()}
    columns["soc"] = columns["soc"].clip(0, 1)
    columns["energy_wh"] = 7.4 * columns["soc"]
    columns |= {name: columns["voltage_v"].copy() for name in ("first", "second")}
    for name, values in list(columns.items()):
        size, fault = len(values), random.integers(14)
        if fault == 0 and name not in ("time_s", "first", "second"):
            del columns[name]
        elif fault == 1:
            values[:] = values[0]
        elif fault == 2:
            values *= 10.0 ** random.choice([-300, -9, -3, 2, 9, 300])
        elif fault == 3:
            values[:] = random.permutation(values)
        elif fault == 4:
            values[random.random(size) < random.random()] = np.nan
        elif fault == 5:
            values[:] = values.round(1)
    pack = Pack(random.choice([None, 2.0, 1e-3, 1e5]), random.choice([None, 1, 2]))
    return columns, pack, [columns["first"], columns["second"]]


def intervals(log, sessions, pack):
    call = Call()
    for session in sessions:
        full_sessions.delivers_to_empty(log, session, pack)
        for method in (reported_soc, full_cycle):
            with suppress(DeclinedError):
                answer = method.estimate(log, session, pack, call)
                yield from (answer.capacity_ah, answer.energy_wh)
    with suppress(DeclinedError):
        yield reported_soc.last_soc(log, pack, call)
    with suppress(DeclinedError):
        yield current_steps.estimate(log, pack, call).ohm
    for answer in cells.estimate_cells(log, sessions, pack, call, Interval.around(2, 0.1)):
        yield from (answer.capacity_ah, answer.resistance and answer.resistance.ohm)
    yield from balance(log, sessions, pack, 2.0) or ()
    if spread := cells.imbalance(log, pack):
        yield Interval(spread.typical_spread_v, 0, spread.high_spread_v)


@settings(max_examples=300)
@given(st.integers(0, 2**32))
def test_a_damaged_log_is_answered_or_declined(seed):
    columns, pack, cells_v = damaged(seed)
    try:
        log, sessions = read(columns, pack, cells_v)
    except CallError:
        return
    for interval in filter(None, intervals(log, sessions, pack)):
        assert 0 <= interval.lower <= interval.value <= interval.upper < np.inf


@given(st.lists(st.integers(0, 9), min_size=1))
def test_the_compiled_median_is_the_lower_median(values):
    assert _median(np.array(values, float)) == sorted(values)[(len(values) - 1) // 2]


def test_warming_up_leaves_nothing_to_compile():
    warm_up(METHODS)
    assert len(_fit.signatures) == 1
