"""Cells as dates, times of day and durations."""

import math
import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from functools import lru_cache

import numpy as np

from cellgauge.core.times import DAY_S, HOUR_S, parse_time, unix_s
from cellgauge.core.wording import option
from cellgauge.io.errors import FileError
from cellgauge.io.numbers import Reader, is_missing
from cellgauge.io.options import ReadOptions
from cellgauge.io.table import Column, Floats

# An earlier date is read as a duration, as spreadsheets show those of over a day.
FIRST_TRUE_YEAR = 1910
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
MAX_DATE_CHARACTERS = 64
ORDERS = ("month-first", "day-first", "year-first")

DURATION = re.compile(
    r"(?:(\d{1,6})(?: ?d(?:ays?)?,? *|[-. ]))?"
    r"(\d{1,7}):(\d\d?):(\d\d?)(?:[.,:](\d+))?(?: ?([ap])m)?",
    re.I,
)
DATE_AND_TIME = re.compile(
    r"(?:[a-z]{3,9},? (?=\w+\W+\w+\W+\d{2,4}\b(?!:)))?"
    r"(?P<date>(?:\d{1,4}|[a-z]{3,9})[-/., 年]+(?:\d\d?|[a-z]{3,9})[-/., 月]+\d{1,4})日?"
    r"(?:(?:[ _,T@-]+|:)(?P<hour>\d\d?):(?P<minute>\d\d?)"
    r"(?::(?P<second>\d\d?)(?:[.,:](?P<part>\d+))?)?"
    r" ?(?:(?P<half>[ap])\.?m\.?)? ?"
    r"(?P<zone>Z|UTC|GMT|(?-i:[A-Z]{2,3}T))?(?:(?P<hours>[-+]\d\d?):?(?P<minutes>\d\d)?"
    # JavaScript adds the zone's name, which may be cut short at MAX_DATE_CHARACTERS.
    r"(?: \(.*)?)?)?",
    re.I,
)
# C's and Java's default, with the year last: `Tue May 06 09:00:00 EDT 2025`.
YEAR_LAST = re.compile(r"(?:[A-Za-z]{3} )?([A-Za-z]{3} \d\d?) (\d\d?:\S+(?: \S+)?) (\d{4})")
# Hours from UTC. A name that several zones share, such as CST or IST, counts as no zone.
ZONE_HOURS = {
    name: hours
    for hours, names in {
        -8: "PST",
        -7: "PDT MST",
        -6: "MDT",
        -5: "EST CDT",
        -4: "EDT",
        0: "Z UTC GMT WET",
        1: "CET WEST BST",
        2: "CEST EET",
        3: "EEST",
        9: "JST KST",
        10: "AEST",
        11: "AEDT",
    }.items()
    for name in names.split()
}
YEAR_CODES = re.compile("%[YyGcx]")
DAY_CODES = re.compile("%[djcx]")


@dataclass(frozen=True)
class Times:
    """A column of times, in seconds."""

    seconds: Floats
    # Unix time, and not a count from an unknown origin.
    is_unix: bool = False
    # Other readings of the dates, by the `time_format` that would choose each.
    rivals: tuple[tuple[str, Floats], ...] = ()
    # Whether some times have no zone, and whether some have one.
    lacks_zone: bool = False
    has_zone: bool = False


def _text(cell: object) -> str:
    text = str(cell)[: MAX_DATE_CHARACTERS + 1]
    text = " ".join((text if text.isascii() else unicodedata.normalize("NFKC", text)).split())
    match = YEAR_LAST.fullmatch(text) if text[:1].isalpha() else None
    return match.expand(r"\1 \3 \2") if match else text


def kind_of(cell: object) -> str:
    """Whether a cell is a "date", a "duration" or a "number", as far as its spelling shows."""
    if isinstance(cell, date):
        return "date" if cell.year >= FIRST_TRUE_YEAR else "duration"
    if isinstance(cell, time | timedelta):
        return "duration"
    if not isinstance(cell, str):
        return "number"
    text = _text(cell)
    if DURATION.fullmatch(text):
        return "duration"
    is_date = DATE_AND_TIME.fullmatch(text) and not re.fullmatch(
        r"\d{1,3}([., ]\d{3})+[.,\d]*", text
    )
    return "date" if is_date or ":" in text or re.match(r"\d{8}T\d{4}", text) else "number"


def read_durations(column: Column, reader: Reader) -> Times:
    values = [_duration_s(cell) for cell in column.cells.tolist()]
    for row, value in enumerate(values):
        if value is None:
            values[row] = _unreadable(column, row, reader)
    return Times(np.array(values, dtype=float))


def _duration_s(cell: object) -> float | None:
    if isinstance(cell, timedelta):
        return cell.total_seconds()
    if isinstance(cell, time):
        return cell.hour * HOUR_S + cell.minute * 60 + cell.second + cell.microsecond / 1e6
    if isinstance(cell, date) and cell.year < FIRST_TRUE_YEAR:
        moment = cell if isinstance(cell, datetime) else datetime.combine(cell, time())
        # Spreadsheets count a 29 February 1900 that never was.
        day_zero = datetime(1899, 12, 31 if moment < datetime(1900, 3, 1) else 30)
        return (moment.replace(tzinfo=None) - day_zero).total_seconds()
    if match := DURATION.fullmatch(_text(cell)):
        days, hours, minutes, seconds, part, half = match.groups("")
        whole = int(days or 0) * DAY_S + _hour(hours, half) * HOUR_S + int(minutes) * 60
        return whole + float(f"{seconds}.{part}0")
    return 0.0 if cell == 0 else None


def _hour(hour: str, half: str | None) -> int:
    return int(hour) % 12 + 12 * (half.lower() == "p") if half else int(hour)


def _unreadable(column: Column, row: int, reader: Reader) -> float:
    if is_missing(column.cells[row]):
        return math.nan
    cure = f"give its spelling with {option('time_format')}, such as '%d.%m.%Y %H:%M:%S', "
    return reader.bad_cell(column, row, "a time that is known", cure)


def read_dates(column: Column, reader: Reader) -> Times:
    """Dates as Unix time. If day and month can be swapped, the other readings come too."""
    zone = reader.options.time_zone
    with suppress(ValueError):
        return _unix_times([parse_time(cell) for cell in column.each_cell()], zone)
    cells = column.cells.tolist()
    matches = [DATE_AND_TIME.fullmatch(_text(cell)) for cell in cells]
    days = {match["date"] for match in matches if match}
    stated = reader.options.time_format
    orders = [stated] if stated in ORDERS else _likely_orders(days)
    readings = []
    for order in orders:
        parsed = [
            _moment(match, order, order == stated) if match else _iso(cell)
            for cell, match in zip(cells, matches, strict=True)
        ]
        readings.append((order, _unix_times(parsed, zone)))
    first = readings[0][1]
    for row in np.flatnonzero(np.isnan(first.seconds)):
        _unreadable(column, int(row), reader)
    rivals = tuple((order, times.seconds) for order, times in readings)
    return replace(first, rivals=rivals if len(rivals) > 1 else ())


def read_date(text: str, options: ReadOptions) -> float | None:
    """One date as Unix time, if it fits the stated order, or can be read in just one way."""
    if not (match := DATE_AND_TIME.fullmatch(text)):
        return None
    stated, orders = options.time_format or "", _likely_orders({match["date"]})
    moment = _moment(match, stated, is_stated=True) if stated in ORDERS else None
    if moment is None and len(orders) == 1:
        moment = _moment(match, orders[0])
    return unix_s(moment, options.time_zone) if moment else None


def _iso(cell: object) -> datetime | None:
    with suppress(ValueError):
        return parse_time(_text(cell))
    return None


def _likely_orders(days: set[str]) -> list[str]:
    """The orders of day, month and year that make the most of `days` valid, each reading once."""
    readings = {order: tuple(_day(text, order) for text in days) for order in ORDERS}
    fewest = min(found.count(None) for found in readings.values())
    best = {
        found: order for order, found in reversed(readings.items()) if found.count(None) == fewest
    }
    return [order for order in ORDERS if order in best.values()]


@lru_cache(maxsize=4096)
def _day(text: str, order: str, is_stated: bool = False) -> tuple[int, int, int] | None:
    """Year, month and day. `order` decides only what the spelling leaves open."""
    parts = re.findall(r"\d+|[a-z]+", text.lower())
    if len(parts[0]) == 4 and parts[0].isdecimal():
        year, month, day = parts
    elif parts[0].isalpha():
        month, day, year = parts
    elif parts[1].isalpha() or order == "day-first":
        day, month, year = parts
    elif is_stated and order == "month-first":
        month, day, year = parts
    elif is_stated and len(parts[2]) <= 2:
        year, month, day = parts
    elif "." in text and ((int(parts[1]) <= 12 and len(parts[2]) == 4) or order == "year-first"):
        # Dates with points are day-first, unless the user says otherwise.
        day, month, year = parts
    elif order == "year-first" and len(parts[2]) <= 2:
        year, month, day = parts
    else:
        month, day, year = parts
    with suppress(ValueError):
        number = MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month)
        full_year = int(year) if len(year) > 2 else 2000 + int(year) - 100 * (int(year) >= 69)
        return date(full_year, number, int(day)).timetuple()[:3]
    return None


def _moment(match: re.Match[str], order: str, is_stated: bool = False) -> datetime | None:
    day = _day(match["date"], order, is_stated)
    if day is None:
        return None
    hour = _hour(match["hour"] or "0", match["half"])
    microsecond = int((match["part"] or "").ljust(6, "0")[:6])
    with suppress(ValueError):
        named = ZONE_HOURS.get((match["zone"] or "").upper())
        zone = None if named is None else timezone(timedelta(hours=named))
        if hours := match["hours"]:
            minutes = int(hours[0] + (match["minutes"] or "0"))
            zone = timezone(timedelta(hours=int(hours), minutes=minutes))
        minute, second = int(match["minute"] or 0), int(match["second"] or 0)
        return datetime(*day, hour, minute, second, microsecond, zone)
    return None


def _unix_times(moments: Iterable[datetime | None], zone: tzinfo) -> Times:
    seconds, previous_s, lacks_zone, has_zone = [], -math.inf, False, False
    for moment in moments:
        if moment is None:
            seconds.append(math.nan)
            continue
        has_zone |= moment.tzinfo is not None
        if moment.tzinfo is None:
            lacks_zone = True
            # The hour that autumn repeats is in its second pass once the clock has gone back.
            if zone is not UTC and unix_s(moment, zone) < previous_s - 60:
                moment = moment.replace(fold=1)
        seconds.append(previous_s := unix_s(moment, zone))
    return Times(np.array(seconds), is_unix=True, lacks_zone=lacks_zone, has_zone=has_zone)


def read_formatted(column: Column, pattern: str, reader: Reader) -> Times:
    """Times spelt as `strptime` codes say. Without a year they count from an unknown origin."""
    has_year, has_day = bool(YEAR_CODES.search(pattern)), bool(DAY_CODES.search(pattern))
    texts = column.labels()
    # A spreadsheet drops the leading zeros of a time that is all digits.
    if re.fullmatch("(%[YymdHMS])+", pattern):
        width = len(pattern) + 2 * pattern.count("%Y")
        texts = [text.zfill(width) if text.isdecimal() else text for text in texts]
    if has_year:
        moments = _parse_all(texts, pattern, "")
    else:
        # A leap year, if the log has a 29 February.
        common, moments = (_parse_all(texts, f"%Y {pattern}", f"{year} ") for year in (1973, 1972))
        moments = common if common.count(None) <= moments.count(None) else moments
    times = _unix_times(moments, reader.options.time_zone if has_year else UTC)
    for row in np.flatnonzero(np.isnan(times.seconds)):
        if not is_missing(column.cells[row]):
            reader.bad_cell(
                column, int(row), f"a time spelt {pattern!r}", f"correct {option('time_format')}, "
            )
    if has_year or np.isnan(times.seconds).all():
        return times
    year = next(moment.year for moment in moments if moment)
    start_s, end_s = (datetime(y, 1, 1, tzinfo=UTC).timestamp() for y in (year, year + 1))
    period_s = end_s - start_s if has_day else DAY_S if re.search("%[HIX]", pattern) else HOUR_S
    return Times(unwrap(times.seconds - start_s, period_s))


def _parse_all(texts: list[str], pattern: str, prefix: str) -> list[datetime | None]:
    moments: list[datetime | None] = []
    for text in texts:
        try:
            moments.append(datetime.strptime(prefix + text, pattern))
        except ValueError:
            moments.append(None)
        except re.error:
            raise FileError(f"{option('time_format')} uses one code twice in {pattern!r}") from None
    return moments


def unwrap(seconds: Floats, period_s: float) -> Floats:
    """Carry a clock on past the point where it starts again, such as midnight."""
    known = np.isfinite(seconds)
    steps = np.diff(seconds[known], prepend=seconds[known][:1])
    # A long step forward is a gap, unless it undoes a wrap, as a late row's does.
    wraps = np.cumsum(steps < -period_s / 2)
    late = (steps > period_s * 0.99) & (wraps > 0)
    result = seconds.copy()
    result[known] += period_s * (wraps - np.cumsum(late))
    return result
