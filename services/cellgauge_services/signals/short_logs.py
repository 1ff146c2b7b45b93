"""Many short logs end to end, and which of them the intake would pass untouched."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cellgauge.v1.telemetry_pb2 import METER_LOCATION_BATTERY, Telemetry
from cellgauge_services.core.arrays import Bools, Floats, Ints
from cellgauge_services.core.blobs import Blobs
from cellgauge_services.core.compiled import long_kernel
from cellgauge_services.core.wire import Fields
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.signals import ranges, spikes
from cellgauge_services.signals.charge import integrate
from cellgauge_services.signals.consistency import sign_is_flipped
from cellgauge_services.signals.mains import slow_charges
from cellgauge_services.signals.order import is_ordered
from cellgauge_services.signals.sampling import error_of_count

COLUMNS = ("time_s", "current_a", "voltage_v", "temperature_c", "soc")
MOST_ROWS = 128  # A longer log gains little from being read in a batch.
WIDEST_SWING = 0.05  # Of the rating. No method tells a capacity from so little charge.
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
    has_temperature: Bools
    has_soc: Bools


def read_short_logs(logs: Blobs, pack: Pack) -> ShortLogs:
    """From serialised `Telemetry`. A log with other columns than these five counts as empty.

    `pack` must have a rating.
    """
    sent = Fields(logs, Telemetry, *COLUMNS, "meter_location")
    location, columns = sent.number("meter_location"), [sent.content(name) for name in COLUMNS]
    lengths = np.array([column.sizes // 8 for column in columns])
    is_table = ~sent.has_others & (location <= METER_LOCATION_BATTERY) & (lengths[0] <= MOST_ROWS)
    is_table &= (lengths[:3] == lengths[0]).all(axis=0)
    is_table &= ((lengths == lengths[0]) | (lengths == 0)).all(axis=0)
    sizes, has = lengths[0] * is_table, lengths > 0
    table = np.full((len(COLUMNS), sizes.sum()), np.nan)
    for values, column, is_logged in zip(table, columns, has, strict=True):
        values[is_logged.repeat(sizes)] = column.only(is_table).joined().view("<f8")
    time_s, current_a, voltage_v, temperature_c, soc = table
    has_temperature, has_soc = has[3:]
    starts, counts = np.r_[0, sizes.cumsum()], np.zeros((2, len(logs)))
    nominal_ah = float(pack.nominal_capacity_ah or 0)
    largest_a = min(ranges.HIGHEST_C_RATE * nominal_ah, ranges.SMALLEST_MARKER - 1)
    is_sound = _all_within(current_a, (-largest_a, largest_a), starts)
    is_sound &= _all_within(voltage_v, np.multiply(ranges.USUAL_CELL_V, pack.series), starts)
    for values, name, is_logged in (
        (temperature_c, "temperature_c", has_temperature),
        (soc, "soc", has_soc),
    ):
        is_sound &= _all_within(values, ranges.PLAIN_RANGES[name][:2], starts) | ~is_logged
    flags = np.column_stack((has_soc, location > 0))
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
        time_s,
        current_a,
        voltage_v,
        temperature_c,
        starts,
        is_sound,
        counts[0],
        counts[1],
        has_temperature,
        has_soc,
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
        soc, scale_ah = socs[start : stop if flags[item, 0] else start], scales_ah[: stop - start]
        if not (
            is_sound[item]
            and is_ordered(time_s)
            and (flags[item, 1] or not len(slow_charges(time_s, current_a, voltage_v, soc)))
            and not spikes.blank_sensor_spikes(temperatures_c[start:stop], TEMPERATURE_JUMP)
            and not spikes.blank_sensor_spikes(soc, SOC_JUMP)
        ):
            is_sound[item] = False
            continue
        currents, voltages = spikes.blank_electrical_spikes(
            time_s, current_a, voltage_v, soc, scale_ah
        )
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
