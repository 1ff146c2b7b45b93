"""The table, as CSV, Parquet or JSON."""

import csv
import io
import json
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from cellgauge.core.saved import write_whole
from cellgauge.v1.assessment_service_pb2 import Verdict
from cellgauge_cli.display import diagnosis, tables
from cellgauge_cli.display.fleet import ESTIMATES, Row

DIGITS = 6
ENDS = {"": "value", "_lower": "lower", "_upper": "upper"}


def _with_ends(*names: str) -> dict[str, str]:
    return {name + end: "double" for name in names for end in ENDS}


# Each column, and its type in Parquet.
COLUMNS = {
    "id": "string",
    **_with_ends("soh"),
    "verdict": "string",
    **_with_ends("capacity_ah", "soh_change_per_year", "remaining_days"),
    "warranty_risk": "double",
    "warranty_expired": "bool",
    "standing": "double",
    "peer_count": "int64",
    "age_years": "double",
    "odometer_km": "double",
    "equivalent_full_cycles": "double",
    **_with_ends("energy_soh", "energy_wh"),
    "relies_on_bms": "bool",
    "last_measured": "string",
    "last_logged": "string",
    "findings": "string",
    "warnings": "string",
    "error": "string",
    "new_events": "string",
    "events": "string",
    **_with_ends("forecast_soh"),
    "forecast_time": "string",
}
# A spreadsheet runs a cell that starts so.
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def as_cells(row: Row) -> dict[str, Any]:
    """A row under the names of the columns. What is unknown is None."""
    cells = {
        name + suffix: getattr(getattr(row, name), end, None)
        for name in (*ESTIMATES, "forecast_soh")
        for suffix, end in ENDS.items()
    }
    cells |= {
        "verdict": Verdict.Name(row.verdict) if row.verdict in Verdict.values() else None,
        "last_measured": _time(row.last_measured_s),
        "last_logged": _time(row.last_logged_s),
        "forecast_time": _time(row.forecast_time_s),
        "new_events": " ".join(row.new_events) or None,
        "events": " ".join(row.events) or None,
        "findings": diagnosis.brief(row.findings) or None,
        "warnings": " ".join(tables.warning_texts(row.warnings)) or None,
        "error": row.error or None,
    }
    found = {name: cells[name] if name in cells else getattr(row, name) for name in COLUMNS}
    return {n: float(f"{v:.{DIGITS}g}") if isinstance(v, float) else v for n, v in found.items()}


def write_table(rows: Sequence[Row], path: Path) -> None:
    table = [as_cells(row) for row in rows]
    encode = {".csv": _csv, ".json": _json, ".parquet": _parquet}[path.suffix.lower()]
    write_whole(path, encode(table))


def _time(unix_s: float | None) -> str | None:
    return None if unix_s is None else f"{datetime.fromtimestamp(unix_s, UTC):%Y-%m-%dT%H:%M:%SZ}"


def _csv(table: list[dict[str, Any]]) -> bytes:
    content = io.StringIO()
    writer = csv.writer(content)
    writer.writerow(COLUMNS)
    writer.writerows([_csv_cell(cell) for cell in row.values()] for row in table)
    text = content.getvalue()
    # Without the mark, Excel reads UTF-8 in the machine's code page.
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")


def _csv_cell(cell: Any) -> Any:
    if isinstance(cell, bool):
        return str(cell).lower()
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(FORMULA_STARTS) else cell


def _json(table: list[dict[str, Any]]) -> bytes:
    return (json.dumps(table, indent=2, allow_nan=False) + "\n").encode()


def _parquet(table: list[dict[str, Any]]) -> bytes:
    import pyarrow as arrow
    from pyarrow import parquet

    content = io.BytesIO()
    parquet.write_table(arrow.Table.from_pylist(table, arrow.schema(COLUMNS.items())), content)
    return content.getvalue()
