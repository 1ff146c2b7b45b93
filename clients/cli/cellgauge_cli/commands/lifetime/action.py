"""`cellgauge lifetime`."""

import argparse

from cellgauge import Age, Range, Usage, to_dict
from cellgauge.client.duties import guide_profile
from cellgauge.v1.lifetime_service_pb2 import LifeRisk, PredictLifetimeResponse
from cellgauge_cli.commands.calling import battery_from, connect
from cellgauge_cli.commands.loading import HistoryLoader, load_duty, only_one
from cellgauge_cli.display import diagnosis, tables, verdict, words
from cellgauge_cli.display.terminal import print_json, print_table, progress, say
from cellgauge_cli.errors import CommandError

SERVICES = ("lifetime", "capacity", "state", "fade")
OPTIONS = {
    "usage.duty": "--duty",
    "usage.discharge_c_rate": "--c-rate",
    "usage.start_soc": "--start-soc",
    "usage.end_soc": "--end-soc",
    "usage.temperature_c": "--temperature-c",
    "usage.cycles_per_day": "--cycles-per-day",
    "usage.throughput_ah_per_day": "--ah-per-day",
    "current_soh": "--soh",
    "current_age": "--age-cycles and --age-days",
    "sample_count": "--lives",
    "horizon": "--horizon-cycles",
    "method": "--method",
    "age_axis": "--age-axis",
}


def run(arguments: argparse.Namespace) -> None:
    has_age = arguments.age_days is not None or arguments.age_cycles is not None
    knows_today = has_age and arguments.soh is not None
    if arguments.file is None and not (arguments.profile or arguments.duty or knows_today):
        raise CommandError(
            "give the battery's history as FILE, or --soh with --age-days or --age-cycles, or "
            "a --profile or a --duty"
        )
    with connect(arguments, SERVICES if arguments.file else SERVICES[:1], OPTIONS) as client:
        battery, history = battery_from(arguments), None
        loader = HistoryLoader(client, battery, arguments)
        if arguments.file is not None:
            histories = loader.tables_or_logs(arguments.file)
            history = only_one(histories, arguments.file, "choose one with --only")
        duty = None if arguments.duty is None else load_duty(arguments.duty, arguments)
        if duty is not None and arguments.profile is None:
            battery.profile_name, assumption = guide_profile(duty, battery)
            loader.warnings.append(assumption)
        warranty = _age(arguments.warranty_cycles, arguments.warranty_days)
        with progress("Simulating lives"):
            forecast = client.predict_lifetime(
                history,
                battery,
                usage=_usage(arguments),
                end_of_life_soh=arguments.end_of_life_soh,
                method=arguments.method,
                sample_count=arguments.lives,
                seed=arguments.seed,
                current_soh=arguments.soh,
                current_age=_age(arguments.age_cycles, arguments.age_days),
                risk_ages=[warranty] if warranty else [],
                horizon=_age(arguments.horizon_cycles, None),
                age_axis=arguments.age_axis,
                duty=duty,
            )
    forecast.warnings.extend(loader.warnings)
    if arguments.json:
        print_json(to_dict(forecast))
    else:
        _print(forecast)


def _age(cycles: float | None, days: float | None) -> Age | None:
    return None if cycles is None and days is None else Age(cycles=cycles, days=days)


def _usage(arguments: argparse.Namespace) -> Usage:
    def between(ends: tuple[float, float] | None) -> Range | None:
        return None if ends is None else Range(min=ends[0], max=ends[1])

    return Usage(
        discharge_c_rate=between(arguments.c_rate),
        start_soc=between(arguments.start_soc),
        end_soc=between(arguments.end_soc),
        temperature_c=between(arguments.temperature_c),
        cycles_per_day=arguments.cycles_per_day,
        throughput_ah_per_day=arguments.ah_per_day,
    )


def _print(forecast: PredictLifetimeResponse) -> None:
    say(verdict.life_sentence(forecast))
    print_table(tables.life(forecast))
    print()
    lives, unit = forecast.distribution, words.AGE_UNITS[words.AGE_COLUMNS[forecast.age_axis]]
    if lives.sample_count:
        mean, deviation = (words.amount(x, unit) for x in (lives.mean, lives.standard_deviation))
        say(f"{lives.sample_count:,} simulated lives: mean {mean}, standard deviation {deviation}.")
    for risk in forecast.risks:
        say(_risk_sentence(risk))
    say(verdict.forecast_basis(forecast))
    if "calendar_loss_share" in forecast:
        say(diagnosis.cause_sentence(forecast))
    if changes := diagnosis.best_changes(forecast):
        print_table(diagnosis.changes_table(changes))
    tables.print_warnings(forecast.warnings)


def _risk_sentence(risk: LifeRisk) -> str:
    ages = " or ".join(f"{value:,.0f} {field.name}" for field, value in risk.age.ListFields())
    if not risk.HasField("probability"):
        return f"The chance that life ends within {ages} cannot be told."
    percent = 100 * risk.probability
    chance = "under 1" if percent < 1 else "over 99" if percent > 99 else f"{percent:.0f}"
    return f"The chance that life ends within {ages} is {chance} %."
