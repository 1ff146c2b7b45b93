"""A profile's `charge_indicators` section, checked and ready to use."""

from collections.abc import Sequence
from dataclasses import dataclass

from cellgauge.v1.indicator_model_pb2 import INDICATOR_PEAK_HEIGHT, IndicatorFit
from cellgauge.v1.profile_pb2 import Profile
from cellgauge_services.calibration.fits import Quadratic
from cellgauge_services.calibration.ranges import Bounds, Conditions, read_range
from cellgauge_services.core.errors import InvalidProfileError
from cellgauge_services.methods.incremental_capacity.curve import SPAN_RANGE
from cellgauge_services.methods.incremental_capacity.reading import CV, UNITS, Indicator
from cellgauge_services.profiles.pack import Pack

FIELD = "battery.profile.charge_indicators"
CURRENT_MARGIN = 0.25  # Assumed: a current further past the calibrated, as a share, is declined.


@dataclass(frozen=True, slots=True)
class FittedIndicator:
    indicator: Indicator
    span: float
    found_at_v: Bounds
    quadratic: Quadratic
    usual_error: float
    extent_v: Bounds | None
    """The stretch that the curve must cover, where the indicator depends on that."""


@dataclass(frozen=True, slots=True)
class IndicatorFits:
    conditions: Conditions
    capacity: tuple[FittedIndicator, ...]
    resistance: tuple[FittedIndicator, ...]
    """Both best first."""
    resistance_conditions: tuple[float | None, float | None, float | None]
    """The pulse's duration, SOC and temperature."""
    cv_end_a: float
    peak: FittedIndicator | None
    """The fit of capacity to the highest peak."""

    @property
    def peak_v(self) -> float:
        """About where the highest peak lies; 0 if that is unknown."""
        return sum(self.peak.found_at_v) / 2 if self.peak else 0.0


def fits_of(pack: Pack) -> IndicatorFits:
    return pack.model("charge_indicators", _load, "CalibrateCapacity")


def has_resistance(pack: Pack) -> bool:
    return pack.has("charge_indicators") and bool(fits_of(pack).resistance)


def _load(profile: Profile) -> IndicatorFits:
    section = profile.charge_indicators
    if not section.capacity_fits or section.cv_end_current_a < 0:
        raise InvalidProfileError(
            FIELD, "needs a capacity fit, and no negative current; calibrate the profile again"
        )
    capacity = _load_fits(section.capacity_fits, f"{FIELD}.capacity_fits")
    pulse = section.resistance_conditions
    return IndicatorFits(
        Conditions.load(section.conditions, FIELD, CURRENT_MARGIN),
        capacity,
        _load_fits(section.resistance_fits, f"{FIELD}.resistance_fits"),
        (
            pulse.pulse_duration_s if pulse.HasField("pulse_duration_s") else None,
            pulse.soc if pulse.HasField("soc") else None,
            pulse.temperature_c if pulse.HasField("temperature_c") else None,
        ),
        section.cv_end_current_a,
        next((fit for fit in capacity if fit.indicator == INDICATOR_PEAK_HEIGHT), None),
    )


def _load_fits(messages: Sequence[IndicatorFit], field: str) -> tuple[FittedIndicator, ...]:
    fits: dict[Indicator, FittedIndicator] = {}
    for position, message in enumerate(messages):
        indicator, path = message.indicator, f"{field}[{position}]"
        if indicator not in UNITS or indicator in fits:
            raise InvalidProfileError(f"{path}.indicator", "must be set, known and not repeated")
        if indicator not in CV and not SPAN_RANGE[0] <= message.span_fraction <= SPAN_RANGE[1]:
            raise InvalidProfileError(
                f"{path}.span_fraction", f"must be from {SPAN_RANGE[0]} to {SPAN_RANGE[1]}"
            )
        has_extent = indicator not in CV and message.HasField("curve_extent_v")
        fits[indicator] = FittedIndicator(
            indicator,
            message.span_fraction,
            read_range(message.found_at_v, f"{path}.found_at_v"),
            Quadratic.load(message.fit, f"{path}.fit"),
            abs(message.usual_reading_error),
            read_range(message.curve_extent_v, f"{path}.curve_extent_v") if has_extent else None,
        )
    return tuple(fits.values())
