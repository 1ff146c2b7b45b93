"""OCPP frames within the lines of a log, and the station that each line names."""

import ast
import json
import math
import re
import warnings
from collections import defaultdict
from collections.abc import Iterator
from itertools import chain, islice, pairwise
from typing import Any, NamedTuple

from cellgauge.core.repairs import Repairs
from cellgauge.io.errors import FileError
from cellgauge.ocpp._readings import Reading, fields, label, read_meter_values
from cellgauge.ocpp._record import follows, latest_of

HEAD_CHARACTERS = 2**23  # A log's first frame lies within this many.
MAX_FRAME_CHARACTERS = 2**22
MAX_PREFIX_CHARACTERS = 400
MAX_LITERAL_CHARACTERS = 2**16  # Python's parser takes much memory for more.
SAMPLE_CALLS = 3000  # Enough to see which word of a prefix goes with a meter.
WORDS_TRIED = 8  # The station is among this many last words of a prefix.
CHARGING_ACTIONS = ("StartTransaction", "MeterValues", "StopTransaction", "TransactionEvent")

# A frame's quotes are plain, escaped in JSON or logfmt, doubled in CSV, or Python's.
QUOTE = r"""(?:\\"|""|"|')"""
START = (
    rf"""\[\s*{QUOTE}?[234]{QUOTE}?\s*,\s*(?P<quote>{QUOTE})?[^\s"'\\,]{{1,64}}{QUOTE}?\s*,\s*"""
)
FRAME = re.compile(rf"{START}(?:{QUOTE}[A-Za-z]+{QUOTE}\s*,\s*)?\{{")
CALL = re.compile(rf"{START}{QUOTE}[A-Z][A-Za-z]+{QUOTE}\s*,\s*\{{")
PAYLOAD = re.compile(r"""sampled_?value\\?["']\s*:|<(\w+:)?sampledValue>""", re.I)

NAMED_STATION = re.compile(
    r"""\b(?:charge_?(?:box|point|r)|(?:charging_?)?station|cp|cs)[_-]?(?:id|identity|name)?"""
    r"""\\?["']?(?:=|: ?)\\?["']?(?!\[)([^\s"'\\,;\])}]+)(?=[\s"'\\,;\])}]|$)""",
    re.I,
)
TIME = re.compile(
    r"\b(?:\d{4}[-/]\d\d[-/]\d\d|\d\d?[-/.]\d\d?[-/.]\d{4}|[A-Z][a-z]{2} +\d\d?(?= \d\d:))T?"
    r"|\d\d?:\d\d:\d\d(?:[.,]\d+)?(?: ?(?:Z|UTC|[AP]M|[+-]\d\d:?\d\d)\b)?"
    r"|\x1b\[[\d;]*m|\b(?:session|thread|request|trace|pid)\w*=\S+|\b(?:DEBUG|INFO):[\w.]+:"
)
WORD = re.compile(r"\w(?:[\w.*:-]*\w)?")
COMMON_WORDS = re.compile(
    r"trace|debug|info|warn(ing)?|error|in|out|rx|tx|rec(v|eived?|eiving)|sen[dt]|sending|from|to"
    r"|(in|out)(coming|going|bound)|message|msg|json|frame|raw|data|call|request|ocpp|ws|websocket",
    re.I,
)


class Line(NamedTuple):
    frame: list[Any] | None
    # The station, where the line gives it under a key such as `chargeBoxId`.
    station: str
    # The other words before the frame, the nearest first.
    words: list[str]


def has_calls(text: str) -> bool:
    return CALL.search(text, 0, HEAD_CHARACTERS) is not None


def refuse_bare_payloads(text: str) -> None:
    """Name the cause, where a text has OCPP's meter values in another form than frames."""
    if "ampled" in text[:HEAD_CHARACTERS] and (match := PAYLOAD.search(text, 0, HEAD_CHARACTERS)):
        line = text.count("\n", 0, match.start()) + 1
        raise FileError(
            f"line {line} has OCPP meter values, but not within an OCPP-J frame such as "
            '[2, "17", "MeterValues", {...}]; have the server log whole frames, or export the '
            "meter values as a table"
        )


def read_lines(text: str) -> list[dict[str, Any]]:
    """Each frame and its station. A frame that cannot be read is None."""
    lines = list(_lines(text))
    if not any(line.frame and len(line.frame) == 4 for line in lines):
        first = CALL.search(text)
        number = text.count("\n", 0, first.start() if first else 0) + 1
        raise FileError(
            f"it is a log of OCPP frames, but they are cut short or are not JSON, as on line "
            f"{number}; have the server log whole frames"
        )
    place = _station_word([line for line in lines if line.frame and len(line.frame) == 4])
    # A reply's prefix may be worded otherwise, so it goes to the station whose call it answers.
    callers: dict[str, list[str]] = defaultdict(list)
    items = []
    for line in lines:
        station = line.station or (_word(line, place) if place is not None else "")
        if line.frame and len(line.frame) == 4:
            callers[label(line.frame[1])].append(station)
        elif line.frame and (waiting := callers.get(label(line.frame[1]))):
            named = [name for name in waiting[-SAMPLE_CALLS:] if name in (station, *line.words)]
            station = (named or waiting)[-1]
            waiting.remove(station)
        items.append({"station": station, "frame": line.frame})
    return items


def _lines(text: str) -> Iterator[Line]:
    decoder, done = json.JSONDecoder(strict=False), 0
    for match, following in pairwise(chain(FRAME.finditer(text), [None])):
        assert match is not None
        start = match.start()
        stop = min(following.start() if following else len(text), start + MAX_FRAME_CHARACTERS)
        frame, rest = _decode(text[start:stop], match["quote"], decoder)
        prefix = text[max(done, start - MAX_PREFIX_CHARACTERS) : start].rpartition("\n")[2]
        suffix = rest[:MAX_PREFIX_CHARACTERS].partition("\n")[0]
        done = stop - len(rest) if frame else start
        named = NAMED_STATION.search(prefix) or NAMED_STATION.search(suffix)
        own = frame[1:3] if frame else []
        words = [] if named else WORD.findall(TIME.sub(" ", prefix.replace("\\n", " ")))
        words = [word for word in words if word not in own and not COMMON_WORDS.fullmatch(word)]
        yield Line(frame, named[1].rstrip(":") if named else "", words[::-1][:WORDS_TRIED])


def _decode(text: str, quote: str | None, decoder: json.JSONDecoder) -> tuple[Any, str]:
    """The frame that the text begins with, or None, and the text after it."""
    try:
        if quote == "'":
            end = text.partition("\n")[0][:MAX_LITERAL_CHARACTERS].rindex("}]") + 2
            with warnings.catch_warnings(action="ignore"):
                return ast.literal_eval(text[:end]), text[end:]
        if quote == '\\"':
            text = re.sub(r'\\(["\\])', r"\1", text)
        elif quote == '""':
            text = text.replace('""', '"')
        frame, end = decoder.raw_decode(text)
    except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
        return None, ""
    return frame, text[end:]


def _word(line: Line, place: int) -> str:
    return line.words[place] if place < len(line.words) else ""


def _station_word(calls: list[Line]) -> int | None:
    """Which word of the prefixes names the station: the one that sorts the meters best.

    A thread's name or a counter changes too, but sorting by it breaks up a meter's readings.
    """
    metered = list(islice(filter(None, map(_metered, calls)), SAMPLE_CALLS))
    unsorted, ranked = _count_runs(metered, None), []
    for place in range(WORDS_TRIED):
        count = len({_word(line, place) for line, _, _ in metered})
        varies = 1 < count <= max(2, len(metered) / 2)
        # A word that all meter values share must not part them from their start and stop.
        is_shared = len({_word(line, place) for line in calls if _is_charging(line)}) == 1
        if (varies or is_shared) and (runs := _count_runs(metered, place)) <= unsorted:
            ranked.append((runs, not varies, place))
    return min(ranked)[2] if ranked else None


def _is_charging(line: Line) -> bool:
    return line.frame is not None and label(line.frame[2]) in CHARGING_ACTIONS


def _metered(line: Line) -> tuple[Line, str, dict[str, Reading]] | None:
    """A call with meter values, what names its transaction, and its latest readings."""
    payload = fields(line.frame[3] if line.frame else None)
    latest = latest_of(list(read_meter_values(payload.get("metervalue"), Repairs())))
    identifier = fields(payload.get("transactioninfo") or payload).get("transactionid")
    key = f"{label(payload.get('connectorid'))}/{label(identifier)}"
    return (line, key, latest) if latest else None


def _count_runs(metered: list[tuple[Line, str, dict[str, Reading]]], place: int | None) -> int:
    """The number of unbroken runs of readings, if the word at this place were the station."""
    last: dict[tuple[str, str], dict[str, Reading]] = {}
    runs = 0
    for line, transaction, latest in metered:
        key = "" if place is None else _word(line, place), transaction
        earlier, last[key] = last.get(key, {}), latest
        pairs = [(earlier[kind], latest[kind]) for kind in earlier.keys() & latest.keys() - {"any"}]
        moves = any(before.value != after.value for before, after in pairs)
        runs += not (moves and all(follows(*pair, within_s=math.inf) for pair in pairs))
    return runs
