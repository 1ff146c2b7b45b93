"""Runs the filter over many batteries' short logs in one go."""

from typing import NamedTuple

import numpy as np

from cellgauge_services.core.arrays import Bools, Floats, Ints, Singles
from cellgauge_services.core.blobs import Blobs
from cellgauge_services.core.compiled import long_kernel
from cellgauge_services.methods.circuit.estimation import NEAR_K, facts_of, samples_of
from cellgauge_services.models.circuit import filter as kalman
from cellgauge_services.models.circuit import summary, track
from cellgauge_services.models.circuit.model import Circuit
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.signals.short_logs import ShortLogs


class Followed(NamedTuple):
    """A row for each log."""

    is_routine: Bools
    """Whether `estimate` would give this summary, with no warning but one for `IS_INFERRED` or
    `IS_WEAK`. The rest of a row means nothing otherwise."""
    summaries: Floats
    memories: Blobs


def follow(circuit: Circuit, pack: Pack, logs: ShortLogs, memories: Blobs) -> Followed:
    """Each of `memories` is empty, or has a size in `track.COUNT_BY_SIZE`."""
    numbers = memories.joined().view(np.float64)
    stored = np.empty((len(memories), track.size_of(kalman.MOST_HYPOTHESES) // 8))
    summaries, counts = np.zeros((len(memories), summary.SIZE)), np.zeros(len(memories), np.int64)
    _follow(
        circuit.curve,
        circuit.tables,
        circuit.settings,
        facts_of(circuit, pack),
        samples_of(logs, pack, circuit),
        logs.starts,
        logs.is_sound,
        np.r_[0, memories.sizes.cumsum()] // 8,
        (numbers, numbers.view(np.float32), stored.ravel(), stored.ravel().view(np.float32)),
        summaries,
        counts,
    )
    is_routine = (counts > 0) & (summaries[:, summary.IS_UNCALIBRATED] == 0)
    is_routine &= summaries[:, summary.DISTANCE] <= summary.WIDENING_DISTANCE
    is_routine &= (summaries[:, summary.OUTSIDE_K] <= NEAR_K) | (
        summaries[:, summary.IS_INFERRED] > 0
    )
    return Followed(is_routine, summaries, Blobs.of_rows(stored).part(0, track.size_of(counts)))


@long_kernel
def _follow(
    curve: Floats,
    tables: Floats,
    settings: Floats,
    facts: Floats,
    samples: Floats,
    starts: Ints,
    is_wanted: Bools,
    places: Ints,
    buffers: tuple[Floats, Singles, Floats, Singles],
    summaries: Floats,
    counts: Ints,
) -> None:
    """Leaves a count of zero where a log does not simply carry on from its memory."""
    old, old_singles, new, new_singles = buffers
    head, bank = np.zeros(track.HEAD), np.zeros(kalman.BANK_SHAPE)
    memory, scratch = head[track.LANDMARKS :], np.empty((kalman.STATES, kalman.STATES))
    for item in range(len(counts)):
        if not is_wanted[item]:
            continue
        rows, size = samples[starts[item] : starts[item + 1]], places[item + 1] - places[item]
        for index in range(track.HEAD):
            head[index] = 0.0
        if size and not (
            track.unpack(old, old_singles, places[item], size, head, bank)
            and track.is_in_range(head, bank, scratch)
            and rows[0, 0] > memory[kalman.TIME]
        ):
            continue
        gaps = track.advance(curve, tables, settings, head, bank, rows)
        if not gaps and track.is_in_range(head, bank, scratch):
            summary.summarise(bank, memory, settings, facts, summaries[item])
            track.pack(head, bank, new, new_singles, item * (len(new) // len(counts)))
            counts[item] = int(memory[kalman.HYPOTHESES])
