"""The state of many batteries of one type, each from a few samples and its resume token.

This is what a telematics backend sends all day. The logs go through the kernels together. An item
that is in any way out of the ordinary is left to `state.estimate`, which defines every answer.
"""

from typing import NamedTuple

import numpy as np

from cellgauge.v1.common_pb2 import METHOD_CIRCUIT_FILTER, METHOD_UNSPECIFIED
from cellgauge.v1.telemetry_pb2 import Telemetry
from cellgauge_services.core.arrays import Bools, Floats, Ints
from cellgauge_services.core.blobs import Blobs
from cellgauge_services.estimation import allowances, state, tokens
from cellgauge_services.estimation.rating import LOWEST_USUAL_SHARE
from cellgauge_services.methods.circuit.estimation import made_up_circuit
from cellgauge_services.methods.circuit.many import follow
from cellgauge_services.models.circuit import model, summary, track
from cellgauge_services.models.plausibility import HIGHEST_USUAL_SHARE
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.signals.short_logs import read_short_logs

NOT_ROUTINE = -1


class Routines(NamedTuple):
    """A row for each item."""

    kinds: Ints
    """Items of one kind get the same answer but for the fields below. Those mean nothing where the
    kind is `NOT_ROUTINE`."""
    soc: Floats
    soh: Floats
    """Both have the columns of an `Interval`. An SOH that the log cannot tell is NaN."""
    time_s: Floats
    tokens: Blobs


def estimate(logs: Blobs, methods: Ints, sent_tokens: Blobs, pack: Pack) -> Routines:
    """From each item's serialised `Telemetry`, its `Method` and its token."""
    circuit = pack.model("circuit", model.load, "CalibrateCircuit")
    memories, is_read = tokens.read_memories(sent_tokens, METHOD_CIRCUIT_FILTER, pack)
    short = read_short_logs(logs, pack)
    is_alone = not any(
        m.section and m.code != METHOD_CIRCUIT_FILTER and pack.has(m.section.name)
        for m in state.METHODS
    )
    is_named = methods == METHOD_CIRCUIT_FILTER
    short.is_sound[:] &= is_read & np.isin(memories.sizes, [0, *track.COUNT_BY_SIZE])
    short.is_sound[:] &= is_named | ((methods == METHOD_UNSPECIFIED) & is_alone & ~short.has_soc)
    is_routine, found, memories = follow(circuit, pack, short, memories.only(short.is_sound))
    soh, is_widened = _allowing_for_unseen(
        found[:, summary.SOH_AT :][:, :3], short.count_error_ah, short.moved_ah
    )
    is_routine &= ~((soh[:, 0] < LOWEST_USUAL_SHARE) | (soh[:, 0] > HIGHEST_USUAL_SHARE))
    has_soh = ~np.isnan(soh[:, 0])
    signs = [has_soh, has_soh & is_widened, is_named, short.has_temperature, short.has_soc]
    signs += [found[:, summary.IS_INFERRED] > 0, found[:, summary.IS_WEAK] > 0]
    return Routines(
        np.where(is_routine, 2 ** np.arange(len(signs)) @ signs, NOT_ROUTINE),
        found[:, summary.SOC_AT :][:, :3],
        soh,
        np.r_[0.0, short.time_s][short.starts[1:]],
        tokens.write_memories(memories, METHOD_CIRCUIT_FILTER, pack),
    )


def warm_up() -> None:
    log = Telemetry(time_s=[0], current_a=[0], voltage_v=[3.5]).SerializeToString()
    pack = Pack(1.0)
    memories, _ = tokens.read_memories(Blobs.of([b""]), METHOD_CIRCUIT_FILTER, pack)
    follow(made_up_circuit(), pack, read_short_logs(Blobs.of([log]), pack), memories)


def _allowing_for_unseen(soh: Floats, error_ah: Floats, moved_ah: Floats) -> tuple[Floats, Bools]:
    """As `allowances.with_unseen`, and whether it would warn."""
    is_notable = (error_ah > allowances.NEGLIGIBLE_ERROR * moved_ah) & (moved_ah > 0)
    share = np.divide(error_ah, moved_ah, out=np.zeros(len(soh)), where=is_notable)
    value, lower, upper = np.where(share > allowances.LARGEST_ERROR, np.nan, soh.T)
    below = np.hypot(value - lower, share * value)
    above = np.hypot(upper - value, share / (1 - np.minimum(share, 0.5)) * value)
    widened = np.column_stack((value, np.maximum(value - below, 0), value + above))
    return widened, share > allowances.NOTABLE_ERROR
