"""Runs every calibration that raw logs can support."""

from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any, TypeAlias

from cellgauge.calibration import requests
from cellgauge.calibration.cycles import RawCell, read_cell
from cellgauge.calibration.results import Calibration, CellCycles
from cellgauge.client import Client
from cellgauge.client.ratings import nominal_capacity_ah
from cellgauge.errors import DeclinedError, InvalidArgumentError, LimitExceededError, invalid
from cellgauge.io import LogFile
from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge.v1.fade_history_pb2 import FadeHistory
from cellgauge.v1.profile_pb2 import Battery
from cellgauge_services.profiles.pack import Pack

Progress: TypeAlias = Callable[[str], AbstractContextManager[object]]
"""Is entered, with the step's description, around each slow step."""


def calibrate(
    client: Client,
    logs: Iterable[LogFile],
    battery: Battery,
    *,
    histories: list[FadeHistory],
    lowest_soh: float,
    progress: Progress = nullcontext,
) -> Calibration:
    """The work behind `cellgauge.calibrate` and the command."""
    battery = Battery.FromString(battery.SerializeToString())  # The steps write into it.
    nominal_ah = nominal_capacity_ah(client, battery)
    if nominal_ah is None or not nominal_ah > 0:
        problem = "give the cell's rated capacity, above zero, or a profile to add to"
        raise invalid("battery.nominal_capacity_ah", problem, "MISSING_FIELD")
    pack, result, cells = Pack(nominal_ah, battery.series_cell_count or 1), Calibration(), []
    for log in logs:
        with progress(f"Finding the cycles of {log.name}"):
            cells.append(read_cell(log, pack))
        _record(result, log, cells[-1])
    if not cells and not histories:
        raise invalid("logs", "give a log for each cell, or histories", "MISSING_FIELD")
    _run(_steps(client, battery, cells, histories, pack, lowest_soh), battery, result, progress)
    if "circuit" in result.responses and any(cell.log.soc.size for cell in cells):
        _warn(
            result, codes.WARNING_CODE_ASSUMPTION_MADE, "The logs' SOC was taken as the true one."
        )
    result.profile = battery.profile
    return result


def _warn(result: Calibration, code: Any, text: str, field: str = "cells", count: int = 1) -> None:
    result.warnings.append(codes.Warning(code=code, message=text, field=field, count=count))


def _record(result: Calibration, log: LogFile, cell: RawCell) -> None:
    capacities_ah = [float(cycle.capacity_ah) for cycle in cell.steady]
    result.cells.append(CellCycles(cell.name, cell.cycle_count, capacities_ah))
    result.warnings += log.warnings
    for note in cell.notes.warnings.values():
        if note.code != codes.WARNING_CODE_GAP_CUT:  # Tests pause, so a gap is not worth telling.
            _warn(result, note.code, f"{cell.name}: {note.message}", note.field, note.count)
    left_out = cell.cycle_count - len(cell.steady) - len(cell.varying) - len(cell.full_charges)
    if left_out > 0:
        message = (
            f"{cell.name}: {left_out:,} of {cell.cycle_count:,} cycles do not run from "
            "full to empty, or stand apart from their neighbours, and give no capacity."
        )
        _warn(result, codes.WARNING_CODE_INPUT_SKIPPED, message, count=left_out)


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


def _run(
    steps: dict[str, Callable[[], Any]], battery: Battery, result: Calibration, progress: Progress
) -> None:
    """Run each step on the profile that the last one returned, which ends up in `battery`."""
    for position, (name, step) in enumerate(steps.items(), 1):
        try:
            with progress(f"[{position}/{len(steps)}] Calibrating {name}"):
                response = step()
        except (DeclinedError, InvalidArgumentError, LimitExceededError) as error:
            if error.code == "INVALID_ARGUMENT" and error.field.startswith("battery"):
                raise
            result.skipped[name] = error
        else:
            result.responses[name] = response
            result.warnings += response.warnings
            battery.profile.CopyFrom(response.profile)
    if not result.responses:
        first = next(iter(result.skipped.values())) if result.cells else result.skipped["fade"]
        raise DeclinedError(f"nothing could be calibrated: {first}", first.field, first.reason)
