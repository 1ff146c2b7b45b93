"""Runs the filter over a log, and turns its hypotheses into an answer or a refusal."""

import numpy as np

from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.call import Call, Notes
from cellgauge_services.core.errors import DeclinedError
from cellgauge_services.core.intervals import Interval
from cellgauge_services.methods.answer import Answer
from cellgauge_services.models.circuit import filter as kalman
from cellgauge_services.models.circuit import summary
from cellgauge_services.models.circuit.model import UNSTATED_RANGE_C, Circuit, load
from cellgauge_services.models.circuit.runs import TIME_CONSTANTS_S, element_drives
from cellgauge_services.models.circuit.track import Track, from_memory, is_sound, to_memory
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.signals.log import Log
from cellgauge_services.signals.short_logs import ShortLogs

BLOCK_ROWS = 5000  # Filtered between two looks at whether the caller still waits.

# Assumed: widens a pack's SOC for its sensor and cells, by about 10 mV each.
PACK_SOC_ERROR = 0.012
NEAR_K, FARTHEST_K = 3.0, 15.0  # Assumed: past the calibrated range, a warning and a refusal.
DECLINED_DISTANCE = 2.0  # Assumed: a log further from the profile's cells is declined.
SIGNS = (
    "its voltage does not follow the circuit",
    "its voltage is off the open-circuit curve",
    "its resistance is {:.2g} times theirs",
    "its capacity is not theirs",
)


def estimate(log: Log, pack: Pack, call: Call, memory: bytes) -> Answer:
    """SOC at the last sample, SOH if the log is long enough, and the memory to carry on with."""
    circuit = pack.model("circuit", load, "CalibrateCircuit")
    track = from_memory(memory)
    for name in ("current_a", "voltage_v"):
        if not getattr(log, name).size:
            raise DeclinedError(f"telemetry.{name}", "is not logged, and the circuit needs it")
    samples = track.unseen(samples_of(log, pack, circuit), call.notes)
    gaps = 0
    for start in range(0, len(samples), BLOCK_ROWS):
        call.check_wanted()
        gaps += track.advance(circuit, samples[start : start + BLOCK_ROWS])
    if not is_sound(track):
        raise _unlike("the circuit cannot follow it")
    if gaps and not log.gap_before[1:].any():  # The intake has told of its own cuts.
        message = "The charge moved over a gap is unknown; the SOC was sought afresh after it."
        call.notes.warn(codes.WARNING_CODE_GAP_CUT, "telemetry.time_s", message, gaps)
    found = _summary(track, circuit, pack)
    _check_temperature(found, circuit, call.notes)
    _check_likeness(found, call.notes)
    _warn_of_weakness(found, circuit, call.notes)
    soc, soh = (Interval(*found[at : at + 3]) for at in (summary.SOC_AT, summary.SOH_AT))
    # A fleet's circuit is one for batteries of every health, so it would read wear as load.
    has_soh = soh.value == soh.value and not circuit.fleet_scale_error
    return Answer(soc=soc, soh=soh if has_soh else None, memory=to_memory(track))


def made_up_circuit() -> Circuit:
    settings = np.array([*TIME_CONSTANTS_S, 20, 30, 0.01, 0.1, -1, 1, 0, 1])
    tables = np.zeros((2, 2, kalman.ELEMENTS + 1))
    return Circuit(1.0, np.array([3.0, 4.0]), tables, settings, None, (0, 1), 1.0)


def warm_up() -> None:
    circuit, track = made_up_circuit(), Track()
    track.advance(circuit, np.array([[0.0, 0.0, 3.5, 25.0]]))
    _summary(from_memory(to_memory(track)), circuit, Pack(1.0))
    summary.state_of_charge(track.bank, track.count, circuit.interval_factor)
    element_drives(np.zeros(2), np.zeros(2))


def facts_of(circuit: Circuit, pack: Pack) -> Floats:
    """As `summary` lists them."""
    return np.array(
        [
            circuit.interval_factor,
            circuit.temperature_range_c is not None,
            PACK_SOC_ERROR * (pack.series > 1),
            circuit.capacity_ah / pack.cell_capacity_ah,
            circuit.fleet_scale_error,
        ]
    )


def samples_of(log: Log | ShortLogs, pack: Pack, circuit: Circuit) -> Floats:
    samples = np.empty((len(log.time_s), 4))
    samples[:, 0] = log.time_s
    samples[:, 1] = log.current_a / (pack.parallel * circuit.capacity_ah)
    samples[:, 2] = log.voltage_v / pack.series
    if circuit.temperature_range_c is None:
        samples[:, 3] = UNSTATED_RANGE_C[0]
    else:
        samples[:, 3] = log.temperature_c if log.temperature_c.size else np.nan
    return samples


def _summary(track: Track, circuit: Circuit, pack: Pack) -> list[float]:
    found = np.empty(summary.SIZE)
    summary.summarise(track.bank, track.memory, circuit.settings, facts_of(circuit, pack), found)
    values: list[float] = found.tolist()
    return values


def _check_temperature(found: list[float], circuit: Circuit, notes: Notes) -> None:
    field, last_c = "telemetry.temperature_c", found[summary.LAST_C]
    if circuit.temperature_range_c is None:
        message = "The calibration logged no temperature; the battery is taken to be about as warm."
        notes.warn(codes.WARNING_CODE_ASSUMPTION_MADE, field, message)
        return
    calibrated = "{:.0f} to {:.0f} °C".format(*circuit.temperature_range_c)
    if found[summary.IS_INFERRED]:
        message = f"With no temperature, one near {calibrated} was inferred; the interval is wider."
        notes.warn(codes.WARNING_CODE_ASSUMPTION_MADE, field, message)
    elif found[summary.OUTSIDE_K] > FARTHEST_K:
        raise DeclinedError(
            field,
            f"ends at {last_c:.0f} °C, and the circuit was calibrated from {calibrated}; add a run "
            "near this temperature to CalibrateCircuit",
            codes.ERROR_REASON_OUTSIDE_CALIBRATION,
        )
    elif found[summary.OUTSIDE_K] > NEAR_K:
        message = f"{last_c:.0f} °C is outside the calibrated {calibrated}; the interval is wider."
        notes.mark_misfit(codes.WARNING_CODE_OUTSIDE_CALIBRATION, field, message)


def _check_likeness(found: list[float], notes: Notes) -> None:
    """Whether the circuit had to be stretched to fit the log."""
    if found[summary.DISTANCE] <= summary.WIDENING_DISTANCE:
        return
    sign = SIGNS[int(found[summary.SIGN])].format(found[summary.RESISTANCE])
    if found[summary.DISTANCE] > DECLINED_DISTANCE:
        raise _unlike(sign)
    message = f"The log is somewhat unlike the profile's cells: {sign}. The interval is wider."
    notes.mark_misfit(codes.WARNING_CODE_UNLIKE_PROFILE, "telemetry", message)


def _unlike(sign: str) -> DeclinedError:
    return DeclinedError(
        "telemetry",
        f"is unlike the profile's cells: {sign}; check the battery's profile, nominal capacity "
        "and series count",
        codes.ERROR_REASON_UNLIKE_PROFILE,
    )


def _warn_of_weakness(found: list[float], circuit: Circuit, notes: Notes) -> None:
    if found[summary.IS_UNCALIBRATED]:
        message = "The circuit was calibrated from SOC {:.2f} to {:.2f} only.".format(
            *circuit.soc_range
        )
        notes.mark_misfit(codes.WARNING_CODE_OUTSIDE_CALIBRATION, "telemetry.voltage_v", message)
    if found[summary.IS_WEAK]:
        message = "The voltage says little about the SOC here. Send more, with the resume token."
        notes.warn(codes.WARNING_CODE_WEAK_EVIDENCE, "telemetry", message)
