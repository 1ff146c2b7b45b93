"""The net energy, from counters of the energy that went in and came out."""

import numpy as np

from cellgauge.core.columns import Floats
from cellgauge.core.repairs import Repairs
from cellgauge.v1 import diagnostics_pb2 as codes

# If more of a log's flow than this is outward, a counter of charging alone is dropped.
DISCHARGE_SHARE = 0.02


def net_energy(columns: dict[str, Floats], repairs: Repairs) -> bool:
    """Make `energy_wh`, which counts charging alone, fit to stand as the net energy, in place.

    `energy_out_wh` is taken from it. Without that, it is left out wherever the battery discharges.
    Returns whether what remains is still the counter of charging alone.
    """
    out_wh = columns.pop("energy_out_wh", None)
    if "energy_wh" not in columns:
        return False
    order = np.argsort(columns["time_s"], kind="stable")
    rows = np.argsort(order)
    if out_wh is not None:
        in_wh = columns["energy_wh"]
        columns["energy_wh"] = (_unbroken(in_wh[order]) - _unbroken(out_wh[order]))[rows]
        return False
    flow = columns.get("power_w", columns.get("current_a"))
    is_falling = _is_falling(columns["soc"][order])[rows] if "soc" in columns else np.zeros(0, bool)
    if flow is not None and -flow[flow < 0].sum() > DISCHARGE_SHARE * np.nansum(np.abs(flow)):
        del columns["energy_wh"]
        message = "the energy counter counts charging only, so it was left out"
        repairs.add(codes.WARNING_CODE_INPUT_SKIPPED, "energy_wh", message)
    elif is_falling.any():
        columns["energy_wh"] = np.where(is_falling, np.nan, columns["energy_wh"])
        message = (
            "the energy counter counts charging only, so it was left out while the SOC falls; "
            "log the energy consumed or the power too"
        )
        repairs.add(codes.WARNING_CODE_INPUT_SKIPPED, "energy_wh", message, is_falling.sum())
    return "energy_wh" in columns


def _unbroken(counter: Floats) -> Floats:
    """A counter that runs on where it started again. A dip that it comes back from is missing."""
    rows = np.flatnonzero(np.isfinite(counter))
    known = counter[rows]
    # A lifetime counter that reads 0 for a while comes back to where it was.
    filled = np.flatnonzero(known != 0)
    for before, after in zip(
        *(f[np.diff(filled) > 1] for f in (filled[:-1], filled[1:])), strict=True
    ):
        if known[after] >= known[before]:
            known[before + 1 : after] = np.nan
    known[1:-1][(known[1:-1] < known[:-2]) & (known[2:] >= known[:-2])] = np.nan
    rows, known = rows[np.isfinite(known)], known[np.isfinite(known)]
    unbroken = np.full(len(counter), np.nan)
    unbroken[rows] = known - np.cumsum(np.minimum(np.diff(known, prepend=known[:1]), 0))
    return unbroken


def _is_falling(soc: Floats) -> np.ndarray:
    """The rows that lie between two falls of the SOC, or between a fall and an end of the log."""
    known = np.flatnonzero(np.isfinite(soc))
    steps = np.diff(soc[known])
    changes, falls = known[1:][steps != 0], steps[steps != 0] < 0
    if not len(changes):
        return np.zeros(len(soc), dtype=bool)
    falls = np.r_[falls[0], falls, falls[-1]]
    passed = np.searchsorted(changes, np.arange(len(soc)), side="right")
    return np.asarray(falls[passed] & falls[passed + 1])
