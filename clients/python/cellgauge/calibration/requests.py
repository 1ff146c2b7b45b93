"""What each calibration is sent. Raises `DeclinedError` where the logs hold nothing for it."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from cellgauge.calibration.cycles import RawCell, RawCycle
from cellgauge.errors import DeclinedError
from cellgauge.telemetry import to_telemetry
from cellgauge.v1.fade_history_pb2 import FadeHistory, SohBasis
from cellgauge.v1.lifetime_service_pb2 import CycleLifeCurve
from cellgauge.v1.similarity_model_pb2 import CycleConditions
from cellgauge.v1.telemetry_pb2 import ReferenceCell, ReferenceCycle, Telemetry
from cellgauge_services.core.arrays import Floats
from cellgauge_services.signals.log import Log

# More cycles cost time and add little, since neighbouring cycles are nearly alike.
REFERENCE_CYCLES = 150
MOST_RUNS = 12  # More thermal or circuit runs add little.
REQUEST_SAMPLES = 1_200_000  # Keeps a request of five columns within a server's default limits.
STEP_SHARE = 0.2  # Thinning keeps both sides of a change in current of this share of the largest.
PULSE_RANGE_S = (10.0, 60.0)  # Usual resistance pulses; a coarser log gets no pulse length.
FEWEST_HISTORY_POINTS = 5  # Fewer show no trend, so a cell with fewer is left out.
NO_FULL_CYCLE = "no log has a steady discharge from full to empty, or a whole charge"

Item = TypeVar("Item")


def spread(items: Sequence[Item], count: int) -> list[Item]:
    """At most `count` items, evenly from the first to the last."""
    positions = np.linspace(0, len(items) - 1, min(count, len(items))).round().astype(int)
    return [items[position] for position in positions]


def reference_cells(cells: Sequence[RawCell], lowest_soh: float) -> list[ReferenceCell]:
    usable = [cell for cell in cells if cell.steady]
    if not usable:
        return _charged_cells(cells)
    chosen = []
    for cell in usable:
        lowest_ah = min(lowest_soh, 1) * max(cycle.capacity_ah for cycle in cell.steady)
        healthy = [cycle for cycle in cell.steady if cycle.capacity_ah >= lowest_ah]
        chosen.append(spread(healthy, -(-REFERENCE_CYCLES // len(usable))))
    everything = [cycle for cycles in chosen for cycle in cycles]
    most_rows, pulse_s = REQUEST_SAMPLES // len(everything), _pulse_duration_s(everything)
    return [
        ReferenceCell(id=cell.name, cycles=[_reference(c, most_rows, pulse_s) for c in cycles])
        for cell, cycles in zip(usable, chosen, strict=True)
    ]


def _charged_cells(cells: Sequence[RawCell]) -> list[ReferenceCell]:
    """Each cell's first whole charge, which is enough for the electrode fit, with any SOC."""
    charged = [cell for cell in cells if cell.full_charges]
    if not charged:
        raise DeclinedError(NO_FULL_CYCLE)
    most_rows = REQUEST_SAMPLES // len(charged)
    return [
        ReferenceCell(
            id=cell.name,
            cycles=[ReferenceCycle(telemetry=_thinned(cell.full_charges[0], most_rows, "soc"))],
        )
        for cell in charged
    ]


def _reference(cycle: RawCycle, most_rows: int, pulse_s: float | None) -> ReferenceCycle:
    resistance_ohm = None if pulse_s is None else _resistance_ohm(cycle, pulse_s)
    return ReferenceCycle(
        telemetry=_thinned(cycle.log, most_rows),
        capacity_ah=cycle.capacity_ah,
        resistance_ohm=resistance_ohm,
        pulse_duration_s=None if resistance_ohm is None else pulse_s,
        age_cycles=cycle.age_cycles,
    )


def _first_sample_s(cycle: RawCycle) -> float:
    """From the last sample at rest to the first under load; infinite with no such rest."""
    start, time_s = cycle.discharge.start, cycle.log.time_s
    return float(time_s[start] - time_s[start - 1]) if cycle.discharge.from_rest else np.inf


def _pulse_duration_s(cycles: Sequence[RawCycle]) -> float | None:
    """The shortest usual pulse that the logs resolve."""
    pulse_s = max(float(np.median([_first_sample_s(cycle) for cycle in cycles])), PULSE_RANGE_S[0])
    return round(pulse_s) if pulse_s <= PULSE_RANGE_S[1] else None


def _resistance_ohm(cycle: RawCycle, pulse_s: float) -> float | None:
    """The fall in voltage over the discharge's first `pulse_s`, per ampere."""
    if _first_sample_s(cycle) > 1.1 * pulse_s:
        return None
    rest, load = cycle.discharge.start - 1, cycle.discharging
    at_s = cycle.log.time_s[rest] + pulse_s
    fall_v = cycle.log.voltage_v[rest] - np.interp(at_s, load.time_s, load.voltage_v)
    step_a = cycle.log.current_a[rest] - np.interp(at_s, load.time_s, load.current_a)
    return float(fall_v / step_a) if fall_v > 0 and step_a > 0 else None


def histories(cells: Sequence[RawCell], nominal_ah: float) -> list[FadeHistory]:
    return [_history(cell, nominal_ah) for cell in _aged(cells)]


def life_curves(cells: Sequence[RawCell], nominal_ah: float) -> list[CycleLifeCurve]:
    aged = _aged(cells)
    temperatures_c = [cell.log.mean_temperature_c() for cell in aged]
    return [
        CycleLifeCurve(
            history=_history(cell, nominal_ah),
            conditions=CycleConditions(
                # Rounded, so that cells on one protocol count as such, and show their spread.
                discharge_c_rate=float(f"{_median_current_a(cell) / nominal_ah:.2g}"),
                temperature_c=None if None in temperatures_c else 5 * round((celsius or 0) / 5),
            ),
        )
        for cell, celsius in zip(aged, temperatures_c, strict=True)
    ]


def _aged(cells: Sequence[RawCell]) -> list[RawCell]:
    if aged := [cell for cell in cells if len(cell.steady) >= FEWEST_HISTORY_POINTS]:
        return aged
    raise DeclinedError(f"no log has {FEWEST_HISTORY_POINTS} steady discharges from full to empty")


def _median_current_a(cell: RawCell) -> float:
    return float(np.median([cycle.current_a for cycle in cell.steady]))


def _history(cell: RawCell, nominal_ah: float) -> FadeHistory:
    """By cycles alone: a lab's days say nothing of a battery's days in use."""
    return FadeHistory(
        id=cell.name,
        cycles=[cycle.age_cycles for cycle in cell.steady],
        soh=[cycle.capacity_ah / nominal_ah for cycle in cell.steady],
        soh_basis=SohBasis.SOH_BASIS_NOMINAL,
    )


def thermal_runs(cells: Sequence[RawCell]) -> list[Telemetry]:
    logs = [
        log
        for cell in cells
        for log in ([cycle.log for cycle in cell.steady + cell.varying] or [cell.log])
        if log.mean_temperature_c() is not None
    ]
    if not logs:
        raise DeclinedError("no log has the cell's temperature")
    return [_start_of(log, MOST_RUNS) for log in spread(logs, MOST_RUNS)]


def circuit_runs(cells: Sequence[RawCell]) -> list[Telemetry]:
    """Logs that state their SOC, and varying loads from full to empty, which imply it."""
    runs: list[tuple[Log, Floats]] = []
    for cell in cells:
        if cell.log.soc.size:
            runs.append((cell.log, cell.log.soc))
        else:
            runs += [_with_counted_soc(cycle) for cycle in cell.varying[:MOST_RUNS]]
    if not runs:
        raise DeclinedError("no log has the true SOC, or a varying load from full to empty")
    runs = spread(runs, max(MOST_RUNS, len(cells)))
    return [_start_of(log, len(runs), soc) for log, soc in runs]


def _with_counted_soc(cycle: RawCycle) -> tuple[Log, Floats]:
    rows = cycle.discharging
    return rows, np.clip((rows.charge_ah - rows.charge_ah[-1]) / cycle.capacity_ah, 0, 1)


def _columns(log: Log, *further: str) -> dict[str, Floats]:
    names = ("time_s", "current_a", "voltage_v", "temperature_c", *further)
    return {name: values for name in names if (values := getattr(log, name)).size}


def _start_of(log: Log, run_count: int, soc: Floats | None = None) -> Telemetry:
    columns = _columns(log) | ({} if soc is None else {"soc": soc})
    rows = REQUEST_SAMPLES // run_count
    return to_telemetry({name: values[:rows] for name, values in columns.items()})


def _thinned(log: Log, most_rows: int, *further: str) -> Telemetry:
    kept = np.arange(len(log)) % -(-len(log) // most_rows) == 0
    steps = np.abs(np.diff(log.current_a)) > STEP_SHARE * np.abs(log.current_a).max()
    kept[:-1] |= steps
    kept[1:] |= steps
    kept[-1] = True
    return to_telemetry({name: values[kept] for name, values in _columns(log, *further).items()})
