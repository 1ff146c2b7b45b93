"""The options of `cellgauge lifetime`."""

import argparse
from collections.abc import Callable
from typing import Any

from cellgauge_cli.commands import arguments as shared
from cellgauge_cli.commands.reading import add_arguments

EXAMPLES = """\
examples:
  cellgauge lifetime history.csv --profile my-cell.json --warranty-cycles 1000
  cellgauge lifetime history.csv --end-of-life-soh 0.7 --cycles-per-day 1.5 --json
  cellgauge lifetime --profile sony-us18650 --c-rate 1:3 --end-of-life-soh 0.85
  cellgauge lifetime --profile my-cell.json --soh 0.93 --age-cycles 400
  cellgauge lifetime --soh 0.92 --age-days 1000
  cellgauge lifetime --duty month.csv --profile ageing-lfp --soh 0.95 --age-days 700

Give a history, or today's health and age. A profile sharpens either, or serves alone.
With a duty, it also shows the two changes of habit that would gain the most."""
METHODS = [
    *("similarity", "similarity-with-spread", "reference-lives", "own-trend", "fade-law"),
    "calendar-and-cycle",
]


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "lifetime",
        help="forecast end of life and the life left",
        description="Forecast when a battery's health falls below a threshold.",
        epilog=EXAMPLES,
    )
    add = parser.add_argument
    add("file", nargs="?", metavar="FILE", help="its history, its raw log, or - for stdin")
    shared.add_end_of_life_argument(parser)
    for unit in ("cycles", "days"):
        add(
            f"--warranty-{unit}",
            type=shared.positive,
            metavar="N",
            help=f"give the chance that life ends within this many {unit} from new",
        )
    add("--method", choices=METHODS, help="similarity is Perez's, as published (default: the best)")
    add("--lives", type=shared.whole, metavar="N", help="lives to simulate (default: 10000)")
    add("--seed", type=shared.whole, metavar="N", help="of the random numbers (default: 0)")
    add("--horizon-cycles", type=shared.positive, metavar="N", help="the age to stop at")
    shared.add_age_axis_argument(parser)
    shared.add_soh_basis_argument(parser)
    battery = shared.add_battery_arguments(parser)
    shared.add_series_argument(battery)
    add = battery.add_argument
    add("--soh", type=shared.fraction, help="today's health, in place of a history")
    add("--age-cycles", type=shared.not_negative, metavar="N", help="today's age in cycles")
    add("--age-days", type=shared.not_negative, metavar="N", help="today's age in days")
    _add_usage_arguments(parser)
    shared.add_server_arguments(parser)
    add_arguments(parser)


def _add_usage_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("its use from now on (a RANGE is X or MIN:MAX)").add_argument
    add("--duty", metavar="LOG", help="SOC and temperature over a day or more; replaces the rest")
    add("--c-rate", type=_range(shared.positive), metavar="RANGE", help="the discharge rate")
    add("--start-soc", type=_range(shared.fraction), metavar="RANGE", help="as a discharge starts")
    add("--end-soc", type=_range(shared.fraction), metavar="RANGE", help="as a discharge ends")
    add("--temperature-c", type=_range(shared.finite), metavar="RANGE", help="of the battery")
    add("--cycles-per-day", type=shared.not_negative, metavar="X", help="default: as of late")
    add("--ah-per-day", type=shared.not_negative, metavar="X", help="the same, as throughput")


def _range(number: Callable[[str], float]) -> Callable[[str], tuple[float, float]]:
    def parse(text: str) -> tuple[float, float]:
        low, colon, high = text.partition(":")
        return number(low), number(high if colon else low)

    return parse
