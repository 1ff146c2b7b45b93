"""SOC and SOH from the voltage and its rate of fall (Huang et al. 2017)."""

from cellgauge.v1.common_pb2 import METHOD_VOLTAGE_SLOPE
from cellgauge_services.calibration.sections import Section
from cellgauge_services.methods.method import LogMethod
from cellgauge_services.methods.voltage_slope.calibration import calibrate
from cellgauge_services.methods.voltage_slope.estimation import estimate, warm_up
from cellgauge_services.signals.intake import ELECTRICAL

METHOD = LogMethod(
    code=METHOD_VOLTAGE_SLOPE,
    needs=ELECTRICAL,
    gives=("soc", "capacity_ah"),
    estimate=lambda given: estimate(given.log, given.pack, given.call),
    section=Section("voltage_slope", ("state",), calibrate),
    resumes=True,
    warm_up=warm_up,
)
