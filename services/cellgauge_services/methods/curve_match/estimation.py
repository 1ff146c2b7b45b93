"""SOH, SOC and resistance from one session, with intervals that allow for how it differs from
the calibration."""

import math

from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge_services.core.call import Call
from cellgauge_services.core.errors import DeclinedError
from cellgauge_services.core.intervals import Interval
from cellgauge_services.methods.answer import Answer, Resistance
from cellgauge_services.methods.curve_match import conditions
from cellgauge_services.methods.curve_match.fit import fit_session
from cellgauge_services.methods.curve_match.library import libraries_of
from cellgauge_services.models.plausibility import warn_if_weak
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.signals.charge import ORDINARY_STEP_S
from cellgauge_services.signals.log import CHARGE, Log, Session

LOWEST_ONSET_SOC = 0.2  # Assumed: nearer empty any cell steps far, so resistance is not checked.


def estimate(log: Log, session: Session, pack: Pack, call: Call) -> Answer:
    notes = call.notes
    library = libraries_of(pack).get(session.direction)
    if library is None or pack.nominal_capacity_ah is None:
        kind = "charge" if session.direction == CHARGE else "discharge"
        raise DeclinedError(
            "battery.profile",
            f"has no reference curves of a {kind}; calibrate with some, or send the other kind",
            codes.ERROR_REASON_NOT_CALIBRATED,
        )
    if not (log.voltage_v.size and log.current_a.size):
        raise DeclinedError("telemetry", "curve matching needs valid current_a and voltage_v")
    whole = session.stop - session.start == len(log)
    rows = log if whole else log.rows(session.start, session.stop)
    nominal_ah = pack.nominal_capacity_ah
    fit = fit_session(library, rows, session, pack.series, nominal_ah)
    soh, soc, log_ohm = fit.values
    factor = conditions.likeness_factor(fit.unlikeness, notes)
    if session.from_rest and soc - session.direction * fit.width / max(soh, 0.1) > LOWEST_ONSET_SOC:
        drop_v = _onset_drop_v(log, session, pack.series, nominal_ah)
        factor *= conditions.resistance_factor(library, drop_v, notes)
    extra = conditions.extra_error(
        library, soh, fit.rate_ratio, rows.mean_temperature_c(), notes, fit.position_error
    )
    soh_half, soc_half, ohm_half = (
        math.hypot(half * factor, extra * scale)
        for half, scale in zip(fit.half_widths, conditions.ERROR_SCALES, strict=True)
    )
    conditions.check_plateau(library, soh_half)
    health = conditions.with_other_wear(library, soh, soh_half, fit.width)
    warn_if_weak(health.half_width, notes)
    beyond = session.direction * rows.charge_ah.item(-1) / nominal_ah - fit.end
    soc += session.direction * beyond / soh
    resistance = None
    if library.has_resistance:
        ohm = math.exp(log_ohm) * pack.series / pack.parallel
        reach = math.exp(min(ohm_half, 5.0))
        resistance = Resistance(Interval(ohm, ohm / reach, ohm * reach), library.pulse_duration_s)
    return Answer(
        health.scaled(nominal_ah).clipped(),
        resistance,
        soc=Interval.around(soc, soc_half + abs(beyond) * soh_half).clipped(0, 1),
    )


def _onset_drop_v(log: Log, session: Session, series: int, nominal_ah: float) -> float:
    """The cell's step in voltage as the current began, scaled to 1C; 0 if that was not logged."""
    row = session.start
    if not session.from_rest or log.time_s[row] - log.time_s[row - 1] > ORDINARY_STEP_S:
        return 0.0
    step_v = (log.voltage_v[row] - log.voltage_v[row - 1]) / series
    c_rate = log.current_a[row] / nominal_ah
    return float(step_v / c_rate) if abs(c_rate) > 0.1 else 0.0
