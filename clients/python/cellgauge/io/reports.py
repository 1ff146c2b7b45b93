"""JSON messages that carry several reports, as one flat record for each report.

A report takes the time and the vehicle that stand beside its list, unless it has its own.
"""

import re
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

from cellgauge.io.headers import meanings

Record = dict[str, Any]

MAX_DEPTH = 6  # How far down in wrapping objects a table or a value is looked for.
SAMPLE_RECORDS = 200  # A stream may open with messages of other kinds.
TIMES = frozenset(("time", "date"))
FLOWS = frozenset(("current", "power", "energy"))
REPORT = frozenset(("signal", "value"))
MEASURE = frozenset(("value", "unit"))
MEASURE_KEYS = {"unit_of_measurement": "unit", "units": "unit"}
# The one key of an object that wraps a value in its type, as Protobuf and MongoDB write it.
TYPE_KEY = re.compile(r"[a-z]+\d*(Value|_value)|\$date|\$number(Int|Long|Double|Decimal)")


@lru_cache(maxsize=4096)
def roles_of(*keys: str) -> frozenset[str]:
    return frozenset(m.role for key in keys for m in meanings(key) if not m.needs_owner)


def has_time(record: Record) -> bool:
    keys = (key for key, value in record.items() if not isinstance(value, list | dict))
    return bool(TIMES & roles_of(*keys))


def are_messages(records: list[Record]) -> bool:
    sample = records[:SAMPLE_RECORDS] + records[:: len(records) // SAMPLE_RECORDS + 1]
    return any(_carrier(record, False, 0) for record in sample)


def unpack(record: Record, is_timed: bool = False, depth: int = 0) -> Iterator[Record]:
    key = _carrier(record, is_timed, depth)
    if key is None:
        # A message with no report, such as an answer to a subscription, gives no row.
        yield from [record] if depth or FLOWS & roles_of(*record) else []
        return
    beside = {name: value for name, value in record.items() if name != key}
    untimed = {name: value for name, value in beside.items() if not TIMES & roles_of(name)}
    for item in _objects(record[key]):
        for report in unpack(item, is_timed or len(untimed) < len(beside), depth + 1):
            yield (untimed if TIMES & roles_of(*report) else beside) | report


def _carrier(record: Record, is_timed: bool, depth: int) -> str | None:
    """The key under which a record holds its reports, if it does."""
    roles = roles_of(*(key for key, value in record.items() if not _is_nested(key, value)))
    if depth > MAX_DEPTH or roles & FLOWS or roles >= REPORT:
        return None
    is_timed = is_timed or bool(roles & TIMES)
    for key, value in record.items():
        for item in _objects(value)[:1]:
            inner = roles_of(*item)
            # A data point lies under its signal's name, as in VISS.
            is_point = "signal" in roles and "value" in inner and bool(inner & TIMES)
            is_report = inner >= REPORT and (is_timed or bool(inner & TIMES))
            is_sample = is_timed and isinstance(value, list) and inner & TIMES and inner & FLOWS
            if is_point or is_report or is_sample or _carrier(item, is_timed, depth + 1):
                return key
    return None


def _is_nested(key: str, value: Any) -> bool:
    """A value may be an object that wraps it in its type, but such `data` holds more."""
    return isinstance(value, list) or (key == "data" and isinstance(value, dict))


def _objects(value: Any) -> list[Record]:
    items = value if isinstance(value, list) else [value]
    return [item for item in items if isinstance(item, dict)]


def flatten(record: Record, prefix: str = "", depth: int = 0) -> Record:
    """A record with a key for each value in its nested objects."""
    flat = {}
    for key, value in record.items():
        if not isinstance(value, dict) or depth > MAX_DEPTH:
            flat[prefix + key] = value
        elif value == {"invalid": True}:
            flat[prefix + key] = None
        elif len(value) == 1 and TYPE_KEY.fullmatch(next(iter(value))):
            flat |= flatten({key: next(iter(value.values()))}, prefix, depth + 1)
        elif "seconds" in value and set(value) <= {"seconds", "nanos"}:
            flat[prefix + key] = _timestamp(value)
        elif len(value) <= 2 and (parts := _by_role(value)).keys() in ({"value"}, MEASURE):
            unit, number = parts.get("unit"), parts["value"]
            flat[prefix + key] = f"{number} {unit}" if unit and number is not None else number
        else:
            flat |= flatten(value, f"{prefix}{key}.", depth + 1)
    return flat


def _by_role(item: Record) -> Record:
    return {MEASURE_KEYS.get(key, key): value for key, value in item.items()}


def _timestamp(parts: Record) -> str:
    """Protobuf's seconds and nanoseconds as one number."""
    return f"{parts['seconds']}.{parts.get('nanos', 0)!s:0>9} s"
