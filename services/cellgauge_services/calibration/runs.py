"""The plain logs that the circuit's and the thermal calibration read."""

from collections.abc import Sequence

import numpy as np

from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge.v1.telemetry_pb2 import Telemetry
from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.call import Call
from cellgauge_services.core.errors import CallError, DeclinedError, InvalidInputError
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.signals.intake import read_log
from cellgauge_services.signals.log import Log

FEWEST_ROWS = 10  # A run with fewer usable samples is declined.
HIGHEST_CELL_V = 5.5  # Above any cell's range, so a run with a higher median is refused.
ROWS_PER_RUN = 500
"""What a run costs against the sample limit beside its own rows, however short it is."""


def read_runs(
    messages: Sequence[Telemetry], pack: Pack, call: Call, needs: Sequence[str]
) -> dict[str, Log]:
    """The usable runs as one cell saw them, by field name. The others are skipped."""
    if not messages:
        raise InvalidInputError(
            "runs", f"is empty; send logs with {', '.join(needs)}", codes.ERROR_REASON_MISSING_FIELD
        )
    call.count_samples("runs", ROWS_PER_RUN * (len(messages) - 1))
    logs: dict[str, Log] = {}
    faults: list[CallError] = []
    for index, message in enumerate(messages):
        call.check_wanted()
        field = f"runs[{index}]"
        try:
            logs[field] = read_run(message, pack, call, field, needs)
        except (DeclinedError, InvalidInputError) as fault:
            faults.append(fault)
            call.notes.warn(codes.WARNING_CODE_INPUT_SKIPPED, field, f"Skipped: {fault}")
    if not logs:
        raise faults[0]
    return logs


def filled(values: Floats) -> Floats:
    """A column that has some value, with each missing one drawn between its neighbours."""
    known = np.flatnonzero(np.isfinite(values))
    return np.asarray(np.interp(np.arange(len(values)), known, values[known]), np.float64)


def read_run(message: Telemetry, pack: Pack, call: Call, field: str, needs: Sequence[str]) -> Log:
    """One run as one cell saw it."""
    log = read_log(message, pack, call, field, needs).per_cell(pack)
    for name in needs:
        if np.count_nonzero(np.isfinite(getattr(log, name))) < FEWEST_ROWS:
            raise DeclinedError(
                f"{field}.{name}", f"has fewer than {FEWEST_ROWS} usable samples; send a whole run"
            )
    if log.voltage_v.size and np.median(log.voltage_v) > HIGHEST_CELL_V:
        raise InvalidInputError(
            "battery.series_cell_count",
            f"leaves {np.median(log.voltage_v):.4g} V a cell in {field}; give the number of cells "
            "in series",
            codes.ERROR_REASON_SERIES_COUNT_MISMATCH,
        )
    return log
