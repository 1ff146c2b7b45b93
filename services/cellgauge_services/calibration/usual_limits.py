"""Tells a lab test's full discharges by the voltages between which most of them run."""

from collections.abc import Sequence

import numpy as np

from cellgauge_services.signals.log import Log, Session

SMALLEST_VOLTAGE_RATIO = 1.25
"""A shallower discharge is partial: full over empty voltage is 1.3 or more for all lithium-ion."""
TOP_TOLERANCE = 0.015  # A full discharge starts within this share of the usual top voltage.
END_SHARE = 0.02
"""A discharge is full if one more such share, at the pace of its last, would reach the cut-off."""


def between_usual_limits(discharges: Sequence[tuple[Log, Session]]) -> list[bool]:
    """For each discharge, in its cycle's log: whether it runs from the usual top to the cut-off."""
    ends = np.array([_ends(log, discharge) for log, discharge in discharges]).reshape(-1, 3)
    top_v, bottom_v, last_fall_v = ends.T
    deep = top_v >= SMALLEST_VOLTAGE_RATIO * bottom_v
    if deep.any():
        deep = (
            deep
            & (top_v >= (1 - TOP_TOLERANCE) * np.median(top_v[deep]))
            & (bottom_v - last_fall_v <= 1.002 * np.median(bottom_v[deep]))
        )
    return [bool(full) for full in deep]


def _ends(log: Log, discharge: Session) -> tuple[float, float, float]:
    rows = log.rows(discharge.start, discharge.stop)
    bottom_v = float(rows.voltage_v.min())
    before_ah = rows.charge_ah[-1] + END_SHARE * discharge.moved_ah
    last_fall_v = float(np.interp(-before_ah, -rows.charge_ah, rows.voltage_v)) - bottom_v
    return float(log.voltage_v[: discharge.start + 1].max()), bottom_v, last_fall_v
