"""Picks the shape that best forecasts the histories' own later parts."""

from collections.abc import Sequence

import numpy as np

from cellgauge_services.core.call import Call
from cellgauge_services.models.fade.band import course
from cellgauge_services.models.fade.fitting import SEARCH_POINTS, Points, fit_curve
from cellgauge_services.models.fade.history import distinct_ages
from cellgauge_services.models.fade.shapes import LINEAR, SHAPES, Shape

KNOWN_SHARES = (0.6, 0.75, 0.9)  # Of the points; the rest judge the fit.
MOST_TRIED_HISTORIES = 8
NEGLIGIBLE_ERROR = 1e-5
# Assumed: a shape with more parameters wins below this share of the error.
RICHER_ERROR_RATIO = 0.85


def score_shapes(histories: Sequence[Points], call: Call) -> dict[Shape, float]:
    """The mean absolute forecast error of each shape that the histories are long enough for."""
    fewest = min(distinct_ages(points.ages) for points in histories)
    shapes = [shape for shape in SHAPES if shape.fewest_points < fewest]
    if not shapes:
        return {}
    needed = max(shape.fewest_points for shape in shapes)
    errors = []
    for whole in histories[:: (len(histories) - 1) // MOST_TRIED_HISTORIES + 1]:
        points = whole.thinned(SEARCH_POINTS)
        for known in sorted({max(int(share * len(points.soh)), needed) for share in KNOWN_SHARES}):
            call.check_wanted()
            if distinct_ages(points.ages[:known]) >= needed:
                errors.append([_forecast_error(shape, points, known) for shape in shapes])
    return dict(zip(shapes, np.mean(errors, axis=0).tolist(), strict=True)) if errors else {}


def best_shape(scores: dict[Shape, float]) -> Shape:
    best = LINEAR
    for shape, error in scores.items():
        gain = RICHER_ERROR_RATIO if len(shape.parameters) > len(best.parameters) else 1.0
        if error + NEGLIGIBLE_ERROR < gain * scores[best]:
            best = shape
    return best


def _forecast_error(shape: Shape, points: Points, known: int) -> float:
    curve = fit_curve(shape, points.first(known))
    forecast = course(curve, points.ages[known:], points.c_rate[known:])
    return float(np.abs(forecast - points.soh[known:]).mean())
