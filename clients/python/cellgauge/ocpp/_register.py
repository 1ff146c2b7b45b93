"""One running energy from a charger's registers, checked against the power and mended."""

import numpy as np

from cellgauge.core.repairs import Repairs
from cellgauge.ocpp._clock import Floats
from cellgauge.v1 import diagnostics_pb2 as codes

# A peak power outside these is taken to be in the wrong unit, and is rescaled by 1000.
# The highest is above the Megawatt Charging System's 3.75 MW.
MAX_POWER_W = 4e6
MIN_POWER_W = 500.0  # Below any charger's full power.
COARSEST_STEP_WH = 1000.0  # The slack on a register's step, as the coarsest count whole kWh.
# A step this many times what the peak power could deliver is a fault, and is bridged.
JUMP_FACTOR = 3.0
PREFIX_TOLERANCE = 4.0  # A ratio within this factor of 1000 is corrected as a wrong unit prefix.


def set_energy(columns: dict[str, Floats], series: dict[str, Floats], repairs: Repairs) -> None:
    """Set `energy_wh` to the net energy, from the best of the `series`, and mend `power_w`."""
    time_s = columns["time_s"]
    imported_wh, exported_wh = series["energy_wh"], series["energy_wh.export"]
    net_wh, ends_wh = series["energy_wh.net"], series["energy_wh.ends"]
    if not _count(exported_wh):
        exported_wh = _add_up(time_s, series["energy_wh.export_interval"], repairs)
    # An import register alone would miss whatever the car gave back.
    is_net = _count(net_wh) > (_count(imported_wh) if _count(exported_wh) else 0) and (
        _count(net_wh) >= min(2, _count(imported_wh))
    )
    columns["energy_wh"] = net_wh if is_net else imported_wh
    if not _count(columns["energy_wh"]):
        columns["energy_wh"] = _add_up(time_s, series["energy_wh.interval"], repairs)
    if columns["energy_wh"] is not imported_wh and _count(columns["energy_wh"]):
        # meterStart and meterStop are readings of the import register.
        ends_wh = np.full(len(time_s), np.nan)
    _mend(columns, ends_wh, is_net, repairs)
    if not is_net and (known := np.isfinite(exported_wh)).any():
        if not _count(columns["energy_wh"]) and exported_wh[known].any():
            is_charged = (columns["current_a"] > 0) | (columns["power_w"] > 0)
            columns["energy_wh"][known & ~is_charged.any()] = 0.0
        columns["energy_wh"] -= np.interp(time_s, time_s[known], exported_wh[known])


def _count(values: Floats) -> int:
    return int(np.isfinite(values).sum())


def _add_up(time_s: Floats, intervals_wh: Floats, repairs: Repairs) -> Floats:
    """A register from the energies of intervals. A lost interval takes its neighbours' mean."""
    rows = np.flatnonzero(np.isfinite(intervals_wh))
    parts_wh = intervals_wh[rows]
    if len(rows) > 2:
        steps_s = np.diff(time_s[rows])
        lost = np.maximum(np.round(steps_s / np.median(steps_s)) - 1, 0)
        # Some chargers put all the energy since their last frame into the next.
        lost[parts_wh[1:] > parts_wh[:-1] * (1 + lost / 2)] = 0
        parts_wh[1:] += lost * (parts_wh[1:] + parts_wh[:-1]) / 2
        message = "the energy of intervals whose frames are missing was taken from those beside it"
        repairs.add(codes.WARNING_CODE_COUNTER_REPAIRED, "energy_wh.interval", message, lost.sum())
    total_wh = np.full(len(time_s), np.nan)
    total_wh[rows] = np.cumsum(parts_wh)
    return total_wh


def _mend(columns: dict[str, Floats], ends_wh: Floats, is_net: bool, repairs: Repairs) -> None:
    """Mend `power_w` and `energy_wh` in place. `ends_wh` has 1.6's meterStart and meterStop."""
    time_s, energy_wh = columns["time_s"], columns["energy_wh"]
    product_w = columns["current_a"] * columns["voltage_v"]
    _mend_power(columns["power_w"], product_w, repairs)
    power_w = np.where(np.isnan(product_w), columns["power_w"], product_w)
    _drop_dips(time_s, energy_wh, is_net, repairs)
    _mend_unit(time_s, energy_wh, ends_wh, power_w, repairs)
    # Either may read too low, which must not make the register's true steps pass for leaps.
    known_w = np.fmax(np.abs(product_w), np.abs(columns["power_w"]))[np.isfinite(power_w)]
    limit_w = JUMP_FACTOR * known_w.max() if len(known_w) > 2 and known_w.any() else MAX_POWER_W
    _add_ends(time_s, energy_wh, ends_wh, limit_w, repairs)
    _join_jumps(time_s, energy_wh, power_w, limit_w, is_net, repairs)


def _slip(ratio: float) -> float:
    """The factor of 1000 or 1/1000 that `ratio` is near, or else 1."""
    near = (f for f in (1e3, 1e-3) if 1 / PREFIX_TOLERANCE < ratio / f < PREFIX_TOLERANCE)
    return next(near, 1.0)


def _rescale(values: Floats, factor: float, field: str, unit: str, repairs: Repairs) -> None:
    if factor != 1:
        values *= factor
        true, given = (f"k{unit}", unit) if factor > 1 else (unit, f"k{unit}")
        message = f"values labelled {given} fit the other readings only as {true}, and were read so"
        repairs.add(codes.WARNING_CODE_UNIT_CORRECTED, field, message, np.isfinite(values).sum())


def _mend_power(power_w: Floats, product_w: Floats, repairs: Repairs) -> None:
    both = (power_w > 0) & (product_w > 0)
    if both.any():
        factor = _slip(product_w[both].sum() / power_w[both].sum())
    elif (power_w > 0).any():
        peak_w = np.nanmax(power_w)
        factor = 1e3 if peak_w < MIN_POWER_W else 1e-3 if peak_w > MAX_POWER_W else 1.0
    else:
        return
    _rescale(power_w, factor, "power_w", "W", repairs)


def _drop_dips(time_s: Floats, energy_wh: Floats, is_net: bool, repairs: Repairs) -> None:
    """Leave out zeros that stand for no reading, and lone values out of line with both sides."""
    before = np.isfinite(energy_wh).sum()
    is_blank = energy_wh == 0 if is_net else energy_wh <= 0
    if len(counting := np.flatnonzero(np.isfinite(energy_wh) & ~is_blank)):
        first = counting[0]
        reachable_wh = MAX_POWER_W * (time_s[first] - time_s) / 3600
        energy_wh[is_blank & (abs(energy_wh[first]) > reachable_wh)] = np.nan
    rows = np.flatnonzero(np.isfinite(energy_wh))
    earlier, value, later = (energy_wh[part] for part in (rows[:-2], rows[1:-1], rows[2:]))
    energy_wh[rows[1:-1][(earlier <= later) & ((value < earlier) | (value > later))]] = np.nan
    message = "readings at which the energy register dropped out or leapt were left out"
    dropped = before - np.isfinite(energy_wh).sum()
    repairs.add(codes.WARNING_CODE_COUNTER_REPAIRED, "energy_wh", message, dropped)


def _expected_steps_wh(time_s: Floats, power_w: Floats, rows: np.ndarray) -> Floats | None:
    """The energy between `rows` by the power readings, if there are any."""
    known = np.isfinite(power_w)
    if not known.any():
        return None
    filled_w = np.interp(time_s, time_s[known], power_w[known])
    total_wh = np.r_[0, np.cumsum(np.diff(time_s) * (filled_w[1:] + filled_w[:-1]) / 7200)]
    return np.asarray(np.diff(total_wh[rows]))


def _mend_unit(
    time_s: Floats, energy_wh: Floats, ends_wh: Floats, power_w: Floats, repairs: Repairs
) -> None:
    rows = np.flatnonzero(np.isfinite(energy_wh))
    steps_wh = np.diff(energy_wh[rows])
    rising = steps_wh > 0
    if not rising.any():
        return
    counted_wh = steps_wh[rising].sum()
    ends = ends_wh[np.isfinite(ends_wh)]
    expected_wh = _expected_steps_wh(time_s, power_w, rows)
    if expected_wh is not None and expected_wh.sum() > 0:
        factor = _slip(expected_wh.sum() / counted_wh)
        # One leap of the register can mimic a slip of unit, but not in the median step.
        if factor < 1 and np.median(steps_wh[rising]) < PREFIX_TOLERANCE * expected_wh.max():
            factor = 1.0
    elif len(ends) > 1 and ends[-1] - ends[0] > COARSEST_STEP_WH:
        factor = _slip((ends[-1] - ends[0]) / counted_wh)
    else:
        rates_w = 3600 * steps_wh[rising] / np.diff(time_s[rows])[rising]
        factor = 1e-3 if np.median(rates_w) > MAX_POWER_W else 1.0
        factor = 1e3 if rates_w.max() < MIN_POWER_W else factor
    _rescale(energy_wh, factor, "energy_wh", "Wh", repairs)


def _add_ends(
    time_s: Floats, energy_wh: Floats, ends_wh: Floats, limit_w: float, repairs: Repairs
) -> None:
    """Use meterStart and meterStop where they are on the same scale as the sampled register."""
    sampled = np.flatnonzero(np.isfinite(energy_wh))
    for row in np.flatnonzero(np.isfinite(ends_wh) & np.isnan(energy_wh)):
        if len(sampled):
            near = sampled[min(int(np.searchsorted(sampled, row)), len(sampled) - 1)]
            hours = (time_s[row] - time_s[near]) / 3600
            step_wh = (ends_wh[row] - energy_wh[near]) * np.sign(hours)
            if not 0 <= step_wh <= limit_w * abs(hours) + COARSEST_STEP_WH:
                message = "a meterStart or meterStop that does not fit the register was left out"
                repairs.add(codes.WARNING_CODE_COUNTER_REPAIRED, "energy_wh", message)
                continue
        energy_wh[row] = ends_wh[row]


def _join_jumps(
    time_s: Floats,
    energy_wh: Floats,
    power_w: Floats,
    limit_w: float,
    is_net: bool,
    repairs: Repairs,
) -> None:
    """Bridge a register that starts again or leaps, by the power or by the rate either side."""
    rows = np.flatnonzero(np.isfinite(energy_wh))
    steps_wh, hours = np.diff(energy_wh[rows]), np.diff(time_s[rows]) / 3600
    expected_wh = _expected_steps_wh(time_s, power_w, rows)
    broken = np.abs(steps_wh) > limit_w * hours + COARSEST_STEP_WH
    if not is_net:
        broken |= steps_wh < 0
    if expected_wh is not None and (broken & (steps_wh > 0)).sum() > max(
        2, (steps_wh > 0).sum() / 2
    ):
        broken &= steps_wh < 0  # It is the current or the power that reads too low.
    if expected_wh is not None:
        broken &= ~((expected_wh <= 0) & (steps_wh < 0) & (steps_wh >= JUMP_FACTOR * expected_wh))
    if not broken.any():
        return
    if expected_wh is None and broken.all():
        energy_wh[:] = np.nan
    else:
        if expected_wh is None:
            ends_s = time_s[rows[1:]]
            expected_wh = hours * np.interp(ends_s, ends_s[~broken], (steps_wh / hours)[~broken])
        energy_wh[rows[1:]] = energy_wh[rows[0]] + np.cumsum(
            np.where(broken, expected_wh, steps_wh)
        )
    message = "the energy register started again or leapt, and was joined up"
    repairs.add(codes.WARNING_CODE_COUNTER_REPAIRED, "energy_wh", message, broken.sum())
