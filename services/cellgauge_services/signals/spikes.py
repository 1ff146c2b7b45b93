"""Finds lone samples that the rest of the log contradicts, and blanks them in place."""

import numpy as np

from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge_services.core.arrays import Bools, Floats
from cellgauge_services.core.call import Notes
from cellgauge_services.core.compiled import kernel, row_kernel
from cellgauge_services.signals.columns import Columns

SMALLEST_SPIKE = 0.005  # Of the voltage, about 20 mV a cell. A smaller spike is kept.
LARGEST_DROP_PER_C = 0.15
"""The share of its voltage that a cold, worn cell can lose to a step of 1C. A voltage spike that
this explains is kept."""
SMALLEST_DROP_PER_C = 0.002
"""The share that even a power cell loses. A current spike with less effect is blanked."""
USUAL_DROP_PER_C = 0.01
"""Assumed: the least share that a warm pack loses. A coarser voltage may not show a pause."""
TELLING_SOC = 0.02
"""Derived: five times the rounding error across one spell, with a whole-percent SOC. That error
grows with the root of the number of spells."""
SENSOR_JUMPS = {"temperature_c": 10.0, "soc": 0.1}
"""More cannot be gained and lost again within a sample, so such a spike is blanked."""
FASTEST_SOC_PER_H = 2.0  # Assumed: rows far apart may differ by this much, as in a fast charge.
CELL_JUMP_V = 0.5  # The same for a cell's voltage.
LONGEST_DROPOUT = 10  # Rows. A longer run of zero current is kept as a real pause.
DROPOUT_C_RATE = 0.1  # Below this a real pause might not show in the voltage, so zeros are kept.
PAUSE_S = 120.0  # Samples on either side of a pause are not each other's neighbours.
UNSMOOTHED = frozenset(("time_s", "current_a", "voltage_v", "power_w", "energy_wh"))


def blank_sensors(columns: Columns, notes: Notes, field: str) -> None:
    """In every column that moves slowly."""
    for name, values in columns.items():
        if name not in UNSMOOTHED and (
            count := blank_sensor_spikes(values, SENSOR_JUMPS.get(name, CELL_JUMP_V))
        ):
            report(notes, f"{field}.{name}", count)


def blank_sensors_of_meter(columns: Columns, notes: Notes, field: str) -> None:
    """As `blank_sensors`, where rows may be so far apart that a whole charge lies between two."""
    if "soc" not in columns:
        blank_sensors(columns, notes, field)
        return
    soc, steps_s = columns["soc"], np.abs(np.diff(columns["time_s"], prepend=np.inf, append=np.inf))
    reach = FASTEST_SOC_PER_H * np.minimum(steps_s[1:], steps_s[:-1]) / 3600
    is_apart = (reach > SENSOR_JUMPS["soc"]) & (soc != 0)
    is_apart &= ~(np.abs(np.diff(soc, prepend=np.nan)) > reach + SENSOR_JUMPS["soc"])
    kept, soc[is_apart] = soc[is_apart], np.nan
    blank_sensors(columns, notes, field)
    soc[is_apart] = kept


def report(notes: Notes, field: str, count: int) -> None:
    message = "Lone samples far from their neighbours were left out."
    notes.warn(codes.WARNING_CODE_SPIKES_DROPPED, field, message, count)


@kernel
def _median_of_three(a: float, b: float, c: float) -> float:
    return max(min(a, b), min(max(a, b), c))


@row_kernel
def _middle(values: Floats, row: int, reach: int) -> float:
    """The median of the three or five samples around `row`."""
    a, b = values[row - 1], values[row + 1]
    if reach == 2:
        c, d = values[row - 2], values[row + 2]
        a, b = max(min(a, b), min(c, d)), min(max(a, b), max(c, d))
    return _median_of_three(a, b, values[row])


@row_kernel
def _spread(values: Floats, start: int, stop: int, skip: int) -> float:
    low, high = np.inf, -np.inf
    for row in range(max(start, 0), min(stop, len(values))):
        if row != skip:
            low, high = min(low, values[row]), max(high, values[row])
    return max(high - low, 0.0)


@row_kernel
def _is_current_spike(current_a: Floats, voltage_v: Floats, row: int, capacity_ah: float) -> bool:
    """A departure from a steady current that the voltage did not notice."""
    level = (current_a[row - 1] + current_a[row + 1]) / 2
    jump = current_a[row] - level
    if not abs(jump) > (0.3 * abs(level) if abs(level) > 0.03 * capacity_ah else capacity_ah):
        return False
    if not _spread(current_a, row - 2, row + 3, row) < 0.05 * abs(jump):
        return False
    response = 2 * voltage_v[row] / (voltage_v[row - 1] + voltage_v[row + 1]) - 1
    return bool(response * capacity_ah / jump < SMALLEST_DROP_PER_C)


@row_kernel
def _dropout_rows(current_a: Floats, voltage_v: Floats, row: int, capacity_ah: float) -> int:
    """For how many rows from `row` a flowing current reads zero while the voltage holds."""
    before, stop = current_a[row - 1], row
    while stop < min(row + LONGEST_DROPOUT, len(current_a) - 1) and abs(
        current_a[stop]
    ) < 0.01 * abs(before):
        stop += 1
    if stop == row or not abs(current_a[stop] - before) < 0.1 * abs(before):
        return 0
    held_v = (voltage_v[row - 1] + voltage_v[stop]) / 2
    response = 1 - voltage_v[(row + stop - 1) // 2] / held_v
    return stop - row if response * capacity_ah / before < SMALLEST_DROP_PER_C else 0


@kernel
def _is_end_spike(time_s: Floats, voltage_v: Floats, row: int, inward: int, least: float) -> bool:
    """An end sample has one side only, so it must be far off the trend of that side."""
    near, far = row + inward, row + 2 * inward
    pace = abs((time_s[row] - time_s[near]) / (time_s[near] - time_s[far]))
    trend = abs(voltage_v[near] - voltage_v[far]) * max(pace, 1.0)
    return bool(abs(voltage_v[row] - voltage_v[near]) > 2 * least + 12 * trend)


@kernel
def blank_electrical_spikes(
    time_s: Floats, current_a: Floats, voltage_v: Floats, soc: Floats, scale_ah: Floats
) -> tuple[int, int]:
    """Returns the numbers of current and of voltage samples blanked."""
    currents = voltages = start = 0
    for stop in range(1, len(time_s) + 1):
        if stop < len(time_s):
            step = time_s[stop] - time_s[stop - 1]
            other = stop + 1 if stop == start + 1 and stop + 1 < len(time_s) else max(stop - 1, 1)
            if 0 < step <= max(PAUSE_S, 5 * (time_s[other] - time_s[other - 1])):
                continue
        found = _blank_stretch(
            time_s[start:stop],
            current_a[start:stop],
            voltage_v[start:stop],
            soc[start:stop],
            scale_ah[start:stop],
        )
        currents, voltages, start = currents + found[0], voltages + found[1], stop
    return currents, voltages


@kernel
def _are_pauses(
    time_s: Floats, current_a: Floats, voltage_v: Floats, soc: Floats, is_zero: Bools, rate: float
) -> bool:
    """Whether spells of zero current that the voltage did not notice are real all the same.

    The SOC tells, if they would have moved it. Failing that, they are real if the voltage is too
    coarse to notice a pause at this C-rate.
    """
    flowed = gained = spanned = entered = gained_across = 0.0
    last, finest, spells = -1, np.inf, 0
    for row in range(len(time_s)):
        change = abs(voltage_v[max(row - 1, 0)] / voltage_v[row] - 1)
        if change > 0:
            finest = min(finest, change)
        if is_zero[row] or not len(soc) or np.isnan(soc[row] + current_a[row]):
            continue
        if last >= 0:
            size_a, gain = abs(current_a[last]), (soc[row] - soc[last]) * np.sign(current_a[last])
            zeros = 0
            for between in range(last + 1, row):
                zeros += is_zero[between]
            moved = size_a * (time_s[row] - time_s[last])
            if zeros:
                unseen = moved * zeros / (row - last)
                spanned, entered = spanned + unseen, entered + moved - unseen
                gained_across, spells = gained_across + gain, spells + 1
            else:
                flowed, gained = flowed + moved, gained + gain
        last = row
    pace = gained / flowed
    if pace * spanned > TELLING_SOC * np.sqrt(spells):
        return gained_across < pace * (entered + spanned / 2)
    return USUAL_DROP_PER_C * rate < finest < np.inf


@kernel
def _blank_currents(
    time_s: Floats, current_a: Floats, voltage_v: Floats, soc: Floats, scale_ah: Floats
) -> int:
    count, currents = len(time_s), 0
    is_zero, rate = np.zeros(count, np.bool_), 0.0
    for row in range(1, count - 1):
        capacity_ah = scale_ah[row]
        before_a, lost = abs(current_a[row - 1]), 0
        falls_to_zero = before_a > 100 * abs(current_a[row])
        if _is_current_spike(current_a, voltage_v, row, capacity_ah):
            lost = 1
            if not falls_to_zero:
                current_a[row], currents, lost = np.nan, currents + 1, 0
        elif falls_to_zero and before_a > DROPOUT_C_RATE * capacity_ah:
            lost = _dropout_rows(current_a, voltage_v, row, capacity_ah)
        for zero in range(row, row + lost):
            is_zero[zero], rate = True, max(rate, before_a / capacity_ah)
    if rate and not _are_pauses(time_s, current_a, voltage_v, soc, is_zero, rate):
        for row in range(count):
            if is_zero[row]:
                current_a[row], currents = np.nan, currents + 1
    return currents


@kernel
def _blank_stretch(
    time_s: Floats, current_a: Floats, voltage_v: Floats, soc: Floats, scale_ah: Floats
) -> tuple[int, int]:
    count, voltages = len(time_s), 0
    if count < 4:
        return 0, 0
    currents = _blank_currents(time_s, current_a, voltage_v, soc, scale_ah)
    spike = np.zeros(count, np.bool_)
    for row in range(count):
        before, after = max(row - 1, 0), min(row + 1, count - 1)
        voltage = voltage_v[row]
        step = max(abs(voltage - voltage_v[before]), abs(voltage - voltage_v[after]))
        if not step > SMALLEST_SPIKE * voltage:
            continue
        load = _spread(current_a, row - 2, row + 3, -1) / scale_ah[row]
        least = voltage * (SMALLEST_SPIKE + LARGEST_DROP_PER_C * load)
        reach = min(2, row, count - 1 - row)
        if reach:
            spike[row] = abs(voltage - _middle(voltage_v, row, reach)) > least
        else:
            spike[row] = _is_end_spike(time_s, voltage_v, row, 1 if row == 0 else -1, least)
    for row in range(count):
        if spike[row]:
            voltage_v[row] = np.nan
            voltages += 1
    return currents, voltages


@kernel
def blank_sensor_spikes(values: Floats, jump: float) -> int:
    """For a slow signal: lone jumps, and spells of exactly zero that it leaps into or out of."""
    blanked = 0
    last = np.nan
    zeros_from = -1
    for row in range(len(values) + 1):
        value = values[row] if row < len(values) else np.nan
        if value == 0 and zeros_from < 0:
            zeros_from = row
        if value == 0 or (value != value and row < len(values)):
            continue
        if zeros_from >= 0:
            # From the nearer side; one side is NaN at either end of the log.
            leap = abs(last) if abs(last) < abs(value) or value != value else abs(value)
            for zero in range(zeros_from, row if leap > jump else 0):
                blanked += values[zero] == 0
                values[zero] = np.nan
            zeros_from = -1
        if 0 < row < len(values) - 1:
            rise, fall = value - values[row - 1], value - values[row + 1]
            if rise * fall > 0 and min(abs(rise), abs(fall)) > jump + abs(rise - fall):
                values[row] = np.nan
                blanked += 1
                continue
        last = value
    return blanked
