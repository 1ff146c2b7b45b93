"""A table with a row for each charging session: its energy, and the SOC at both ends."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from cellgauge.core.repairs import Repairs
from cellgauge.core.times import DAY_S, HOUR_S
from cellgauge.core.wording import option
from cellgauge.errors import DeclinedError
from cellgauge.io.clock import read_clock
from cellgauge.io.dates import read_durations
from cellgauge.io.errors import FileError, quote
from cellgauge.io.headers import MAX_HEADER_CHARACTERS, Meaning, named_position
from cellgauge.io.numbers import Reader, is_missing, read_numbers, with_decimal_mark
from cellgauge.io.options import ReadOptions
from cellgauge.io.quantities import read_quantity
from cellgauge.io.results import LogFile
from cellgauge.io.selection import Source
from cellgauge.io.table import Column, Floats, Rows, Table, as_cells
from cellgauge.io.units import convert, find_unit, require_unit
from cellgauge.ocpp._supply import locate_by_power
from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge.v1.telemetry_pb2 import (
    METER_LOCATION_AC_SUPPLY,
    METER_LOCATION_DC_OUTLET,
    MeterLocation,
)

START = r"(?:start(?:ed|ing)?|arriv(?:al|ed)|begin|initial|first|from|before|in|connect(?:ed|ion)?)"
END = (
    r"(?:end(?:ed|ing)?|stop(?:ped)?|depart(?:ure|ed)|final|finish(?:ed)?|last|to|after|out"
    r"|disconnect(?:ed|ion)?)"
)
SOC = r"(?:soc|stateofcharge|battery(?:level)?)"
METER = r"(?:meter|register)(?:value|reading)?"
TIME = r"(?:date|time|datetime|timestamp)?"
# Words that leave a header's meaning alone.
FILLERS = re.compile(r"session|charging|transaction|at|of|the|on|plug(ged)?|utc|local|ev|total")
# For each part of a session, its headers without fillers, units, case or punctuation.
PARTS = {
    "soc_start": rf"{START}{SOC}|{SOC}{START}",
    "soc_end": rf"{END}{SOC}|{SOC}{END}",
    "meter_start": rf"{START}{METER}|{METER}{START}",
    "meter_end": rf"{END}{METER}|{METER}{END}",
    "start": rf"{TIME}{START}{TIME}",
    "date": r"date(time)?|timestamp",
    "created": rf"(created|opened){TIME}",
    "end": rf"{TIME}{END}{TIME}|unplug(ged)?{TIME}",
    "energy": r"(charged?|delivered|consumed)?(energy|consumption)?"
    r"(charged|delivered|added|consumed|consumption|dispensed|transferred|used)?",
    "duration": r"(charge)?(duration|stay|time)(hhmm(ss)?)?",
    "vehicle": r"vin|(vehicle|car|evcc)(id|name|mac|vin)?|mac(address)?",
    "session": r"(id|number|no)?",
    "supply": r"(current|power|charger?|connector|port|evse)?type|acdc",
}
UNIT_WORDS = re.compile(r"k?wh|percent|pct|s|sec|seconds|min|mins|minutes|h|hours")
# A vehicle's battery holds more Wh than this and fewer kWh, which tells the energy's unit.
SMALLEST_BATTERY = 1500.0
# The length given to a session whose end is not known; slow enough to be either AC or DC.
UNKNOWN_LENGTH_S = 8 * HOUR_S
ROOM_SHARE = 0.9  # Of the time up to the vehicle's next session, if that is shorter.
# Assumed: a session's energy and its meter's readings agree within this share, or this rounding.
METER_TOLERANCE, METER_STEP_WH = 0.03, 200.0
METERED_SHARES = (0.5, 1.2)  # Assumed: what a whole charge takes of the rating, with its losses.
SUPPLIES = {
    METER_LOCATION_DC_OUTLET: re.compile(r"\b(dc|dcfc|ccs\d?|chademo)(\b|_)", re.I),
    METER_LOCATION_AC_SUPPLY: re.compile(r"\b(ac|level ?[12]|j1772)(\b|_)", re.I),
}


@lru_cache(maxsize=4096)
def _part_of(header: str) -> tuple[str, str]:
    """The part of a session that a header names, and its unit. Either may be empty."""
    text = unicodedata.normalize("NFKC", header).replace("%", " percent ")
    text = re.sub(r"state[\W_]*of[\W_]*charge|soc", " soc ", text, flags=re.I)
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub(r"kwh", " kwh ", text, flags=re.I)).lower()
    words = re.findall(r"[^\W_]+", re.sub(r"\bin +(?=k?wh|percent)", "", text))
    unit = next(filter(UNIT_WORDS.fullmatch, words), "")
    name = "".join(word for word in words if word != unit and not FILLERS.fullmatch(word))
    if any(unicodedata.category(sign) == "Sc" for sign in text):
        return "", ""  # A price, such as $/kWh.
    if not name:
        is_session = bool({"session", "transaction"} & set(words)) and not unit
        return ("energy" if unit.endswith("wh") else "session" * is_session), unit
    part = next((part for part, pattern in PARTS.items() if re.fullmatch(pattern, name)), "")
    is_energy = unit.endswith("wh") or "energy" in name or "consumption" in name
    return ("" if part == "energy" and not is_energy else part), unit


def find_parts(headers: Sequence[str], options: ReadOptions) -> dict[str, int]:
    """The column of each part of a session. Empty unless there is an SOC at both ends."""
    found: dict[str, int] = {}
    for position, header in enumerate(headers):
        if len(header) <= MAX_HEADER_CHARACTERS:
            found.setdefault(_part_of(header)[0], position)
    if not found.keys() >= {"soc_start", "soc_end"}:
        return {}
    for role, part in {
        "energy": "energy",
        "time": "start",
        "date": "start",
        "id": "vehicle",
    }.items():
        if (named := named_position(headers, options.columns.get(role, ""))) is not None:
            found[part] = named
    found.pop("", None)
    if (date := found.pop("date", None)) is not None:
        found["date" if "start" in found else "start"] = date
    if (created := found.pop("created", None)) is not None:
        found.setdefault("start", created)
    if "energy" in options.columns:
        for part in ("meter_start", "meter_end") if options.columns["energy"] else ("energy",):
            found.pop(part, None)
    return found


def read_sessions(table: Table, parts: dict[str, int], options: ReadOptions) -> list[LogFile]:
    """A log for each vehicle that the table names, and for each session of an unnamed one."""
    if "energy" not in parts and not parts.keys() >= {"meter_start", "meter_end"}:
        raise FileError(
            "it has a row for each session, but no column is known as the energy; name it with "
            f"{option('columns', ('energy', 'HEADER'))}"
        )
    loaded = with_decimal_mark(table.load(list(parts.values())), table)
    columns, reader = dict(zip(parts, loaded, strict=True)), Reader(options, table.repairs)
    soc = _both(columns["soc_start"], columns["soc_end"])
    meaning = Meaning("soc", "soc", unit=_unit(columns["soc_start"], "soc", options))
    socs = read_quantity(Source(soc, meaning), reader)[0].reshape(2, -1).T
    energy_wh = _checked_energy_wh(columns, socs[:, 1] - socs[:, 0], reader)
    times_s, is_dated = _times_s(columns, len(socs), reader)
    # A SOC of 0 stands for one that the car did not send.
    usable = (socs[:, 0] > 0) & (socs[:, 1] > socs[:, 0]) & (socs[:, 1] <= 1) & (energy_wh > 0)
    usable &= times_s[:, 1] > times_s[:, 0]
    if not usable.any():
        raise FileError(
            "it has a row for each session, but none has an energy, an end after its start, and "
            "an SOC that rises from above 0",
            code=DeclinedError.default_code,
        )
    message = "sessions without an energy, a time or a rising SOC were left out"
    reader.repairs.add(codes.WARNING_CODE_INPUT_SKIPPED, "sessions", message, (~usable).sum())
    supplies = columns["supply"].labels() if "supply" in columns else [""] * len(socs)
    power_w = energy_wh * HOUR_S / np.where(usable, times_s[:, 1] - times_s[:, 0], np.nan)
    logs = []
    for name, rows in _batteries(columns, usable, times_s, reader.repairs).items():
        repairs = Repairs(reader.repairs.warnings())
        places = np.array([_location(supplies[row], power_w[row], repairs) for row in rows])
        # A log has one meter, and a DC outlet tells more.
        is_dc = places == METER_LOCATION_DC_OUTLET
        if is_dc.any():
            rows = rows[is_dc]
            message = "the vehicle has DC sessions, so its AC sessions were left out"
            repairs.add(codes.WARNING_CODE_INPUT_SKIPPED, "meter_location", message, (~is_dc).sum())
        if len(rows) > 1:
            header = quote(columns["vehicle"].header)
            message = f"sessions with the same {header} were taken as one battery's"
            repairs.add(codes.WARNING_CODE_ASSUMPTION_MADE, "id", message)
        times_s[rows] = _without_overlap(times_s[rows], "start" in columns)
        after_wh = np.cumsum(energy_wh[rows])
        log = {
            "time_s": times_s[rows].ravel(),
            "energy_wh": np.c_[after_wh - energy_wh[rows], after_wh].ravel(),
            "soc": socs[rows].ravel(),
        }
        place = METER_LOCATION_DC_OUTLET if is_dc.any() else METER_LOCATION_AC_SUPPLY
        origin_s = 0.0 if is_dated else None
        found = LogFile(name, log, origin_s, warnings=repairs.warnings(), meter_location=place)
        logs.append(replace(found, _has_ambiguous_dates=reader.has_ambiguous_dates))
    return logs


def _both(start: Column, end: Column) -> Column:
    """Two columns as one, so that both are read in the same unit or order of day and month."""
    kind = start.cells.dtype if start.cells.dtype == end.cells.dtype else object
    cells = np.concatenate([start.cells.astype(kind), end.cells.astype(kind)])
    header = f"{start.header} and {end.header}"
    return replace(start, header=header, content=cells, lines=np.r_[start.lines, end.lines])


def _unit(column: Column, role: str, options: ReadOptions) -> str | None:
    if stated := options.units.get(role):
        return require_unit(role, stated, f"the {role} unit")
    return find_unit(role, _part_of(column.header)[1])


def _checked_energy_wh(columns: dict[str, Column], rise: Floats, reader: Reader) -> Floats:
    """Each session's energy. NaN where its meter's readings contradict it, and nothing decides."""
    if not columns.keys() >= {"meter_start", "meter_end"}:
        return _energy_wh(columns["energy"], None, rise, reader)
    metered_wh = _energy_wh(columns["meter_end"], columns["meter_start"], rise, reader)
    if "energy" not in columns:
        return metered_wh
    stated_wh = _energy_wh(columns["energy"], None, rise, reader)
    slack_wh = np.maximum(METER_TOLERANCE * stated_wh, METER_STEP_WH)
    differs = (np.abs(stated_wh - metered_wh) > slack_wh) & (metered_wh > 0) & (rise > 0)
    differs &= stated_wh > 0
    if not differs.any():
        return stated_wh
    both_wh, rated_wh = np.array([stated_wh, metered_wh]), reader.options.battery.energy_wh
    sizes = both_wh / np.where(differs, rise, np.nan) / (rated_wh or np.nan)
    fits = (sizes > METERED_SHARES[0]) & (sizes < METERED_SHARES[1])
    energy_wh = np.where(differs, np.nan, stated_wh)
    energy_wh = np.where(fits[0] != fits[1], np.where(fits[0], *both_wh), energy_wh)
    row = int(np.argmax(differs))
    problem = (
        f"{columns['energy'].show(row)} contradicts the meter's readings, which are "
        f"{metered_wh[row] / 1000:.3g} kWh apart"
    )
    if not (energy_wh[rise > 0] > 0).any():
        raise FileError(
            f"{problem}; follow the meter with {option('columns', ('energy', ''))}, or that "
            f"column with {option('columns', ('energy', columns['energy'].header))}",
            code=DeclinedError.default_code,
        )
    message = f"{problem}; such sessions count only if just one of the two fits the rated energy"
    reader.repairs.add(codes.WARNING_CODE_COLUMN_OVERRULED, "energy_wh", message, differs.sum())
    return energy_wh


def _energy_wh(column: Column, less: Column | None, rise: Floats, reader: Reader) -> Floats:
    energy, unit = read_numbers(column, "energy", reader)
    if less:
        energy = energy - read_numbers(less, "energy", reader)[0]
    unit = _unit(column, "energy", reader.options) or unit
    known = (rise > 0) & (energy > 0)
    if known.any() and unit in (None, "Wh", "kWh") and "energy" not in reader.options.units:
        fitting = "kWh" if np.median(energy[known] / rise[known]) < SMALLEST_BATTERY else "Wh"
        message = (
            f"{quote(column.header)} fits a vehicle's battery only as {fitting}; if not, give "
            f"{option('units', ('energy', 'UNIT'))}"
        )
        reader.repairs.add(codes.WARNING_CODE_UNIT_CORRECTED, "energy_wh", message, fitting != unit)
        unit = fitting
    return convert(energy, "energy", unit or "Wh")


def _times_s(columns: dict[str, Column], count: int, reader: Reader) -> tuple[Floats, bool]:
    """Each session's start and end, and whether they are Unix time."""
    given = [columns[part] for part in ("start", "end") if part in columns]
    if date := columns.get("date"):
        given = [_on_day(date, column) for column in given]
    times_s, is_dated = DAY_S * np.arange(count), False
    if given:
        column = _both(*given) if len(given) == 2 else given[0]
        clock = read_clock(None, Source(column, Meaning("date", "timestamp")), reader)
        times_s, is_dated = clock.time_s + (clock.origin_s or 0.0), clock.origin_s is not None
    if len(given) == 2:
        start_s, end_s = times_s.reshape(2, -1)
        # A time of day that is earlier than the start's is on the next day.
        return np.c_[start_s, end_s + DAY_S * ((end_s < start_s) & ("date" in columns))], is_dated
    length_s = _lengths_s(columns.get("duration"), reader)
    start_s = times_s - length_s * ("end" in columns)
    return np.c_[start_s, start_s + length_s], is_dated


def _without_overlap(times_s: Floats, has_starts: bool) -> Floats:
    """One vehicle's sessions in order, each shortened if it would run into its neighbour."""
    side = int(has_starts)
    room_s = np.diff(times_s[:, 1 - side])
    room_s = np.r_[room_s, np.inf] if has_starts else np.r_[np.inf, room_s]
    runs_on = (times_s[:, 1] - times_s[:, 0] > room_s) & (room_s > 0)
    moved_s = times_s[:, 1 - side] + (2 * side - 1) * ROOM_SHARE * room_s
    times_s[:, side] = np.where(runs_on, moved_s, times_s[:, side])
    return times_s


def _on_day(date: Column, time: Column) -> Column:
    """The times, with the day put before any that is only a time of day."""
    cells = [
        f"{day.removesuffix('00:00:00').strip()} {text}" if re.match(r"\d\d?:", text) else text
        for day, text in zip(date.labels(), time.labels(), strict=True)
    ]
    return replace(time, content=as_cells(cells))


def _lengths_s(column: Column | None, reader: Reader) -> Floats | float:
    if column is None:
        return UNKNOWN_LENGTH_S
    if any(":" in text for text in column.labels()):
        return read_durations(column, reader).seconds
    values, unit = read_numbers(column, "time", reader)
    unit = unit or find_unit("time", _part_of(column.header)[1])
    return convert(values, "time", unit) if unit else UNKNOWN_LENGTH_S


def _batteries(
    columns: dict[str, Column], usable: np.ndarray, times_s: Floats, repairs: Repairs
) -> dict[str, Rows]:
    """The rows of each battery, in order of time. Only a vehicle's id joins sessions."""
    lines = columns["soc_start"].lines
    vehicles = columns["vehicle"].labels() if "vehicle" in columns else [""] * len(lines)
    sessions = columns["session"].labels() if "session" in columns else [""] * len(lines)
    found: dict[str, list[int]] = {}
    for row in np.flatnonzero(usable)[np.argsort(times_s[usable, 0], kind="stable")].tolist():
        name = "" if is_missing(vehicles[row]) else vehicles[row]
        if not name:
            name = f"session {sessions[row]}"
            if not sessions[row] or name in found:
                name = f"{columns['soc_start'].line_word} {lines[row]}"
        found.setdefault(name, []).append(row)
    if "vehicle" not in columns and len(found) > 1:
        message = (
            "no column names the vehicle, so each session was read as a battery of its own; name "
            f"one with {option('columns', ('id', 'HEADER'))}"
        )
        repairs.add(codes.WARNING_CODE_ASSUMPTION_MADE, "id", message)
    return {name: np.array(rows) for name, rows in found.items()}


def _location(supply: str, power_w: float, repairs: Repairs) -> MeterLocation.ValueType:
    stated = [place for place, pattern in SUPPLIES.items() if pattern.search(supply)]
    return stated[0] if len(stated) == 1 else locate_by_power(power_w, repairs)
