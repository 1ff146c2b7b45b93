"""What the services check of every profile. `cellgauge.profiles` parses a saved one."""

from collections.abc import Container, Iterator
from contextlib import contextmanager

import numpy as np
from google.protobuf.descriptor import FieldDescriptor
from google.protobuf.message import Message

from cellgauge.core.fields import is_repeated
from cellgauge.core.saved import FormatError, LaterFormatError, check_format
from cellgauge.profiles import FORMAT_VERSION, parse_profile
from cellgauge.v1.profile_pb2 import Profile
from cellgauge_services.core.arrays import FEW_VALUES
from cellgauge_services.core.errors import InvalidProfileError, quoted

LARGEST_NUMBER = 1e30  # Beyond any real value, and far from overflow.
CAPACITY_RANGE_AH = (1e-9, 1e7)


def from_json(content: bytes, field: str = "profile") -> Profile:
    """Open a saved profile of any released format, in any Unicode encoding."""
    with _format_errors(field):
        profile = parse_profile(content)
    check(profile, field)
    return profile


def check(profile: Profile, field: str) -> None:
    """Check what holds for every profile. Each method checks its own section's shape."""
    with _format_errors(field):
        check_format(profile.format_version, FORMAT_VERSION)
    if path := unsound_number(profile, field):
        raise InvalidProfileError(path, "holds NaN or an enormous number; calibrate again")
    if not CAPACITY_RANGE_AH[0] <= profile.nominal_capacity_ah <= CAPACITY_RANGE_AH[1]:
        raise InvalidProfileError(
            f"{field}.nominal_capacity_ah", "must be the cell's rated capacity, above zero"
        )
    limits = profile.voltage_limits_v
    if profile.HasField("voltage_limits_v") and not 0 <= limits.min < limits.max:
        raise InvalidProfileError(f"{field}.voltage_limits_v", "min must lie from 0 to below max")


def sections(profile: Profile) -> list[str]:
    """The names of the models that the profile holds."""
    return [
        field.name
        for field, _ in profile.ListFields()
        if field.message_type is not None and field.name != "voltage_limits_v"
    ]


@contextmanager
def _format_errors(field: str) -> Iterator[None]:
    try:
        yield
    except LaterFormatError as error:
        raise InvalidProfileError(f"{field}.format_version", str(error)) from None
    except FormatError as error:
        raise InvalidProfileError(
            field, f"not a saved profile: {quoted(str(error), 200)}"
        ) from None


def unsound_number(message: Message, path: str, skipped: Container[str] = ()) -> str | None:
    """The path of the first field, other than the `skipped`, with NaN or an enormous number."""
    for field, value in message.ListFields():
        if field.name in skipped:
            continue
        if field.type in (FieldDescriptor.TYPE_DOUBLE, FieldDescriptor.TYPE_FLOAT):
            values = value if is_repeated(field) else [value]
            is_long = len(values) >= FEW_VALUES
            size = np.abs(np.asarray(values)).max() if is_long else sum(map(abs, values))
            if not size <= LARGEST_NUMBER:
                return f"{path}.{field.name}"
        elif field.type == FieldDescriptor.TYPE_MESSAGE:
            for item in value if is_repeated(field) else [value]:
                if found := unsound_number(item, f"{path}.{field.name}"):
                    return found
    return None
