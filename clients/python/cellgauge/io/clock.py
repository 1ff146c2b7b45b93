"""A log's time, from its columns of elapsed time and of dates."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from datetime import UTC

import numpy as np

from cellgauge.core.repairs import Repairs
from cellgauge.core.times import DAY_S, HOUR_S, to_seconds
from cellgauge.core.wording import option
from cellgauge.io import dates
from cellgauge.io.dates import Times
from cellgauge.io.errors import AmbiguousDatesError, FileError, quote
from cellgauge.io.numbers import MIXED_UNITS, Reader, is_missing, read_numbers
from cellgauge.io.selection import Source
from cellgauge.io.table import Column, Floats, as_cells
from cellgauge.io.units import SIZES
from cellgauge.v1 import diagnostics_pb2 as codes

SAMPLE_CELLS = 50
UNIX_RANGE_S = (8e8, 4e9)  # Times in this range, 1995 to 2096, are read as Unix time.
# The middle fifth of a log's Unix times lie within this ratio, some ten years. A wider spread is
# read as time since the log's start, for which the ratio is near 1.5.
UNIX_SPREAD = 1.2
LONGEST_STEP_S = 2 * HOUR_S  # A longer usual step suggests a finer unit than seconds.
TICKS_PER_S = (1.0, 1e3, 1e6, 1e7, 1e9)  # For s, ms, µs, 100 ns and ns.
SERIAL_RANGE_DAYS = (34_800.0, 71_900.0)  # A spreadsheet's count of days over those years.
SERIAL_OF_1970 = 25_569.0  # The days from 30 December 1899.
# Steps under this are too fast for seconds in a battery log; as days they are an hour.
SERIAL_STEP = 0.05
# A unit is inferred if it fits the dates within this factor; pauses add error.
UNIT_TOLERANCE = 1.5
# Neware's names for the time since the step began.
STEP_TIME = re.compile(r"rel(ative)?.?time|\(h:m|相对时间", re.I)
NAMED_FORMATS = ("unix", "excel", *dates.ORDERS)


@dataclass(frozen=True)
class Clock:
    time_s: Floats
    # The Unix time at which `time_s` is 0, if it is known.
    origin_s: float | None
    description: str
    # Whether nothing has told the time's unit yet, so that `time_s` is the file's own numbers.
    lacks_unit: bool = False


def read_clock(time: Source | None, date: Source | None, reader: Reader) -> Clock:
    """Elapsed time where there is such a column, as it is finer and steadier; else the dates."""
    stated = reader.options.time_format
    if stated and stated not in NAMED_FORMATS and "%" not in stated:
        raise FileError(
            f"{option('time_format')} is {quote(stated)}, "
            f"which is not one of {', '.join(NAMED_FORMATS)}, and has no "
            "codes such as %Y-%m-%d %H:%M:%S"
        )
    time, date = (source if source and _kind(source.column) else None for source in (time, date))
    if time and date and _are_halves(time.column, date.column):
        date = _join_halves(time, date)
        time = None
    main = time or date
    if main is None:
        raise FileError(
            f"the time column is empty; name another with {option('columns', ('time', 'HEADER'))}"
        )
    calendar = _read_calendar(date, reader) if time and date else None
    # With two columns, a stated format is that of the dates.
    times = _read_times(main, None if calendar and stated != "unix" else stated, reader)
    description, lacks_unit = main.column.header, False
    if not isinstance(times, Times):
        unit = _unit_by_dates(times, calendar)
        times, lacks_unit = Times(times * SIZES["time"][unit or "s"]), unit is None
        description += f", in {unit}" if unit else ""
    if times.is_unix:
        return _wall_clock(times, main.column, reader)
    clock = _elapsed_clock(times.seconds, main, calendar, description, reader)
    return replace(clock, lacks_unit=lacks_unit)


def assume_seconds(clock: Clock, reader: Reader) -> None:
    """Warn if the time is left in seconds for want of a unit."""
    message = (
        f"{quote(clock.description)} has no unit and was read as seconds; "
        f"else give {option('units', ('time', 'UNIT'))}"
    )
    reader.repairs.add(codes.WARNING_CODE_ASSUMPTION_MADE, "time_s", message, clock.lacks_unit)


def is_calendar(source: Source, reader: Reader) -> bool:
    """Whether a column holds dates or Unix time, and not a duration."""
    kind = _kind(source.column)
    if kind != "number" or reader.options.time_format:
        return kind in ("date", "number")
    return _read_calendar(source, replace(reader, repairs=Repairs())) is not None


def _kind(column: Column) -> str:
    """What most of a column's first cells are: "date", "duration", "number", or "" if empty."""
    if column.dtype != object:
        is_empty = np.isnan(column.cells).all()
        return "" if is_empty else {"M": "date", "m": "duration"}.get(column.dtype.kind, "number")
    filled = (cell for cell in column.each_cell() if not is_missing(cell))
    kinds = Counter(
        dates.kind_of(cell) for cell, _ in zip(filled, range(SAMPLE_CELLS), strict=False)
    )
    return kinds.most_common(1)[0][0] if kinds else ""


def _are_halves(time: Column, date: Column) -> bool:
    """Whether one column has the day and the other the time of day."""
    if _kind(date) != "date" or _kind(time) == "number":
        return False
    texts = (str(cell).removesuffix("00:00:00") for cell in date.head(SAMPLE_CELLS).tolist())
    return (
        not any(":" in text for text in texts)
        and ":" in str(time.cells[0])
        and (
            dates.kind_of(time.cells[0]) == "duration"
            or len(str(time.cells[0])) < len("2000-01-01")
        )
    )


def _join_halves(time: Source, date: Source) -> Source:
    pairs = zip(date.column.labels(), time.column.labels(), strict=True)
    cells = [
        f"{day.removesuffix('00:00:00').strip()} {hour}" if day and hour else ""
        for day, hour in pairs
    ]
    header = f"{date.column.header} + {time.column.header}"
    return Source(replace(date.column, header=header, content=as_cells(cells)), date.meaning)


def _read_calendar(date: Source, reader: Reader) -> Times | None:
    """The dates beside an elapsed time. The log stands without them, so they may be unreadable."""
    try:
        times = _read_times(date, reader.options.time_format, reader)
    except FileError as error:
        if reader.options.time_format:
            raise
        message = f"the dates were not used: {error}"
        reader.repairs.add(codes.WARNING_CODE_INPUT_SKIPPED, "date", message)
        return None
    return times if isinstance(times, Times) and times.is_unix else None


def _read_times(source: Source, stated: str | None, reader: Reader) -> Times | Floats:
    """A column in seconds, or its bare numbers if their unit is still open."""
    column, kind = source.column, _kind(source.column)
    if column.dtype.kind == "m":
        return Times(to_seconds(column.cells))
    if column.dtype.kind == "M":
        column = replace(column, content=column.cells.astype("M8[us]").astype(object))
    is_typed = kind != "number" and not any(isinstance(c, str) for c in column.head(SAMPLE_CELLS))
    if stated and "%" in stated and not is_typed:
        return dates.read_formatted(column, stated, reader)
    if kind == "date":
        return dates.read_dates(column, reader)
    if kind == "duration":
        return dates.read_durations(column, reader)
    values, unit = read_numbers(column, "time", reader)
    if unit == MIXED_UNITS:
        return Times(values)
    return _read_counts(values, unit or source.meaning.unit, source, stated, reader)


def _read_counts(
    values: Floats, unit: str | None, source: Source, stated: str | None, reader: Reader
) -> Times | Floats:
    known = values[np.isfinite(values)]
    middle = float(np.median(known)) if len(known) else 0.0
    if stated == "excel" or (unit is None and _are_serials(known, source)):
        wall_s = np.round((values - SERIAL_OF_1970) * DAY_S, 3)
        moments = np.where(np.abs(wall_s) < UNIX_RANGE_S[1], wall_s * 1e3, np.nan).astype("M8[ms]")
        return dates.read_dates(replace(source.column, content=moments.astype(object)), reader)
    if unit and (middle * SIZES["time"][unit] < UNIX_RANGE_S[1] or "time" in reader.options.units):
        seconds = values * SIZES["time"][unit]
        return Times(seconds, stated == "unix" or middle * SIZES["time"][unit] > UNIX_RANGE_S[0])
    is_elapsed = stated != "unix" and middle > UNIX_RANGE_S[0] and _is_elapsed(known, middle)
    if 19e12 < middle < 21e12 and not is_elapsed:
        return dates.read_formatted(source.column, "%Y%m%d%H%M%S", reader)
    if stated != "unix":
        _refuse_packed_digits(known, source.column)
    if is_elapsed:
        return Times(values * SIZES["time"][unit]) if unit else values
    for ticks in TICKS_PER_S:
        if UNIX_RANGE_S[0] < middle / ticks < UNIX_RANGE_S[1]:
            message = f"{quote(source.column.header)} was read as Unix time in 1/{ticks:,.0f} s"
            reader.repairs.add(
                codes.WARNING_CODE_UNIT_CORRECTED, "time_s", message, unit is not None
            )
            return Times(values / ticks, is_unix=True)
    return Times(values, is_unix=True) if stated == "unix" else values


def _is_elapsed(known: Floats, middle: float) -> bool:
    """Whether numbers as large as Unix times are rather small units since the log's start."""
    early, late = np.quantile(known, (0.4, 0.6))
    if late > UNIX_SPREAD * early > 0:
        return True
    # After a long pause they lie close together, but as seconds their steps would be hours.
    starts_low = known[0] < UNIX_RANGE_S[0] and middle < UNIX_RANGE_S[1]
    return bool(starts_low and LONGEST_STEP_S < np.median(np.diff(known)) < DAY_S)


def _are_serials(known: Floats, source: Source) -> bool:
    low, high = SERIAL_RANGE_DAYS
    if not len(known) or not low < np.median(known) < high:
        return False
    steps = np.abs(np.diff(known))
    if source.meaning.name in ("date", "datum") or (
        source.meaning.role == "date" and np.median(steps if len(steps) else 0) < 1
    ):
        return True
    if len(steps) and np.median(steps) < SERIAL_STEP and source.meaning.rank > 0:
        raise FileError(
            f"{source.column.show(0)} may be a spreadsheet's date or a count of seconds; "
            f"give {option('time_format', 'excel')} or {option('units', ('time', 's'))}"
        )
    return False


def _refuse_packed_digits(known: Floats, column: Column) -> None:
    """Catch times such as 401042909 for 1 April 04:29:09, which leap at each full minute."""
    if len(known) < 3 or known.min() < 1e4 or (known % 1).any():
        return
    seconds, minutes = known % 100, known // 100 % 100
    if max(seconds.max(), minutes.max()) >= 60:
        return
    unpacked = known // 10_000 * HOUR_S + minutes * 60 + seconds
    if len(np.unique(np.diff(unpacked))) < len(np.unique(np.diff(known))) or (
        np.ptp(known) > 1e4 and len(np.unique(seconds)) > 2 and len(np.unique(minutes)) > 2
    ):
        digits = len(f"{known.max():.0f}")
        example = "%y%m%d%H%M%S"[-(digits + digits % 2) :]
        raise FileError(
            f"{column.show(0)} looks like the digits of a date and time, and not a count of "
            f"seconds; give a format such as {option('time_format', example)}, "
            f"or else {option('units', ('time', 's'))}"
        )


def _unit_by_dates(values: Floats, calendar: Times | None) -> str | None:
    """The unit of an elapsed time whose header gives none, from the dates beside it."""
    known = np.isfinite(values + calendar.seconds) if calendar else np.zeros(len(values), bool)
    if calendar and known.sum() > 1:
        # Over several rows, as dates are coarser than elapsed times; the median ignores pauses.
        for stride in (max(1, known.sum() // 20), 1):
            elapsed, wall_s = (
                np.diff(part[known][::stride]) for part in (values, calendar.seconds)
            )
            moving = (elapsed > 0) & (wall_s > 0)
            ratio = np.median(wall_s[moving] / elapsed[moving]) if moving.any() else np.nan
            for unit, size_s in SIZES["time"].items():
                if 1 / UNIT_TOLERANCE < ratio / size_s < UNIT_TOLERANCE:
                    return unit
    return None


def _wall_clock(times: Times, column: Column, reader: Reader) -> Clock:
    seconds, is_dated = _choose_reading(times, None, column, reader)
    if times.lacks_zone and reader.options.time_zone is UTC:
        if times.has_zone:
            raise FileError(
                f"only some times in {quote(column.header)} have a zone; give the zone of the "
                f"others with {option('time_zone')}"
            )
        _refuse_repeated_hour(seconds, column)
    if is_dated:
        return Clock(seconds, 0.0, column.header)
    return Clock(seconds - np.nanmin(seconds), None, column.header)


def _choose_reading(
    times: Times, elapsed_s: Floats | None, column: Column, reader: Reader
) -> tuple[Floats, bool]:
    """The right reading of dates such as 03/04/2024, and whether the day itself is then known."""
    if not times.rivals:
        return times.seconds, True
    spans = {order: float(np.nanmax(s) - np.nanmin(s)) for order, s in times.rivals}
    order, seconds = min(times.rivals, key=lambda rival: spans[rival[0]])
    others = [span for other, span in spans.items() if other != order]
    options = " or ".join(option("time_format", name) for name in spans)
    is_unbroken = np.diff(np.sort(seconds[np.isfinite(seconds)])).max(initial=0) < DAY_S / 2
    if min(others) > spans[order] + DAY_S and (is_unbroken or elapsed_s is not None):
        message = f"dates were read {order}, as the log would otherwise leap by months at midnight"
        reader.repairs.add(codes.WARNING_CODE_ASSUMPTION_MADE, "date.order", message)
        return seconds, True
    if elapsed_s is None and max(others) > spans[order] + 2 * HOUR_S:
        raise AmbiguousDatesError(
            f"{column.show(0)} and the dates after it can be read two ways; give {options}"
        )
    message = f"the dates can be read two ways, so only the times of day were used; give {options}"
    reader.repairs.add(codes.WARNING_CODE_RESULT_UNAVAILABLE, "date", message)
    reader.has_ambiguous_dates = True
    return seconds, False


def _refuse_repeated_hour(seconds: Floats, column: Column) -> None:
    steps = np.diff(seconds)
    night_hour = seconds[1:] % DAY_S // HOUR_S
    falls = np.flatnonzero((steps >= -HOUR_S) & (steps < -0.75 * HOUR_S) & (night_hour <= 3))
    if len(falls) and len(falls) == (steps < -0.25 * HOUR_S).sum():
        raise FileError(
            f"{column.show(int(falls[0]) + 1)} is an hour back, as when summer time ends; give "
            f"the clock's zone, such as {option('time_zone', 'Europe/Berlin')}, "
            f"or {option('time_zone', 'UTC')}"
        )


def _elapsed_clock(
    seconds: Floats, source: Source, calendar: Times | None, description: str, reader: Reader
) -> Clock:
    wall_s, is_dated = np.full(len(seconds), np.nan), False
    if calendar and np.isfinite(calendar.seconds).any():
        wall_s, is_dated = _choose_reading(calendar, seconds, source.column, reader)
    counts_steps = source.meaning.role == "step_time" or bool(
        STEP_TIME.search(source.column.header)
    )
    known = np.isfinite(seconds)
    joined = _join_steps(seconds[known], wall_s[known], counts_steps)
    if joined is not None:
        seconds = seconds.copy()
        seconds[known] = joined
        message = f"{quote(source.column.header)} starts again with each step, and was joined up"
        reader.repairs.add(codes.WARNING_CODE_TIME_REPAIRED, "time_s", message)
    elif _kind(source.column) == "duration" and known.any() and seconds[known].max() < DAY_S:
        seconds = dates.unwrap(seconds, DAY_S)
    origins_s = (wall_s - seconds)[np.isfinite(wall_s - seconds)]
    if not is_dated or not len(origins_s):
        return Clock(seconds, None, description)
    # By the earliest row, as the elapsed time stands still while a test is paused.
    return Clock(
        seconds, float(origins_s[np.argmin(wall_s[np.isfinite(wall_s - seconds)])]), description
    )


def _join_steps(seconds: Floats, wall_s: Floats, counts_steps: bool) -> Floats | None:
    """A time that starts again at each step as one that runs on, if it is such a time."""
    steps, wall_steps = np.diff(seconds), np.diff(wall_s)
    if not (falls := steps < 0).any():
        return None
    # Dates are whole seconds, or whole minutes once a spreadsheet has saved them.
    slack_s = 1.5 if np.nansum(wall_s % 60) else 60.5
    restarts = falls & (wall_steps >= 0) & ((wall_steps - steps > slack_s) | (seconds[1:] == 0))
    if counts_steps:
        restarts |= falls & (seconds[1:] <= 2 * steps.max(initial=0))
    if 2 * restarts.sum() <= falls.sum():
        return None
    steps = np.where(falls, seconds[1:], steps)
    # Where the dates disagree, a step began unseen. A whole hour's difference is summer time.
    misfit_s = np.abs(steps - wall_steps)
    by_dates = (misfit_s > slack_s) & (wall_steps >= 0) & (np.abs(misfit_s - HOUR_S) > slack_s)
    return np.asarray(seconds[0] + np.r_[0, np.cumsum(np.where(by_dates, wall_steps, steps))])
