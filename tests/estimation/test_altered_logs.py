"""Logs that were thinned, shifted, rescaled and truncated: the interval holds, or there is none.

A 90 % interval may miss, so the misses are counted over many seeded logs.
"""

from collections import Counter

import numpy as np
import pandas as pd
import pytest

from cellgauge_services.core.errors import DeclinedError
from cellgauge_services.profiles.pack import Pack
from tests.support.cells import NOMINAL_AH, SimulatedCell
from tests.support.direct import estimate
from tests.support.logs import holds
from tests.support.roads import CAPACITY_AH, SERIES, road_log
from tests.support.vans import rows_of


def thinned(columns, step_s, offset_s):
    slots = (columns["time_s"] + offset_s) // step_s
    return rows_of(columns, np.diff(slots, prepend=-1) > 0)


def altered(columns, random, step_s):
    """The log, and the factor by which its battery's capacity grew."""
    count, size = len(columns["time_s"]), 10 ** random.uniform(-1, 0.7)
    cuts = random.choice([0, random.integers(count // 2)], 2)
    columns = thinned(
        rows_of(columns, slice(cuts[0], count - cuts[1])), step_s, random.uniform(0, step_s)
    )
    time_s = columns["time_s"] + random.choice([0, -5e4, 1.7e9])
    return columns | {"time_s": time_s, "current_a": size * columns["current_a"]}, size


def count_outcome(tally, columns, pack, truth_ah):
    tally["logs"] += 1
    try:
        answer = estimate(columns, pack)
    except DeclinedError:
        return
    for kind, part in (("log", answer), *(("session", each) for each in answer.sessions)):
        if part.HasField("capacity_ah"):
            found = part.capacity_ah
            tally[f"{kind} answers"] += 1
            tally[f"{kind} misses"] += not holds(found, truth_ah)
            tally[f"{kind} far"] += not found.lower / 1.15 <= truth_ah <= found.upper * 1.15


def check(tally, answered_share):
    assert tally["log answers"] >= answered_share * tally["logs"], tally
    for kind in ("log", "session"):
        assert tally[f"{kind} misses"] <= 0.1 * tally[f"{kind} answers"], tally
        assert tally[f"{kind} far"] <= 0.02 * tally[f"{kind} answers"], tally


@pytest.mark.parametrize(
    ("steps_s", "answered_share"), [((10, 120), 0.9), ((120, 900), 0.8), ((900, 7200), 0.2)]
)
def test_a_simulated_car(steps_s, answered_share):
    tally = Counter()
    for seed in range(15):
        log, random = road_log(seed), np.random.default_rng(seed)
        for _ in range(10):
            columns, size = altered(log, random, random.uniform(*steps_s))
            pack = Pack(150 * size, SERIES) if random.random() < 0.5 else Pack()
            count_outcome(tally, columns, pack, size * CAPACITY_AH)
    check(tally, answered_share)


@pytest.mark.parametrize(("steps_s", "answered_share"), [((30, 90), 0.3), ((90, 1200), 0.0)])
def test_simulated_lab_cycles_with_no_soc(steps_s, answered_share):
    tally, random = Counter(), np.random.default_rng(0)
    for soh in (1.0, 0.85, 0.7):
        cell = SimulatedCell(soh).cycle().cycle().cycle()
        for _ in range(40):
            columns, size = altered(cell.columns(), random, random.uniform(*steps_s))
            pack = Pack(NOMINAL_AH * size) if random.random() < 0.5 else Pack()
            count_outcome(tally, columns, pack, size * cell.capacity_ah)
    check(tally, answered_share)


@pytest.mark.parametrize("vehicle", ["01", "08", "10"])
def test_a_real_vehicle_thinned_agrees_with_its_whole_log(data, vehicle):
    rated = pd.read_csv(data / "fleet/vehicles.csv", index_col=0).loc[f"vehicle_{vehicle}"]
    pack = Pack(float(rated.nominal_capacity_ah), int(rated.series_cells))
    frame = pd.read_parquet(data / f"fleet/vehicle_{vehicle}.parquet")
    log = {name: frame[name].to_numpy(float) for name in road_log(0, 1)}
    tally, truth_ah = Counter(), estimate(log, pack).capacity_ah.value
    for step_s in (45, 200, 450, 750, 1200, 2400, 3600, 5400):
        for offset in (0.1, 0.45, 0.8):
            count_outcome(tally, thinned(log, step_s, offset * step_s), pack, truth_ah)
    check(tally, 0.6)
