"""Capacity from one cycle of a new cell: its two electrodes, refitted to a worn cell's run."""

import numpy as np

from cellgauge.v1.common_pb2 import METHOD_ELECTRODE_FIT
from cellgauge_services.calibration.sections import Section
from cellgauge_services.methods.electrodes.calibration import calibrate
from cellgauge_services.methods.electrodes.estimation import estimate, estimate_together
from cellgauge_services.methods.method import LogMethod
from cellgauge_services.models.electrodes import priors
from cellgauge_services.models.electrodes.cell import Balance, Ends, capacity, voltage
from cellgauge_services.models.electrodes.fit import departure_of, fit_wear
from cellgauge_services.models.electrodes.model import NewCell
from cellgauge_services.models.electrodes.runs import read_run
from cellgauge_services.signals.intake import ELECTRICAL
from cellgauge_services.signals.log import CHARGE
from cellgauge_services.signals.warm_up import made_up_cycle


def _warm_up() -> None:
    log, sessions, _ = made_up_cycle()
    run = read_run(log.rows(sessions[-1].start, sessions[-1].stop), CHARGE, 1, 1.0, False, 8)
    curves_v, balance = np.array([[0.2, 0.15, 0.1], [4.3, 3.8, 3.3]]), Balance(1.0, 1.0, 1.0)
    ends = Ends(voltage(curves_v, balance, 0.0), 0.0, 4.2, 0.0)
    span, splits_v = capacity(curves_v, balance, ends, np.zeros(4)), np.array([curves_v] * 2)
    staged_v = priors.staged_curves_v(splits_v)
    cell = NewCell(CHARGE, 1.0, balance, splits_v, staged_v, ends, span, 0.1, False, 1.0, None)
    fit_wear(cell, run, departure_of(cell, run))


METHOD = LogMethod(
    code=METHOD_ELECTRODE_FIT,
    needs=ELECTRICAL,
    gives=("capacity_ah",),
    estimate_session=estimate,
    join_sessions=estimate_together,
    section=Section("electrodes", ("capacity",), calibrate),
    resumes=True,
    warm_up=_warm_up,
)
