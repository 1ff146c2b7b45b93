"""Which of a table's columns give its time."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from cellgauge.core.repairs import Repairs
from cellgauge.core.wording import option
from cellgauge.io.clock import Clock, is_calendar, read_clock
from cellgauge.io.dates import read_date
from cellgauge.io.errors import FileError, quote
from cellgauge.io.headers import Meaning, Roles, plain
from cellgauge.io.numbers import Reader
from cellgauge.io.reports import FLOWS, roles_of
from cellgauge.io.selection import Source, Sources
from cellgauge.io.table import Table
from cellgauge.v1 import diagnostics_pb2 as codes

STEP_HEADERS = {"stepindex", "stepid", "steptype"}
# A record with one of each is a line of a program's log, and its plain time is when it was written.
LOG_LINE_HEADERS = ({"level", "severity"}, {"msg", "message"})
MOST_DATES = 3
SAMPLE_ROWS = 200


def time_meanings(roles: Roles) -> list[Meaning]:
    """The columns to load, the best of each role first."""
    if own := _beside_readings(roles):
        return own
    known = roles.only(lambda meaning: not meaning.is_loose)
    time, date = known.choose("time"), known.choose("date")
    if not time and not date:
        time = known.choose("step_time")
    if not time and not date:
        if guessed := roles.candidates("date"):
            return [meaning for meaning in guessed if meaning.rank == guessed[0].rank]
        raise roles.missing("time")
    # Beside a column of steps, Neware's plain `Time` is the time since the step began.
    if time and time.name == "time" and STEP_HEADERS & set(map(plain, roles.headers)):
        time = replace(time, role="step_time")
    spares = [m for m in known.candidates("date")[1:MOST_DATES] if m.strange_unit is None]
    return [meaning for meaning in (time, date) if meaning] + spares * bool(date)


def _beside_readings(roles: Roles) -> list[Meaning]:
    """The sender's time, where a server has wrapped each message and added a time of its own."""
    if roles.is_named("time") or roles.is_named("date"):
        return []
    times = roles.candidates("time") + roles.candidates("date")
    if len(times) < 2:
        return []
    readings = [text for text in roles.headers if roles_of(text) & FLOWS]

    def parent(meaning: Meaning) -> str:
        return roles.headers[meaning.position].rpartition(".")[0]

    dates = [meaning for meaning in times if meaning.role == "date"]
    if readings and (inside := readings[0].rpartition(".")[0]):
        return [m for m in dates if parent(m) == inside != parent(times[0])][:1]
    names = set(map(plain, roles.headers))
    is_log_line = all(names & group for group in LOG_LINE_HEADERS)
    return [m for m in dates if is_log_line and m.name == "createdat"][:1]


def choose_clock(sources: Sources, table: Table, reader: Reader) -> Clock:
    time, dates = sources.first("time") or sources.first("step_time"), sources.all("date")
    date = dates[0] if dates else None
    if date and date.meaning.is_loose:
        date = _calendar_among(dates, reader)
    elif date and not reader.options.columns.keys() & {"time", "date"}:
        date = _sound_instead(date, dates[1:], reader) or date
        time = None if time and _sound_instead(time, [date], reader) else time
    clock = read_clock(time, date, reader)
    if np.isnan(clock.time_s).all():
        raise FileError(
            f"no row has a time in {quote(clock.description)}; see {option('time_format')}"
        )
    if clock.origin_s is None and table.started and not date:
        return replace(clock, origin_s=read_date(table.started, reader.options))
    return clock


def _sound_instead(source: Source, others: Sequence[Source], reader: Reader) -> Source | None:
    """Another column, if a spreadsheet has cut the hours or the seconds from this one."""
    if not others:
        return None
    written = len(set(source.column.take(slice(SAMPLE_ROWS)).labels()))
    read = _count_times(source, reader)
    for other in others:
        count = _count_times(other, reader)
        if count > 2 * read and 2 * count > written and is_calendar(_head(other), reader):
            message = (
                f"{quote(source.column.header)} does not hold whole times, so "
                f"{quote(other.column.header)} was used"
            )
            reader.repairs.add(codes.WARNING_CODE_INPUT_SKIPPED, "time_s", message)
            return other
    return None


def _head(source: Source) -> Source:
    return replace(source, column=source.column.take(slice(SAMPLE_ROWS)))


def _count_times(source: Source, reader: Reader) -> int:
    """How many different times can be read in the first rows."""
    lenient = Reader(replace(reader.options, skip_bad_cells=True), Repairs())
    with suppress(FileError):
        time_s = read_clock(None, _head(source), lenient).time_s
        return len(np.unique(time_s[np.isfinite(time_s)]))
    return 0


def _calendar_among(guessed: list[Source], reader: Reader) -> Source:
    """Of columns such as `gpsTime` and `opTime`, the one that holds dates or Unix time."""
    found = [source for source in guessed if is_calendar(source, reader)]
    if len(found) != 1:
        names = " or ".join(quote(source.column.header) for source in (found or guessed)[:3])
        cure = option("columns", ("time", found[0].column.header if found else "HEADER"))
        raise FileError(
            f"no column is known as the time; if it is {names}, or another, name it as in {cure}"
        )
    return found[0]
