"""Fits the rested voltage over SOC: a smooth line through the rests, robust to strays."""

import numpy as np

from cellgauge.v1.common_pb2 import METHOD_RESTED_VOLTAGE
from cellgauge.v1.fleet_model_pb2 import RestedCurve
from cellgauge_services.calibration.held_out import Folds
from cellgauge_services.calibration.report import HeldOut
from cellgauge_services.core.arrays import Bools, Floats
from cellgauge_services.core.errors import DeclinedError
from cellgauge_services.signals.rests import RESTED_S

FEWEST_RESTS, LEAST_SPAN = 10, 0.3
KNOT_SOC = 0.025
STIFFNESS = 2.0  # Assumed: a bend at one knot costs as much as so many rests that miss by as much.
ROUNDS, STRAY_DEVIATIONS = 5, 2.5  # Assumed: a rest that misses by so many counts half.
LEAST_ERROR_V, LEAST_RISE_V = 0.002, 1e-5
USUAL_SHARE = 0.683  # Derived: the share of normal errors within one standard deviation.


def fit_rested(soc: Floats, voltage_v: Floats, folds: Folds, curve: RestedCurve) -> HeldOut:
    """Fill in `curve`, and report the SOC's error at rests that a fit never saw."""
    knots = np.linspace(soc.min(), soc.max(), round(np.ptp(soc) / KNOT_SOC) + 1)

    def misses(known: Bools, unseen: Bools) -> Floats:
        curve_v = _line(knots, soc[known], voltage_v[known])
        in_v = voltage_v[unseen] - np.interp(soc[unseen], knots, curve_v)
        return np.array([in_v, np.interp(voltage_v[unseen], curve_v, knots) - soc[unseen]])

    miss_v, miss_soc = folds.predict(misses, shape=2)
    curve.soc_range.min, curve.soc_range.max = knots[0], knots[-1]
    curve.voltage_v.extend(_line(knots, soc, voltage_v).round(6))
    curve.error_v = np.clip(np.quantile(np.abs(miss_v), USUAL_SHARE), LEAST_ERROR_V, 1)
    return folds.report(METHOD_RESTED_VOLTAGE, "soc", miss_soc)


def check_enough(soc: Floats) -> None:
    if len(soc) < FEWEST_RESTS or np.ptp(soc) < LEAST_SPAN:
        raise DeclinedError(
            "batteries",
            f"show fewer than {FEWEST_RESTS} rests of {RESTED_S / 60:.0f} minutes with soc, or "
            f"none that lie {LEAST_SPAN * 100:.0f} points apart",
        )


def _line(knots: Floats, soc: Floats, voltage_v: Floats) -> Floats:
    """The voltage at each knot. It always rises."""
    every = np.eye(len(knots))
    design = np.stack([np.interp(soc, knots, hat) for hat in every], axis=1)
    bends, slopes = np.diff(every, 2, axis=0), np.diff(every, axis=0)
    # The slopes' slight cost settles a line through rests that are all at one SOC.
    penalty, weight = STIFFNESS * bends.T @ bends + 1e-6 * slopes.T @ slopes, np.ones(len(soc))
    for _ in range(ROUNDS):
        weighted = design.T * weight
        curve_v = np.linalg.solve(weighted @ design + penalty, weighted @ voltage_v)
        miss_v = np.abs(design @ curve_v - voltage_v)
        usual_v = max(float(np.quantile(miss_v, USUAL_SHARE)), LEAST_ERROR_V)
        weight = 1 / (1 + (miss_v / usual_v / STRAY_DEVIATIONS) ** 2)
    rising_v = np.maximum.accumulate(curve_v) + np.minimum.accumulate(curve_v[::-1])[::-1]
    return np.asarray(rising_v / 2 + LEAST_RISE_V * np.arange(len(knots)))
