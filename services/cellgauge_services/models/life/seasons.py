"""Estimates from the field drift together with the season, so a season counts as one point."""

from cellgauge_services.core.arrays import Floats, median

# Assumed: they bound how far a history narrows a forecast. More would claim an exact curve.
SEASON_DAYS, MOST_SEASONS = 90.0, 16


def seasons(days: Floats, soh: Floats) -> list[tuple[float, float]]:
    """The mean age and the median health of each season, counted back from today."""
    length = max(SEASON_DAYS, float(days[-1] - days[0]) / (MOST_SEASONS - 1))
    season = (days[-1] - days) // length
    return [
        (float(days[season == each].mean()), median(soh[season == each]))
        for each in sorted(set(season.tolist()))
    ]
