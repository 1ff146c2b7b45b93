"""Stretches of a fleet's logs, and the circuit that is fitted to them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from cellgauge.v1.fleet_model_pb2 import BatterySummary, LogExcerpt
from cellgauge.v1.profile_pb2 import Profile
from cellgauge.v1.telemetry_pb2 import Telemetry
from cellgauge_services.calibration.report import HeldOut
from cellgauge_services.calibration.runs import filled
from cellgauge_services.core.arrays import Floats, floats
from cellgauge_services.core.call import Call, Notes
from cellgauge_services.core.errors import CallError, DeclinedError
from cellgauge_services.methods.fleet.anchors import rescaled_soc
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.signals.intake import read_log
from cellgauge_services.signals.log import Log
from cellgauge_services.signals.rests import STANDBY_C_RATE

EXCERPT_ROWS, FEWEST_ROWS = 400, 100
FINEST_S = 4.0  # A finer log is thinned, so that an excerpt outlasts the circuit's slowest pair.
COARSEST_S = 35.0  # Assumed: a coarser log misses the changes of a driver's load.
SMOOTHED_ROWS = 41  # A few steps of a whole-percent SOC.
LIVELY_C_RATE, FEWEST_DRIVES = 8.0, 3
"""Assumed: the changes of a discharge current, summed, that make an excerpt a drive; and the drives
that a circuit needs."""


def excerpts_of(log: Log, nominal_ah: float) -> Iterator[LogExcerpt]:
    """One cell's log in pieces, without those that carry no load. It must have an SOC."""
    rows = np.flatnonzero(np.isfinite(log.soc))
    rows = rows[np.diff(log.time_s[rows] // FINEST_S, prepend=np.nan) != 0]
    for start in range(0, len(rows) - FEWEST_ROWS + 1, EXCERPT_ROWS):
        part = rows[start : start + EXCERPT_ROWS]
        time_s, c_rate = log.time_s[part], log.current_a[part] / nominal_ah
        steps_s = np.diff(time_s)
        is_loaded = np.quantile(np.abs(c_rate), 0.8) > STANDBY_C_RATE
        if not (is_loaded and steps_s.min() > 0 and np.median(steps_s) <= COARSEST_S):
            continue
        temperature_c = log.temperature_c[part] if log.temperature_c.size else log.temperature_c
        yield LogExcerpt(
            start_time_s=time_s[0],
            elapsed_s=(time_s - time_s[0]).tolist(),
            c_rate=c_rate.tolist(),
            voltage_v=log.voltage_v[part].tolist(),
            temperature_c=filled(temperature_c).tolist()
            if np.isfinite(temperature_c).any()
            else [],
            soc=_smoothed(log.soc[part], log.charge_ah[part] / nominal_ah).tolist(),
        )


def liveliness(excerpt: LogExcerpt) -> float:
    """The changes of its discharge current, summed."""
    return float(np.abs(np.diff(np.minimum(floats(excerpt.c_rate), 0))).sum())


def is_drive(excerpt: LogExcerpt) -> bool:
    return liveliness(excerpt) >= LIVELY_C_RATE


def fit_circuit(
    batteries: Sequence[BatterySummary], factors: Mapping[str, float], profile: Profile, call: Call
) -> list[HeldOut]:
    """Fill in `profile.circuit` from the batteries that `factors` put on the fleet's scale."""
    from cellgauge_services.models.circuit.calibration import calibrate  # imports SciPy

    kept = [(part, factors[b.id]) for b in batteries if b.id in factors for part in b.excerpts]
    if sum(is_drive(part) for part, _ in kept) < FEWEST_DRIVES:
        raise DeclinedError(
            "batteries",
            f"show too little driving, sampled every {COARSEST_S:.0f} s or more often, with soc",
        )
    nominal_ah, logs = profile.nominal_capacity_ah, {}
    for index, (part, factor) in enumerate(kept):
        try:
            log = read_log(_telemetry(part, nominal_ah), Pack(nominal_ah), Call())
        except CallError:
            continue
        logs[str(index)] = replace(log, soc=rescaled_soc(log.soc, factor))
    fitted = Profile(nominal_capacity_ah=nominal_ah)
    try:
        reports = call.run_apart(Notes(), calibrate, logs, nominal_ah, fitted, call)
    except DeclinedError as refusal:
        raise DeclinedError("batteries", f"their drives {refusal.problem}") from None
    profile.circuit.CopyFrom(fitted.circuit)
    profile.circuit.fleet_scale_error = profile.fleet.scale_error
    return reports


def _telemetry(excerpt: LogExcerpt, nominal_ah: float) -> Telemetry:
    return Telemetry(
        time_s=excerpt.elapsed_s,
        current_a=(floats(excerpt.c_rate) * nominal_ah).tolist(),
        voltage_v=excerpt.voltage_v,
        temperature_c=excerpt.temperature_c,
        soc=excerpt.soc,
    )


def _smoothed(soc: Floats, moved: Floats) -> Floats:
    """The count, held to the reported SOC. It never strays by more than a step of that."""
    ends = np.pad(soc - moved, SMOOTHED_ROWS // 2, mode="edge")
    smooth = moved + np.convolve(ends, np.ones(SMOOTHED_ROWS) / SMOOTHED_ROWS, mode="valid")
    return np.asarray(np.clip(smooth, soc - 0.01, soc + 0.01).clip(0, 1))
