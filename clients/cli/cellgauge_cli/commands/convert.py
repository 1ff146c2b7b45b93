"""`cellgauge convert`: write a log as it was read, in the Battery Data Format."""

import argparse
import os
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from cellgauge.io import LogFile
from cellgauge.io.options import METER_LOCATIONS
from cellgauge_cli.commands import arguments as shared
from cellgauge_cli.commands.reading import add_arguments, options_from
from cellgauge_cli.display.terminal import printable
from cellgauge_cli.errors import CommandError

EXAMPLES = """\
examples:
  cellgauge convert maccor_export.txt -o cell.bdf.csv
  cellgauge convert log.csv --column current=I_pack --unit current=mA -o log.bdf.csv
  cellgauge convert frames.json --only 7 -o session.bdf.csv
  cat log.csv | cellgauge convert - | head"""

# Names that promise another format than the CSV that is written.
OTHER_SUFFIXES = (".parquet", ".xlsx", ".xls", ".json", ".tsv", ".gz", ".zip")


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "convert",
        help="write a log in the Battery Data Format",
        description="Write a log as it was read, as CSV in the Battery Data Format, and say which\n"
        "columns and units were used. Rows are not sorted or cleaned.",
        epilog=EXAMPLES,
    )
    parser.add_argument("file", metavar="FILE", help="a log, a folder of one battery's logs, or -")
    parser.add_argument(
        "-o", "--output", default="-", metavar="OUT.bdf.csv", help="default: standard output"
    )
    battery = parser.add_argument_group("the battery (tells the units that a file leaves out)")
    battery.add_argument(
        "--nominal-ah", type=shared.positive, metavar="X", help="its rated capacity"
    )
    shared.add_energy_argument(battery)
    shared.add_series_argument(battery)
    add_arguments(parser)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    from cellgauge.core.saved import write_whole
    from cellgauge.io.bdf import to_csv
    from cellgauge.io.reading import read_log

    if arguments.output != "-":
        _check_output(Path(arguments.output), arguments.file)
    log = read_log(arguments.file, options_from(arguments))
    if arguments.output == "-":
        sys.stdout.write(to_csv(log))
    else:
        write_whole(Path(arguments.output), to_csv(log))
    for line in _account(log):
        print(printable(line), file=sys.stderr)


def _check_output(output: Path, source: str) -> None:
    if output.suffix.lower() in OTHER_SUFFIXES:
        raise CommandError(f"{output}: the output is CSV; give -o a name that ends in .bdf.csv")
    # The input may be missing, which reading reports, and the output is usually new.
    with suppress(OSError):
        read = os.fstat(sys.stdin.fileno()) if source == "-" else Path(source).stat()
        if os.path.samestat(read, output.resolve().parent.stat()):
            raise CommandError(f"{output} is in the folder that is read; give -o a path outside it")
        if os.path.samestat(read, output.stat()) and output.is_file():
            raise CommandError(f"{output} is the input; give -o another name")


def _account(log: LogFile) -> list[str]:
    time_s = log.columns["time_s"]
    lines = [f"{log.name}: {len(time_s):,} rows over {time_s.max() - time_s.min():,.0f} s"]
    lines += [f"  {field} from {source}" for field, source in log.sources.items()]
    place = (None, *METER_LOCATIONS)[log.meter_location]
    if place not in (None, "battery"):
        lines.append(
            "warning: the format cannot say where the readings were taken; "
            f"give --meter-location {place} when you read the output"
        )
    for warning in log.warnings:
        count = f" ({warning.count:,})" if warning.count > 1 else ""
        lines.append(f"warning: {warning.message}{count}")
    return lines
