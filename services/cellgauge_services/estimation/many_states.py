"""The state of many batteries of one type, each from a few samples and its resume token.

This is what a telematics backend sends all day. The logs go through the kernels together. An item
that is in any way out of the ordinary is left to `state.estimate`, which defines every answer.
"""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from cellgauge.v1.common_pb2 import METHOD_CIRCUIT_FILTER
from cellgauge.v1.telemetry_pb2 import Telemetry
from cellgauge_services.core.arrays import Floats
from cellgauge_services.estimation import allowances, state, tokens
from cellgauge_services.estimation.rating import LOWEST_USUAL_SHARE
from cellgauge_services.methods.circuit import model, summary, track
from cellgauge_services.methods.circuit.estimation import made_up_circuit
from cellgauge_services.methods.circuit.many import follow
from cellgauge_services.methods.plausibility import HIGHEST_USUAL_SHARE
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.signals.short_logs import read_short_logs


class Routine(NamedTuple):
    kind: Hashable
    """Items of one kind get the same answer but for the fields below."""
    soc: list[float]
    soh: list[float] | None
    time_s: float
    token: bytes

    def write(self, response: Any) -> None:
        """Into an answer of its kind."""
        soc = response.soc
        soc.value, soc.lower, soc.upper = self.soc
        response.resume_token = self.token
        if self.soh:
            soh, response.health_time_s = response.soh, self.time_s
            soh.value, soh.lower, soh.upper = self.soh


def estimate(
    logs: Sequence[Telemetry], methods: Sequence[int], sent_tokens: Sequence[bytes], pack: Pack
) -> list[Routine | None]:
    """For each item, with its `Method`; None where it is not routine."""
    circuit = pack.model("circuit", model.load, "CalibrateCircuit")
    seal = tokens.OnePart(METHOD_CIRCUIT_FILTER, pack)
    memories = [seal.open(token) for token in sent_tokens]
    short = read_short_logs(logs, pack)
    is_alone = not any(
        m.section and m.code != METHOD_CIRCUIT_FILTER and pack.has(m.section.name)
        for m in state.METHODS
    )
    short.is_sound[:] &= [
        memory is not None
        and (not memory or len(memory) in track.COUNT_BY_SIZE)
        and (method == METHOD_CIRCUIT_FILTER or (not method and is_alone and not has_soc))
        for memory, method, (_, has_soc) in zip(memories, methods, short.columns, strict=True)
    ]
    kept = [
        m if m and is_sound else b""
        for m, is_sound in zip(memories, short.is_sound.tolist(), strict=True)
    ]
    is_routine, found, memories_after = follow(circuit, pack, short, kept)
    soh, unseen = _allowing_for_unseen(
        found[:, summary.SOH_AT :][:, :3], short.count_error_ah, short.moved_ah
    )
    is_routine &= ~((soh[:, 0] < LOWEST_USUAL_SHARE) | (soh[:, 0] > HIGHEST_USUAL_SHARE))
    signs = np.column_stack((found[:, [summary.IS_INFERRED, summary.IS_WEAK]], unseen, methods))
    return [
        Routine(
            (*kind, columns),
            soc,
            health if health[0] == health[0] else None,
            time_s,
            seal.close(memory),
        )
        if is_usual
        else None
        for is_usual, kind, columns, soc, health, time_s, memory in zip(
            is_routine.tolist(),
            signs.tolist(),
            short.columns,
            found[:, summary.SOC_AT :][:, :3].tolist(),
            soh.tolist(),
            np.r_[0.0, short.time_s][short.starts[1:]].tolist(),
            memories_after,
            strict=True,
        )
    ]


def warm_up() -> None:
    log, pack = Telemetry(time_s=[0], current_a=[0], voltage_v=[3.5]), Pack(1.0)
    follow(made_up_circuit(), pack, read_short_logs([log], pack), [b""])


def _allowing_for_unseen(soh: Floats, error_ah: Floats, moved_ah: Floats) -> tuple[Floats, Floats]:
    """As `allowances.with_unseen`, and a number for each of its outcomes."""
    is_notable = (error_ah > allowances.NEGLIGIBLE_ERROR * moved_ah) & (moved_ah > 0)
    share = np.divide(error_ah, moved_ah, out=np.zeros(len(soh)), where=is_notable)
    value, lower, upper = np.where(share > allowances.LARGEST_ERROR, np.nan, soh.T)
    below = np.hypot(value - lower, share * value)
    above = np.hypot(upper - value, share / (1 - np.minimum(share, 0.5)) * value)
    outcome = np.where(np.isnan(value), 0.0, 1.0 + (share > allowances.NOTABLE_ERROR))
    return np.column_stack((value, np.maximum(value - below, 0), value + above)), outcome
