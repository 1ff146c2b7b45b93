"""What both reports are built of: the page, its sections and its cards."""

from importlib.resources import files

from cellgauge.v1.common_pb2 import Estimate
from cellgauge.version import __version__
from cellgauge_cli.display import words
from cellgauge_cli.report import figures
from cellgauge_cli.report.markup import Markup, join, tag

HEAD = Markup(
    '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    '<meta http-equiv="Content-Security-Policy" '
    "content=\"default-src 'none'; style-src 'unsafe-inline'\">"
)


def page(title: str, *content: Markup | None) -> str:
    style = Markup(files(__package__).joinpath("style.css").read_text(encoding="utf-8"))
    head = tag("head", HEAD, tag("title", title), tag("style", style))
    footer = tag(
        "footer",
        f"Made by Cellgauge {__version__}. These are estimates of capacity, and say nothing of "
        "safety. Every range is a 90 % interval: about one true value in ten lies outside it.",
    )
    body = tag("body", tag("main", *content, footer))
    return f"<!DOCTYPE html>\n{tag('html', head, body, lang='en')}\n"


def section(title: str, note: str, *content: Markup | None) -> Markup:
    return tag(
        "section", tag("h2", title), tag("p", note, class_="note") if note else None, *content
    )


def card(label: str, estimate: Estimate, unit: words.Unit, basis: str) -> Markup:
    value, lower, upper = words.figures(estimate, unit)
    full_scale = max(1.0, estimate.upper) if unit is words.PERCENT else estimate.upper * 1.15
    return tag(
        "div",
        tag("h3", label),
        tag("p", value, tag("small", join(" ", unit.symbol)), class_="value"),
        figures.gauge(estimate, full_scale or 1.0),
        tag("p", f"{lower} to {upper} {unit.symbol}", class_="range"),
        tag("p", basis, class_="note"),
        class_="card",
    )
