"""Resistance from the voltage's response to steps in current."""

from cellgauge.v1.common_pb2 import METHOD_CURRENT_STEP
from cellgauge_services.methods.answer import Answer
from cellgauge_services.methods.current_step.estimation import estimate, warm_up
from cellgauge_services.methods.method import LogMethod
from cellgauge_services.signals.intake import ELECTRICAL

METHOD = LogMethod(
    code=METHOD_CURRENT_STEP,
    needs=ELECTRICAL,
    gives=("resistance",),
    estimate=lambda given: Answer(resistance=estimate(given.log, given.pack, given.call)),
    warm_up=warm_up,
)
