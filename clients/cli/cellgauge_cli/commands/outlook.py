"""The options on a battery's age, warranty and later health, which `assess` and `fleet` share."""

import argparse
import re
from datetime import UTC
from typing import TYPE_CHECKING

from cellgauge_cli.commands import arguments as shared
from cellgauge_cli.errors import CommandError

if TYPE_CHECKING:
    from cellgauge.v1.assessment_service_pb2 import Milestone, Warranty

OPTIONS = {
    "in_service_time_s": "--in-service-date",
    "odometer_km": "--odometer-km",
    "warranty": "--warranty",
    "forecast_at": "--forecast-date or --forecast-km",
}
"""The option for each field that an error might name."""
PRESETS = ("euro-7-car", "euro-7-van")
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
        help=f"{', '.join(PRESETS)}, or a limit such as 70%%,8y,160000km; may be repeated. It "
        "needs the in-service date",
    )
    outlook.add_argument(
        "--forecast-date", type=_date, metavar="YYYY-MM-DD", help="forecast the health on this day"
    )
    outlook.add_argument(
        "--forecast-km",
        type=shared.not_negative,
        metavar="X",
        help="forecast the health at this odometer reading, or on that day if it comes first",
    )


def warranty_from(arguments: argparse.Namespace) -> "Warranty":
    from cellgauge.core.choices import choose
    from cellgauge.v1.assessment_service_pb2 import (
        WARRANTY_PRESET_UNSPECIFIED,
        Warranty,
        WarrantyPreset,
    )

    presets = {terms for terms in arguments.warranty if terms in PRESETS}
    if len(presets) > 1:
        raise CommandError(f"--warranty takes {' or '.join(PRESETS)}, and not both")
    preset = (
        choose(WarrantyPreset, presets.pop(), "warranty")
        if presets
        else WARRANTY_PRESET_UNSPECIFIED
    )
    limits = [terms for terms in arguments.warranty if terms not in PRESETS]
    return Warranty(preset=preset, limits=limits)


def milestones(time_s: float | None, odometer_km: float | None) -> "list[Milestone]":
    from cellgauge.v1.assessment_service_pb2 import Milestone

    is_asked = time_s is not None or odometer_km is not None
    return [Milestone(time_s=time_s, odometer_km=odometer_km)] * is_asked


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
    if terms in PRESETS:
        return terms
    if not (match := LIMIT.fullmatch(terms)) or not (match[2] or match[3]):
        raise argparse.ArgumentTypeError(
            f"give {', '.join(PRESETS)}, or a health with its years, distance or both, as "
            "70%,8y,160000km"
        )
    if not 0 < (min_soh := shared.fraction(match[1])) < 1:
        raise argparse.ArgumentTypeError("the health must lie between 0 and 100%")
    ends = {"years": match[2], "distance_km": match[3]}
    return {"min_soh": min_soh} | {name: shared.positive(end) for name, end in ends.items() if end}
