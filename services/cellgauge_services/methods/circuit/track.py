"""The filter's state between calls, and its form in a resume token: little-endian doubles."""

from dataclasses import dataclass, field

import numpy as np

from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.call import Notes
from cellgauge_services.core.compiled import kernel
from cellgauge_services.core.errors import bad_token
from cellgauge_services.methods.circuit import filter as kalman
from cellgauge_services.methods.circuit.filter import HYPOTHESES, MEAN, STATES, TIME, WEIGHT
from cellgauge_services.methods.circuit.model import Circuit

LATEST_ROW_S = 900.0
"""Assumed. Rows from further back than this, with none that was seen before, begin a new clock."""
LARGEST_NUMBER = 1e15  # Assumed: beyond any real state, and far from overflow.

# What a token stores of a hypothesis: half of its covariance matrix, its means and its weight.
_ROWS, _COLUMNS = np.triu_indices(STATES)
_TAIL = np.arange(MEAN * STATES, WEIGHT * STATES + 1)
"""Derived: the means, and the weight after them."""
_STORED = np.r_[_ROWS * STATES + _COLUMNS, _TAIL]
_MIRRORED = np.r_[_COLUMNS * STATES + _ROWS, _TAIL]
_LANDMARKS = 3  # Derived: the fields of a `Track` after `memory` and `bank`.
_HEAD = _LANDMARKS + kalman.MEMORY_SIZE


@dataclass(slots=True)
class Track:
    """All that the filter knows after some samples."""

    memory: Floats = field(default_factory=lambda: np.zeros(kalman.MEMORY_SIZE))
    bank: Floats = field(default_factory=lambda: np.zeros(kalman.BANK_SHAPE))
    # By these, rows that are sent again are told from a clock that began anew.
    first_time_s: float = 0.0
    first_voltage_v: float = 0.0
    last_voltage_v: float = 0.0

    @property
    def hypotheses(self) -> Floats:
        return self.bank[: int(self.memory[HYPOTHESES])]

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
            return len(old) > 1 and last_v != self.last_voltage_v
        if first_s == self.first_time_s:
            return bool(first_v != self.first_voltage_v)
        return bool(first_s < self.first_time_s or last_s < self.memory[TIME] - LATEST_ROW_S)

    def advance(self, circuit: Circuit, samples: Floats) -> int:
        """Filter one or more rows of time, C-rate, voltage and temperature; count the gaps."""
        time_s = samples[:, 0]
        restarts = np.flatnonzero(time_s[1:] <= time_s[:-1])
        if restarts.size or not self.memory[HYPOTHESES] or time_s[0] <= self.memory[TIME]:
            first = samples[restarts[-1] + 1 if restarts.size else 0]
            self.first_time_s, self.first_voltage_v = first[0], first[2]
        self.last_voltage_v = samples[-1, 2]
        return kalman.advance(
            circuit.curve, circuit.tables, circuit.settings, self.memory, self.bank, samples
        )


def to_memory(track: Track) -> bytes:
    hypotheses = track.hypotheses
    landmarks = (track.first_time_s, track.first_voltage_v, track.last_voltage_v)
    stored = hypotheses.reshape(len(hypotheses), -1)[:, _STORED].ravel()
    return np.concatenate((landmarks, track.memory, stored), dtype="<f8").tobytes()


def from_memory(memory: bytes) -> Track:
    """The track that `to_memory` stored, or a new one if `memory` is empty."""
    if not memory:
        return Track()
    count, left_over = divmod(len(memory) - 8 * _HEAD, 8 * len(_STORED))
    if left_over or not 1 <= count <= kalman.MOST_HYPOTHESES:
        raise bad_token("is damaged")
    numbers = np.frombuffer(memory, "<f8").astype(np.float64)
    track = Track(numbers[_LANDMARKS:_HEAD], np.zeros(kalman.BANK_SHAPE), *numbers[:_LANDMARKS])
    flat = track.bank.reshape(len(track.bank), -1)
    flat[:count, _STORED] = flat[:count, _MIRRORED] = numbers[_HEAD:].reshape(count, -1)
    if track.memory[HYPOTHESES] != count or not is_sound(track):
        raise bad_token("holds values that no filter reaches")
    return track


def is_sound(track: Track) -> bool:
    """Whether the numbers are in range, the weights sum to one, and the covariances are such."""
    memory = track.memory.tolist()
    if not sum(map(abs, memory)) < LARGEST_NUMBER or min(memory[kalman.ROUGHNESS :]) < 0:
        return False
    return _are_gaussians(track.hypotheses)


@kernel
def _are_gaussians(hypotheses: Floats) -> bool:
    """A covariance is sound if elimination meets no negative pivot."""
    total, states = 0.0, hypotheses.shape[2]
    for index in range(len(hypotheses)):
        hypothesis = hypotheses[index].copy()
        total += hypothesis[-1, 0]
        if not (hypothesis[-1, 0] > 0 and hypothesis[0, 0] > 0):
            return False
        for state in range(states):
            pivot = hypothesis[state, state] + 1e-9
            if not (0 < pivot < LARGEST_NUMBER and abs(hypothesis[-2, state]) < LARGEST_NUMBER):
                return False
            for row in range(state + 1, states):
                for column in range(state + 1, states):
                    hypothesis[row, column] -= (
                        hypothesis[row, state] * hypothesis[state, column] / pivot
                    )
    return abs(total - 1) < 1e-6
