"""A table as logs: a column for each quantity, or a row for each report of a signal."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from cellgauge import telematics
from cellgauge._repairs import Repairs
from cellgauge.io.clock import Clock, read_clock
from cellgauge.io.dates import read_date
from cellgauge.io.errors import FileError, quote
from cellgauge.io.grid import CERTAIN
from cellgauge.io.headers import Meaning, Roles, plain, roles_in
from cellgauge.io.numbers import Reader, read_numbers
from cellgauge.io.options import ReadOptions
from cellgauge.io.quantities import is_redundant, read_quantities
from cellgauge.io.results import LogFile
from cellgauge.io.selection import Source, Sources, load_sources, split_by_id
from cellgauge.io.signs import apply_sign
from cellgauge.io.table import Column, Floats, Table
from cellgauge.io.units import require_unit
from cellgauge.io.vocabulary import FIELDS
from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge.wording import option

TIME_ROLES = ("time", "date", "step_time")
STEP_HEADERS = {"stepindex", "stepid", "steptype"}
CORE_ROLES = ("current", "voltage", "soc", "power", "energy")
# Assumed: if current and voltage share fewer of their rows than this, each was logged at its own
# times.
SHARED_ROWS = 0.7
# Assumed: times this coarse with several samples each have lost their seconds.
COARSE_S = 60.0
# All the columns that BioLogic writes for a rest.
OPEN_CIRCUIT_HEADER = re.compile(
    r"mode|error|times|(ewe|ece|ecell|eweece|analogin.)v|temperature.*"
)


def rate_header(headers: Sequence[str], options: ReadOptions) -> int:
    """How much a row looks like the header of a log."""
    roles = roles_in(headers, options)
    is_whole = {"current", "voltage"} <= roles or {"signal", "value"} <= roles
    has_time = bool(roles & set(TIME_ROLES))
    count = len(roles & {*CORE_ROLES, "value"}) + has_time
    return CERTAIN if is_whole and has_time else count if count > 1 else 0


def read_table(table: Table, options: ReadOptions) -> Iterator[LogFile]:
    """A log for each battery in the table, named by its id, or "" if the table has no ids."""
    roles = Roles(table.headers, options)
    is_wide = {"current", "voltage"} <= roles_in(table.headers, ReadOptions())
    is_long = not is_wide and bool(roles.candidates("signal") and roles.candidates("value"))
    chosen = _time_meanings(roles)
    if is_long:
        chosen += [m for role in ("signal", "value", "unit") if (m := roles.choose(role))]
    else:
        chosen += _quantity_meanings(roles, options)
        chosen += roles.candidates("mode") + roles.candidates("cycle")[:1]
    taken = {meaning.position for meaning in chosen}
    chosen += [meaning for meaning in roles.candidates("id") if meaning.position not in taken][:1]
    for name, sources in split_by_id(load_sources(table, chosen), options):
        reader = Reader(options, Repairs())
        reader.repairs.extend(table.repairs.warnings())
        time = sources.first("time") or sources.first("step_time")
        clock = read_clock(time, sources.first("date"), reader)
        if np.isnan(clock.time_s).all():
            raise FileError(
                f"no row has a time in {quote(clock.description)}; see {option('time_format')}"
            )
        if clock.origin_s is None and table.started and not sources.first("date"):
            clock = replace(clock, origin_s=read_date(table.started, options))
        log = (_read_long if is_long else _read_wide)(sources, clock, reader)
        if _is_open_circuit(table.headers):
            log.columns["current_a"] = np.zeros(len(log.columns["time_s"]))
            message = "the record is of an open circuit, and its current was taken as 0"
            reader.repairs.add(codes.WARNING_CODE_ASSUMPTION_MADE, "current_a", message)
        yield replace(log, name=name, warnings=reader.repairs.warnings())


def _time_meanings(roles: Roles) -> list[Meaning]:
    time, date = roles.choose("time"), roles.choose("date")
    if not time and not date:
        time = roles.choose("step_time")
    if not time and not date:
        raise roles.missing("time")
    # Beside a column of steps, Neware's plain `Time` is the time since the step began.
    if time and time.name == "time" and STEP_HEADERS & set(map(plain, roles.headers)):
        time = replace(time, role="step_time")
    return [meaning for meaning in (time, date) if meaning]


def _quantity_meanings(roles: Roles, options: ReadOptions) -> list[Meaning]:
    chosen = {role: meaning for role in FIELDS if (meaning := roles.choose(role))}
    has_flow = chosen.keys() & {"current", "power", "energy"} or _is_open_circuit(roles.headers)
    if not has_flow and options.columns.get("current") != "":
        raise roles.missing(
            "current", f"the current (if there is none, give {option('columns', ('current', ''))})"
        )
    if not chosen.keys() & {"voltage", "soc"} and options.columns.get("voltage") != "":
        raise roles.missing("voltage")
    cells = [meaning for meaning in roles.candidates("cell_voltages") if not meaning.strange_unit]
    return [*chosen.values(), *cells]


def _is_open_circuit(headers: Sequence[str]) -> bool:
    """Whether these are the columns of BioLogic's rest, which leaves the current out."""
    names = set(map(plain, headers)) - {""}
    return "error" in names and all(OPEN_CIRCUIT_HEADER.fullmatch(name) for name in names)


def _read_wide(sources: Sources, clock: Clock, reader: Reader) -> LogFile:
    quantities, cells, described = read_quantities(sources, reader)
    columns = {"time_s": clock.time_s, **quantities}
    cycle = sources.first("cycle")
    cycles = None
    # A log stands without its cycle numbers.
    with suppress(FileError):
        cycles = read_numbers(cycle.column, "cycle", reader)[0] if cycle else None
    if _is_sparse(columns):
        return _align(_reports(clock, quantities), _reports(clock, cells), clock, described, reader)
    apply_sign(columns, [source.column for source in sources.all("mode")], reader)
    keep = np.isfinite(clock.time_s)
    has_values = np.any([np.isfinite(values) for values in quantities.values()], axis=0)
    message = "rows without a time were left out"
    reader.repairs.add(
        codes.WARNING_CODE_MISSING_DROPPED, "time_s", message, (~keep & has_values).sum()
    )
    columns = {name: values[keep] for name, values in columns.items()}
    _refuse_coarse_time(columns, clock)
    return LogFile(
        "",
        columns,
        clock.origin_s,
        {name: values[keep] for name, values in cells.items()},
        cycles[keep] if cycles is not None and np.isfinite(cycles).any() else None,
        sources={"time_s": clock.description, **described},
    )


def _reports(clock: Clock, columns: dict[str, Floats]) -> dict[str, tuple[Floats, Floats]]:
    return {name: (clock.time_s[np.isfinite(v)], v[np.isfinite(v)]) for name, v in columns.items()}


def _is_sparse(columns: dict[str, Floats]) -> bool:
    if "current_a" not in columns or "voltage_v" not in columns:
        return False
    current, voltage = np.isfinite(columns["current_a"]), np.isfinite(columns["voltage_v"])
    # A hole or two in a short table is not a way of logging.
    apart = (current ^ voltage).sum()
    return bool(apart > 2 and (current & voltage).sum() < SHARED_ROWS * (current | voltage).sum())


def _refuse_coarse_time(columns: dict[str, Floats], clock: Clock) -> None:
    steps_s = np.abs(np.diff(columns["time_s"]))
    changes = np.any([np.abs(np.diff(values)) > 0 for values in columns.values()], axis=0)
    shared, moving = (changes & (steps_s == 0)).sum(), steps_s[steps_s > 0]
    if shared > 2 and shared >= len(moving) and moving.min(initial=np.inf) >= COARSE_S:
        raise FileError(
            f"most samples share their time in {quote(clock.description)} with another, as when a "
            "spreadsheet drops seconds or digits on saving; export it again with whole times, or "
            f"name another column with {option('columns', ('time', 'HEADER'))}"
        )


def _read_long(sources: Sources, clock: Clock, reader: Reader) -> LogFile:
    names, values = sources.all("signal")[0].column, sources.all("value")[0].column
    groups = names.groups()
    # Here `columns` names signals for the quantities, and columns for the rest.
    named = {role: name for role, name in reader.options.columns.items() if role in FIELDS}
    options = replace(reader.options, columns=named)
    signals: dict[str, tuple[Floats, Floats]] = {}
    numbered: dict[str, tuple[Floats, Floats]] = {}
    described: dict[str, str] = {}
    for meaning in _quantity_meanings(Roles(list(groups), options), options):
        if is_redundant(meaning.role, signals, options):
            continue
        name = list(groups)[meaning.position]
        rows = groups[name]
        if (unit := sources.first("unit")) and meaning.role not in options.units:
            meaning = _with_stated_unit(meaning, unit.column.take(rows), name)
        one = Sources([Source(replace(values.take(rows), header=name), meaning)])
        columns, by_cell, description = read_quantities(one, reader)
        signals |= {field: (clock.time_s[rows], column) for field, column in columns.items()}
        described |= description
        numbered |= {cell: (clock.time_s[rows], column) for cell, column in by_cell.items()}
    return _align(signals, numbered, clock, described, reader)


def _with_stated_unit(meaning: Meaning, units: Column, name: str) -> Meaning:
    texts = set(units.labels()) - {"", "-"}
    stated = {require_unit(meaning.role, text, f"signal {quote(name)}") for text in texts}
    if len(stated) > 1:
        raise FileError(
            f"the signal {quote(name)} comes in {' and '.join(sorted(stated))}; use one"
        )
    return replace(meaning, unit=stated.pop()) if stated else meaning


def _align(
    signals: dict[str, tuple[Floats, Floats]],
    cells: dict[str, tuple[Floats, Floats]],
    clock: Clock,
    described: dict[str, str],
    reader: Reader,
) -> LogFile:
    try:
        aligned = telematics.from_signals(signals)
    except telematics.SignalError as error:
        raise FileError(f"{error}, or with {option('columns', ('ROLE', 'SIGNAL'))}") from None
    reader.repairs.extend(aligned.warnings)
    columns, time_s = aligned.columns, aligned.columns["time_s"]
    apply_sign(columns, [], reader)
    reader.options.check_size(
        8 * len(cells) * len(time_s), "with each cell's voltage on each row, "
    )
    held = {}
    for name, (times, values) in cells.items():
        order = np.argsort(times, kind="stable")
        held[name] = np.r_[np.nan, values[order]][np.searchsorted(times[order], time_s, "right")]
    return LogFile(
        "", columns, clock.origin_s, held, sources={"time_s": clock.description, **described}
    )
