"""A small chart in SVG."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from cellgauge.core.columns import Floats
from cellgauge_cli.report.markup import Markup, tag

LEFT, RIGHT, TOP = 46, 14, 22  # Pixels, for a page of A4.
AXIS_HEIGHT = 38

Limits = tuple[float, float]
Ticks = Sequence[tuple[float, str]]


def limits_of(*columns: ArrayLike, margin: float = 0.06) -> Limits:
    """A range that holds every finite value, with a margin."""
    values = np.concatenate([np.ravel(np.asarray(column, dtype=float)) for column in columns])
    values = values[np.isfinite(values)]
    low, high = (float(values.min()), float(values.max())) if values.size else (0.0, 1.0)
    if high - low <= 1e-6 * max(abs(high), 1e-6):
        room = max(abs(high) / 20, 1e-3)
        return low - room, high + room
    return low - margin * (high - low), high + margin * (high - low)


def round_ticks(limits: Limits, count: int) -> Ticks:
    """About `count` round numbers within the limits."""
    rough = (limits[1] - limits[0]) / count
    power = 10.0 ** math.floor(math.log10(rough))
    step = min((power * n for n in (1, 2, 5, 10)), key=lambda s: abs(math.log(s / rough)))
    decimals = max(-math.floor(math.log10(step) + 1e-9), 0)
    steps = range(math.ceil(limits[0] / step), math.floor(limits[1] / step) + 1)
    return [(n * step, f"{n * step:,.{decimals}f}".replace("-", "−")) for n in steps]


class Chart:
    """Marks are given in the data's units, and styled by their CSS class."""

    def __init__(
        self, size: tuple[int, int], x: Limits, y: Limits, y_title: str, x_title: str = ""
    ) -> None:
        self.width, self.height = size
        self.x_limits, self.y_limits = x, y
        self._y_title, self._x_title = y_title, x_title
        self._bottom = self.height - (AXIS_HEIGHT if x_title else 4)
        self._marks: list[Markup] = []

    def x(self, values: ArrayLike) -> Floats:
        return _scale(values, self.x_limits, (LEFT, self.width - RIGHT))

    def y(self, values: ArrayLike) -> Floats:
        return _scale(values, self.y_limits, (self._bottom, TOP))

    def line(self, x: ArrayLike, y: ArrayLike, style: str) -> None:
        """A line, broken at every NaN."""
        self._path(_trace(self.x(x), self.y(y)), f"line {style}")

    def band(self, x: ArrayLike, lower: ArrayLike, upper: ArrayLike, style: str) -> None:
        across = self.x(x)
        outline = np.r_[across, across[::-1]], np.r_[self.y(upper), self.y(lower)[::-1]]
        self._path(_trace(*outline) + "Z", style)

    def dots(self, x: ArrayLike, y: ArrayLike, style: str) -> None:
        places = dict.fromkeys(zip(self.x(x).round(1), self.y(y).round(1), strict=True))
        drawn = "".join(f"M{a:g} {b:g}h0" for a, b in places if math.isfinite(a + b))
        self._path(drawn, f"dots {style}")

    def whiskers(self, x: ArrayLike, lower: ArrayLike, upper: ArrayLike, style: str) -> None:
        ends = zip(self.x(x), self.y(lower), self.y(upper), strict=True)
        self._path("".join(f"M{a:.1f} {b:.1f}V{c:.1f}" for a, b, c in ends), f"line {style}")

    def spans(self, edges: Iterable[Limits], style: str) -> None:
        """Shade the chart's whole height between each pair of edges, under a solid cap."""
        pixels = dict.fromkeys(tuple(self.x(pair).round(1)) for pair in edges)
        boxes = (f"M{a:g} {TOP}H{max(b, a + 0.3):.1f}V{self._bottom}H{a:g}Z" for a, b in pixels)
        self._path("".join(boxes), style)
        caps = (f"M{a:g} {TOP}H{max(b, a + 0.3):.1f}" for a, b in pixels)
        self._path("".join(caps), f"{style}-cap")

    def rule(self, y: float, label: str, style: str) -> None:
        self.line(self.x_limits, (y, y), style)
        self._marks.append(tag("text", label, x=LEFT + 5, y=float(self.y(y)) - 5, class_=style))

    def svg(self, description: str, x_ticks: Ticks | None = None) -> Markup:
        return tag(
            "svg",
            *self._axes(round_ticks(self.x_limits, 5) if x_ticks is None else x_ticks),
            *self._marks,
            viewBox=f"0 0 {self.width} {self.height}",
            role="img",
            aria_label=description,
        )

    def _axes(self, x_ticks: Ticks) -> list[Markup]:
        right, bottom = self.width - RIGHT, self._bottom
        parts = [tag("text", self._y_title, x=0, y=12, class_="title")]
        for value, label in round_ticks(self.y_limits, max(3, (bottom - TOP) // 42)):
            y = float(self.y(value))
            parts.append(tag("path", d=f"M{LEFT} {y:.1f}H{right}", class_="grid"))
            parts.append(tag("text", label, x=LEFT - 6, y=y + 4, text_anchor="end"))
        parts.append(tag("path", d=f"M{LEFT} {bottom}H{right}", class_="axis"))
        if self._x_title:
            for value, label in x_ticks:
                x = float(self.x(value))
                parts.append(tag("path", d=f"M{x:.1f} {bottom}v4", class_="axis"))
                parts.append(tag("text", label, x=x, y=bottom + 17, text_anchor="middle"))
            middle = (LEFT + right) / 2
            parts.append(tag("text", self._x_title, x=middle, y=bottom + 34, text_anchor="middle"))
        return parts

    def _path(self, drawing: str, style: str) -> None:
        if drawing:
            self._marks.append(tag("path", d=drawing, class_=style))


def _scale(values: ArrayLike, limits: Limits, pixels: Limits) -> Floats:
    """Values past the limits are drawn at the edge."""
    return np.asarray(np.interp(np.asarray(values, dtype=float), limits, pixels))


def _trace(x: Floats, y: Floats) -> str:
    parts, pen = [], "M"
    for across, up in zip(x.tolist(), y.tolist(), strict=True):
        if math.isfinite(across + up):
            parts.append(f"{pen}{across:.1f} {up:.1f}")
            pen = " "
        else:
            pen = "M"
    return "".join(parts)
