"""`cellgauge calibrate`."""

import argparse
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from typing import Any

from cellgauge import (
    Battery,
    CellgaugeError,
    Client,
    DeclinedError,
    FadeHistory,
    Indicator,
    InvalidArgumentError,
    LimitExceededError,
    save_profile,
    to_dict,
)
from cellgauge.io import ReadOptions
from cellgauge.v1.diagnostics_pb2 import WARNING_CODE_ASSUMPTION_MADE, WARNING_CODE_INPUT_SKIPPED
from cellgauge.v1.diagnostics_pb2 import Warning as WarningMessage
from cellgauge_cli.calibration import requests
from cellgauge_cli.calibration.cycles import RawCell, read_cell
from cellgauge_cli.calling import battery_from, check_writable, connect, with_option
from cellgauge_cli.display import tables, words
from cellgauge_cli.errors import CommandError
from cellgauge_cli.loading import HistoryLoader, load_logs, nominal_capacity_ah
from cellgauge_cli.terminal import print_json, print_table, progress, say
from cellgauge_services.core.errors import CallError
from cellgauge_services.profiles.format import sections
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.runtime.settings import SERVICE_NAMES
from cellgauge_services.runtime.status import reason_name

INDICATORS_SHOWN = 3


@dataclass
class Outcome:
    cells: list[RawCell] = field(default_factory=list)
    responses: dict[str, Any] = field(default_factory=dict)
    skipped: dict[str, CellgaugeError] = field(default_factory=dict)
    warnings: list[WarningMessage] = field(default_factory=list)

    def warn(self, code: Any, message: str, field: str = "cells", count: int = 1) -> None:
        self.warnings.append(WarningMessage(code=code, message=message, field=field, count=count))


def run(arguments: argparse.Namespace) -> None:
    if not arguments.files and not arguments.history:
        raise CommandError("give a log, or a folder of logs, for each cell; or give --history")
    if arguments.nominal_ah is None and arguments.profile is None:
        raise CommandError("give the cell's rated capacity with --nominal-ah")
    check_writable(arguments.output, [*arguments.files, *arguments.history])
    outcome = Outcome()
    with connect(arguments, SERVICE_NAMES) as client:
        battery = battery_from(arguments)
        pack = Pack(nominal_capacity_ah(client, battery), arguments.series_cells or 1)
        for path in arguments.files:
            _read(path, pack, arguments, outcome)
        loader = HistoryLoader(client, battery, arguments)
        histories = loader.tables(arguments.history, ReadOptions.from_arguments(arguments))
        outcome.warnings += loader.warnings
        steps = _steps(client, battery, outcome.cells, histories, pack, arguments.lowest_soh)
        _calibrate(steps, battery, outcome)
    profile = battery.profile
    profile.name = arguments.output.stem.encode(errors="replace").decode()
    profile.description = arguments.description or profile.description
    save_profile(profile, arguments.output)
    if arguments.json:
        print_json(
            {"output": str(arguments.output), "sections": sections(profile)} | _json(outcome)
        )
    else:
        _print(outcome)
        print()
        say(f"Wrote {arguments.output}, with the sections {', '.join(sections(profile))}.")


def _read(path: str, pack: Pack, arguments: argparse.Namespace, outcome: Outcome) -> None:
    with progress(f"Finding the cycles of {path}", keep=True):
        for file in load_logs(path, arguments):
            try:
                cell = read_cell(file, pack)
            except CallError as fault:
                error = CellgaugeError(str(fault), fault.field, reason_name(fault.reason))
                raise CommandError(f"{file.name}: {with_option(error)}") from fault
            outcome.cells.append(cell)
            outcome.warnings += file.warnings
            for note in cell.notes.warnings.values():
                outcome.warn(note.code, f"{cell.name}: {note.message}", note.field, note.count)
            if left_out := cell.cycle_count - len(cell.steady) - len(cell.varying):
                message = (
                    f"{cell.name}: {left_out:,} of {cell.cycle_count:,} cycles do not run from "
                    "full to empty, or stand apart from their neighbours, and give no capacity."
                )
                outcome.warn(WARNING_CODE_INPUT_SKIPPED, message, count=left_out)


def _steps(
    client: Client,
    battery: Battery,
    cells: list[RawCell],
    histories: list[FadeHistory],
    pack: Pack,
    lowest_soh: float,
) -> dict[str, Callable[[], Any]]:
    nominal_ah = pack.cell_capacity_ah
    references = cache(lambda: requests.reference_cells(cells, lowest_soh))
    return {
        "state": lambda: client.calibrate_state(references(), battery),
        "capacity": lambda: client.calibrate_capacity(references(), battery),
        "circuit": lambda: client.calibrate_circuit(requests.circuit_runs(cells), battery),
        "thermal": lambda: client.calibrate_thermal(requests.thermal_runs(cells), battery),
        "fade": lambda: client.calibrate_fade(
            histories or requests.histories(cells, nominal_ah), battery
        ),
        "lifetime": lambda: client.calibrate_lifetime(
            requests.life_curves(cells, nominal_ah), battery
        ),
    }


def _calibrate(steps: dict[str, Callable[[], Any]], battery: Battery, outcome: Outcome) -> None:
    """Run each step on the profile that the last one returned, which ends up in `battery`."""
    for position, (name, step) in enumerate(steps.items(), 1):
        try:
            with progress(f"[{position}/{len(steps)}] Calibrating {name}", keep=True):
                response = step()
        except (DeclinedError, InvalidArgumentError, LimitExceededError) as error:
            if error.code == "INVALID_ARGUMENT" and error.field.startswith("battery"):
                raise
            outcome.skipped[name] = error
        else:
            outcome.responses[name] = response
            outcome.warnings += response.warnings
            battery.profile.CopyFrom(response.profile)
    if not outcome.responses:
        first = next(iter(outcome.skipped.values())) if outcome.cells else outcome.skipped["fade"]
        message = f"nothing could be calibrated, and no profile was written: {first}"
        raise DeclinedError(message, first.field, first.reason)
    if "circuit" in outcome.responses and any(cell.log.soc.size for cell in outcome.cells):
        outcome.warn(WARNING_CODE_ASSUMPTION_MADE, "The logs' SOC was taken as the true one.")


def _json(outcome: Outcome) -> dict[str, Any]:
    for response in outcome.responses.values():
        response.ClearField("profile")
    return {
        "cells": [
            {"id": cell.name, "cycle_count": cell.cycle_count, "full_cycle_count": len(cell.steady)}
            for cell in outcome.cells
        ],
        "calibrations": {name: to_dict(response) for name, response in outcome.responses.items()},
        "skipped": {name: error.to_dict() for name, error in outcome.skipped.items()},
        "warnings": [to_dict(warning) for warning in outcome.warnings],
    }


def _print(outcome: Outcome) -> None:
    if outcome.cells:
        print_table([["Cell", "Cycles", "Full and steady", "Capacity"], *map(_row, outcome.cells)])
    errors = [error for answer in outcome.responses.values() for error in answer.held_out_errors]
    if errors:
        print("\nErrors on data that each fit never saw:")
        print_table(tables.held_out(errors))
    if capacity := outcome.responses.get("capacity"):
        best = [rank.indicator for rank in capacity.indicator_ranks[:INDICATORS_SHOWN]]
        if names := ", ".join(words.enum_words(Indicator, indicator) for indicator in best):
            print()
            say(f"The best indicators of a charge: {names}.")
    if outcome.skipped:
        print("\nNot calibrated")
    for name, error in outcome.skipped.items():
        say(f"{name}: {error}", "- ")
    tables.print_warnings(outcome.warnings)


def _row(cell: RawCell) -> list[str]:
    ends = [cycle.capacity_ah for cycle in cell.steady[:1] + cell.steady[1:][-1:]]
    span = " to ".join(words.amount(capacity_ah, words.AMPERE_HOURS) for capacity_ah in ends)
    return [cell.name, f"{cell.cycle_count:,}", f"{len(cell.steady):,}", span]
