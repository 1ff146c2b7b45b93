"""Estimates from the field drift together with the season, so a season counts as one point."""

import numpy as np

from cellgauge_services.core.arrays import Floats

SEASON_DAYS = 90.0  # Assumed: estimates closer in time than this share that drift.
MOST_SEASONS = 16  # Assumed: more would claim that the curve's shape is exact.


def seasons(days: Floats, soh: Floats) -> list[tuple[float, float]]:
    """The mean age and the median health of each season, counted back from today."""
    length = max(SEASON_DAYS, float(days[-1] - days[0]) / (MOST_SEASONS - 1))
    season = (days[-1] - days) // length
    return [
        (float(days[season == each].mean()), float(np.median(soh[season == each])))
        for each in np.unique(season)
    ]
