"""How a log prints: what it holds, and not its samples."""

from collections.abc import Mapping, Sized


def describe_log(title: str, columns: Mapping[str, Sized], warnings: Sized) -> str:
    rows = len(columns.get("time_s", ()))
    return (
        f"<{title}: {rows:,} rows of {', '.join(columns) or 'nothing'}; warnings: {len(warnings)}>"
    )
