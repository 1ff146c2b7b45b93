"""The degradation modes of Birkl et al. 2017 from a slow curve, as far as the curve tells them.

The curve is fitted twice. Plain least squares follows the steep ends, and gives the values. The
tolerant fit that capacity uses follows the middle. Wear reshapes a curve more than the model can,
so how far the two differ shows an error that neither fit's own covariance does.
"""

from typing import NamedTuple

import numpy as np

from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge_services.calibration.ranges import outside
from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.errors import DeclinedError
from cellgauge_services.core.intervals import Z90, Interval
from cellgauge_services.methods.electrodes import estimation
from cellgauge_services.methods.evidence import Evidence
from cellgauge_services.models.electrodes.cell import GROWTH, worn
from cellgauge_services.models.electrodes.fit import SPREADS, Wear, departure_of, fit_wear
from cellgauge_services.models.electrodes.model import NewCell, new_cell
from cellgauge_services.models.electrodes.pairing import extended
from cellgauge_services.models.electrodes.runs import Run, read_run
from cellgauge_services.models.electrodes.solver import HELD
from cellgauge_services.signals.log import Session

LOSSES = ("lithium_loss", "negative_material_loss", "positive_material_loss")
MOST_SEGMENTS, FEWEST_SEGMENTS = 400, 21
NEARLY_DEEPEST = 0.9

# Assumed: priors so wide that the losses come from the curve, not from how cells usually age.
OPEN_SPREADS = np.c_[np.tile([0.15, 0.3, 0.3], (len(SPREADS), 1)), SPREADS[:, GROWTH:]]
# Assumed 90 % errors that widen each loss beyond the fits' own: in any cell, for each unit of
# lithium lost, per volt of drop, and over the rise of the positive electrode away from the run's
# ends. A flat electrode does not show how much of it is left.
ERROR_OF_ANY_CELL = np.array([0.005, 0.015, 0.01])
ERROR_PER_LOSS = np.array([0.04, 0.25, 0.08])
ERROR_PER_DROP_V = np.array([0.15, 0.5, 0.3])
PLATEAU_ERROR_V = np.array([0.0, 0.0, 0.004])
# Assumed: a shorter run, or a heavier load, is declined, as it does not show the electrodes.
SHORTEST_RUN = 0.3  # Of the new cell's capacity.
LARGEST_DROP_V = 0.25
# Assumed: a loss is left unset if its interval cannot tell a worn electrode from a sound one, or
# shows a larger gain than a twin cell could have had.
WIDEST_HALF_WIDTH, LARGEST_GAIN = 0.06, 0.03


class Curves(NamedTuple):
    """As the contract's `ElectrodeCurves`."""

    charge_ah: Floats
    measured_voltage_v: Floats
    fitted_voltage_v: Floats
    negative_voltage_v: Floats
    positive_voltage_v: Floats


class Modes(NamedTuple):
    losses: list[Interval | None]
    """In the order of `LOSSES`."""
    curves: Curves
    residual_rms_v: float
    session: Session


def diagnose(given: Evidence) -> Modes:
    pack, notes = given.pack, given.call.notes
    session, cell = _deepest(given)
    new_ah = cell.capacity_ah * pack.parallel
    rows = given.log.rows(session.start, session.stop)
    segments = min(max(len(rows) // 2, FEWEST_SEGMENTS), MOST_SEGMENTS)
    run = read_run(rows, session.direction, pack.series, new_ah, session.from_rest, segments)
    if run.width < SHORTEST_RUN:
        raise _too_short()
    departure = departure_of(cell, run)
    drop_v = max(cell.drop_v * max(cell.c_rate, float(np.abs(run.c_rate).max())), departure.size_v)
    if drop_v > LARGEST_DROP_V:
        raise outside(
            "telemetry.current_a",
            "or that of the profile's new cell is too fast, or too cold, to show the electrodes; "
            "use curves at C/5 or slower, and best C/20",
        )
    estimation.check_conditions(departure, notes)
    estimation.check_voltage(cell, run)
    fits = [fit_wear(cell, run, departure, OPEN_SPREADS, is_plain) for is_plain in (True, False)]
    curves = _curves(cell, run, fits[0], new_ah)
    left_v = curves.fitted_voltage_v - curves.measured_voltage_v
    if not (fits[1].misfit <= estimation.WIDENING_MISFIT and np.isfinite(left_v).all()):
        raise estimation.foreign()
    inner_v = curves.positive_voltage_v[segments // 8 : -segments // 8]
    losses = _losses(fits, drop_v, float(np.ptp(inner_v)))
    if losses[0].upper < -4 * LARGEST_GAIN:
        raise estimation.foreign()
    told = [_if_told(name, loss, given) for name, loss in zip(LOSSES, losses, strict=True)]
    if not any(told):
        raise DeclinedError(
            "telemetry.voltage_v",
            "tells none of the losses; send a slower curve that runs from empty to full",
        )
    if pack.series > 1:
        text = "A pack is read as its mean cell, so unequal cells pass for lost material."
        notes.warn(codes.WARNING_CODE_ASSUMPTION_MADE, "battery.series_cell_count", text)
    return Modes(told, curves, float(np.sqrt(np.mean(left_v**2))), session)


def _deepest(given: Evidence) -> tuple[Session, NewCell]:
    """The latest of the deepest, and of a direction in which the new cell ran if there is one."""
    cells = {way: new_cell(given.pack, way) for way in (1, -1)}
    deepest_ah = max((session.moved_ah for session in given.sessions), default=0.0)
    if deepest_ah < SHORTEST_RUN * cells[1].capacity_ah * given.pack.parallel:
        raise _too_short()
    deep = [each for each in given.sessions if each.moved_ah >= NEARLY_DEEPEST * deepest_ah]
    alike = [each for each in deep if cells[each.direction].direction == each.direction]
    session = (alike or deep)[-1]
    return session, cells[session.direction]


def _losses(fits: list[Wear], drop_v: float, positive_rise_v: float) -> list[Interval]:
    plain, tolerant = (fit.losses for fit in fits)
    errors = (
        Z90 * np.sqrt(np.maximum(*(np.diag(fit.covariance) for fit in fits))),
        ERROR_OF_ANY_CELL,
        ERROR_PER_LOSS * plain[0],
        ERROR_PER_DROP_V * drop_v,
        PLATEAU_ERROR_V / max(positive_rise_v, 1e-6),
    )
    own = np.linalg.norm(errors, axis=0)
    sides = plain, np.minimum(plain, tolerant) - own, np.maximum(plain, tolerant) + own
    return [Interval(*each) for each in np.column_stack(sides).tolist()]


def _if_told(name: str, loss: Interval, given: Evidence) -> Interval | None:
    if loss.half_width <= WIDEST_HALF_WIDTH and loss.upper >= -LARGEST_GAIN:
        return loss
    span = "{1:.0%} to {2:.0%}".format(*loss.clipped(-1, 1)).replace("%", " %")
    given.call.notes.warn_unset(
        name, f"the curve cannot tell it, as it allows anything from {span}"
    )
    return None


def _curves(cell: NewCell, run: Run, fit: Wear, new_ah: float) -> Curves:
    lithium, negative, positive = worn(cell.balance, fit.unknowns)
    held = fit.unknowns[HELD] + run.position - (run.position[0] + run.position[-1]) / 2
    negative_curve_v, positive_curve_v = cell.staged_curves_v[fit.stage]
    negative_v = extended(negative_curve_v, held / negative)
    positive_v = extended(positive_curve_v, (lithium - held) / positive)
    charge_ah = (held - held.min() + run.width / len(held) / 2) * new_ah
    columns = (
        charge_ah,
        run.voltage_v,
        positive_v - negative_v + fit.added_v,
        negative_v,
        positive_v,
    )
    return Curves(*(column[:: run.direction] for column in columns))


def _too_short() -> DeclinedError:
    return DeclinedError(
        "telemetry",
        f"needs a steady charge or discharge over {100 * SHORTEST_RUN:.0f} points of SOC or more, "
        "and best from one end to the other",
    )
