"""The options of `cellgauge fade`."""

from typing import Any

from cellgauge_cli.commands import arguments as shared
from cellgauge_cli.commands.reading import add_arguments

EXAMPLES = """\
examples:
  cellgauge fade history.csv
  cellgauge fade history.csv --at 800 1000 --json
  cellgauge fade batch.csv --curve quadratic --fit-ages 100 300 500
  cellgauge fade cycling-log.parquet --nominal-ah 1.1

A history has a column `soh` or `capacity_ah`, and one of `cycles`, `days` and
`throughput_ah`. A column `cell` or `id` parts the cells of a batch."""


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "fade",
        help="fit a curve to health against age, and find its knee",
        description="Fit a curve to one battery's history, or to each of a batch.",
        epilog=EXAMPLES,
    )
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE", help="a history, a raw log, or - for stdin")
    add(
        "--curve",
        choices=["quadratic", "linear", "power-law", "double-exponential", "knee"],
        help="quadratic is Singh's law (default: the best at forecasting the history itself)",
    )
    shared.add_age_axis_argument(parser)
    ages: dict[str, Any] = {"type": shared.not_negative, "metavar": "AGE"}
    add("--skip-before", default=0.0, help="leave out younger points", **ages)
    add("--fit-ages", nargs="+", default=[], help="fit only the health at these ages", **ages)
    add("--at", nargs="+", default=[], help="give the curve at these ages", **ages)
    shared.add_soh_basis_argument(parser)
    shared.add_series_argument(shared.add_battery_arguments(parser))
    shared.add_server_arguments(parser)
    add_arguments(parser)
