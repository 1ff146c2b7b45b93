"""Writes what state and capacity both say of the BMS."""

from cellgauge.v1.bms_check_pb2 import BmsCheck
from cellgauge_services.estimation.bms import Checked


def write_bms_check(checked: Checked, message: BmsCheck) -> None:
    message.dependence, message.disagrees = checked.dependence, checked.disagrees
    if checked.capacity_error:
        checked.capacity_error.write(message.capacity_error)
    if checked.soc_error:
        checked.soc_error.write(message.soc_error)
