"""Small pieces of an OpenAPI document."""

from collections.abc import Iterable
from typing import Any

Json = dict[str, Any]


def reference(name: str, section: str = "schemas") -> Json:
    return {"$ref": f"#/components/{section}/{name}"}


def json_content(schema: str) -> Json:
    return {"application/json": {"schema": reference(schema)}}


def record(description: str, properties: Json, required: Iterable[str] | None = None) -> Json:
    """An object. Default for `required`: every property."""
    names = list(properties if required is None else required)
    schema = {"type": "object", "description": description, "properties": properties}
    return schema | ({"required": names} if names else {})


def listed(description: str, meanings: dict[str, str]) -> Json:
    """A string that is one of these names."""
    lines = "\n".join(f"- `{name}`: {meaning}" for name, meaning in meanings.items())
    return {"type": "string", "description": f"{description}\n\n{lines}", "enum": list(meanings)}
