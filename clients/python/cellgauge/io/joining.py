"""Several logs of one battery, such as a folder's files or a workbook's sheets, as one."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from cellgauge._repairs import Repairs
from cellgauge.io.errors import FileError, quote
from cellgauge.io.results import LogFile
from cellgauge.io.table import Floats
from cellgauge.times import DAY_S
from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge.wording import option

# Assumed: dates are cut to whole seconds, so a file may seem to start just before the last one
# ends.
SLACK_S = 2.0
# Assumed: the pause put between files that have no clock: long enough that no charge is counted
# across it.
UNKNOWN_PAUSE_S = DAY_S
# Assumed: two exports of one test agree to this share of the voltage.
SAME_SHARE = 1e-3


def follow_on(logs: Sequence[LogFile]) -> bool:
    """Whether each log starts where the one before it ends, or later."""
    is_dated = all(log.time_origin_s is not None for log in logs)
    times = [_time_s(log, is_dated) for log in logs]
    return all(later.min() >= earlier.max() - SLACK_S for earlier, later in pairwise(times))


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
    origin_s = 0.0 if is_dated else None
    return LogFile(
        name, columns, origin_s, cells, _cycles(kept), repairs.warnings(), logs[0].sources
    )


def _time_s(log: LogFile, is_dated: bool) -> Floats:
    return log.columns["time_s"] + ((log.time_origin_s or 0.0) if is_dated else 0.0)


def _in_order(logs: Sequence[LogFile], is_dated: bool, repairs: Repairs) -> list[LogFile]:
    by_time = sorted(
        logs, key=lambda log: (_time_s(log, is_dated).min(), -len(log.columns["time_s"]))
    )
    if is_dated or follow_on(by_time):
        return by_time
    for log in logs:
        if any(
            w.field == "date" and w.code == codes.WARNING_CODE_RESULT_UNAVAILABLE
            for w in log.warnings
        ):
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
