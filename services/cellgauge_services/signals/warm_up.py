"""Compiles the intake's kernels, or loads them, before a service reports that it is ready."""

import numpy as np

from cellgauge.v1.telemetry_pb2 import Telemetry
from cellgauge_services.core.call import Call
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.signals.intake import read_log
from cellgauge_services.signals.log import Log, Session
from cellgauge_services.signals.sessions import find_sessions


def warm_up() -> tuple[Log, list[Session]]:
    """Read a made-up charge with a late row."""
    steps = np.r_[0:20, 21:40, 20]
    telemetry = Telemetry(
        time_s=30.0 * steps,
        current_a=np.ones(len(steps)),
        voltage_v=3.6 + steps / 100,
        temperature_c=np.full(len(steps), 25.0),
    )
    log = read_log(telemetry, Pack(), Call())
    log.mean_temperature_c()
    return log, find_sessions(log, Pack())
