"""Age and SOH from V0+, the voltage as a discharge from full begins (Kong et al.)."""

from cellgauge.v1.common_pb2 import METHOD_INITIAL_VOLTAGE
from cellgauge_services.calibration.sections import Section
from cellgauge_services.methods.initial_voltage.calibration import calibrate
from cellgauge_services.methods.initial_voltage.estimation import estimate, warm_up
from cellgauge_services.methods.method import LogMethod
from cellgauge_services.signals.intake import ELECTRICAL

METHOD = LogMethod(
    code=METHOD_INITIAL_VOLTAGE,
    needs=ELECTRICAL,
    gives=("age_cycles", "capacity_ah"),
    estimate=estimate,
    section=Section("initial_voltage", ("state",), calibrate),
    resumes=True,
    warm_up=warm_up,
)
