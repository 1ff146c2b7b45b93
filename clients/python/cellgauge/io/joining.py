"""Several logs of one battery, such as a folder's files or a workbook's sheets, as one."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from cellgauge.core.repairs import Repairs
from cellgauge.core.times import DAY_S
from cellgauge.core.wording import option
from cellgauge.io.errors import FileError, quote
from cellgauge.io.identity import difference
from cellgauge.io.results import LogFile
from cellgauge.io.table import Floats
from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge.v1.telemetry_pb2 import METER_LOCATION_AC_SUPPLY, METER_LOCATION_BATTERY

SLACK_S = 2.0  # An overlap up to this is no overlap, since dates are cut to whole seconds.
UNKNOWN_PAUSE_S = DAY_S  # Put between files with no clock, so that no charge is counted across.
# Overlapping files whose readings mostly differ by more than this share are refused.
SAME_SHARE = 1e-3


def follow_on(logs: Sequence[LogFile]) -> bool:
    """Whether each log starts where the one before it ends, or later."""
    is_dated = all(log.time_origin_s is not None for log in logs)
    times = [_time_s(log, is_dated) for log in logs]
    return all(later.min() >= earlier.max() - SLACK_S for earlier, later in pairwise(times))


def are_one_battery(logs: Sequence[LogFile]) -> bool:
    """Whether neither their ids nor their readings tell the logs apart."""
    return len({log.battery_id for log in logs} - {""}) < 2 and not first_difference(logs)


def first_difference(logs: Sequence[LogFile]) -> str | None:
    """Two logs that follow each other and cannot be of one battery, and why."""
    is_dated = all(log.time_origin_s is not None for log in logs)
    timed = [(log, log.columns | {"time_s": _time_s(log, is_dated)}) for log in logs]
    timed.sort(key=lambda pair: pair[1]["time_s"].min())
    for (earlier, first), (later, second) in pairwise(timed):
        is_named = earlier.battery_id and later.battery_id
        if not is_named and (reason := difference(first, second, is_dated)):
            return f"{quote(earlier.name)} and {quote(later.name)} are not of one battery: {reason}"
    return None


def join(logs: Sequence[LogFile], name: str, repairs: Repairs) -> LogFile:
    """One log in time order. Rows that an earlier log already holds are left out."""
    if len(logs) == 1:
        return replace(logs[0], name=name, warnings=logs[0].warnings + repairs.warnings())
    is_dated = all(log.time_origin_s is not None for log in logs)
    logs = _in_order(logs, is_dated, repairs)
    is_running = is_dated or follow_on(logs)
    times: list[Floats] = []
    kept: list[tuple[LogFile, np.ndarray]] = []
    for log in logs:
        time_s, keep = _time_s(log, is_dated), np.ones(len(log.columns["time_s"]), dtype=bool)
        end_s = times[-1].max() if times else time_s.min()
        if times and not is_running:
            time_s = time_s - time_s.min() + end_s + UNKNOWN_PAUSE_S
        elif time_s.min() < end_s - SLACK_S:
            keep = _new_rows(log, time_s, kept[-1][0], is_dated, repairs)
        elif time_s.min() < end_s:
            time_s = time_s + (end_s - time_s.min())
        repairs.extend(log.warnings)
        if keep.any():
            times.append(time_s[keep])
            kept.append((log, keep))
    columns = _stack([(log.columns, keep) for log, keep in kept]) | {
        "time_s": np.concatenate(times)
    }
    cells = _stack([(log.cell_voltages, keep) for log, keep in kept])
    return LogFile(
        name,
        columns,
        0.0 if is_dated else None,
        cells,
        _cycles(kept),
        repairs.warnings(),
        logs[0].sources,
        _shared_location(logs),
        battery_id=max(log.battery_id for log in logs),
        counts_charging_only=any(log.counts_charging_only for log in logs),
        _has_ambiguous_dates=any(log._has_ambiguous_dates for log in logs),
        _has_changed_rows=True,
    )


def _shared_location(logs: Sequence[LogFile]) -> int:
    """A log has one meter. Of the battery's and a DC outlet's, the outlet allows for more error."""
    mains = [log for log in logs if log.meter_location == METER_LOCATION_AC_SUPPLY]
    if others := [log for log in logs if mains and log.meter_location != METER_LOCATION_AC_SUPPLY]:
        raise FileError(
            f"{quote(mains[0].name)} was measured on the AC supply and {quote(others[0].name)} "
            "was not, so they make no one log; read them apart"
        )
    locations = {log.meter_location for log in logs}
    return min(locations) if max(locations) == METER_LOCATION_BATTERY else max(locations)


def _time_s(log: LogFile, is_dated: bool) -> Floats:
    return log.columns["time_s"] + ((log.time_origin_s or 0.0) if is_dated else 0.0)


def _in_order(logs: Sequence[LogFile], is_dated: bool, repairs: Repairs) -> list[LogFile]:
    by_time = sorted(
        logs, key=lambda log: (_time_s(log, is_dated).min(), -len(log.columns["time_s"]))
    )
    if is_dated or follow_on(by_time):
        return by_time
    for log in logs:
        if log._has_ambiguous_dates:
            raise FileError(
                f"the dates of {quote(log.name)} can be read two ways, so the files' order is not "
                f"known; give {option('time_format', 'day-first')} or "
                f"{option('time_format', 'month-first')}"
            )
    message = (
        "not every file has dates, so they were joined in the order of their names, a day apart"
    )
    repairs.add(codes.WARNING_CODE_ASSUMPTION_MADE, "files", message)
    return sorted(logs, key=lambda log: re.sub(r"\d+", lambda n: n[0].zfill(20), log.name.lower()))


def _new_rows(
    log: LogFile, time_s: Floats, earlier: LogFile, is_dated: bool, repairs: Repairs
) -> np.ndarray:
    """The rows after the earlier log's end, if those before it are of the same test."""
    earlier_s = _time_s(earlier, is_dated)
    is_new = time_s > earlier_s.max()
    order = np.argsort(earlier_s, kind="stable")
    for name in {"voltage_v", "soc"} & log.columns.keys() & earlier.columns.keys():
        theirs = np.interp(time_s[~is_new], earlier_s[order], earlier.columns[name][order])
        differs = np.abs(log.columns[name][~is_new] - theirs) > SAME_SHARE * np.abs(theirs)
        if differs.mean() > 0.5:
            raise FileError(
                f"{quote(earlier.name)} and {quote(log.name)} cover the same time with other "
                "readings, so they are not of one battery; give each battery a folder of its own"
            )
    message = f"rows of {quote(log.name)} that another file also holds were counted once"
    repairs.add(codes.WARNING_CODE_REPEATS_MERGED, "files", message, (~is_new).sum())
    return np.asarray(is_new)


def _stack(parts: list[tuple[dict[str, Floats], np.ndarray]]) -> dict[str, Floats]:
    names = dict.fromkeys(name for columns, _ in parts for name in columns)
    return {
        name: np.concatenate(
            [
                columns[name][keep] if name in columns else np.full(keep.sum(), np.nan)
                for columns, keep in parts
            ]
        )
        for name in names
    }


def _cycles(kept: list[tuple[LogFile, np.ndarray]]) -> Floats | None:
    """Cycle numbers that run on where a file's own start again."""
    parts: list[Floats] = []
    last, ended_s, offset = -np.inf, -np.inf, 0.0
    for log, keep in kept:
        if log.cycle_index is None or np.isnan(log.cycle_index[keep]).all():
            return None
        cycles = log.cycle_index[keep]
        first = float(np.nanmin(cycles))
        # A test time that starts again marks a new test, even if the last had only one cycle.
        if first < last or (first == last and log.columns["time_s"][keep].min() < ended_s):
            offset += last + 1 - first
        parts.append(cycles + offset)
        last, ended_s = float(np.nanmax(cycles)), log.columns["time_s"].max()
    return np.concatenate(parts)
