"""SOC and SOH from the voltage and its rate of fall (Huang et al. 2017)."""

from cellgauge.v1.common_pb2 import METHOD_CURVE_MATCH, METHOD_VOLTAGE_SLOPE
from cellgauge_services.calibration.sections import Section
from cellgauge_services.methods.method import LogMethod
from cellgauge_services.methods.voltage_slope.calibration import calibrate
from cellgauge_services.methods.voltage_slope.estimation import estimate, warm_up
from cellgauge_services.signals.intake import ELECTRICAL

MOST_SHAPELESS_ROWS = 3
"""Assumed: so few samples show a level and a slope but no shape, which is this method's case."""

METHOD = LogMethod(
    code=METHOD_VOLTAGE_SLOPE,
    needs=ELECTRICAL,
    gives=("soc", "capacity_ah"),
    estimate=lambda given: estimate(given.log, given.pack, given.call),
    section=Section("voltage_slope", ("state",), calibrate),
    yields_to=(METHOD_CURVE_MATCH,),
    leads=lambda given: len(given.log) <= MOST_SHAPELESS_ROWS,
    resumes=True,
    warm_up=warm_up,
)
