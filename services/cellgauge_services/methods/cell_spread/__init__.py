"""How the cells of a series string differ."""

from cellgauge.v1.common_pb2 import METHOD_CELL_SPREAD
from cellgauge_services.core.errors import DeclinedError
from cellgauge_services.methods.answer import Answer
from cellgauge_services.methods.cell_spread.cells import imbalance, warm_up
from cellgauge_services.methods.evidence import Evidence
from cellgauge_services.methods.method import LogMethod


def estimate(given: Evidence) -> Answer:
    if spread := imbalance(given.log, given.pack):
        return Answer(imbalance=spread)
    raise DeclinedError(
        "telemetry.cell_voltage_min_v",
        "is not logged; send it with cell_voltage_max_v, or send cell_voltages",
    )


METHOD = LogMethod(
    code=METHOD_CELL_SPREAD,
    gives=("imbalance",),
    estimate=estimate,
    warm_up=warm_up,
)
