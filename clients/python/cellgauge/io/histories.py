"""A table as fade histories: SOH or capacity over cycles, days or throughput."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from cellgauge.core.repairs import Repairs
from cellgauge.core.times import DAY_S
from cellgauge.core.wording import option
from cellgauge.io.clock import assume_seconds, read_clock
from cellgauge.io.errors import FileError, quote
from cellgauge.io.grid import CERTAIN
from cellgauge.io.headers import Meaning, Roles, plain, roles_in
from cellgauge.io.numbers import Reader
from cellgauge.io.options import ReadOptions
from cellgauge.io.quantities import read_quantity
from cellgauge.io.results import HistoryFile
from cellgauge.io.selection import Sources, load_sources, split_by_id
from cellgauge.io.table import Floats, Table
from cellgauge.v1 import diagnostics_pb2 as codes

AGES = {"cycle": "cycles", "days": "days", "throughput": "throughput_ah"}
HEALTHS = {"soh": "soh", "capacity": "capacity_ah"}
FULL_SHARE = 0.9  # A column with fewer values than this share of the fullest one's is left out.


def rate_header(headers: Sequence[str], options: ReadOptions) -> int:
    """How much a row looks like the header of a fade table."""
    roles = roles_in(headers, options)
    has_health, has_age = bool(roles & HEALTHS.keys()), bool(roles & {*AGES, "date", "time"})
    return CERTAIN if has_health and has_age else 0


def read_table(table: Table, options: ReadOptions) -> Iterator[HistoryFile]:
    """A history for each battery in the table, named by its id, or "" if the table has no ids."""
    chosen = _choose(Roles(table.headers, options), options)
    skipped = Repairs()
    histories = []
    for name, sources in split_by_id(load_sources(table, chosen), options):
        reader = Reader(options, Repairs(table.repairs.warnings()))
        if columns := _read_history(sources, reader):
            histories.append(HistoryFile(name, columns, reader.repairs.warnings()))
        else:
            message = f"batteries without a complete row, such as {quote(name)}, were skipped"
            skipped.add(codes.WARNING_CODE_INPUT_SKIPPED, "histories", message)
    if not histories:
        raise FileError(f"no row has both an age and an SOH or capacity; see {option('columns')}")
    yield replace(histories[0], warnings=histories[0].warnings + skipped.warnings())
    yield from histories[1:]


def _choose(roles: Roles, options: ReadOptions) -> list[Meaning]:
    healths = [meaning for role in HEALTHS if (meaning := roles.choose(role))]
    if not healths:
        raise roles.missing(
            "soh", f"the SOH or the capacity ({option('columns', ('capacity', 'HEADER'))})"
        )
    roles = roles.only(lambda meaning: not meaning.is_loose or meaning.role == "id")
    ages = [meaning for role in AGES if (meaning := roles.choose(role))]
    if not any(meaning.role == "days" for meaning in ages):
        clocks = [meaning for role in ("time", "date") for meaning in roles.candidates(role)]
        # A time without a unit beside a count of cycles may as well be each cycle's length.
        ages += [m for m in clocks if not ages or m.role == "date" or m.unit == "d"][-1:]
    if not ages:
        raise roles.missing(
            "cycle",
            f"the age in cycles, days ({option('columns', ('days', 'HEADER'))}) or throughput",
        )
    ids = roles.candidates("id")
    if "id" not in options.columns:
        names = [plain(header) for header in roles.headers]
        ids += [Meaning("id", n, position=names.index(n)) for n in ("id", "name") if n in names]
    return [*ages, *healths, *ids[:1]]


def _read_history(sources: Sources, reader: Reader) -> dict[str, Floats]:
    ages, healths = (
        {
            name: read_quantity(s, reader)[0]
            for role, name in names.items()
            for s in sources.all(role)
        }
        for names in (AGES, HEALTHS)
    )
    if dated := sources.first("date") or sources.first("time"):
        clock = read_clock(None, dated, reader)
        assume_seconds(clock, reader)
        ages["days"] = clock.time_s / DAY_S
        if dated.meaning.role == "date" or clock.origin_s is not None:
            ages["days"] = ages["days"] - np.fmin.reduce(ages["days"])
            message = "days were counted from the first date; if the battery is older, give days"
            reader.repairs.add(codes.WARNING_CODE_ASSUMPTION_MADE, "days", message)
    healths = _fullest(healths, np.ones(len(sources[0].column.cells), dtype=bool), reader)
    measured = np.all([np.isfinite(values) for values in healths.values()], axis=0)
    columns = _fullest(ages, measured, reader) | healths
    keep = np.all([np.isfinite(values) for values in columns.values()], axis=0)
    if not keep.any():
        return {}
    message = "rows without an age or without an SOH or capacity were left out"
    reader.repairs.add(codes.WARNING_CODE_MISSING_DROPPED, "history", message, (~keep).sum())
    columns = {name: values[keep] for name, values in columns.items()}
    _refuse_other_tables(columns)
    return columns


def _fullest(columns: dict[str, Floats], rows: np.ndarray, reader: Reader) -> dict[str, Floats]:
    counts = {name: int(np.isfinite(values[rows]).sum()) for name, values in columns.items()}
    kept = {n: v for n, v in columns.items() if counts[n] >= FULL_SHARE * max(counts.values())}
    for name in columns.keys() - kept.keys():
        message = f"{name} is missing in too many rows, and was left out"
        reader.repairs.add(codes.WARNING_CODE_INPUT_SKIPPED, name, message, counts[name] > 0)
    return kept


def _refuse_other_tables(columns: dict[str, Floats]) -> None:
    """Catch a cycler's running count of charge, which has the headers of a history."""
    if "soh" in columns:
        return
    capacity_ah = np.abs(columns["capacity_ah"])
    ages = columns.get("cycles", next(iter(columns.values())))
    is_log = (
        4 * len(np.unique(ages)) < len(ages)
        and np.ptp(ages) > 0
        and capacity_ah.min() < capacity_ah.max() / 2
    )
    is_total = (
        len(ages) > 3 and (np.diff(capacity_ah) >= 0).all() and capacity_ah[-1] > 2 * capacity_ah[0]
    )
    if is_log or is_total:
        raise FileError(
            "its capacity is a running count, as in a cycler's log, and not one measurement a "
            "row; assess it as a log, "
            f"or name another column with {option('columns', ('capacity', 'HEADER'))}"
        )
