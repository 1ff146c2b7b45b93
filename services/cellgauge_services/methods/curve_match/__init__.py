"""SOH, SOC and resistance from the shape of a session's voltage, against reference curves."""

from cellgauge.v1.common_pb2 import METHOD_CURVE_MATCH
from cellgauge_services.calibration.sections import Section
from cellgauge_services.methods.curve_match.calibration import calibrate
from cellgauge_services.methods.curve_match.estimation import estimate
from cellgauge_services.methods.curve_match.library import has_resistance
from cellgauge_services.methods.curve_match.warm_up import warm_up
from cellgauge_services.methods.method import LogMethod
from cellgauge_services.signals.intake import ELECTRICAL

METHOD = LogMethod(
    code=METHOD_CURVE_MATCH,
    needs=ELECTRICAL,
    gives=("capacity_ah", "soc", "resistance"),
    estimate_session=estimate,
    section=Section("curves", ("state", "capacity"), calibrate),
    has_resistance=has_resistance,
    resumes=True,
    warm_up=warm_up,
)
