"""The end of a log as a record keeps it, so that a session cut at midnight is read whole."""

import numpy as np

from cellgauge.v1.battery_record_pb2 import OpenSession
from cellgauge_services.core.arrays import Floats, floats
from cellgauge_services.profiles.format import LARGEST_NUMBER
from cellgauge_services.signals.log import Log, Session
from cellgauge_services.signals.sessions import LONGEST_REST_S

COLUMNS = (
    "current_a",
    "voltage_v",
    "temperature_c",
    "soc",
    "cell_voltage_min_v",
    "cell_voltage_max_v",
    "energy_wh",
)
MOST_ROWS = 200  # Keeps this part of the record under 7 KiB.
THINNED_ROWS = 150  # With room to spare, so that one thinning lasts for many small logs.


def under_way(log: Log, sessions: list[Session]) -> Session | None:
    """The last session, if later samples could still continue it."""
    if not sessions or log.gap_before[sessions[-1].stop :].any():
        return None
    last = sessions[-1]
    return last if log.time_s[-1] - log.time_s[last.stop - 1] <= LONGEST_REST_S else None


def write(log: Log, session: Session | None, message: OpenSession) -> None:
    """Keep the session under way with the rest before it, or else the last row alone."""
    rows = log.rows(session.start - session.from_rest if session else len(log) - 1, len(log))
    time_s = rows.time_s
    columns = {name: values for name in COLUMNS if (values := getattr(rows, name)).size}
    message.Clear()
    message.end_time_s, message.meter_location = time_s[-1], log.meter_location
    if "energy_wh" in columns:
        message.end_energy_wh = np.nan_to_num(columns["energy_wh"]).max()
        columns["energy_wh"] = columns["energy_wh"] - message.end_energy_wh
    if len(rows) > MOST_ROWS:
        edges_s = np.linspace(time_s[1], time_s[-1], THINNED_ROWS - 2)
        columns = {name: _means(time_s, values, edges_s) for name, values in columns.items()}
        time_s = np.concatenate((time_s[:2], (edges_s[1:] + edges_s[:-1]) / 2, time_s[-1:]))
    message.before_end_s.extend((time_s[-1] - time_s).tolist())
    for name, values in columns.items():
        getattr(message, name).extend(values.tolist())


def read(message: OpenSession, next_time_s: float, meter_location: int) -> dict[str, Floats]:
    """The rows that lead up to a sample at `next_time_s`, under their names in `Telemetry`."""
    if message.meter_location != meter_location:
        return {}
    goes_on = next_time_s - message.end_time_s <= LONGEST_REST_S
    rows = slice(None if goes_on else -1, None)
    columns = {name: floats(values)[rows] for name in COLUMNS if (values := getattr(message, name))}
    # After a pause the meter may be another charger's, or have counted another car's energy.
    if (energy_wh := columns.pop("energy_wh", None)) is not None and goes_on:
        columns["energy_wh"] = energy_wh + message.end_energy_wh
    return {"time_s": message.end_time_s - floats(message.before_end_s)[rows], **columns}


def is_sound(message: OpenSession) -> bool:
    """A column may hold NaN, and the times may not."""
    times = np.array([message.end_time_s, message.end_energy_wh, *message.before_end_s[:]])
    columns = [floats(values) for name in COLUMNS if (values := getattr(message, name))]
    if len(times) - 2 > MOST_ROWS or any(len(values) != len(times) - 2 for values in columns):
        return False
    return bool(
        (np.abs(times) < LARGEST_NUMBER).all() and not (np.abs(columns) > LARGEST_NUMBER).any()
    )


def _means(time_s: Floats, values: Floats, edges_s: Floats) -> Floats:
    """The first two rows, which show the onset; the mean between each two edges; and the last row.

    Means, unlike picked samples, keep the charge that a varying current moved.
    """
    known = np.isfinite(values)
    is_whole = known.all() or not known.any()
    filled = values if is_whole else np.interp(time_s, time_s[known], values[known])
    area = np.zeros(len(time_s))
    np.cumsum((time_s[1:] - time_s[:-1]) * (filled[1:] + filled[:-1]) / 2, out=area[1:])
    area = np.interp(edges_s, time_s, area)
    means = (area[1:] - area[:-1]) / (edges_s[1:] - edges_s[:-1])
    return np.concatenate((values[:2], means, values[-1:]))
