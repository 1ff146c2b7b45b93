"""A log as a duty for a life forecast, and the built-in ageing profile that suits it."""

import numpy as np

from cellgauge.telemetry import TelemetryLike, with_repairs
from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge.v1.profile_pb2 import Battery
from cellgauge.v1.telemetry_pb2 import Telemetry

COLUMNS = ("time_s", "soc", "temperature_c")
MOST_ROWS = 500_000  # A longer duty is thinned. This is a year at a sample a minute.
HIGHEST_LFP_V = 3.45  # LFP rests below it and most others above, so it picks the ageing profile.


def to_duty(
    log: TelemetryLike, battery: Battery | None = None
) -> tuple[Telemetry, list[codes.Warning]]:
    """Only the columns that a duty has, thinned if they are very long, and the reader's repairs."""
    telemetry, repairs = with_repairs(log, battery=battery)
    duty, step = Telemetry(), len(telemetry.time_s) // MOST_ROWS + 1
    for name in COLUMNS:
        getattr(duty, name).extend(getattr(telemetry, name)[::step])
    return duty, [repair for repair in repairs if repair.field.rpartition(".")[2] in COLUMNS]


def guide_profile(log: TelemetryLike, battery: Battery) -> tuple[str, codes.Warning]:
    """The name of the built-in profile for the chemistry that the log's voltage suggests."""
    telemetry = with_repairs(log, battery=battery)[0]
    columns = [cell.voltage_v for cell in telemetry.cell_voltages[:3]]
    columns += [telemetry.cell_voltage_max_v]
    columns += [np.asarray(telemetry.voltage_v) / (battery.series_cell_count or 1)]
    volts = np.concatenate(columns)
    volts = volts[(volts > 2) & (volts < 5)]
    chemistry = "LFP" if volts.size and np.median(volts) < HIGHEST_LFP_V else "NMC"
    reason = "as its voltage suggests" if volts.size else "since nothing shows its chemistry"
    return f"ageing-{chemistry.lower()}", codes.Warning(
        code=codes.WARNING_CODE_ASSUMPTION_MADE,
        message=f"The battery is taken to age as an {chemistry} cell does, {reason}.",
        field="battery.profile",
        count=1,
    )
