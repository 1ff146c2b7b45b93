"""Writes what state and capacity both say of the BMS."""

from cellgauge.v1.bms_check_pb2 import BmsCheck
from cellgauge_services.estimation.combining import Combined


def write_bms_check(combined: Combined, message: BmsCheck) -> None:
    message.dependence, message.disagrees = combined.dependence, combined.disagrees
    if combined.capacity_error:
        combined.capacity_error.write(message.capacity_error)
    if combined.soc_error:
        combined.soc_error.write(message.soc_error)
