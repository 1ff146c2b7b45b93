"""Turns a `Telemetry` message into arrays, and checks that they form a table."""

from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge.v1.telemetry_pb2 import Telemetry
from cellgauge_services.core.arrays import Floats, floats
from cellgauge_services.core.call import Call
from cellgauge_services.core.errors import InvalidInputError, quoted

Columns = dict[str, Floats]
"""The logged columns by field name. One cell's voltage is under `cell_column(position)`."""

LONGEST_CELL_ID = 200


def cell_column(position: int) -> str:
    return f"cell_voltages[{position}].voltage_v"


def read_columns(telemetry: Telemetry, call: Call, field: str) -> tuple[Columns, tuple[str, ...]]:
    """The columns, and the ids of the cells that have their own."""
    count = len(telemetry.time_s)
    if not count:
        raise InvalidInputError(
            f"{field}.time_s",
            "is empty; send the time of each sample, in seconds",
            codes.ERROR_REASON_MISSING_FIELD,
        )
    call.count_samples(field, count)
    columns: Columns = {}
    cell_ids: tuple[str, ...] = ()
    for descriptor, values in telemetry.ListFields():
        name = descriptor.name
        if name == "cell_voltages":
            cell_ids = _read_cells(telemetry, columns, call, field)
        elif name == "meter_location":
            continue
        elif len(values) == count:
            columns[name] = floats(values)
        else:
            raise _ragged(f"{field}.{name}", len(values), count)
    return columns, cell_ids


def _read_cells(telemetry: Telemetry, columns: Columns, call: Call, field: str) -> tuple[str, ...]:
    count = len(telemetry.time_s)
    # A column costs about as much to check as a hundred samples, however short it is.
    call.count_samples(f"{field}.cell_voltages", len(telemetry.cell_voltages) * (count // 4 + 100))
    ids: dict[str, None] = {}
    for position, cell in enumerate(telemetry.cell_voltages):
        if len(cell.voltage_v) != count:
            raise _ragged(f"{field}.{cell_column(position)}", len(cell.voltage_v), count)
        name = cell.id or str(position + 1)
        if name in ids or len(name) > LONGEST_CELL_ID:
            raise InvalidInputError(
                f"{field}.cell_voltages[{position}].id",
                f"{quoted(name)} is repeated or too long; give each cell a short id of its own",
            )
        ids[name] = None
        columns[cell_column(position)] = floats(cell.voltage_v)
    return tuple(ids)


def _ragged(field: str, length: int, count: int) -> InvalidInputError:
    return InvalidInputError(
        field,
        f"has {length} values and time_s has {count}; make the columns equally long, with NaN "
        "for a missing sample",
        codes.ERROR_REASON_LENGTH_MISMATCH,
    )
