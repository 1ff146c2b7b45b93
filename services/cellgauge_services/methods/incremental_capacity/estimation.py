"""Capacity and resistance from a charge's indicators (Oyarbide et al. 2020, Eqs. 4 and 7)."""

from collections.abc import Sequence
from contextlib import suppress
from math import hypot, sqrt

from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge.v1 import indicator_model_pb2 as names
from cellgauge_services.calibration.ranges import (
    TYPICAL_OVERPOTENTIAL_V,
    describe,
    distance_past,
    outside,
    warn_outside,
)
from cellgauge_services.core.call import Call, Notes
from cellgauge_services.core.errors import DeclinedError, InvalidInputError
from cellgauge_services.core.intervals import Interval
from cellgauge_services.methods.answer import Answer, Resistance
from cellgauge_services.methods.incremental_capacity.model import FittedIndicator, fits_of
from cellgauge_services.methods.incremental_capacity.reading import (
    CV,
    HIGHEST,
    LOCAL,
    NEEDS,
    UNITS,
    VOLTAGES,
    Charge,
    Indicator,
    Reading,
    scale_to_pack,
)
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.signals.log import Log

# Assumed: the share by which an indicator changes with the same share of overpotential. They widen
# the interval at another current or temperature.
HEIGHT_PER_OVERPOTENTIAL, CV_PER_OVERPOTENTIAL = 0.4, 1.2
# Assumed: an indicator is not used if its peak, its CV phase or its curve's ends lie further from
# the calibrated voltages, or if its error is a larger share of its fit's range.
PEAK_MARGIN_V, HELD_MARGIN_V, EXTENT_MARGIN_V = 0.03, 0.015, 0.01
WORST_READING_SHARE = 0.5


def estimate(
    charge: Log, pack: Pack, call: Call, indicator: Indicator = names.INDICATOR_UNSPECIFIED
) -> Answer:
    """From one indicator or, by default, from the best-ranked that the charge shows."""
    model = fits_of(pack)
    if indicator == names.INDICATOR_UNSPECIFIED:
        return _answer(charge, pack, call, model.capacity, model.resistance, needs_capacity=False)
    if indicator not in UNITS:
        raise InvalidInputError("indicator", "is not known to this release; choose another")
    capacity = [fit for fit in model.capacity if fit.indicator == indicator]
    resistance = [fit for fit in model.resistance if fit.indicator == indicator]
    if not capacity and not resistance:
        raise _not_calibrated(indicator, model.capacity + model.resistance)
    return _answer(charge, pack, call, capacity, resistance, needs_capacity=False)


def estimate_ic_peak(charge: Log, pack: Pack, call: Call) -> Answer:
    """Capacity from the highest peak's height; resistance from the best-ranked peak shown."""
    model = fits_of(pack)
    if model.peak is None:
        raise _not_calibrated(names.INDICATOR_PEAK_HEIGHT, model.capacity)
    resistance = [fit for fit in model.resistance if fit.indicator in HIGHEST + LOCAL]
    return _answer(charge, pack, call, [model.peak], resistance, needs_capacity=True)


def _not_calibrated(indicator: Indicator, fits: Sequence[FittedIndicator]) -> DeclinedError:
    known = ", ".join(dict.fromkeys(names.Indicator.Name(fit.indicator) for fit in fits))
    return DeclinedError(
        "battery.profile",
        f"has no fit for {names.Indicator.Name(indicator)}; use one of {known}, or calibrate with "
        "charges that show it",
        codes.ERROR_REASON_NOT_CALIBRATED,
    )


def _answer(
    log: Log,
    pack: Pack,
    call: Call,
    capacity_fits: Sequence[FittedIndicator],
    resistance_fits: Sequence[FittedIndicator],
    needs_capacity: bool,
) -> Answer:
    model, notes, parallel = fits_of(pack), call.notes, pack.parallel
    charge = Charge(log.per_cell(pack), pack.cell_capacity_ah, model.cv_end_a, model.peak_v)
    change = model.conditions.check(charge.current_a, charge.temperature_c(), parallel, notes)
    results: dict[str, tuple[Interval, Indicator]] = {}
    refusals: dict[str, DeclinedError] = {}
    for name, fits in (("capacity_ah", capacity_fits), ("resistance_ohm", resistance_fits)):
        try:
            if fits:
                results[name] = _first_shown(charge, fits, change, pack, notes)
        except DeclinedError as refusal:
            if needs_capacity and name == "capacity_ah":
                raise
            refusals[name] = refusal
    if not results:
        raise next(iter(refusals.values()))
    capacity_ah, indicator = results.get("capacity_ah", (None, names.INDICATOR_UNSPECIFIED))
    if capacity_ah and model.peak and indicator != model.peak.indicator:
        capacity_ah = _checked_against(capacity_ah, model.peak, charge, change, pack, notes)
    resistance = None
    if "resistance_ohm" in results:
        ohm = results["resistance_ohm"][0].scaled(pack.series / parallel)
        resistance = Resistance(ohm, *model.resistance_conditions)
    capacity_ah = capacity_ah and capacity_ah.scaled(parallel)
    return Answer(capacity_ah, resistance, None, indicator, unset=tuple(refusals.items()))


def _first_shown(
    charge: Charge, fits: Sequence[FittedIndicator], change: float, pack: Pack, notes: Notes
) -> tuple[Interval, Indicator]:
    """The estimate of the first fit whose indicator the charge shows.

    One that is shown, but lies well past its range, ends the search: the battery is then unlike
    the calibration's, and a weaker indicator would only hide that.
    """
    for fit in fits:
        reading = charge.read(fit.indicator, fit.span)
        if reading is not None and _is_the_one(charge, fit, reading, change):
            return _apply(fit, reading, change, pack, notes), fit.indicator
    best = fits[0]
    where = describe(best.found_at_v, "V", pack.series)
    raise DeclinedError(
        "telemetry.voltage_v",
        f"does not show {names.Indicator.Name(best.indicator)} clearly; that needs "
        f"{NEEDS[best.indicator]}, which the profile has at {where}, with fine samples on both "
        "sides",
    )


def _checked_against(
    capacity_ah: Interval,
    peak: FittedIndicator,
    charge: Charge,
    change: float,
    pack: Pack,
    notes: Notes,
) -> Interval:
    """Widen a capacity that the highest peak contradicts.

    With few reference cells an indicator can rank well by chance. The peak's height depends least
    on a cell's resistance and wiring, so it serves as the check.
    """
    with suppress(DeclinedError):
        check, _ = _first_shown(charge, [peak], change, pack, Notes())
        if not capacity_ah.lower <= check.value <= capacity_ah.upper:
            message = "The highest IC peak gives another capacity, so the interval takes in both."
            notes.warn(codes.WARNING_CODE_ESTIMATES_DISAGREE, "capacity_ah", message)
            return capacity_ah.reaching(check.lower, check.upper)
    return capacity_ah


def _is_the_one(charge: Charge, fit: FittedIndicator, reading: Reading, change: float) -> bool:
    """Whether the reading is sharp enough, and of the same feature that was calibrated."""
    low, high = fit.quadratic.input_range
    if reading.error > fit.usual_error + WORST_READING_SHARE * (high - low):
        return False
    if fit.extent_v:
        first_v, last_v = charge.extent_v(fit.span)
        if (
            first_v > fit.extent_v[0] + EXTENT_MARGIN_V
            or last_v < fit.extent_v[1] - EXTENT_MARGIN_V
        ):
            return False
    shift_v = PEAK_MARGIN_V + change * TYPICAL_OVERPOTENTIAL_V
    margin_v = HELD_MARGIN_V if fit.indicator in CV else shift_v
    return distance_past(reading.found_at_v, fit.found_at_v) <= margin_v


def _apply(
    fit: FittedIndicator, reading: Reading, change: float, pack: Pack, notes: Notes
) -> Interval:
    indicator, quadratic, value = fit.indicator, fit.quadratic, reading.value
    if indicator in VOLTAGES:
        shift = change * TYPICAL_OVERPOTENTIAL_V
    else:
        shift = (
            change * value * (CV_PER_OVERPOTENTIAL if indicator in CV else HEIGHT_PER_OVERPOTENTIAL)
        )
    unusual = sqrt(max(reading.error - fit.usual_error, 0.0) * (reading.error + fit.usual_error))
    result = quadratic.estimate(value, hypot(unusual, shift))
    if distance_past(value, quadratic.input_range) or result.value <= 0:
        scale, unit = scale_to_pack(indicator, pack.series, pack.parallel), UNITS[indicator]
        found = f"{names.Indicator.Name(indicator)} of {value * scale:.4g} {unit}"
        known = describe(quadratic.input_range, unit, scale)
        if not quadratic.reaches(value) or result.value <= 0:
            raise outside(
                "telemetry.voltage_v",
                f"gives an {found}, and the profile covers {known}; check that the profile is "
                "for this cell type",
            )
        warn_outside(notes, "telemetry.voltage_v", f"An {found} is past the calibrated {known}")
    return result.clipped()
