"""A charge's IC curve, its six peaks and every indicator."""

from typing import NamedTuple

import numpy as np

from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge.v1 import indicator_model_pb2 as names
from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.call import Notes
from cellgauge_services.core.errors import DeclinedError, InvalidInputError
from cellgauge_services.methods.incremental_capacity.curve import PAPER_SPAN, SPAN_RANGE, IcCurve
from cellgauge_services.methods.incremental_capacity.detailed_curve import detailed_curve
from cellgauge_services.methods.incremental_capacity.model import fits_of
from cellgauge_services.methods.incremental_capacity.reading import NEEDS, UNITS, Charge, Indicator
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.signals.log import CHARGE, Log
from cellgauge_services.signals.sessions import find_sessions
from cellgauge_services.signals.warm_up import made_up_cycle

HIGHEST_CELL_V = 5.0
TYPICAL_TOP_V = 4.2  # Assumed: a nickel or cobalt cell's limit; it gives a missing series count.


class ChargeAnalysis(NamedTuple):
    curve: IcCurve
    detailed_v: Floats
    detailed_ah_per_v: Floats
    peaks: Floats
    """A row for each Gaussian: its height, centre and width."""
    indicators: dict[Indicator, float]


def analyze(log: Log, pack: Pack, span: float | None, notes: Notes) -> ChargeAnalysis:
    """Of the log's largest charge. `span` is a fraction of nominal capacity."""
    span = _span(span, pack, notes)
    charge = _as_charge(_largest_charge(log, pack), pack, notes)
    curve = charge.analysis(span).curve
    if not curve.voltage_v.size and charge.cv_phase() is None:
        raise DeclinedError(
            "telemetry",
            f"needs a steady charge with rising voltage that moves more than the span, "
            f"{curve.span_ah:.4g} Ah; send a longer charge, or a smaller span_fraction",
        )
    indicators = {}
    for indicator in UNITS:
        if reading := charge.read(indicator, span):
            indicators[indicator] = reading.value
        else:
            name = names.Indicator.Name(indicator)
            message = f"The charge does not show {name}, which needs {NEEDS[indicator]}."
            notes.warn(codes.WARNING_CODE_RESULT_UNAVAILABLE, f"indicators.{name}", message)
    return ChargeAnalysis(
        curve, *detailed_curve(charge.rise), charge.fitted_peaks(span), indicators
    )


def warm_up() -> None:
    """Compile every kernel, by reading every indicator of a made-up charge."""
    log, sessions, _ = made_up_cycle()
    rows = log.rows(sessions[-1].start, sessions[-1].stop)
    rows.voltage_v = 3.8 + 0.1 * np.sinh(np.linspace(-2, 2, len(rows)))
    charge = Charge(rows, 1.0)
    detailed_curve(charge.rise)
    for indicator in UNITS:
        charge.read(indicator, PAPER_SPAN)


def _span(given: float | None, pack: Pack, notes: Notes) -> float:
    if given is not None:
        if not SPAN_RANGE[0] <= given <= SPAN_RANGE[1]:
            raise InvalidInputError(
                "span_fraction",
                f"must be a fraction of nominal capacity from {SPAN_RANGE[0]} to {SPAN_RANGE[1]}",
            )
        return given
    peak = fits_of(pack).peak if pack.has("charge_indicators") else None
    span = peak.span if peak else PAPER_SPAN
    notes.default("span_fraction", span)
    return span


def _largest_charge(log: Log, pack: Pack) -> Log:
    charges = [session for session in find_sessions(log, pack) if session.direction == CHARGE]
    if not charges:
        raise DeclinedError(
            "telemetry.current_a", "holds no charge; send a log in which the current is positive"
        )
    largest = max(charges, key=lambda session: session.moved_ah)
    return log.rows(largest.start, largest.stop)


def _as_charge(log: Log, pack: Pack, notes: Notes) -> Charge:
    """The whole battery's charge. What the request leaves out is taken from the log."""
    nominal_ah, series = pack.nominal_capacity_ah, pack.series_cell_count
    if nominal_ah is None:
        nominal_ah = max(log.charge_ah.item(-1) - log.charge_ah.item(0), 1e-12)
        notes.default("battery.nominal_capacity_ah", nominal_ah)
    if series is None:
        top_v = float(log.voltage_v.max())
        series = 1 if top_v < HIGHEST_CELL_V else max(round(top_v / TYPICAL_TOP_V), 2)
        notes.default("battery.series_cell_count", series)
        if series > 1:
            message = "The series count was guessed; give it for a true IC at 4 V a cell."
            notes.warn(codes.WARNING_CODE_ASSUMPTION_MADE, "battery.series_cell_count", message)
    if not pack.has("charge_indicators"):
        return Charge(log, nominal_ah, series=series)
    model = fits_of(pack)
    return Charge(log, nominal_ah, model.cv_end_a * pack.parallel, model.peak_v * series, series)
