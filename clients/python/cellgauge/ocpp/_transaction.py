"""One transaction's readings, and the telemetry made of them."""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from cellgauge._brief import describe_log
from cellgauge._repairs import Repairs
from cellgauge.ocpp._clock import EARLIEST_S, Floats, true_times
from cellgauge.ocpp._readings import UNITS, Reading, Stamp
from cellgauge.ocpp._register import mend_energy
from cellgauge.ocpp._supply import is_mains, reason_to_decline
from cellgauge.v1 import diagnostics_pb2 as codes

# Assumed: chargers stamp their first and last samples a little outside the transaction.
STAMP_SLACK_S = 5.0
# Assumed: a measurand is filled in between two of its own readings that are at most this far apart.
MAX_FILL_S = 300.0
# Assumed: a SoC of 0 is true only at the start of a charge that goes on from below this.
NEARLY_EMPTY = 0.05


@dataclass(frozen=True)
class Transaction:
    """One charging session."""

    # Empty for a 1.6 transaction whose id was never seen.
    id: str
    station: str
    # The connector in 1.6, and the EVSE in 2.0.1. Empty if no frame named it.
    connector: str
    ended: bool
    # Under the names of `Telemetry`'s fields, in time order. Empty if the session is declined.
    columns: dict[str, Floats]
    warnings: list[codes.Warning]
    # Why the readings say nothing of a battery, as in an AC session; None if they do.
    declined: str | None

    def __repr__(self) -> str:
        return describe_log(
            f"Transaction {self.id!r}" + ", declined" * bool(self.declined),
            self.columns,
            self.warnings,
        )


@dataclass(eq=False)
class Record:
    """What has arrived of a transaction."""

    serial: int
    station: str
    id: str = ""
    connector: str = ""
    start_message: str = ""
    started: Stamp | None = None
    stopped: Stamp | None = None
    ended: bool = False
    # In order of arrival, without repeats.
    readings: dict[Reading, None] = field(default_factory=dict)
    repairs: Repairs = field(default_factory=Repairs)

    def add(self, readings: list[Reading], limit: int) -> int:
        """Keep the readings that are new, up to `limit` in all, and return their number."""
        new = [reading for reading in dict.fromkeys(readings) if reading not in self.readings]
        if readings and not new:
            message = "frames that were sent again were counted once"
            self.repairs.add(codes.WARNING_CODE_REPEATS_MERGED, "time_s", message)
        kept = new[: limit - len(self.readings)]
        message = f"readings after the transaction's first {limit:,} were left out"
        self.repairs.add(codes.WARNING_CODE_INPUT_SKIPPED, "time_s", message, len(new) - len(kept))
        self.readings.update(dict.fromkeys(kept))
        return len(kept)

    def spans(self, readings: list[Reading]) -> bool:
        """Whether the readings' times allow them to be of this transaction."""
        stamps = [reading.stamp for reading in readings if reading.stamp.time_s >= EARLIEST_S]
        if not stamps:
            return not self.ended
        start, stop, last = self.started, self.stopped, max(stamps)
        if start and start.has_zone == last.has_zone and last.time_s < start.time_s - STAMP_SLACK_S:
            return False
        return not self.ended or (stop is not None and last.time_s <= stop.time_s + STAMP_SLACK_S)


def build_transaction(record: Record) -> Transaction:
    repairs = Repairs()
    repairs.extend(record.repairs.warnings())
    columns: dict[str, Floats] = {}
    declined: str | None = "the transaction has no meter values that can be read"
    if record.readings:
        columns, declined = _telemetry(list(record.readings), repairs)
    return Transaction(
        record.id,
        record.station,
        record.connector,
        record.ended,
        columns,
        repairs.warnings(),
        declined,
    )


def _telemetry(readings: list[Reading], repairs: Repairs) -> tuple[dict[str, Floats], str | None]:
    readings, has_phases = _without_phases(readings)
    times = true_times(readings, repairs) if readings else np.empty(0)
    time_s = np.unique(times[np.isfinite(times)])
    series = _series(readings, times, time_s, repairs)
    columns = {"time_s": time_s} | {name: series[name] for name in UNITS}
    _drop_markers(columns, repairs)
    if np.isnan(columns["energy_wh"]).all() and np.isfinite(series["energy_wh.interval"]).any():
        intervals_wh = series["energy_wh.interval"]
        columns["energy_wh"] = np.where(np.isnan(intervals_wh), np.nan, np.nancumsum(intervals_wh))
    for name in ("current_a", "power_w"):
        exported = series[f"{name}.export"]
        columns[name] = np.where(
            exported > 0, np.nan_to_num(columns[name]) - exported, columns[name]
        )
    mend_energy(columns, series["energy_wh.ends"], repairs)
    if (known := np.isfinite(exported_wh := series["energy_wh.export"])).any():
        columns["energy_wh"] -= np.interp(time_s, time_s[known], exported_wh[known])
    if declined := reason_to_decline(columns, has_phases, repairs):
        return {}, declined
    _fill_between(columns, repairs)
    return {name: values for name, values in columns.items() if np.isfinite(values).any()}, None


def _without_phases(readings: list[Reading]) -> tuple[list[Reading], bool]:
    """The readings that are not of one phase of the mains, and whether there were any that are.

    Some DC chargers label their output L1: they give a SoC, and a voltage unlike the mains'.
    """
    phased = [r for r in readings if r.phase and r.value]
    voltage_v = np.array([r.value for r in phased if r.quantity == "voltage_v"])
    if (
        {reading.phase for reading in phased} <= {"L1", "L1-N"}
        and len(voltage_v)
        and not is_mains(voltage_v)
        and any(reading.quantity == "soc" for reading in readings)
    ):
        return [r._replace(phase="") for r in readings if r.phase in ("", "L1", "L1-N")], False
    return [reading for reading in readings if not reading.phase], bool(phased)


def _series(
    readings: list[Reading], times: Floats, time_s: Floats, repairs: Repairs
) -> dict[str, Floats]:
    """Each quantity on the rows `time_s`, with NaN where it has no reading."""
    series: dict[str, Floats] = defaultdict(lambda: np.full(len(time_s), np.nan))
    rows = np.searchsorted(time_s, times).tolist()
    placed = [(row, r) for row, r in zip(rows, readings, strict=True) if row < len(time_s)]
    # Some chargers repeat the opening values in every frame; only the earliest is in its place.
    opened: dict[str, int] = {}
    for row, reading in placed:
        if reading.is_opening:
            opened[reading.quantity] = min(row, opened.get(reading.quantity, row))
    for row, reading in sorted(placed, key=lambda pair: not pair[1].is_opening):
        if not reading.is_opening or row == opened[reading.quantity]:
            series[reading.quantity][row] = reading.value
    sampled = np.array([row for row, r in placed if r.quantity != "energy_wh.ends"], dtype=int)
    late = len(np.unique(sampled[sampled < np.maximum.accumulate(sampled)]))
    message = "meter values that arrived late were put in time order"
    repairs.add(codes.WARNING_CODE_ROWS_SORTED, "time_s", message, late)
    return series


def _drop_markers(columns: dict[str, Floats], repairs: Repairs) -> None:
    """Leave out the zeros that chargers send while the car is not connected or not talking."""
    soc = columns["soc"]
    reported = np.flatnonzero(soc > 0)
    starts_empty = len(reported) > 0 and soc[reported[0]] <= NEARLY_EMPTY
    may_be_zero = np.arange(len(soc)) < (reported[0] if starts_empty else 0)
    for name, is_marker, what in (
        ("voltage_v", columns["voltage_v"] <= 0, "0 V"),
        ("soc", (soc < 0) | (soc > 1) | ((soc == 0) & ~may_be_zero), "a SoC of 0 or over 100 %"),
    ):
        columns[name][is_marker] = np.nan
        message = f"readings of {what} were left out"
        repairs.add(codes.WARNING_CODE_MARKERS_DROPPED, name, message, is_marker.sum())


def _fill_between(columns: dict[str, Floats], repairs: Repairs) -> None:
    """Interpolate measurands that were sampled at other times than the rest.

    SoC is left alone: values between its whole percents would claim a precision that it lacks.
    """
    time_s = columns["time_s"]
    for name in ("current_a", "voltage_v", "power_w", "energy_wh"):
        values = columns[name]
        known = np.isfinite(values)
        if known.sum() < 2:
            continue
        gaps_s = np.r_[np.inf, np.diff(time_s[known]), np.inf][
            np.searchsorted(time_s[known], time_s)
        ]
        fill = ~known & (gaps_s <= MAX_FILL_S)
        values[fill] = np.interp(time_s[fill], time_s[known], values[known])
        message = f"{name} was interpolated to the times of the other measurands"
        repairs.add(codes.WARNING_CODE_SIGNALS_ALIGNED, name, message, fill.sum())
