"""SOC under a varying load: an equivalent circuit, and a bank of Kalman filters that reads it."""

from cellgauge.v1.common_pb2 import METHOD_CIRCUIT_FILTER
from cellgauge_services.calibration.sections import Section
from cellgauge_services.methods.circuit.estimation import estimate, warm_up
from cellgauge_services.methods.method import LogMethod
from cellgauge_services.signals.intake import ELECTRICAL

METHOD = LogMethod(
    code=METHOD_CIRCUIT_FILTER,
    needs=ELECTRICAL,
    gives=("soc", "capacity_ah"),
    estimate=lambda given: estimate(
        given.log, given.pack, given.call, given.memories.get(METHOD_CIRCUIT_FILTER, b"")
    ),
    section=Section("circuit"),
    warm_up=warm_up,
)
