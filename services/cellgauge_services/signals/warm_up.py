"""Compiles the kernels of this package, and makes up a log on which methods can do the same."""

import numpy as np

from cellgauge.v1.telemetry_pb2 import CellVoltage, Telemetry
from cellgauge_services.core.call import Call
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.signals import mains
from cellgauge_services.signals.full_sessions import is_full
from cellgauge_services.signals.intake import read_log
from cellgauge_services.signals.log import Log, Session
from cellgauge_services.signals.sampling import count_error
from cellgauge_services.signals.sessions import find_sessions


def warm_up() -> None:
    """Read a made-up charge with a late row, and look at the ends of a made-up cycle."""
    steps = np.r_[0:20, 21:40, 20]
    telemetry = Telemetry(
        time_s=30.0 * steps,
        current_a=np.ones(len(steps)),
        voltage_v=3.6 + steps / 100,
        power_w=3.6 + steps / 100,
        soc=steps / 100,
        temperature_c=np.full(len(steps), 25.0),
    )
    read_log(telemetry, Pack(), Call()).mean_temperature_c()
    log, sessions, pack = made_up_cycle()
    for session in sessions:
        is_full(log, session, pack)
    count_error(log, 0, len(log))
    mains.warm_up()


def made_up_cycle() -> tuple[Log, list[Session], Pack]:
    """A 1 Ah cell's rest, full discharge and full charge, with every column that methods read."""
    current_a = np.repeat([0.0, -1.0, 1.0, 0.05], [2, 100, 100, 3])
    soc = 1 + np.cumsum(current_a) / 100
    voltage_v = 2.7 + 1.5 * soc + 0.1 * current_a
    telemetry = Telemetry(
        time_s=36.0 * np.arange(len(soc)),
        current_a=current_a,
        voltage_v=voltage_v,
        soc=soc.clip(0, 1),
        cell_voltages=[CellVoltage(voltage_v=voltage_v)] * 2,
    )
    pack = Pack(nominal_capacity_ah=1.0)
    log = read_log(telemetry, pack, Call())
    return log, find_sessions(log, pack), pack
