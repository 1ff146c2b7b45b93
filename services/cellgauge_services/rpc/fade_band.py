"""Writes the band of health against age that the fade and lifetime services both return."""

from cellgauge.v1.fade_history_pb2 import SohBand
from cellgauge_services.models.fade.band import Band


def write_band(band: Band, message: SohBand) -> None:
    for name, column in band._asdict().items():
        getattr(message, name).extend(column.tolist())
