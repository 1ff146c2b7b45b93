"""Many short logs end to end, and which of them the intake would pass untouched."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cellgauge.v1.telemetry_pb2 import METER_LOCATION_BATTERY, Telemetry
from cellgauge_services.core.arrays import Bools, Floats, Ints
from cellgauge_services.core.compiled import long_kernel
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.signals import ranges, spikes
from cellgauge_services.signals.charge import integrate
from cellgauge_services.signals.consistency import sign_is_flipped
from cellgauge_services.signals.mains import slow_charges
from cellgauge_services.signals.order import is_ordered
from cellgauge_services.signals.sampling import error_of_count

MOST_ROWS = 128  # Assumed: a longer log gains little from company.
WIDEST_SWING = 0.05  # Assumed: of the rating. No method tells a capacity from so little charge.
TEMPERATURE_JUMP, SOC_JUMP = spikes.SENSOR_JUMPS["temperature_c"], spikes.SENSOR_JUMPS["soc"]


class ShortLogs(NamedTuple):
    """Each column has the rows of every log, with NaN where a log lacks it."""

    time_s: Floats
    current_a: Floats
    voltage_v: Floats
    temperature_c: Floats
    starts: Ints
    """Each log's first row, and lastly the number of all rows."""
    is_sound: Bools
    """Whether the intake would neither repair nor refuse the log, and it moves little charge."""
    count_error_ah: Floats
    moved_ah: Floats
    """For each log, as `count_error` gives them."""
    columns: list[tuple[bool, bool]]
    """Whether each log has a temperature, and an SOC."""


def read_short_logs(logs: Sequence[Telemetry], pack: Pack) -> ShortLogs:
    """A log with other columns than these five counts as empty. `pack` must have a rating."""
    table: list[list[float]] = [[], [], [], [], []]
    sizes, columns, is_at_battery = [0], [], []
    for log in logs:
        sent = {field.name: values for field, values in log.ListFields()}
        location = sent.pop("meter_location", 0)
        parts = [sent.pop(name, ())[:] for name in _NAMES]
        size = len(parts[0])
        if sent or location > METER_LOCATION_BATTERY or not _is_table(parts, size):
            size = 0
        else:
            for column, part in zip(table, parts, strict=True):
                column += part or _MISSING[:size]
        sizes.append(size)
        columns.append((bool(parts[3]), bool(parts[4])))
        is_at_battery.append(bool(location))
    time_s, current_a, voltage_v, temperature_c, soc = np.array(table, np.float64)
    starts, counts = np.cumsum(sizes), np.zeros((2, len(logs)))
    has = np.array(columns, np.bool_).reshape(-1, 2)
    nominal_ah = float(pack.nominal_capacity_ah or 0)
    largest_a = min(ranges.HIGHEST_C_RATE * nominal_ah, ranges.SMALLEST_MARKER - 1)
    is_sound = _all_within(current_a, (-largest_a, largest_a), starts)
    is_sound &= _all_within(voltage_v, np.multiply(ranges.USUAL_CELL_V, pack.series), starts)
    for values, name, is_logged in (
        (temperature_c, "temperature_c", has[:, 0]),
        (soc, "soc", has[:, 1]),
    ):
        is_sound &= _all_within(values, ranges.PLAIN_RANGES[name][:2], starts) | ~is_logged
    flags = np.column_stack((has, is_at_battery)).astype(np.bool_)
    _screen(
        time_s,
        current_a,
        voltage_v,
        temperature_c,
        soc,
        starts,
        flags,
        nominal_ah,
        is_sound,
        counts,
    )
    return ShortLogs(
        time_s, current_a, voltage_v, temperature_c, starts, is_sound, counts[0], counts[1], columns
    )


_NAMES = ("time_s", "current_a", "voltage_v", "temperature_c", "soc")
_MISSING = [np.nan] * MOST_ROWS


def _is_table(parts: list[list[float]], size: int) -> bool:
    time_s, current_a, voltage_v, temperature_c, soc = parts
    return (
        0 < len(time_s) == len(current_a) == len(voltage_v) <= MOST_ROWS
        and len(temperature_c) in (0, size)
        and len(soc) in (0, size)
    )


def _all_within(values: Floats, limits: Sequence[float] | Floats, starts: Ints) -> Bools:
    """False for a log with no rows."""
    inside = np.r_[0, np.cumsum((values >= limits[0]) & (values <= limits[1]))]
    return np.asarray((np.diff(inside[starts]) == np.diff(starts)) & (np.diff(starts) > 0))


@long_kernel
def _screen(
    times_s: Floats,
    currents_a: Floats,
    voltages_v: Floats,
    temperatures_c: Floats,
    socs: Floats,
    starts: Ints,
    flags: Bools,
    nominal_ah: float,
    is_sound: Bools,
    counts: Floats,
) -> None:
    """The intake's own checks, in its order. What they blank is in a log that is not used."""
    scales_ah = np.empty(MOST_ROWS)
    for row in range(MOST_ROWS):
        scales_ah[row] = nominal_ah
    for item in range(len(is_sound)):
        start, stop = starts[item], starts[item + 1]
        time_s, current_a, voltage_v = (
            times_s[start:stop],
            currents_a[start:stop],
            voltages_v[start:stop],
        )
        soc, scale_ah = socs[start : stop if flags[item, 1] else start], scales_ah[: stop - start]
        if not (
            is_sound[item]
            and is_ordered(time_s)
            and (flags[item, 2] or not len(slow_charges(time_s, current_a, voltage_v, soc)))
            and not spikes.blank_sensor_spikes(temperatures_c[start:stop], TEMPERATURE_JUMP)
            and not spikes.blank_sensor_spikes(soc, SOC_JUMP)
        ):
            is_sound[item] = False
            continue
        currents, voltages = spikes.blank_electrical_spikes(time_s, current_a, voltage_v, scale_ah)
        charge_ah, gap_before, gaps, swing_ah = integrate(
            time_s, current_a, voltage_v, soc, scale_ah
        )
        is_sound[item] = not (
            currents + voltages + gaps
            or swing_ah > WIDEST_SWING * nominal_ah
            or sign_is_flipped(time_s, current_a, voltage_v, soc, charge_ah, gap_before, nominal_ah)
        )
        counts[0, item], counts[1, item] = error_of_count(
            time_s, current_a, voltage_v, gap_before, 0, stop - start
        )
