"""`cellgauge fleet`, and its options.

The files' rows are first sorted by battery into a temporary file (files, parquet_rows, text_rows,
spool). Each battery's rows then become logs (logs, facts) and are added to its record (follow,
records), several batteries at a time (jobs). The answers make a table (ranking, output, summary).
"""

import argparse
import re
from datetime import UTC
from pathlib import Path
from typing import Any

from cellgauge_cli.commands import arguments as shared
from cellgauge_cli.commands.reading import add_arguments

EXAMPLES = """\
examples:
  cellgauge fleet month.parquet --nominal-ah 150 --series-cells 91 -o health.csv
  cellgauge fleet logs/ --vehicles vehicles.csv --warranty euro-7-car --report fleet.html
  cellgauge fleet today.csv --records records/ --server https://gauge.example.com -o health.parquet

A battery that cannot be assessed gets its error in the table. The exit status is 1 if none can."""

FORMATS = (".csv", ".parquet", ".json")
EURO_7_CAR = "euro-7-car"
LIMIT = re.compile(r"([\d.]+%?)(?:,([\d.]+)y)?(?:,([\d.]+)km)?")

Limit = dict[str, float]
"""The fields of a `WarrantyLimit`."""


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "fleet",
        help="rank a fleet's batteries by health, and follow them from day to day",
        description="Assess every battery in logs of any size, and write a row for each, the\n"
        "worst first. A column such as vehicle_id or vin tells the batteries apart; without\n"
        "one, the files' names do.",
        epilog=EXAMPLES,
    )
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE_OR_FOLDER", help="logs, or folders of them")
    add(
        "-o",
        "--output",
        type=_table_path,
        metavar="TABLE",
        help=f"write the table to a file that ends in {', '.join(FORMATS)}",
    )
    add("--report", type=Path, metavar="PAGE", help="also write an HTML report")
    add("--records", type=Path, metavar="DIR", help="keep each battery's record here between runs")
    add(
        "--jobs",
        type=_at_least_one,
        metavar="N",
        help="the batteries to assess at a time, each in a process of its own (default: one for "
        "each core, two with --server, and fewer for a small fleet)",
    )
    battery = shared.add_battery_arguments(parser)
    battery.title = "every battery (a column of the log, or --vehicles, overrides these)"
    shared.add_series_argument(battery)
    shared.add_energy_argument(battery)
    add = battery.add_argument
    add("--in-service-date", type=_date, metavar="YYYY-MM-DD", help="the day it entered service")
    add("--odometer-km", type=shared.not_negative, metavar="X", help="at the end of its log")
    add("--vehicles", metavar="FILE", help="a table of any of these, with a row for each id")
    outlook = parser.add_argument_group("the outlook (needs in-service dates)")
    shared.add_end_of_life_argument(outlook)
    outlook.add_argument(
        "--warranty",
        action="append",
        default=[],
        type=_warranty,
        metavar="TERMS",
        help=f"{EURO_7_CAR}, or a limit such as 70%%,8y,160000km; may be repeated",
    )
    shared.add_server_arguments(parser)
    add_arguments(parser)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    from cellgauge_cli.commands.fleet import action

    action.run(arguments)


def _table_path(text: str) -> Path:
    if Path(text).suffix.lower() not in FORMATS:
        raise argparse.ArgumentTypeError(f"the name must end in one of {', '.join(FORMATS)}")
    return Path(text)


def _at_least_one(text: str) -> int:
    return int(shared.positive(str(shared.whole(text))))


def _date(text: str) -> float:
    from cellgauge.times import parse_time, unix_s

    try:
        return unix_s(parse_time(text), UTC)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text[:40]!r} is not a date such as 2023-01-31"
        ) from None


def _warranty(text: str) -> str | Limit:
    terms = text.lower().replace(" ", "")
    if terms == EURO_7_CAR:
        return EURO_7_CAR
    if not (match := LIMIT.fullmatch(terms)) or not (match[2] or match[3]):
        raise argparse.ArgumentTypeError(
            f"give {EURO_7_CAR}, or a health with its years, distance or both, as 70%,8y,160000km"
        )
    if not 0 < (min_soh := shared.fraction(match[1])) < 1:
        raise argparse.ArgumentTypeError("the health must lie between 0 and 100%")
    ends = {"years": match[2], "distance_km": match[3]}
    return {"min_soh": min_soh} | {name: shared.positive(end) for name, end in ends.items() if end}
