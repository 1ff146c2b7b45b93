"""Lives under random usage (Perez et al., section 4).

The state is a few numbers a life. Lives advance together, a few cycles at a time, and those that
have ended are set aside. Each draw is a hash of the life's key and the cycle, so an answer depends
on the seed alone.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cellgauge.v1.profile_pb2 import Profile
from cellgauge_services.core.arrays import Floats, Singles
from cellgauge_services.core.call import Call
from cellgauge_services.core.compiled import kernel, long_kernel
from cellgauge_services.methods.lifetime.similarity.database import Database
from cellgauge_services.methods.lifetime.similarity.draws import Draws
from cellgauge_services.methods.lifetime.similarity.model import load
from cellgauge_services.methods.lifetime.similarity.weights import EPSILON

Keys = NDArray[np.uint64]

LANES = 256  # Lives that the inner loop runs across, few enough to stay in the fastest cache.
SEGMENT_CYCLES = 32  # The fewest cycles before ended lives are set aside.
LIVES_PER_CHECK = 16_384  # Between checks that the caller is still waiting.
LARGEST_LOSS = 0.5


@dataclass(frozen=True)
class Simulation:
    database: Database
    draws: Draws
    threshold: float
    """Picks the database's SOC factors."""
    call: Call

    def lives(self, keys: Keys, age: float, soh: float, stop_soh: float, cycles: int) -> Floats:
        """The cycles from `age` until each life reaches `stop_soh`; infinite past `cycles`."""
        lives, alive = np.full(len(keys), np.inf), np.arange(len(keys))
        state = _new_state(len(keys), soh)
        done = 0
        while done < cycles and len(alive):
            count = min(max(SEGMENT_CYCLES, done // 64), cycles - done)
            self._advance(keys, state, age + done, count, stop_soh)
            if (ended := state[0] <= stop_soh).any():
                lives[alive[ended]] = done + state[2, ended] + 1
                alive, keys, state = alive[~ended], keys[~ended], state.compress(~ended, axis=1)
            done += count
        return lives

    def paths(self, keys: Keys, age: float, soh: float, marks: Floats) -> Floats:
        """Each life's health at `marks`, which are whole cycles after `age` and rise from 0."""
        state = _new_state(len(keys), soh)
        paths = np.full((len(keys), len(marks)), soh)
        for index in range(1, len(marks)):
            count = int(marks[index] - marks[index - 1])
            self._advance(keys, state, age + marks[index - 1], count, 0.0)
            paths[:, index] = state[0]
        return paths

    def _advance(self, keys: Keys, state: Floats, age: float, count: int, stop_soh: float) -> None:
        database, model = self.database, self.database.model
        losses = 1 - database.efficiencies(age + np.arange(1.0, count + 1), self.threshold)
        # Single precision holds a loss to seven digits, and an efficiency to only three of those.
        folded = _singles(model.fold(np.clip(losses, -LARGEST_LOSS, LARGEST_LOSS)))
        totals = _singles(model.fold(np.ones(len(model.inputs))))
        usage = _singles(self.draws.ranges), self.draws.listed, _singles(database.scales)
        rows, radius = _singles(model.inputs), np.float32(model.radius)
        step = max(LIVES_PER_CHECK * SEGMENT_CYCLES // count, LANES)
        for first in range(0, len(keys), step):
            self.call.check_wanted()
            last = min(first + step, len(keys))
            _run(keys, state, first, last, int(age), stop_soh, *usage, rows, radius, folded, totals)


def draw_keys(count: int, random: np.random.Generator) -> Keys:
    return random.integers(2**64, size=count, dtype=np.uint64)


def warm_up() -> None:
    """One cycle of one life, in a database of one row."""
    profile = Profile()
    profile.similarity.last_cycle = profile.similarity.similarity_radius = 1
    profile.similarity.curves.add(
        conditions={"discharge_c_rate": 1}, formula={"alpha": 1}, last_measured_cycle=1
    )
    simulation = Simulation(load(profile), Draws(np.ones((2, 4)), np.empty((0, 4))), 0.8, Call())
    simulation.lives(draw_keys(1, np.random.default_rng(0)), 0.0, 1.0, 0.8, 1)


def _new_state(count: int, soh: float) -> Floats:
    """Rows: the health, the last end SOC, and the cycles survived in the latest segment."""
    state = np.zeros((3, count))
    state[0] = soh
    return state


def _singles(values: Floats) -> Singles:
    return np.ascontiguousarray(values, dtype=np.float32)


@kernel
def _hash(key: np.uint64, cycle: int) -> np.uint64:
    """SplitMix64 (Steele, Lea and Flood 2014)."""
    bits = key + np.uint64(cycle) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@kernel
def _between(lowest: np.float32, highest: np.float32, bits: np.uint64, part: int) -> np.float32:
    """An even draw from one of the four 16-bit parts of `bits`."""
    whole = np.int32((bits >> np.uint64(16 * part)) & np.uint64(0xFFFF))
    return lowest + (highest - lowest) * (np.float32(whole) + np.float32(0.5)) * np.float32(
        2.0**-16
    )


@kernel
def _draw(
    keys: Keys, last_end: Floats, cycle: int, ranges: Singles, listed: Floats, drawn: Singles
) -> None:
    if len(listed):
        for lane in range(len(keys)):
            row = np.int64(_hash(keys[lane], cycle) >> np.uint64(32)) * len(listed) >> 32
            for column in range(4):
                drawn[column, lane] = listed[row, column]
        return
    low_rate, low_start, low_end, low_heat = ranges[0, 0], ranges[0, 1], ranges[0, 2], ranges[0, 3]
    top_rate, top_start, top_end, top_heat = ranges[1, 0], ranges[1, 1], ranges[1, 2], ranges[1, 3]
    for lane in range(len(keys)):
        bits = _hash(keys[lane], cycle)
        start = _between(max(low_start, low_end, np.float32(last_end[lane])), top_start, bits, 1)
        end = _between(low_end, min(top_end, start), bits, 2)
        drawn[0, lane] = _between(low_rate, top_rate, bits, 0)
        drawn[1, lane], drawn[2, lane] = start, end
        drawn[3, lane] = _between(low_heat, top_heat, bits, 3)
        last_end[lane] = end


@kernel
def _weigh(
    inputs: Singles, rows: Singles, radius: np.float32, folded: Singles, totals: Singles, count: int
) -> Singles:
    """Perez et al., Eqs. 3 to 5, with the inverse already folded into the coefficients."""
    sums, weights = np.zeros(count, np.float32), np.zeros(count, np.float32)
    for row in range(len(rows)):
        rate, swing, middle, heat = rows[row, 0], rows[row, 1], rows[row, 2], rows[row, 3]
        loss, total = folded[row], totals[row]
        for lane in range(count):
            a, b = inputs[0, lane] - rate, inputs[1, lane] - swing
            c, d = inputs[2, lane] - middle, inputs[3, lane] - heat
            alike = radius - np.sqrt(a * a + b * b + c * c + d * d)
            alike = alike if alike > np.float32(EPSILON) else np.float32(EPSILON)
            sums[lane] += loss * alike
            weights[lane] += total * alike
    for lane in range(count):
        sums[lane] /= weights[lane]
    return sums


@long_kernel
def _run(
    keys: Keys,
    state: Floats,
    first: int,
    last: int,
    age: int,
    stop_soh: float,
    ranges: Singles,
    listed: Floats,
    scales: Singles,
    rows: Singles,
    radius: np.float32,
    folded: Singles,
    totals: Singles,
) -> None:
    drawn = np.empty((4, LANES), np.float32)
    for begin in range(first, last, LANES):
        end = min(begin + LANES, last)
        soh, last_end, survived = state[0, begin:end], state[1, begin:end], state[2, begin:end]
        for lane in range(end - begin):
            survived[lane] = 0.0
        for step in range(len(folded)):
            _draw(keys[begin:end], last_end, age + step + 1, ranges, listed, drawn)
            for lane in range(end - begin):
                start_soc, end_soc = drawn[1, lane], drawn[2, lane]
                drawn[0, lane] *= scales[0]
                drawn[1, lane] = (start_soc - end_soc) * scales[1]
                drawn[2, lane] = (start_soc + end_soc) * np.float32(0.5) * scales[2]
                drawn[3, lane] *= scales[3]
            losses = _weigh(drawn, rows, radius, folded[step], totals, end - begin)
            for lane in range(end - begin):
                loss = min(losses[lane], LARGEST_LOSS) if losses[lane] > 0 else 0.0
                soh[lane] *= 1 - loss
                survived[lane] += soh[lane] > stop_soh
