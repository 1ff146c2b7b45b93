"""`cellgauge fade`."""

import argparse

from cellgauge import Estimate, to_dict
from cellgauge.v1.fade_service_pb2 import FadeFit, FitFadeResponse
from cellgauge_cli.commands.calling import battery_from, connect
from cellgauge_cli.commands.loading import HistoryLoader
from cellgauge_cli.display import tables, words
from cellgauge_cli.display.terminal import print_json, print_table, progress, say

SERVICES = ("fade", "capacity", "state", "lifetime")
OPTIONS = {
    "curve": "--curve",
    "age_axis": "--age-axis",
    "skip_before_age": "--skip-before",
    "fit_ages": "--fit-ages",
    "band_ages": "--at",
}
CURVE_ROWS = 6


def run(arguments: argparse.Namespace) -> None:
    with connect(arguments, SERVICES, OPTIONS) as client:
        battery = battery_from(arguments)
        loader = HistoryLoader(client, battery, arguments)
        histories = [history for path in arguments.files for history in loader.tables_or_logs(path)]
        with progress("Fitting"):
            fade = client.fit_fade(
                histories,
                battery,
                curve=arguments.curve,
                age_axis=arguments.age_axis,
                skip_before_age=arguments.skip_before,
                fit_ages=arguments.fit_ages,
                band_ages=arguments.at,
            )
    fade.warnings.extend(loader.warnings)
    if arguments.json:
        print_json(to_dict(fade))
    else:
        _print(fade, every_age=bool(arguments.at))


def _print(fade: FitFadeResponse, every_age: bool) -> None:
    unit = words.AGE_UNITS[words.AGE_COLUMNS[fade.age_axis]]
    is_batch = fade.HasField("batch_average")
    shown = fade.batch_average if is_batch else fade.fits[0]
    chosen = ", the best at forecasting the later points" if fade.curve_scores else ""
    say(f"Curve: {words.curve_words(fade.curve)}{chosen}.")
    print_table(tables.fits([*fade.fits, shown] if is_batch else [shown], unit))
    if is_batch:
        print("\nThe batch average:")
    if shown.parameters:
        print_table(tables.parameters(shown))
    print_table(_curve(shown, unit, every_age))
    if fade.profile_law_errors:
        rows = [["History", "Mean error of the profile's law"]]
        for errors in fade.profile_law_errors:
            rows.append([errors.id, words.amount(errors.mean_absolute_error, tables.POINTS)])
        print_table(rows)
    tables.print_warnings(fade.warnings)


def _curve(fit: FadeFit, unit: words.Unit, every_age: bool) -> tables.Rows:
    band = fit.band
    last = len(band.ages) - 1
    spread = sorted({round(last * row / (CURVE_ROWS - 1)) for row in range(CURVE_ROWS)})
    rows = [["Age", "State of health", "90 % band"]]
    for point in range(last + 1) if every_age or last < 0 else spread:
        health = Estimate(value=band.soh[point], lower=band.lower[point], upper=band.upper[point])
        age = words.amount(band.ages[point], unit)
        rows.append([age, *words.value_and_interval(health, words.PERCENT)])
    return rows
