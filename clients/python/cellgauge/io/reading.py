"""From a path to logs or histories: telling the format, and naming the file in every message."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from cellgauge.core.repairs import Repairs
from cellgauge.core.wording import option
from cellgauge.io import (
    chargers,
    frames,
    histories,
    joining,
    json_tables,
    source,
    text,
    transactions,
)
from cellgauge.io.cures import read_or_explain
from cellgauge.io.errors import FileError, NoTableError, quote
from cellgauge.io.grid import Rating
from cellgauge.io.headers import list_headers
from cellgauge.io.identity import with_doubt
from cellgauge.io.options import ReadOptions
from cellgauge.io.results import HistoryFile, LogFile
from cellgauge.io.table import Table
from cellgauge.io.traction import stated_location
from cellgauge.v1 import diagnostics_pb2 as codes

Named = TypeVar("Named", LogFile, HistoryFile)

# xlsx and ods are archives; xls is a compound file.
WORKBOOK_STARTS = (source.ZIP, b"\xd0\xcf\x11\xe0")
UNREADABLE = codes.WARNING_CODE_UNREADABLE_DROPPED


def read_log(origin: Any, options: ReadOptions) -> LogFile:
    first, *others = found = read_logs(origin, options)
    if others:
        names = list_headers([log.name for log in found])
        raise FileError(f"there are {len(found)} logs; choose with {option('only')}, from {names}")
    return first


def read_logs(origin: Any, options: ReadOptions) -> list[LogFile]:
    """The logs of a data frame, or of a path: a file, a folder, or standard input ("-")."""
    # A pipe can be read only once.
    if isinstance(origin, str | os.PathLike) and not _can_be_read_again(os.fspath(origin)):
        return _read_origin(origin, options)
    return read_or_explain(partial(_read_origin, origin), options)


def _read_origin(origin: Any, options: ReadOptions) -> list[LogFile]:
    if not isinstance(origin, str | os.PathLike):
        found = chargers.read_table(frames.to_table(origin), options)
        return _select(_checked(found, options), "table", options)
    path = os.fspath(origin)
    if _is_folder(path):
        return read_folder(path, options)
    with _naming(_shown(path)):
        return _select(_checked(_read_logs(path, options), options), path, options)


def _checked(found: list[LogFile], options: ReadOptions) -> list[LogFile]:
    """The logs with the meter that the user states, and a warning on any that may be of two."""
    if options.meter_location:
        found = [replace(log, meter_location=stated_location(options)) for log in found]
    return found if options.columns.get("id") == "" else list(map(with_doubt, found))


def read_folder(path: str, options: ReadOptions) -> list[LogFile]:
    """A log for each battery that the files name. Files that name none are taken as one's."""
    batteries: dict[str, list[LogFile]] = {}
    repairs, rows = Repairs(), 0
    for file in _files(path):
        with _skipping(file, repairs), _naming(file):
            for log in _in_folder(file, options):
                batteries.setdefault(log.battery_id, []).append(log)
                rows += len(log.columns["time_s"])
        with _naming(path):
            options.check_rows(rows)
    with _naming(path):
        if not batteries:
            raise _nothing_in_folder(repairs)
        if len(batteries.keys() - {""}) < 2:
            parts = [log for group in batteries.values() for log in group]
            names = {log.battery_id for log in parts}
            if options.only is None or options.only in names or "" in names:
                return [_join_files(parts, _name(path), repairs, options)]
        named = [replace(group[0], name=name or "(no id)") for name, group in batteries.items()]
        return [
            _join_files(batteries[log.battery_id], log.name, repairs, options)
            for log in _select(named, path, options)
        ]


def _in_folder(file: str, options: ReadOptions) -> list[LogFile]:
    """A file's logs, under the file's name."""
    found = _checked(_read_logs(file, options), options)
    if not any(log.battery_id for log in found):
        found = _select(found, file, options)
        if len(found) > 1:
            raise FileError(
                f"it holds several logs; choose one with {option('only')}, or move it out"
            )
    return [replace(log, name=_name(file)) for log in found]


def _join_files(parts: list[LogFile], name: str, skipped: Repairs, options: ReadOptions) -> LogFile:
    is_checked = len(parts) > 1 and options.columns.get("id") != ""
    if is_checked and (difference := joining.first_difference(parts)):
        raise FileError(
            f"{difference}; give each battery a folder of its own, or join them all the same "
            f"with {option('columns', ('id', ''))}"
        )
    repairs = Repairs(skipped.warnings())
    log = joining.join(parts, name, repairs)
    if is_checked and not all(part.battery_id for part in parts):
        message = (
            f"{len(parts)} files were taken as one battery's, though not all of them name it; "
            "if they are of several, give each battery a folder of its own"
        )
        code = codes.WARNING_CODE_FILES_JOINED
        log.warnings.append(codes.Warning(code=code, field="id", message=message, count=1))
    return log


def read_histories(path: str, options: ReadOptions) -> list[HistoryFile]:
    if not _is_folder(path):
        with _naming(_shown(path)):
            return _select(_read_histories(path, options), path, options)
    found: list[HistoryFile] = []
    repairs = Repairs()
    for file in _files(path):
        with _skipping(file, repairs), _naming(file):
            found += [
                replace(h, name=h.name or _name(file)) for h in _read_histories(file, options)
            ]
    with _naming(path):
        if not found:
            raise _nothing_in_folder(repairs)
        first, *rest = _select(found, path, options)
    return [replace(first, warnings=first.warnings + repairs.warnings()), *rest]


def _read_logs(path: str, options: ReadOptions) -> list[LogFile]:
    rate = partial(chargers.rate_header, options=options)
    tables, messages = _open(path, options, rate, wants_summaries=False)
    if messages is not None:
        return transactions.read_frames(messages, options)
    found = []
    for table in tables:
        with _naming(f"sheet {quote(table.name)}" if table.name and len(tables) > 1 else ""):
            found += [_in_table(log, table, tables) for log in chargers.read_table(table, options)]
    # A long test goes on over several sheets, while several channels run side by side.
    are_sheets = len(found) == len(tables) > 1 and tables[0].is_sheet
    if are_sheets and joining.follow_on(found) and joining.are_one_battery(found):
        return [joining.join(found, "", Repairs())]
    return found


def _read_histories(path: str, options: ReadOptions) -> list[HistoryFile]:
    rate = partial(histories.rate_header, options=options)
    tables, messages = _open(path, options, rate, wants_summaries=True)
    if messages is not None:
        raise NoTableError("it holds OCPP frames and no fade table; assess it as a log")
    return [_in_table(h, t, tables) for t in tables for h in histories.read_table(t, options)]


def _open(
    path: str, options: ReadOptions, rate: Rating, wants_summaries: bool
) -> tuple[list[Table], list[Any] | None]:
    """A file's tables, or else its OCPP frames. The content tells the format; the name does not."""
    data = source.read_bytes(path, options)
    if data.startswith(b"PAR1"):
        with _needing("pyarrow", "Parquet"):
            from cellgauge.io.parquet import read_parquet

        return [read_parquet(data, options)], None
    if data.startswith(WORKBOOK_STARTS):
        with _needing("python_calamine", "a workbook"):
            from cellgauge.io.workbook import read_workbook

        return read_workbook(data, options, rate, wants_summaries), None
    repairs = Repairs()
    content = source.decode(data, options, repairs)
    if messages := transactions.find_in_text(content):
        return [], messages
    if not json_tables.is_json(content):
        is_log = json_tables.has_objects(content) and not text.has_table(content, options, rate)
        if is_log and (records := json_tables.in_lines(content, repairs)):
            return json_tables.read_json(records, options, rate, repairs), None
        return [text.read_text(content, options, rate, repairs)], None
    try:
        value = json_tables.parse(content)
    except FileError:
        if not text.has_table(content, options, rate):
            raise
        return [text.read_text(content, options, rate, repairs)], None
    if messages := transactions.find_frames(value):
        return [], messages
    return json_tables.read_json(value, options, rate, repairs), None


def _in_table(item: Named, table: Table, tables: list[Table]) -> Named:
    return replace(item, name=item.name or (table.name if len(tables) > 1 else ""))


def _select(found: list[Named], path: str, options: ReadOptions) -> list[Named]:
    """Apply `only`, and give the file's name to a log that is its only one."""
    if options.only is not None:
        names = [item.name or _name(path) for item in found]
        if options.only not in names:
            raise FileError(
                f"there is no {quote(options.only)} among {list_headers(names)}; "
                f"correct {option('only')}"
            )
        found = [item for item, name in zip(found, names, strict=True) if name == options.only]
    elif len(found) == 1 and isinstance(found[0], LogFile):
        return [replace(found[0], name=_name(path))]
    return [replace(item, name=_valid(item.name) or _name(path)) for item in found]


def _is_folder(path: str) -> bool:
    try:
        return path != "-" and Path(path).is_dir()
    except OSError:
        return False


def _can_be_read_again(path: str) -> bool:
    return path != "-" and (os.path.isfile(path) or os.path.isdir(path))  # noqa: PTH112, PTH113


def _files(folder: str) -> list[str]:
    try:
        # Names that start so are hidden files, and the locks of open workbooks.
        entries = [
            entry for entry in Path(folder).iterdir() if not entry.name.startswith((".", "~$"))
        ]
        return sorted(str(entry) for entry in entries if entry.is_file())
    except OSError as error:
        raise FileError(f"{folder}: {error.strerror}") from None


def _nothing_in_folder(repairs: Repairs) -> FileError:
    reasons = [w.message for w in sorted(repairs.warnings(), key=lambda w: w.code != UNREADABLE)]
    return FileError(f"no file in it can be read: {reasons[0]}" if reasons else "it has no files")


def _shown(path: str) -> str:
    return "standard input" if path == "-" else path


def _name(path: str) -> str:
    return _valid(_shown(path) if path == "-" else Path(path).absolute().name)


def _valid(name: str) -> str:
    """A name that can go into a message; file names and JSON can hold lone surrogates."""
    return name.encode(errors="replace").decode()


@contextmanager
def _needing(library: str, kind: str) -> Iterator[None]:
    try:
        yield
    except ModuleNotFoundError as error:
        if error.name != library:
            raise
        raise FileError(
            f"reading {kind} needs {library.replace('_', '-')}; install it, or the client's "
            "extra `cellgauge-client[files]`"
        ) from None


@contextmanager
def _naming(place: str) -> Iterator[None]:
    try:
        yield
    except FileError as error:
        message = f"{place}: {error}" if place else str(error)
        raise type(error)(message, code=error.code) from None


@contextmanager
def _skipping(file: str, repairs: Repairs) -> Iterator[None]:
    """In a folder, a file that cannot be read, or that is a schedule or a note, is passed over."""
    try:
        yield
    except FileError as error:
        is_other = isinstance(error, NoTableError)
        code = codes.WARNING_CODE_INPUT_SKIPPED if is_other else UNREADABLE
        repairs.add(code, _name(file), f"skipped {error}")
