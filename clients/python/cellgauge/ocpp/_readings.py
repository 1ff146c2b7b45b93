"""The meter values of one frame, as numbers in base units."""

import math
import sys
import unicodedata
from collections.abc import Iterator, Mapping
from datetime import datetime
from typing import Any, NamedTuple

from cellgauge.core.repairs import Repairs
from cellgauge.core.times import parse_time, unix_s
from cellgauge.v1 import diagnostics_pb2 as codes

DEFAULT_MEASURAND = "Energy.Active.Import.Register"
# `Temperature` is the charger's own, and `Current.Offered` and its like are not measurements.
MEASURANDS = {
    DEFAULT_MEASURAND: "energy_wh",
    "Energy.Active.Export.Register": "energy_wh.export",
    "Energy.Active.Import.Interval": "energy_wh.interval",
    "Energy.Active.Export.Interval": "energy_wh.export_interval",
    "Energy.Active.Net": "energy_wh.net",
    "Current.Import": "current_a",
    "Current.Export": "current_a.export",
    "Power.Active.Import": "power_w",
    "Power.Active.Export": "power_w.export",
    "Voltage": "voltage_v",
    "SoC": "soc",
    "Display.PresentSOC": "soc.display",
    "Display.BatteryEnergyCapacity": "energy_wh.claimed",
}
REGISTERS = ("energy_wh", "energy_wh.ends", "energy_wh.net")
SOCS = ("soc", "soc.display")
SPELLINGS = {name.lower().replace(".", ""): name for name in MEASURANDS}
# How the protocol's other measurands begin.
OTHER_MEASURANDS = (
    "current",
    "energy",
    "power",
    "voltage",
    "frequency",
    "rpm",
    "display",
    "evrequest",
)
# From OCPP's units of measure. An absent unit is the measurand's base unit.
UNITS = {
    "energy_wh": {"": 1.0, "wh": 1.0, "kwh": 1e3},
    "current_a": {"": 1.0, "a": 1.0, "amp": 1.0},
    "power_w": {"": 1.0, "w": 1.0, "kw": 1e3},
    "voltage_v": {"": 1.0, "v": 1.0, "volt": 1.0},
    "soc": {"": 0.01, "percent": 0.01, "%": 0.01},
}
PERIODIC, CLOCK_ALIGNED = "sampleperiodic", "sampleclock"
MAX_MULTIPLIER = 12  # A value scaled by a larger power of ten is left out.
# A larger value is read as missing, so that sums cannot overflow.
MAX_VALUE = 1e15
MAX_LABEL_CHARACTERS = 64


class Stamp(NamedTuple):
    """A time as the charger gave it. One without a zone is read as UTC for now."""

    time_s: float
    has_zone: bool


class Reading(NamedTuple):
    stamp: Stamp
    # A field of `Telemetry`, with a suffix if it is a part or a source of that field.
    quantity: str
    value: float
    # Empty for a direct current or a total.
    phase: str = ""
    # OCPP's location and context, as keywords.
    location: str = "outlet"
    context: str = PERIODIC

    @property
    def is_opening(self) -> bool:
        """Whether this claims to be the value at the transaction's start."""
        return self.context == "transactionbegin"


def fields(value: object) -> dict[str, Any]:
    """An object's fields in lower case, so that camelCase and snake_case both work."""
    if not isinstance(value, Mapping):
        return {}
    return {str(key).replace("_", "").lower(): item for key, item in value.items()}


def label(value: object) -> str:
    """An identifier or an enumeration value as short text; empty if it is absent."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, str):
        return value.strip()[:MAX_LABEL_CHARACTERS]
    return str(value) if isinstance(value, int) and abs(value) < 2**64 else ""


def keyword(value: object) -> str:
    """An enumeration value without case, spacing or punctuation."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", label(value)).lower()))


def number(value: object) -> float:
    """A value given as a number or as text; NaN if it is neither."""
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        return math.nan
    try:
        result = float(value)
    except (ValueError, OverflowError):
        return math.nan
    return result if abs(result) < MAX_VALUE else math.nan


def read_stamp(value: object) -> Stamp | None:
    try:
        time = parse_time(value if isinstance(value, datetime) else label(value))
        return Stamp(unix_s(time), time.tzinfo is not None)
    except (ValueError, OverflowError):
        return None


def read_meter_values(
    meter_values: object, repairs: Repairs, location: str = "outlet", context: str = PERIODIC
) -> Iterator[Reading]:
    """The readings of a frame. `location` and `context` are for the samples that give none."""
    defaults = {"location": location, "context": context}
    for meter_value in map(fields, _items(meter_values)):
        stamp = read_stamp(meter_value.get("timestamp"))
        if stamp is None:
            message = "meter values without an ISO 8601 timestamp were left out"
            repairs.add(codes.WARNING_CODE_UNREADABLE_DROPPED, "time_s", message)
            continue
        for sample in map(fields, _items(meter_value.get("sampledvalue"))):
            words = {name: keyword(sample.get(name)) or word for name, word in defaults.items()}
            if reading := _read_sample(stamp, sample | words, repairs):
                yield reading


def _items(value: object) -> list[Any]:
    if isinstance(value, Mapping):
        return [value]
    return list(value) if isinstance(value, list | tuple) else []


def _read_sample(stamp: Stamp, sample: dict[str, Any], repairs: Repairs) -> Reading | None:
    given = label(sample.get("measurand")) or DEFAULT_MEASURAND
    name = keyword(given)
    measurand = SPELLINGS.get(name)
    if name == "temperature":
        message = "Temperature is the charger's own and not the battery's; it was left out"
        repairs.add(codes.WARNING_CODE_INPUT_SKIPPED, "temperature_c", message)
    elif measurand is None and not name.startswith(OTHER_MEASURANDS):
        message = f"values of unknown measurands, such as {given!r}, were left out"
        repairs.add(codes.WARNING_CODE_INPUT_SKIPPED, "measurand", message)
    if measurand is None:
        return None
    quantity = MEASURANDS[measurand]
    field = quantity.partition(".")[0]
    if given != measurand:
        message = f"the measurand {given!r} was read as {measurand}"
        repairs.add(codes.WARNING_CODE_LABEL_CORRECTED, field, message)
    value = _read_value(sample, measurand, field, repairs)
    if math.isnan(value):
        return None
    phase = "" if field == "soc" else label(sample.get("phase")).upper()
    # Interned, as a collector holds millions of them.
    location, context = sys.intern(sample["location"]), sys.intern(sample["context"])
    return Reading(stamp, quantity, value, phase, location, context)


def _read_value(sample: dict[str, Any], measurand: str, field: str, repairs: Repairs) -> float:
    raw = sample.get("value")
    measure = fields(sample.get("unitofmeasure"))
    unit = label(measure.get("unit", sample.get("unit")))
    # Wh is the schemas' default unit, which some chargers fill in whatever the measurand.
    scale = UNITS[field].get(unit.lower(), UNITS[field][""] if unit == "Wh" else None)
    multiplier = number(measure.get("multiplier") or 0)
    code = codes.WARNING_CODE_UNREADABLE_DROPPED
    if keyword(sample.get("format")) == "signeddata":
        message = f"signed values of {measurand} were skipped"
    elif raw is None or (isinstance(raw, str) and not raw.strip()):
        code, message = (
            codes.WARNING_CODE_MISSING_DROPPED,
            f"empty {measurand} values were left out",
        )
    elif math.isnan(value := number(raw)):
        message = (
            f"values of {measurand} that are not numbers, such as {label(raw)!r}, were left out"
        )
    elif scale is None or not abs(multiplier) <= MAX_MULTIPLIER:
        message = f"values of {measurand} with the unit {unit!r} or its multiplier were left out"
    else:
        # Dividing keeps 3301 at a multiplier of -1 the same number as 330.1.
        return scale * (value * 10**multiplier if multiplier >= 0 else value / 10**-multiplier)
    repairs.add(code, field, message)
    return math.nan
