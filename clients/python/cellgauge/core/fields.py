"""What differs between the releases of protobuf that Cellgauge runs on."""

from typing import Any


def is_repeated(field: Any) -> bool:
    """Protobuf 5 has only a field's `label`, and protobuf 7 only its `is_repeated`."""
    try:
        return bool(field.is_repeated)
    except AttributeError:
        return bool(field.label == field.LABEL_REPEATED)
