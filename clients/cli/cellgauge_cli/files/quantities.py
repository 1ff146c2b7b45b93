"""A column of readings in the contract's unit, with a check that its label can be true."""

import numpy as np

from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge_cli.files.errors import FileError, quote
from cellgauge_cli.files.numbers import Reader, read_numbers
from cellgauge_cli.files.selection import Source
from cellgauge_cli.files.table import Floats
from cellgauge_cli.files.units import SIZES, convert
from cellgauge_cli.files.vocabulary import FIELDS

# The top of the low-voltage range, which no pack passes, and the top of any cell's range.
MAX_PACK_V = 1500.0
MAX_CELL_V = 5.5
# More than any pack carries for most of a log.
MAX_USUAL_A = 2000.0
# A share above this is in percent.
MAX_FRACTION = 1.5
# Batteries are never this hot in degrees Celsius, and always are in kelvin.
KELVIN_RANGE = (230.0, 360.0)
# What a bus sends for "no reading".
MARKERS = (0.0, 254.0, 255.0, 65_534.0, 65_535.0)
CELL_ROLES = ("cell_voltage_min", "cell_voltage_max", "cell_voltages")


def read_quantity(source: Source, reader: Reader) -> tuple[Floats, str]:
    """The values, and the unit that they were read in."""
    role, header = source.meaning.role, quote(source.column.header)
    values, cell_unit = read_numbers(source.column, role, reader)
    labelled = source.meaning.unit
    if role in reader.options.units and labelled:
        return convert(values, role, labelled), labelled
    if cell_unit and labelled and cell_unit != labelled:
        raise FileError(
            f"the header {header} says {labelled} and its cells say {cell_unit}; "
            f"choose with --unit {role}=UNIT"
        )
    labelled = labelled or cell_unit
    readings = np.abs(values[np.isfinite(values) & ~np.isin(values, MARKERS)])
    unit = _fitting_unit(role, labelled, readings, header) if len(readings) else labelled
    if unit and unit != (labelled or next(iter(SIZES[role]))) and (labelled or unit != "percent"):
        message = f"{header} has values that fit only {unit}; if not, give --unit {role}=UNIT"
        reader.repairs.add(codes.WARNING_CODE_UNIT_CORRECTED, FIELDS.get(role, role), message)
    unit = unit or next(iter(SIZES[role]))
    return convert(values, role, unit), unit


def _fitting_unit(role: str, labelled: str | None, readings: Floats, header: str) -> str | None:
    middle = float(np.median(readings))
    if (role == "voltage" or role in CELL_ROLES) and labelled in (None, "V"):
        highest_v = MAX_PACK_V if role == "voltage" else 100 * MAX_CELL_V
        if highest_v < middle <= 1000 * MAX_CELL_V:
            return "mV"
        if middle > highest_v and role == "voltage":
            raise _doubt(header, middle, "voltage", "V", "mV")
    if role == "current" and labelled is None and middle > MAX_USUAL_A:
        raise _doubt(header, middle, "current", "A", "mA")
    if role in ("soc", "soh"):
        if labelled is None:
            return "percent" if np.quantile(readings, 0.9) > MAX_FRACTION else "fraction"
        if labelled == "percent" and readings.max() <= MAX_FRACTION and (readings % 1).any():
            raise _doubt(header, middle, role, "percent", "fraction")
    if role == "temperature" and labelled is None and KELVIN_RANGE[0] < middle < KELVIN_RANGE[1]:
        raise _doubt(header, middle, role, "C", "K")
    return labelled


def _doubt(header: str, middle: float, role: str, usual: str, other: str) -> FileError:
    return FileError(
        f"{header} is about {middle:g}, which is unlikely in {usual}; give --unit {role}={other}, "
        f"or --unit {role}={usual} to keep it"
    )
