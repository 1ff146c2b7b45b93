"""Finds where a logger repeats a charge's last value after the charge has stopped."""

import numpy as np

from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge_services.core.arrays import Bools, Floats
from cellgauge_services.core.call import Notes
from cellgauge_services.signals.columns import Columns

SMALLEST_GAIN = 0.02
"""Derived: twice the rounding of a whole-percent SOC. A pause may show this much by chance."""


def end_held_values(columns: Columns, notes: Notes, field: str) -> None:
    """Take `is_charging` out of the columns, and set the values that were only repeated to 0."""
    flag = columns.pop("is_charging")
    rows = np.arange(len(flag))
    flag = flag[np.maximum.accumulate(np.where(np.isnan(flag), 0, rows))]
    for name in ("current_a", "power_w"):
        if (flow := columns.get(name)) is None:
            continue
        is_fresh = (flag != 0) | (np.diff(flow, prepend=np.nan) != 0)
        is_held = ~is_fresh & (flow > 0) & (flag[np.maximum.accumulate(rows * is_fresh)] > 0)
        if not is_held.any():
            continue
        is_wrong = _charges_on(columns, flow, is_held, flag > 0)
        flow[is_held & ~is_wrong] = 0.0
        for column, is_changed, message in (
            (name, is_held & ~is_wrong, "Values repeated after charging had stopped count as 0."),
            ("is_charging", is_wrong, "The flag was not followed where the battery kept filling."),
        ):
            if count := int(is_changed.sum()):
                notes.warn(codes.WARNING_CODE_COLUMN_OVERRULED, f"{field}.{column}", message, count)


def _charges_on(columns: Columns, flow: Floats, is_held: Bools, is_charging: Bools) -> Bools:
    """The held rows in which the SOC, or else the voltage, rises at over half its usual pace."""
    level = columns.get("soc", columns.get("voltage_v"))
    if level is None or not (known := np.isfinite(level)).any():
        return np.zeros(len(flow), np.bool_)
    rows = np.arange(len(flow))
    gains = np.diff(np.interp(rows, rows[known], level[known]), append=np.nan)
    moved = flow * np.diff(columns["time_s"], append=np.nan)
    charging, held = (np.r_[m[:-1] & m[1:], False] & (moved > 0) for m in (is_charging, is_held))
    pace = gains[charging].sum() / moved[charging].sum() if charging.any() else 0.0
    spell = np.cumsum(is_charging)
    gained, expected = (np.bincount(spell, np.where(held, v, 0)) for v in (gains, pace * moved))
    # A short spell shows too little by itself, so those are judged together.
    is_short = expected < 2 * SMALLEST_GAIN if "soc" in columns else np.zeros(len(gained), np.bool_)
    gained[is_short], expected[is_short] = gained[is_short].sum(), expected[is_short].sum()
    least = SMALLEST_GAIN if "soc" in columns else 0.0
    is_wrong: Bools = is_held & (gained > np.maximum(expected / 2, least))[spell]
    return is_wrong
