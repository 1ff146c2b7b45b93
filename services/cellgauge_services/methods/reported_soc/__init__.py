"""The SOC that the BMS reports, and capacity and energy from the charge moved against it."""

from cellgauge.v1.common_pb2 import METHOD_FLEET_CHARGE, METHOD_REPORTED_SOC
from cellgauge_services.methods.answer import Answer
from cellgauge_services.methods.method import LogMethod
from cellgauge_services.methods.reported_soc.estimation import (
    SHARED_FRACTION,
    estimate,
    last_soc,
    warm_up,
)

METHOD = LogMethod(
    code=METHOD_REPORTED_SOC,
    overruled_by=(METHOD_FLEET_CHARGE,),
    needs=("soc",),
    gives=("soc", "capacity_ah", "energy_wh"),
    estimate=lambda given: Answer(soc=last_soc(given.log, given.pack, given.call)),
    estimate_session=estimate,
    shared_fraction=SHARED_FRACTION,
    warm_up=warm_up,
)
