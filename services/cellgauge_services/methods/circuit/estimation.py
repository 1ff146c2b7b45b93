"""Runs the filter over a log, and turns its hypotheses into an answer or a refusal."""

import math

import numpy as np

from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.call import Call, Notes
from cellgauge_services.core.compiled import kernel
from cellgauge_services.core.errors import DeclinedError
from cellgauge_services.core.intervals import Z90, Interval
from cellgauge_services.methods.answer import Answer
from cellgauge_services.methods.circuit import filter as kalman
from cellgauge_services.methods.circuit.filter import MEAN, SOC, SOC_RATE, TEMPERATURE, WEIGHT
from cellgauge_services.methods.circuit.model import UNSTATED_RANGE_C, Circuit, load
from cellgauge_services.methods.circuit.runs import TIME_CONSTANTS_S, element_drives
from cellgauge_services.methods.circuit.track import Track, from_memory, is_sound, to_memory
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.signals.log import Log

BLOCK_ROWS = 5000
"""Assumed. Filtered between two looks at whether the caller still waits."""
NEAR_K, FARTHEST_K = 3.0, 15.0
"""Assumed. Past the calibrated temperatures: where the warning begins, and where the answers
end."""
SOC_PER_OUTSIDE_K = 0.003  # Assumed.
UNKNOWN_TEMPERATURE_SOC = 0.025
"""Assumed. Added to the half-width when the temperature had to be inferred from the resistance."""
STALE_TEMPERATURE_K2 = 0.6
"""Assumed. The variance that two minutes without a reading leave."""
LEAST_HALF_WIDTH = 0.005
"""Assumed. What "full" and "empty" mean differs by this much from one test to the next."""
WORN_CURVE_HALF_WIDTH = 0.015
"""Assumed. Wear reshapes the open-circuit curve, most of all near empty."""
PACK_SOC = 0.012
"""Assumed. For a pack's voltage sensor, and its cells' differences: about 10 mV a cell."""
SOMEWHAT_UNLIKE, UNLIKE = 1.0, 2.0  # Assumed.
UNLIKE_HALF_WIDTH, WEAK_HALF_WIDTH = 0.3, 0.1  # Assumed.
WIDEST_SOH_SPREAD = 0.05
"""Assumed. The standard deviation of the capacity, as a share, below which a log tells the SOH."""
SOH_MODEL_ERROR = 0.03
"""Assumed. Wear also bends the voltage curve, which the filter takes for a change of capacity."""


def estimate(log: Log, pack: Pack, call: Call, memory: bytes) -> Answer:
    """SOC at the last sample, SOH if the log is long enough, and the memory to carry on with."""
    circuit = pack.model("circuit", load, "CalibrateCircuit")
    track = from_memory(memory)
    samples = track.unseen(_samples(log, pack, circuit), call.notes)
    gaps = 0
    for start in range(0, len(samples), BLOCK_ROWS):
        call.check_wanted()
        gaps += track.advance(circuit, samples[start : start + BLOCK_ROWS])
    if not is_sound(track):
        raise _unlike("the circuit cannot follow it")
    if gaps and (codes.WARNING_CODE_GAP_CUT, "telemetry.time_s") not in call.notes.warnings:
        message = "The charge moved over a gap is unknown; the SOC was sought afresh after it."
        call.notes.warn(codes.WARNING_CODE_GAP_CUT, "telemetry.time_s", message, gaps)
    hypotheses = track.hypotheses
    means = (hypotheses[:, WEIGHT, 0] @ hypotheses[:, MEAN]).tolist()
    extra = math.hypot(
        _temperature_uncertainty(circuit, hypotheses, means[TEMPERATURE], call.notes),
        _likeness_uncertainty(track, means, call.notes),
        PACK_SOC if pack.series > 1 else 0.0,
    )
    soc = state_of_charge(track, circuit).widened(extra).clipped(0, 1)
    _warn_of_weakness(soc, circuit, call.notes)
    soh = _state_of_health(hypotheses, circuit.capacity_ah / pack.cell_capacity_ah, extra)
    if scale_error := circuit.fleet_scale_error:
        soc = soc.widened(scale_error).clipped(0, 1)
        soh = soh and soh.widened(scale_error * soh.value).clipped()
    return Answer(soc=soc, soh=soh, memory=to_memory(track))


def warm_up() -> None:
    settings = np.array([*TIME_CONSTANTS_S, 20, 30, 0.01, 0.1, -1, 1, 0, 1])
    tables = np.zeros((2, 2, kalman.ELEMENTS + 1))
    circuit = Circuit(1.0, np.array([3.0, 4.0]), tables, settings, None, (0, 1), 1.0)
    track = Track()
    track.advance(circuit, np.array([[0.0, 0.0, 3.5, 25.0]]))
    is_sound(track)
    state_of_charge(track, circuit)
    element_drives(np.zeros(2), np.zeros(2))


def state_of_charge(track: Track, circuit: Circuit) -> Interval:
    """The mean of the hypotheses, with the 5 and 95 % points of their mixture."""
    hypotheses = track.hypotheses
    value, lower, upper = _mixture(
        hypotheses[:, WEIGHT, 0].copy(),
        hypotheses[:, MEAN, SOC].copy(),
        hypotheses[:, SOC, SOC].copy(),
    )
    below, above = (circuit.interval_factor * max(d, 0) for d in (value - lower, upper - value))
    least = LEAST_HALF_WIDTH + WORN_CURVE_HALF_WIDTH * (1 - value) ** 2
    return Interval(value, value - below, value + above).widened(least)


@kernel
def _mixture(weights: Floats, means: Floats, variances: Floats) -> tuple[float, float, float]:
    ends, mean = np.zeros(2), 0.0
    for side, wanted in enumerate((0.05, 0.95)):
        low, high = -0.5, 1.5
        for _ in range(40):
            ends[side], below = (low + high) / 2, 0.0
            for index in range(len(weights)):
                distance = (means[index] - ends[side]) / math.sqrt(2 * variances[index])
                below += weights[index] * math.erfc(distance) / 2
            low, high = (ends[side], high) if below < wanted else (low, ends[side])
    for index in range(len(weights)):
        mean += weights[index] * means[index]
    return mean, ends[0], ends[1]


def _samples(log: Log, pack: Pack, circuit: Circuit) -> Floats:
    for name in ("current_a", "voltage_v"):
        if not getattr(log, name).size:
            raise DeclinedError(f"telemetry.{name}", "is not logged, and the circuit needs it")
    samples = np.empty((len(log), 4))
    samples[:, 0] = log.time_s
    samples[:, 1] = log.current_a / (pack.parallel * circuit.capacity_ah)
    samples[:, 2] = log.voltage_v / pack.series
    if circuit.temperature_range_c is None:
        samples[:, 3] = UNSTATED_RANGE_C[0]
    else:
        samples[:, 3] = log.temperature_c if log.temperature_c.size else np.nan
    return samples


def _temperature_uncertainty(
    circuit: Circuit, hypotheses: Floats, last_c: float, notes: Notes
) -> float:
    """The half-width that the temperature adds."""
    field = "telemetry.temperature_c"
    if circuit.temperature_range_c is None:
        message = "The calibration logged no temperature; the battery is taken to be about as warm."
        notes.warn(codes.WARNING_CODE_ASSUMPTION_MADE, field, message)
        return UNKNOWN_TEMPERATURE_SOC
    coldest_c, warmest_c = circuit.temperature_range_c
    outside_k = max(coldest_c - last_c, last_c - warmest_c, 0.0)
    calibrated = f"{coldest_c:.0f} to {warmest_c:.0f} °C"
    if hypotheses[0, TEMPERATURE, TEMPERATURE] > STALE_TEMPERATURE_K2:
        message = f"With no temperature, one near {calibrated} was inferred; the interval is wider."
        notes.warn(codes.WARNING_CODE_ASSUMPTION_MADE, field, message)
        return UNKNOWN_TEMPERATURE_SOC + SOC_PER_OUTSIDE_K * outside_k
    if outside_k > FARTHEST_K:
        raise DeclinedError(
            field,
            f"ends at {last_c:.0f} °C, and the circuit was calibrated from {calibrated}; add a run "
            "near this temperature to CalibrateCircuit",
            codes.ERROR_REASON_OUTSIDE_CALIBRATION,
        )
    if outside_k > NEAR_K:
        message = f"{last_c:.0f} °C is outside the calibrated {calibrated}; the interval is wider."
        notes.warn(codes.WARNING_CODE_OUTSIDE_CALIBRATION, field, message)
    return SOC_PER_OUTSIDE_K * outside_k


def _likeness_uncertainty(track: Track, means: list[float], notes: Notes) -> float:
    """The half-width that is added where the circuit had to be stretched to fit the log."""
    resistance = max(1 + means[kalman.FAST_GAIN], 1e-3)
    # Each sign is scaled so that a worn cell of the profile's type stays below 1.
    distance, sign = max(
        (math.sqrt(track.memory[kalman.MISFIT] / 0.5), "its voltage does not follow the circuit"),
        (abs(means[kalman.REST_BIAS]) / 4, "its voltage is off the open-circuit curve"),
        (abs(math.log(resistance / 1.1)) / 0.5, f"its resistance is {resistance:.2g} times theirs"),
        (abs(math.log(max(means[SOC_RATE], 1e-3) / 1.15)) / 0.35, "its capacity is not theirs"),
    )
    if distance > UNLIKE:
        raise _unlike(sign)
    if distance <= SOMEWHAT_UNLIKE:
        return 0.0
    message = f"The log is somewhat unlike the profile's cells: {sign}. The interval is wider."
    notes.warn(codes.WARNING_CODE_UNLIKE_PROFILE, "telemetry", message)
    return UNLIKE_HALF_WIDTH * (distance - SOMEWHAT_UNLIKE)


def _unlike(sign: str) -> DeclinedError:
    return DeclinedError(
        "telemetry",
        f"is unlike the profile's cells: {sign}; check the battery's profile, nominal capacity "
        "and series count",
        codes.ERROR_REASON_UNLIKE_PROFILE,
    )


def _warn_of_weakness(soc: Interval, circuit: Circuit, notes: Notes) -> None:
    lowest, highest = circuit.soc_range
    if not lowest - 0.03 <= soc.value <= highest + 0.03:
        message = f"The circuit was calibrated from SOC {lowest:.2f} to {highest:.2f} only."
        notes.warn(codes.WARNING_CODE_OUTSIDE_CALIBRATION, "telemetry.voltage_v", message)
    if soc.half_width > WEAK_HALF_WIDTH:
        message = "The voltage says little about the SOC here. Send more, with the resume token."
        notes.warn(codes.WARNING_CODE_WEAK_EVIDENCE, "telemetry", message)


def _state_of_health(hypotheses: Floats, calibrated_soh: float, extra: float) -> Interval | None:
    """From how fast the SOC moves per unit of charge, with the prior's pull taken out again."""
    if hypotheses[:, SOC_RATE, SOC_RATE].min() > WIDEST_SOH_SPREAD**2:
        return None
    weights, rates = hypotheses[:, WEIGHT, 0], hypotheses[:, MEAN, SOC_RATE]
    rate = float(weights @ rates)
    variance = float(weights @ (hypotheses[:, SOC_RATE, SOC_RATE] + (rates - rate) ** 2))
    if not 0 < variance <= WIDEST_SOH_SPREAD**2:
        return None
    learnt = 1 - variance / kalman.SOC_RATE_SPREAD**2
    rate = 1 + (rate - 1) / learnt
    soh = calibrated_soh / rate
    share = math.hypot(Z90 * math.sqrt(variance / learnt) / rate, SOH_MODEL_ERROR, 2 * extra)
    return Interval.around(soh, soh * share).clipped()
