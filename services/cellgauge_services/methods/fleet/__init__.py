"""Capacity and SOC from voltage and current alone, by a profile learned from a fleet's own logs."""

from cellgauge.v1.common_pb2 import METHOD_FLEET_CHARGE, METHOD_RESTED_VOLTAGE
from cellgauge_services.calibration.sections import Section
from cellgauge_services.methods.fleet import charge, rested
from cellgauge_services.methods.method import LogMethod
from cellgauge_services.signals.intake import ELECTRICAL

CHARGE = LogMethod(
    code=METHOD_FLEET_CHARGE,
    needs=ELECTRICAL,
    gives=("capacity_ah", "soc"),
    estimate_session=charge.estimate,
    join_sessions=charge.estimate_together,
    section=Section("fleet"),
    resumes=True,
    warm_up=charge.warm_up,
)

RESTED_VOLTAGE = LogMethod(
    code=METHOD_RESTED_VOLTAGE,
    needs=ELECTRICAL,
    gives=("capacity_ah", "soc"),
    estimate=rested.estimate,
    section=Section("fleet"),
)
