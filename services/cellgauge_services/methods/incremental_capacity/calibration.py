"""Searches the span, fits each indicator and ranks them (Oyarbide et al. 2020, Figure 5)."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from cellgauge.v1 import indicator_model_pb2 as names
from cellgauge.v1.common_pb2 import METHOD_CHARGE_INDICATOR, METHOD_IC_PEAK
from cellgauge.v1.profile_pb2 import Profile
from cellgauge_services.calibration.held_out import (
    FEWEST_CYCLES,
    HeldOutQuadratic,
    at_usual_current,
    warn_if_few_cells,
)
from cellgauge_services.calibration.ranges import write_conditions
from cellgauge_services.calibration.references import Cycle, References
from cellgauge_services.calibration.report import HeldOut
from cellgauge_services.core.arrays import Floats, Ints
from cellgauge_services.core.call import Call
from cellgauge_services.core.errors import DeclinedError
from cellgauge_services.methods.incremental_capacity.curve import PAPER_SPAN
from cellgauge_services.methods.incremental_capacity.reading import (
    CV,
    FITTED,
    HIGHEST,
    LOCAL,
    UNITS,
    Charge,
    Indicator,
)

# Assumed: the spans tried. Longer ones smooth more, but hide a partial charge's peak.
SPANS = (0.02, 0.04, 0.0625, 0.09, PAPER_SPAN, 0.16, 0.2)
LEAST_SHOWN_SHARE = 0.5  # Assumed: an indicator that fewer references show is not fitted.
STRAY_PEAK_SHARE = 0.02  # Assumed: left out at either end of a peak's calibrated voltages.

VALUE, ERROR, FOUND_AT, FIRST, LAST = range(5)


@dataclass(frozen=True)
class Candidate:
    """One indicator, at one span, fitted to one quantity."""

    indicator: Indicator
    span: float
    readings: Floats
    """A row for each cycle fitted: the `Reading`, and the ends of its curve."""
    fit: HeldOutQuadratic
    score: float
    """The mean held-out error, raised for a long span and for cycles that do not show it."""


def calibrate(references: References, profile: Profile, call: Call) -> list[HeldOut]:
    """Fill in `profile.charge_indicators`, and report on each method and each indicator."""
    cycles, charges = _steady_charges(references, call)
    cv_end_a = _cv_end_a(charges)
    for charge in charges:
        charge.cv_end_a = cv_end_a
    readings = _read_all(charges, call)
    cells = np.array([cycle.cell for cycle in cycles])
    capacity = _rank(readings, np.array([c.capacity_ah for c in cycles]), cells, call)
    resistance = _rank(readings, np.array([c.resistance_ohm for c in cycles], float), cells, call)
    if not capacity:
        raise DeclinedError(
            "cells",
            f"the charge indicators need {FEWEST_CYCLES} steady charges at different ages, each "
            f"across the highest IC peak or through the CV phase; {len(cycles)} steady charges "
            "were found",
        )
    section = names.ChargeIndicatorModel(cv_end_current_a=cv_end_a)
    temperatures_c = [charge.temperature_c() for charge in charges]
    write_conditions(section.conditions, [charge.current_a for charge in charges], temperatures_c)
    if resistance and references.pulse_duration_s is not None:
        section.resistance_conditions.pulse_duration_s = references.pulse_duration_s
    reports = []
    for quantity, ranked, fits, by_peak in (
        ("capacity_ah", capacity, section.capacity_fits, (names.INDICATOR_PEAK_HEIGHT,)),
        ("resistance_ohm", resistance, section.resistance_fits, HIGHEST + LOCAL),
    ):
        fits.extend(_write(candidate) for candidate in ranked)
        reports += _report(quantity, ranked, by_peak)
    profile.charge_indicators.CopyFrom(section)
    warn_if_few_cells(capacity[0].fit.folds.cell_count, call.notes)
    return reports


def _steady_charges(references: References, call: Call) -> tuple[list[Cycle], list[Charge]]:
    pairs = []
    for cycle in references.cycles:
        call.check_wanted()
        if cycle.charge is not None:
            with suppress(DeclinedError):
                pairs.append((cycle, Charge(cycle.charge, references.nominal_capacity_ah)))
    pairs = at_usual_current(pairs, lambda pair: pair[1].current_a, call.notes)
    return [pair[0] for pair in pairs], [pair[1] for pair in pairs]


def _cv_end_a(charges: list[Charge]) -> float:
    """A current that nearly every CV phase falls to, so that all are measured alike."""
    ends_a = [phase[3] for charge in charges if (phase := charge.cv_phase())]
    return float(np.quantile(ends_a, 0.9)) if ends_a else 0.0


def _read_all(charges: list[Charge], call: Call) -> dict[tuple[Indicator, float], Floats]:
    """For each indicator and span, the rows of `Candidate.readings`; NaN where not shown."""
    readings = {
        (indicator, span): np.full((len(charges), 5), np.nan)
        for indicator in UNITS
        for span in ((0.0,) if indicator in CV else SPANS)
    }
    for row, charge in enumerate(charges):
        call.check_wanted()
        for (indicator, span), table in readings.items():
            if reading := charge.read(indicator, span):
                extent_v = charge.extent_v(span) if indicator not in CV else (0.0, 0.0)
                table[row] = *reading, *extent_v
        charge.forget_curves()
    return readings


def _rank(
    readings: dict[tuple[Indicator, float], Floats], truth: Floats, cells: Ints, call: Call
) -> list[Candidate]:
    """Each indicator at its best span, best first. `truth` is NaN where it was not measured."""
    best: dict[Indicator, Candidate] = {}
    labelled = ~np.isnan(truth)
    for (indicator, span), table in readings.items():
        call.check_wanted()
        shown = labelled & ~np.isnan(table[:, VALUE])
        share = shown.sum() / max(labelled.sum(), 1)
        if share >= LEAST_SHOWN_SHARE and (
            fit := HeldOutQuadratic.fit(table[shown, VALUE], truth[shown], cells[shown])
        ):
            score = fit.mean_absolute_error * (1 + span) / share**2
            if indicator not in best or score < best[indicator].score:
                best[indicator] = Candidate(indicator, span, table[shown], fit, score)
    return sorted(best.values(), key=lambda candidate: candidate.fit.mean_absolute_error)


def _write(candidate: Candidate) -> names.IndicatorFit:
    message = names.IndicatorFit(indicator=candidate.indicator, span_fraction=candidate.span)
    readings = candidate.readings[candidate.fit.write(message.fit)]
    low_v, high_v = np.quantile(readings[:, FOUND_AT], [STRAY_PEAK_SHARE, 1 - STRAY_PEAK_SHARE])
    message.found_at_v.min, message.found_at_v.max = low_v, high_v + 1e-9
    message.usual_reading_error = np.quantile(readings[:, ERROR], 0.9)
    first_v, extent = np.quantile(readings[:, FIRST], 0.9), message.curve_extent_v
    if candidate.indicator in FITTED:
        extent.min, extent.max = first_v, max(np.quantile(readings[:, LAST], 0.1), first_v + 1e-9)
    elif candidate.indicator in LOCAL:
        # On a curve that starts later, the first levelling off could be another one.
        extent.min = max(first_v, low_v - 0.02)
        extent.max = extent.min + 1e-9
    return message


def _report(
    quantity: str, ranked: list[Candidate], by_peak: tuple[Indicator, ...]
) -> list[HeldOut]:
    """Each indicator's errors, and each method's: those of the first indicator it would try."""
    reports = []
    for candidate in ranked:
        report = candidate.fit.folds.report(METHOD_CHARGE_INDICATOR, quantity, candidate.fit.errors)
        reports.append(report._replace(indicator=candidate.indicator, span=candidate.span))
    peaks = [candidate for candidate in ranked if candidate.indicator in by_peak]
    for method, tried in ((METHOD_IC_PEAK, peaks), (METHOD_CHARGE_INDICATOR, ranked)):
        if tried:
            fit = tried[0].fit
            reports.append(fit.folds.report(method, quantity, fit.errors))
    return reports
