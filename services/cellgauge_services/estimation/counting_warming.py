"""Compiles the package's kernels, or loads them, before a service reports that it is ready."""

import numpy as np

from cellgauge_services.core.call import Call
from cellgauge_services.methods import full_cycle
from cellgauge_services.methods.cell_spread import cells
from cellgauge_services.methods.current_step import estimation as current_steps
from cellgauge_services.methods.reported_soc import estimation as reported_soc
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.signals.log import CHARGE, DISCHARGE, Log, Session

_ROWS = 100


def warm_up() -> None:
    """Run every method on a made-up cycle of a 1 Ah cell."""
    current_a = np.repeat([0.0, -1.0, 1.0, 0.05], [2, _ROWS, _ROWS, 3])
    charge_ah = np.cumsum(current_a) / _ROWS
    voltage_v = 4.2 + 1.5 * charge_ah + 0.1 * current_a
    rows, none = np.arange(len(current_a)), np.empty(0)
    log = Log(
        time_s=rows * 3600 / _ROWS,
        current_a=current_a,
        voltage_v=voltage_v,
        temperature_c=none,
        soc=1 + charge_ah,
        cell_voltage_min_v=none,
        cell_voltage_max_v=none,
        energy_wh=none,
        cell_ids=("1", "2"),
        cell_voltages_v=np.array([voltage_v, voltage_v]),
        charge_ah=charge_ah,
        gap_before=rows == 0,
        source_rows=rows,
    )
    discharge = Session(DISCHARGE, 2, 2 + _ROWS, 1.0, from_rest=True)
    charge = Session(CHARGE, 2 + _ROWS, len(rows), 1.0, from_rest=False)
    pack, call = Pack(nominal_capacity_ah=1.0), Call()
    reported_soc.last_soc(log, pack, call)
    capacity_ah = reported_soc.estimate(log, discharge, pack, call).capacity_ah
    full_cycle.estimate(log, discharge, pack, call)
    full_cycle.estimate(log, charge, pack, call)
    resistance = current_steps.estimate(log, pack, call)
    cells.estimate_cells(log, [discharge], pack, call, capacity_ah, resistance)
