"""IR + η from the gap between the charge and discharge curves (Kong et al., section 5.1)."""

from typing import NamedTuple

import numpy as np

from cellgauge_services.calibration.runs import filled
from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.errors import DeclinedError
from cellgauge_services.methods.thermal.heat import effective_current
from cellgauge_services.methods.thermal.model import VoltageGap, at_soc
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.signals.log import CHARGE, Log
from cellgauge_services.signals.sessions import find_sessions
from cellgauge_services.signals.steady import is_near

POINTS = 26
DRAWN_ROWS, DRAWN_ROWS_PER_RUN = 30_000, 3000

# Assumed: what runs must show for the voltage gap to be read from them.
DEEP_SHARE = 0.6  # Of the deepest session: one that moves this much is taken to touch full.
LEAST_DEPTH = 0.2  # A shallower swing tells no capacity.
LEAST_CURRENT_SPREAD_C_RATE = 0.05  # At one SOC; less is declined.
STEADY_SHARE = 0.9  # A charge whose current stays above this share of its level is steady.
REST_PRIOR_V = 0.02  # A run with less overpotential keeps the typical resistance.


class RunSamples(NamedTuple):
    """Samples of one run, drawn evenly over the charge that it moved."""

    soc: Floats
    current_a: Floats
    voltage_v: Floats


def split_gap(gap_v: Floats, gap_at_cv_v: float) -> Floats:
    """The discharge's IR + η. The charge keeps half of the gap where its CV phase begins."""
    return gap_v - gap_at_cv_v / 2


def measure_gap(logs: list[Log], pack: Pack) -> VoltageGap:
    """The gap that runs of one cell show, at whatever currents they have."""
    nominal_ah = pack.cell_capacity_ah
    socs, capacity_ah = _reported_socs(logs, nominal_ah) or _anchored_socs(logs, nominal_ah)
    count = min(DRAWN_ROWS_PER_RUN, DRAWN_ROWS // len(logs) + 1)
    curves = [c for log, soc in zip(logs, socs, strict=True) if (c := _draw(log, soc, count))]
    if not curves or _current_spread(curves) < LEAST_CURRENT_SPREAD_C_RATE * nominal_ah:
        raise DeclinedError(
            "runs",
            "show no gap between charge and discharge voltage; send a deep charge and a deep "
            "discharge, or a varying load",
        )
    rest_v, ohm = _regress(curves, nominal_ah)
    charge_ohm, discharge_ohm = ohm, ohm
    if steady := _steady_currents(curves):
        charge_a, discharge_a, cv_soc = steady
        points = np.linspace(0, 1, POINTS)
        ohm_at_cv = at_soc(ohm, np.array([cv_soc])).item()
        gap_v = ohm * (charge_a + discharge_a)
        share = np.maximum(split_gap(gap_v, 2 * ohm_at_cv * charge_a) / discharge_a, ohm)
        discharge_ohm = np.where(points < cv_soc, share, ohm)
        rest_v = rest_v + (discharge_ohm - ohm) * discharge_a
        charge_ohm = ohm - (discharge_ohm - ohm) * discharge_a / charge_a
    rising_v = np.minimum.accumulate(rest_v[::-1])[::-1].copy()
    return VoltageGap(capacity_ah, rising_v, np.maximum(charge_ohm, 0), discharge_ohm)


def _reported_socs(logs: list[Log], nominal_ah: float) -> tuple[list[Floats], float] | None:
    """Each row's SOC and the capacity, if every run reports an SOC."""
    if not all(np.isfinite(log.soc).sum() > 1 for log in logs):
        return None
    socs = [filled(log.soc) for log in logs]
    deepest = int(np.argmax([np.ptp(log.charge_ah) for log in logs]))
    if (depth := float(np.ptp(socs[deepest]))) < LEAST_DEPTH:
        return None
    capacity_ah = float(np.ptp(logs[deepest].charge_ah)) / depth
    return socs, capacity_ah if 0.3 < capacity_ah / nominal_ah < 2 else nominal_ah


def _anchored_socs(logs: list[Log], nominal_ah: float) -> tuple[list[Floats], float]:
    """The SOC within deep sessions, counted from full, and NaN elsewhere; and the capacity."""
    sessions = [find_sessions(log, Pack(nominal_ah)) for log in logs]
    depths_ah = [max((s.moved_ah for s in found), default=0.0) for found in sessions]
    deep_ah = max(DEEP_SHARE * max(depths_ah), LEAST_DEPTH * nominal_ah)
    socs = [np.full(len(log), np.nan) for log in logs]
    for log, soc, found, depth_ah in zip(logs, socs, sessions, depths_ah, strict=True):
        for session in (s for s in found if s.moved_ah >= deep_ah):
            charge_ah = log.charge_ah[session.start : session.stop]
            full_ah = charge_ah[-1] + (0 if session.direction == CHARGE else session.moved_ah)
            soc[session.start : session.stop] = 1 + (charge_ah - full_ah) / depth_ah
    return socs, float(np.median([d for d in depths_ah if d >= deep_ah] or [nominal_ah]))


def _draw(log: Log, soc: Floats, count: int) -> RunSamples | None:
    moved = np.abs(np.diff(log.charge_ah, prepend=log.charge_ah[0]))
    # Rows count by the charge they move, and a little by time, so that rests are seen too.
    weight = np.cumsum(np.where(np.isfinite(soc), moved + moved.mean() / 10, 0))
    if not weight[-1] > 0:
        return None
    rows = np.searchsorted(weight, (np.arange(count) + 0.5) / count * weight[-1])
    return RunSamples(np.clip(soc[rows], 0, 1), effective_current(log)[rows], log.voltage_v[rows])


def _joined(curves: list[RunSamples]) -> RunSamples:
    return RunSamples(*(np.concatenate(column) for column in zip(*curves, strict=True)))


def _current_spread(curves: list[RunSamples]) -> float:
    """The typical standard deviation of the current among samples of like SOC."""
    soc, current_a, _ = _joined(curves)
    tenths = (soc * 10).astype(np.int64)
    return float(np.median([current_a[tenths == tenth].std() for tenth in np.unique(tenths)]))


def _steady_currents(curves: list[RunSamples]) -> tuple[float, float, float] | None:
    """The CC charge's current, the discharge's, and the SOC where CV begins, if there is a CC."""
    soc, current_a, _ = _joined(curves)
    charging = current_a > 0
    if not 0.2 < charging.mean() < 0.9:
        return None
    charge_a, discharge_a = np.quantile(current_a[charging], 0.75), -np.median(current_a[~charging])
    steady = is_near(current_a, float(charge_a), 1 - STEADY_SHARE)
    if steady.sum() < 0.4 * charging.sum() or discharge_a < charge_a / 10:
        return None
    return float(charge_a), float(discharge_a), float(np.quantile(soc[steady], 0.9))


def _regress(curves: list[RunSamples], nominal_ah: float) -> tuple[Floats, Floats]:
    """The rest voltage and the resistance of a typical run; each run may have its own factor."""
    soc, current_a, voltage_v = _joined(curves)
    run = np.repeat(np.arange(len(curves)), [len(curve.soc) for curve in curves])
    hats = np.maximum(1 - np.abs(soc[:, None] * (POINTS - 1) - np.arange(POINTS)), 0)
    bends, slopes = (np.diff(np.eye(POINTS), order, axis=0) for order in (2, 1))
    penalty = np.kron(np.diag([1e-5, 1e-3]), bends.T @ bends)
    penalty += np.kron(np.diag([1e-8, 1e-4]), slopes.T @ slopes) + 1e-12 * np.eye(2 * POINTS)
    factors, c_rate = np.ones(len(curves)), current_a / nominal_ah
    for _ in range(8):
        design = np.hstack([hats, hats * (c_rate * factors[run])[:, None]])
        normal = design.T @ design / len(soc) + penalty
        rest_v, volts = np.linalg.solve(normal, design.T @ voltage_v / len(soc)).reshape(2, POINTS)
        expected_v, found_v = hats @ volts * c_rate, voltage_v - hats @ rest_v
        prior = REST_PRIOR_V**2 * np.bincount(run)
        factors = (np.bincount(run, expected_v * found_v) + prior) / (
            np.bincount(run, expected_v**2) + prior
        )
        factors = np.clip(factors, 0.1, 10) / np.median(np.clip(factors, 0.1, 10))
    return rest_v, np.maximum(volts, 0) / nominal_ah
