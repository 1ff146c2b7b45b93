"""The filter's state between calls, and its form in a resume token.

A token holds the head, and the means and weight of each hypothesis, as doubles; and then half of
each covariance matrix as singles.
"""

from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge_services.core.arrays import Floats, Ints, Singles
from cellgauge_services.core.call import Notes
from cellgauge_services.core.compiled import long_kernel, row_kernel
from cellgauge_services.core.errors import bad_token
from cellgauge_services.models.circuit import filter as kalman
from cellgauge_services.models.circuit.filter import HYPOTHESES, MEAN, STATES, TIME, WEIGHT
from cellgauge_services.models.circuit.model import Circuit

LARGEST_NUMBER = 1e15

FIRST_TIME, FIRST_VOLTAGE, LAST_VOLTAGE, LANDMARKS = range(4)
"""The head begins with these, which tell rows that are sent again from a clock that began anew. The
filter's memory follows."""
HEAD = LANDMARKS + kalman.MEMORY_SIZE
DOUBLES, SINGLES = STATES + 1, STATES * (STATES + 1) // 2  # Of each hypothesis.
Count = TypeVar("Count", int, Ints)


def size_of(count: Count) -> Count:
    """The bytes for so many hypotheses."""
    return 8 * HEAD + count * (8 * DOUBLES + 4 * SINGLES)


_COUNTS = range(1, kalman.MOST_HYPOTHESES + 1)
LATEST_ROW_S = 900.0  # Assumed: older rows, if none was seen before, restart the clock and filter.
COUNT_BY_SIZE = {size_of(count): count for count in _COUNTS}


@dataclass(slots=True)
class Track:
    """All that the filter knows after some samples."""

    head: Floats = field(default_factory=lambda: np.zeros(HEAD))
    bank: Floats = field(default_factory=lambda: np.zeros(kalman.BANK_SHAPE))

    @property
    def memory(self) -> Floats:
        return self.head[LANDMARKS:]

    @property
    def count(self) -> int:
        """Of its hypotheses."""
        return int(self.memory[HYPOTHESES])

    def unseen(self, samples: Floats, notes: Notes) -> Floats:
        """The samples without those at their head that an earlier call has passed."""
        time_s, last_s = samples[:, 0], self.memory[TIME]
        if not self.memory[HYPOTHESES] or time_s[0] > last_s:
            return samples
        ends = np.flatnonzero((time_s[1:] > last_s) | (time_s[1:] <= time_s[:-1]))
        old = samples[: ends[0] + 1 if ends.size else len(samples)]
        if self._is_new_clock(old):
            message = "The clock started again since the resume token; the SOC was sought afresh."
            notes.warn(codes.WARNING_CODE_CLOCK_RESTARTED, "telemetry.time_s", message)
            return samples
        message = "Rows no later than the resume token's last were left out."
        notes.warn(codes.WARNING_CODE_REPEATS_MERGED, "telemetry.time_s", message, len(old))
        return samples[len(old) :]

    def _is_new_clock(self, old: Floats) -> bool:
        (first_s, _, first_v, _), (last_s, _, last_v, _) = old[0], old[-1]
        if last_s == self.memory[TIME]:
            return len(old) > 1 and last_v != self.head[LAST_VOLTAGE]
        if first_s == self.head[FIRST_TIME]:
            return bool(first_v != self.head[FIRST_VOLTAGE])
        return bool(first_s < self.head[FIRST_TIME] or last_s < self.memory[TIME] - LATEST_ROW_S)

    def advance(self, circuit: Circuit, samples: Floats) -> int:
        """Filter one or more rows of time, C-rate, voltage and temperature; count the gaps."""
        return advance(
            circuit.curve, circuit.tables, circuit.settings, self.head, self.bank, samples
        )


def to_memory(track: Track) -> bytes:
    numbers = np.empty(size_of(track.count) // 8)
    pack(track.head, track.bank, numbers, numbers.view(np.float32), 0)
    return numbers.tobytes()


def from_memory(memory: bytes) -> Track:
    """The track that `to_memory` stored, or a new one if `memory` is empty."""
    track = Track()
    if not memory:
        return track
    if len(memory) not in COUNT_BY_SIZE:
        raise bad_token("is damaged")
    numbers = np.frombuffer(bytearray(memory))
    is_whole = unpack(numbers, numbers.view(np.float32), 0, len(numbers), track.head, track.bank)
    if not (is_whole and is_sound(track)):
        raise bad_token("holds values that no filter reaches")
    return track


def is_sound(track: Track) -> bool:
    return is_in_range(track.head, track.bank, np.empty((STATES, STATES)))


@long_kernel
def advance(
    curve: Floats, tables: Floats, settings: Floats, head: Floats, bank: Floats, samples: Floats
) -> int:
    memory = head[LANDMARKS:]
    before_s = memory[TIME] if memory[HYPOTHESES] else np.inf
    for row in range(len(samples)):
        if samples[row, 0] <= before_s:
            head[FIRST_TIME], head[FIRST_VOLTAGE] = samples[row, 0], samples[row, 2]
        before_s, head[LAST_VOLTAGE] = samples[row, 0], samples[row, 2]
    return kalman.advance(curve, tables, settings, memory, bank, samples)


@row_kernel
def pack(head: Floats, bank: Floats, doubles: Floats, singles: Singles, at: int) -> None:
    """`doubles` and `singles` are views of one buffer, and `at` counts doubles."""
    count = int(head[LANDMARKS + HYPOTHESES])
    for index in range(HEAD):
        doubles[at + index] = head[index]
    double, single = at + HEAD, 2 * (at + HEAD + count * DOUBLES)
    for index in range(count):
        for row in range(STATES):
            doubles[double + row] = bank[index, MEAN, row]
            for column in range(row, STATES):
                singles[single] = bank[index, row, column]
                single += 1
        doubles[double + STATES] = bank[index, WEIGHT, 0]
        double += DOUBLES


@row_kernel
def unpack(
    doubles: Floats, singles: Singles, at: int, size: int, head: Floats, bank: Floats
) -> bool:
    """Undoes `pack`, for a `size` in doubles that it gives. False if the head disagrees with it."""
    count = (size - HEAD) // (DOUBLES + SINGLES // 2)
    for index in range(HEAD):
        head[index] = doubles[at + index]
    double, single = at + HEAD, 2 * (at + HEAD + count * DOUBLES)
    for index in range(count):
        for row in range(STATES):
            bank[index, MEAN, row] = doubles[double + row]
            for column in range(row, STATES):
                bank[index, row, column] = bank[index, column, row] = singles[single]
                single += 1
        bank[index, WEIGHT, 0] = doubles[double + STATES]
        double += DOUBLES
    return bool(head[LANDMARKS + HYPOTHESES] == count)


@row_kernel
def is_in_range(head: Floats, bank: Floats, scratch: Floats) -> bool:
    """Whether the numbers are in range, the weights sum to one, and the covariances are such."""
    for index in range(LANDMARKS, HEAD):
        lowest = 0.0 if index >= LANDMARKS + kalman.ROUGHNESS else -LARGEST_NUMBER
        if not lowest <= head[index] < LARGEST_NUMBER:
            return False
    total = 0.0
    for index in range(int(head[LANDMARKS + HYPOTHESES])):
        total += bank[index, WEIGHT, 0]
        if not (bank[index, WEIGHT, 0] > 0 and _is_gaussian(bank, index, scratch)):
            return False
    return abs(total - 1) < 1e-6


@row_kernel
def _is_gaussian(bank: Floats, index: int, left: Floats) -> bool:
    """A covariance is sound if elimination meets no negative pivot, beyond its rounding."""
    for row in range(STATES):
        for column in range(row, STATES):
            left[row, column] = bank[index, row, column]
    for state in range(STATES):
        pivot = left[state, state] + 1e-9 + 1e-5 * bank[index, state, state]
        if not (0 < pivot < LARGEST_NUMBER and abs(bank[index, MEAN, state]) < LARGEST_NUMBER):
            return False
        for row in range(state + 1, STATES):
            share = left[state, row] / pivot
            for column in range(row, STATES):
                left[row, column] -= share * left[state, column]
    return bool(bank[index, 0, 0] > 0)
