"""The options that say how to read a file. Every command that reads files has them."""

import argparse
import codecs
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime, tzinfo
from zoneinfo import ZoneInfo

from cellgauge.io.errors import FileError, quote

DEFAULT_LIMIT_MIB = 256
# Memory follows the number of rows more than their bytes, so the limit bounds both.
ROWS_PER_MIB = 20_000

LOG_ROLES = (
    *("time", "date", "current", "voltage", "temperature", "soc", "cell_voltage_min"),
    *("cell_voltage_max", "power", "energy", "cycle", "mode", "id", "signal", "value", "unit"),
)
HISTORY_ROLES = ("days", "throughput", "soh", "capacity")
ROLES = LOG_ROLES + HISTORY_ROLES
SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


@dataclass(frozen=True)
class ReadOptions:
    """What the user says of a file. Whatever is unset is found from the file itself."""

    columns: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    time_format: str | None = None
    time_zone: tzinfo = UTC
    current_sign: str | None = None
    only: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    skip_bad_cells: bool = False
    max_file_mib: int = DEFAULT_LIMIT_MIB

    @classmethod
    def from_arguments(cls, arguments: argparse.Namespace) -> "ReadOptions":
        """The options of a parser that was given `add_arguments`."""
        return cls(
            columns=dict(arguments.column),
            units=dict(arguments.unit),
            time_format=arguments.time_format,
            time_zone=arguments.time_zone,
            current_sign=arguments.current_sign,
            only=arguments.only,
            sheet=arguments.sheet,
            encoding=arguments.encoding,
            separator=arguments.separator,
            decimal=arguments.decimal,
            skip_bad_cells=arguments.skip_bad_cells,
            max_file_mib=arguments.max_file_mib,
        )

    @property
    def max_bytes(self) -> int:
        return self.max_file_mib * 2**20

    def check_size(self, size_bytes: int, state: str = "") -> None:
        if size_bytes > self.max_bytes:
            raise FileError(
                f"{state}it is larger than the limit of {self.max_file_mib} MiB; "
                "split it, or raise --max-file-mib"
            )

    def check_rows(self, count: int) -> None:
        if count > (limit := self.max_file_mib * ROWS_PER_MIB):
            raise FileError(
                f"it has more than the limit of {limit:,} rows; split it, or raise --max-file-mib"
            )


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the reading options to a command."""
    add = parser.add_argument_group("reading files (needed only where a message asks)").add_argument
    add(
        "--column",
        action="append",
        default=[],
        type=_assignment,
        metavar="ROLE=HEADER",
        help="read a role from this column, or from none with ROLE=; may be repeated. "
        f"Roles: {', '.join(ROLES)}",
    )
    add(
        "--unit",
        action="append",
        default=[],
        type=_assignment,
        metavar="ROLE=UNIT",
        help="a column's unit, such as current=mA, time=min or soc=percent; may be repeated",
    )
    add(
        "--time-format",
        metavar="FORMAT",
        help="day-first, month-first, unix, excel, or strptime codes such as %%d.%%m.%%Y %%H:%%M",
    )
    add(
        "--time-zone",
        type=_zone,
        default=UTC,
        metavar="ZONE",
        help="the zone of times that name none, such as Europe/Berlin or +01:00 (default: UTC)",
    )
    add(
        "--current-sign",
        choices=["charge-positive", "discharge-positive"],
        help="the sign of the file's current and power (default: charge-positive)",
    )
    add("--only", metavar="ID", help="the one battery or transaction to read, of a file's several")
    add("--sheet", metavar="NAME", help="the sheet of a workbook")
    add("--encoding", type=_encoding, metavar="NAME", help="the encoding of text, such as cp1251")
    add("--separator", type=_separator, metavar="CHARACTER", help="one character, tab or space")
    add("--decimal", choices=["point", "comma"], help="the decimal mark")
    add(
        "--skip-bad-cells",
        action="store_true",
        help="take a cell that is not a number or a time as missing, with a warning",
    )
    add(
        "--max-file-mib",
        type=_limit,
        default=DEFAULT_LIMIT_MIB,
        metavar="N",
        help=f"refuse a larger file, packed or unpacked (default: {DEFAULT_LIMIT_MIB})",
    )


def _assignment(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    # The contract's field names, such as `current_a` and `cycles`, name the roles too.
    role = re.sub(r"_(s|a|v|c|w|wh|ah)$|(?<=cycle)s$", "", name.strip().lower().replace("-", "_"))
    if not equals or role not in ROLES:
        raise argparse.ArgumentTypeError(
            f"{quote(text)} must start with a role and '='; the roles are {', '.join(ROLES)}"
        )
    return role, value.strip()


def _zone(text: str) -> tzinfo:
    try:
        if text[:1] in "+-":
            return datetime.strptime(text, "%z").tzinfo or UTC
        return ZoneInfo(text)
    except (ValueError, LookupError, OSError):
        raise argparse.ArgumentTypeError(
            f"{quote(text)} is not a zone such as Europe/Berlin or +01:00"
        ) from None


def _encoding(text: str) -> str:
    try:
        "a".encode(text)
    except (LookupError, ValueError):
        raise argparse.ArgumentTypeError(f"{quote(text)} is not a known encoding") from None
    return codecs.lookup(text).name


def _separator(text: str) -> str:
    separator = SEPARATOR_NAMES.get(text.lower(), text)
    if len(separator) != 1 or separator in '"\r\n':
        raise argparse.ArgumentTypeError("give one character, tab or space")
    return separator


def _limit(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError("give a whole number of MiB, 1 or more")
    return int(text)
