"""Files of OCPP frames, and of OCPI sessions."""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from cellgauge import ocpp
from cellgauge.core.repairs import Repairs
from cellgauge.errors import DeclinedError
from cellgauge.io import frame_logs, ocpi
from cellgauge.io.errors import FileError, quote
from cellgauge.io.headers import plain
from cellgauge.io.json_tables import is_json, parse
from cellgauge.io.options import ReadOptions
from cellgauge.io.results import LogFile
from cellgauge.ocpp._clock import EARLIEST_S
from cellgauge.v1 import diagnostics_pb2 as codes

STATION_KEYS = (
    *("station", "stationid", "chargepoint", "chargepointid", "chargeboxid", "chargerid"),
    *("chargebox", "charger", "chargingstation", "chargingstationid", "cp", "cpid", "identity"),
)
FRAME_KEYS = ("frame", "message", "msg", "raw", "data", "payload")
SAMPLE_ITEMS = 100  # A log of frames may open with lines of another kind.


def find_in_text(text: str) -> list[Any] | None:
    """The frames in a text: as JSON, or else wherever they stand in its lines."""
    if not frame_logs.has_calls(text):
        if not is_json(text):
            frame_logs.refuse_bare_payloads(text)
        return None
    with suppress(FileError):
        if is_json(text) and (items := find_frames(parse(text))):
            return items
    return frame_logs.read_lines(text)


def find_frames(value: Any) -> list[Any] | None:
    """The frames in a JSON value: a list of them, an object with one, or OCPI sessions."""
    if _is_frame(value):
        return [value]
    for items in value.values() if isinstance(value, dict) else [value]:
        if isinstance(items, list) and any(_unwrap(item)[1] for item in items[:SAMPLE_ITEMS]):
            return items
    is_ocpi = any("chargingperiods" in each for each in ocpi.find_sessions(value, SAMPLE_ITEMS))
    return ocpi.as_frames(ocpi.find_sessions(value)) if is_ocpi else None


def _is_frame(item: Any) -> bool:
    return (
        isinstance(item, list)
        and len(item) in (3, 4, 5)
        and item[0] in (2, 3, 4, "2", "3", "4")
        and isinstance(item[-1], dict)
    )


def _unwrap(item: Any) -> tuple[str, list[Any] | None]:
    """The station and the frame of an item, which may be an object or text around the frame."""
    fields = (
        {plain(key): v for key, v in item.items()} if isinstance(item, dict) else {"frame": item}
    )
    station = next((str(fields[key]) for key in STATION_KEYS if key in fields), "")
    if isinstance(fields.get("action"), str) and isinstance(fields.get("payload"), dict):
        return station, [2, fields.get("messageid", ""), fields["action"], fields["payload"]]
    for frame in (fields.get(key) for key in FRAME_KEYS):
        if isinstance(frame, str) and frame.lstrip().startswith("["):
            try:
                frame = parse(frame)
            except FileError:
                continue
        if _is_frame(frame):
            return station, frame
    return station, None


def read_frames(items: list[Any], options: ReadOptions) -> list[LogFile]:
    """A log for each transaction that is not declined, named by its id."""
    options.check_rows(len(items))
    stations: dict[str, list[Any]] = {}
    for station, frame in map(_unwrap, items):
        stations.setdefault(station, []).append(frame)
    found = [t for name, frames in stations.items() for t in ocpp.read_transactions(frames, name)]
    if not found:
        raise FileError("its OCPP frames hold no transaction with meter values")
    names = [f"{t.station}/{t.id or f'#{n}'}".lstrip("/") for n, t in enumerate(found, start=1)]
    names = list(_numbered(names))
    named = list(zip(names, found, strict=True))
    if options.only in names:
        named = [(name, transaction) for name, transaction in named if name == options.only]
    reasons = [
        f"transaction {quote(name)} is declined: {t.declined}" for name, t in named if t.declined
    ]
    if len(reasons) == len(named):
        more = f" (and so are the other {len(reasons) - 1})" if len(reasons) > 1 else ""
        raise FileError(reasons[0] + more, code=DeclinedError.default_code)
    skipped = Repairs()
    others = sum(frames.count(None) for frames in stations.values())
    message = "items that are not whole OCPP frames were left out"
    skipped.add(codes.WARNING_CODE_INPUT_SKIPPED, "frames", message, others)
    for reason in reasons:
        skipped.add(codes.WARNING_CODE_INPUT_SKIPPED, "transactions", reason)
    return [
        LogFile(
            name,
            transaction.columns,
            0.0 if transaction.columns["time_s"][0] >= EARLIEST_S else None,
            warnings=transaction.warnings + skipped.warnings(),
            meter_location=transaction.meter_location,
            claimed_energy_wh=transaction.claimed_energy_wh,
        )
        for name, transaction in named
        if not transaction.declined
    ]


def _numbered(names: list[str]) -> Iterator[str]:
    """The names, with a number on each that was used before: 7, 7#2, 7#3."""
    seen: Counter[str] = Counter()
    for name in names:
        seen[name] += 1
        yield name if seen[name] == 1 else f"{name}#{seen[name]}"
