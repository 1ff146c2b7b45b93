"""Compares what a log says twice: current, voltage, power, energy, cells, SOC and charging flag.

Where columns differ, those that agree are followed. Where nothing shows which is right, the log
gets a `Doubt`, and every interval from those rows allows for either.
"""

from cellgauge_services.core.call import Notes
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.signals.columns import Columns
from cellgauge_services.signals.cross_check import counter, flag, flows, voltage
from cellgauge_services.signals.log import Doubt
from cellgauge_services.signals.mains import Location


def reconcile(
    columns: Columns, cell_count: int, location: Location, pack: Pack, notes: Notes, field: str
) -> tuple[Doubt, ...]:
    """Repair `columns` in place, and return what stays in doubt.

    The rows are in order, and have NaN for markers. `cell_count` cells have their own columns.
    """
    doubts: list[Doubt] = []
    if "is_charging" in columns:
        flag.end_held_values(columns, notes, field)
    if "voltage_v" in columns and columns.keys() & {"current_a", "power_w"}:
        cells_ratio = voltage.ratio_by_cells(columns, cell_count, pack, notes, field)
        if cells_ratio is not None and cells_ratio != 1:
            doubts += voltage.weigh_against_cells(columns, cells_ratio, pack, notes, field)
        if "energy_wh" in columns or columns.keys() >= {"current_a", "power_w"}:
            is_confirmed = cells_ratio is not None and not doubts
            doubts += flows.check_current(columns, is_confirmed, pack, notes, field)
        if cells_ratio is None:
            voltage.set_boosted_aside(columns, location, pack, notes, field)
    elif "energy_wh" in columns:
        counter.add_up_if_by_row(columns, pack, notes, field)
        if "power_w" in columns:
            doubts += counter.check_against_power(columns, pack, notes, field)
    return tuple(doubts)
