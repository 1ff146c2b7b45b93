"""Reads an enum's value from a number or a name."""

from typing import Any, TypeAlias

from cellgauge.errors import invalid

Choice: TypeAlias = int | str | None
"""An enum's value, or its name with or without the prefix, in any letter case: `"ic_peak"`."""


def choose(enum: Any, choice: Choice, field: str) -> Any:
    """The value of `enum` that `choice` stands for."""
    if not isinstance(choice, str):
        return choice
    prefix = enum.Name(0).removesuffix("UNSPECIFIED")
    values = {name.removeprefix(prefix): value for name, value in enum.items()}
    name = choice.upper().replace("-", "_").removeprefix(prefix)
    if name not in values:
        raise invalid(field, f"{choice!r} is none of {', '.join(values).lower()}")
    return values[name]
