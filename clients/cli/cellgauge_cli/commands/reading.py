"""The flags that say how to read a file: one for each keyword of `cellgauge.io.read_log`."""

import argparse
import shlex
from collections.abc import Callable, Sequence
from datetime import UTC
from functools import partial
from typing import Any

from cellgauge.core.wording import Value
from cellgauge.io.errors import FileError, quote
from cellgauge.io.options import (
    CHECKS,
    CURRENT_SIGNS,
    DECIMAL_MARKS,
    DEFAULT_LIMIT_MIB,
    METER_LOCATIONS,
    ROLES,
    Nameplate,
    ReadOptions,
)

# The keywords whose flag has another name.
FLAGS = {"columns": "column", "units": "unit"}


def as_flag(name: str, value: Value) -> str:
    """A keyword of the library as the command's user writes it."""
    flag = "--" + FLAGS.get(name, name).replace("_", "-")
    if isinstance(value, tuple):
        value = "=".join(value)
    return f"{flag} {shlex.quote(value)}" if isinstance(value, str) else flag


def with_command(error: FileError, words: Sequence[str]) -> FileError:
    """The refusal, ending in the command that was run with every option that its file needs."""
    if not error._cures or "--" in words:
        return error
    command = " ".join(["cellgauge", shlex.join(words), *error._cures])
    return type(error)(f"{error}. If those are right, run: {command}", code=error.code)


def options_from(arguments: argparse.Namespace) -> ReadOptions:
    """The options of a parser that was given `add_arguments`."""
    repeated = {name: dict(getattr(arguments, flag)) for name, flag in FLAGS.items()}
    sizes = (
        getattr(arguments, name, None) for name in ("nominal_ah", "nominal_wh", "series_cells")
    )
    return ReadOptions.checked(vars(arguments) | repeated | {"battery": Nameplate(*sizes)})


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the reading options to a command."""
    add = parser.add_argument_group("reading files (needed only where a message asks)").add_argument
    add_by_role = partial(add, action="append", default=[], type=_assignment)

    def add_checked(name: str, **details: Any) -> None:
        add(as_flag(name, None), type=_checked(name), **details)

    add_by_role(
        "--column",
        metavar="ROLE=HEADER",
        help="read a role from this column, or from none with ROLE=; may be repeated. "
        f"Roles: {', '.join(ROLES)}",
    )
    add_by_role(
        "--unit",
        metavar="ROLE=UNIT",
        help="a column's unit, such as current=mA, time=min or soc=percent; may be repeated",
    )
    add(
        "--time-format",
        metavar="FORMAT",
        help="day-first, month-first, unix, excel, or strptime codes such as %%d.%%m.%%Y %%H:%%M",
    )
    add_checked(
        "time_zone",
        default=UTC,
        metavar="ZONE",
        help="the zone of times that name none, such as Europe/Berlin or +01:00 (default: UTC)",
    )
    add(
        "--current-sign",
        choices=CURRENT_SIGNS,
        help="the sign of the file's current and power (default: charge-positive)",
    )
    add_checked(
        "meter_location",
        metavar="{" + ",".join(METER_LOCATIONS) + "}",
        help="where the readings were taken (default: as the file says, else told by the readings)",
    )
    add("--only", metavar="ID", help="the one battery or transaction to read, of a file's several")
    add("--sheet", metavar="NAME", help="the sheet of a workbook")
    add_checked("encoding", metavar="NAME", help="the encoding of text, such as cp1251")
    add_checked("separator", metavar="CHARACTER", help="one character, tab or space")
    add("--decimal", choices=DECIMAL_MARKS, help="the decimal mark")
    add(
        "--skip-bad-cells",
        action="store_true",
        help="take a cell that is not a number or a time as missing, with a warning",
    )
    add_checked(
        "max_file_mib",
        default=DEFAULT_LIMIT_MIB,
        metavar="N",
        help=f"refuse a larger file, packed or unpacked (default: {DEFAULT_LIMIT_MIB})",
    )


def _assignment(text: str) -> tuple[str, str]:
    role, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(
            f"{quote(text)} must start with a role and '='; the roles are {', '.join(ROLES)}"
        )
    _checked("columns")({role: value})
    return role, value


def _checked(name: str) -> Callable[[Any], Any]:
    def check(given: Any) -> Any:
        try:
            return CHECKS[name](given)
        except ValueError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return check
