"""The options on a battery's age and warranty, which `assess` and `fleet` share."""

import argparse
import re
from datetime import UTC
from typing import TYPE_CHECKING

from cellgauge_cli.commands import arguments as shared

if TYPE_CHECKING:
    from cellgauge.v1.assessment_service_pb2 import Warranty

OPTIONS = {
    "in_service_time_s": "--in-service-date",
    "odometer_km": "--odometer-km",
    "warranty": "--warranty",
}
"""The option for each field that an error might name."""
EURO_7_CAR = "euro-7-car"
LIMIT = re.compile(r"([\d.]+%?)(?:,([\d.]+)y)?(?:,([\d.]+)km)?")

Limit = dict[str, float]
"""The fields of a `WarrantyLimit`."""


def add_arguments(parser: argparse.ArgumentParser, battery: "argparse._ArgumentGroup") -> None:
    add = battery.add_argument
    add("--in-service-date", type=_date, metavar="YYYY-MM-DD", help="the day it entered service")
    add("--odometer-km", type=shared.not_negative, metavar="X", help="at the end of its log")
    outlook = parser.add_argument_group("the outlook")
    shared.add_end_of_life_argument(outlook)
    outlook.add_argument(
        "--warranty",
        action="append",
        default=[],
        type=_warranty,
        metavar="TERMS",
        help=f"{EURO_7_CAR}, or a limit such as 70%%,8y,160000km; may be repeated. It needs the "
        "in-service date",
    )


def warranty_from(arguments: argparse.Namespace) -> "Warranty":
    from cellgauge.v1.assessment_service_pb2 import WARRANTY_PRESET_EURO_7_CAR, Warranty

    warranty = Warranty(limits=[limit for limit in arguments.warranty if limit != EURO_7_CAR])
    if EURO_7_CAR in arguments.warranty:
        warranty.preset = WARRANTY_PRESET_EURO_7_CAR
    return warranty


def _date(text: str) -> float:
    from cellgauge.core.times import parse_time, unix_s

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
