"""Reads each indicator off one charge (Oyarbide et al. 2020, section 3; Kong et al., 4.2)."""

from math import hypot, isnan, sqrt
from typing import NamedTuple, TypeAlias

import numpy as np

from cellgauge.v1 import indicator_model_pb2 as names
from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.errors import DeclinedError
from cellgauge_services.core.intervals import Z90
from cellgauge_services.methods.incremental_capacity import gaussians, peaks, phases
from cellgauge_services.methods.incremental_capacity.curve import (
    SMOOTHING_STEPS,
    STEPS_PER_SPAN,
    IcCurve,
    clean,
    incremental_capacity,
)
from cellgauge_services.signals.log import Log

Indicator: TypeAlias = names.Indicator.ValueType

HIGHEST = (names.INDICATOR_PEAK_HEIGHT, names.INDICATOR_PEAK_VOLTAGE)
LOCAL = (names.INDICATOR_LOCAL_PEAK_HEIGHT, names.INDICATOR_LOCAL_PEAK_VOLTAGE)
FITTED = (names.INDICATOR_FITTED_PEAK_HEIGHT, names.INDICATOR_FITTED_LOCAL_PEAK_HEIGHT)
CV = (names.INDICATOR_CV_DURATION, names.INDICATOR_CV_CHARGE)
VOLTAGES = (names.INDICATOR_PEAK_VOLTAGE, names.INDICATOR_LOCAL_PEAK_VOLTAGE)
UNITS = {
    **dict.fromkeys((*HIGHEST, *LOCAL, names.INDICATOR_IC_AT_FOUR_VOLTS, *FITTED), "Ah/V"),
    **dict.fromkeys(VOLTAGES, "V"),
    names.INDICATOR_CV_DURATION: "s",
    names.INDICATOR_CV_CHARGE: "Ah",
}
"""Every indicator, with its unit."""
NEEDS = {
    **dict.fromkeys(HIGHEST + FITTED, "a steady charge across the highest IC peak"),
    **dict.fromkeys(LOCAL, "a steady charge across the local IC peak and the highest"),
    names.INDICATOR_IC_AT_FOUR_VOLTS: "a steady charge across 4 V a cell",
    **dict.fromkeys(CV, "a steady charge and then all of its constant-voltage phase"),
}
FOUR_VOLTS = 4.0  # From Oyarbide et al. 2020, who read the curve there.
FEWEST_ROWS = 4

# Assumed: samples a whole span apart lower a peak by up to this share, which widens its interval.
FLATTENING = 0.4
# Assumed: the share of nominal capacity that must lie centred on a peak; with less it is a ripple.
PEAK_SPAN = 0.16


class Reading(NamedTuple):
    value: float
    error: float
    """The half-width of its 90 % interval, from noise and coarse sampling."""
    found_at_v: float


class Analysis(NamedTuple):
    curve: IcCurve
    noise_per_ic: float
    peak: int
    """The highest point, or -1 if it is no peak."""


class Charge:
    """One charge, whose curves and indicators are each worked out when first asked for."""

    def __init__(
        self,
        log: Log,
        nominal_ah: float,
        cv_end_a: float = 0.0,
        wanted_v: float = 0.0,
        series: int = 1,
    ) -> None:
        """`wanted_v` chooses among the steps of a stepped charge; `series` is for a pack's log."""
        if not (log.current_a.size and log.voltage_v.size):
            raise DeclinedError("telemetry", "needs current_a and voltage_v for this method")
        self.nominal_ah, self.cv_end_a, self._log, self._series = nominal_ah, cv_end_a, log, series
        self._columns = log.time_s, log.current_a, log.voltage_v, log.charge_ah
        self._onset = phases.cv_onset(log.voltage_v)
        self._start, self._stop, self.current_a = phases.steady_phase(
            *self._columns, log.gap_before, min(self._onset + 1, len(log)), wanted_v
        )
        if self._stop - self._start < FEWEST_ROWS:
            raise DeclinedError(
                "telemetry.current_a",
                "holds no steady charge; this method needs a stretch at constant current or "
                "constant power, with rising voltage",
            )
        rows = slice(self._start, self._stop)
        self.rise = clean(log.charge_ah[rows], log.voltage_v[rows])
        self._analyses: dict[float, Analysis] = {}
        self._fitted: dict[float, Floats] = {}

    def temperature_c(self) -> float | None:
        return self._log.mean_temperature_c(self._start, self._stop)

    def analysis(self, span: float) -> Analysis:
        """The curve over `span`, a fraction of nominal capacity."""
        if span not in self._analyses:
            rise, span_ah = self.rise, span * self.nominal_ah
            curve = incremental_capacity(rise, span_ah)
            averaged = max(span_ah * SMOOTHING_STEPS / STEPS_PER_SPAN / rise.sample_ah, 1.0)
            noise_per_ic = rise.noise_v * sqrt(2 / averaged) / span_ah
            side_points = (PEAK_SPAN - span) / 2 / span * STEPS_PER_SPAN
            peak = peaks.highest_peak(curve.ic_ah_per_v, side_points, noise_per_ic)
            self._analyses[span] = Analysis(curve, noise_per_ic, peak)
        return self._analyses[span]

    def fitted_peaks(self, span: float) -> Floats:
        """The rows of `gaussians.fit_peaks`; none if the curve is too short."""
        if span not in self._fitted:
            analysis = self.analysis(span)
            curve = analysis.curve
            if len(curve.voltage_v) < gaussians.FEWEST_POINTS or np.ptp(curve.voltage_v) < 1e-6:
                return np.empty((0, 3))
            highest = int(curve.ic_ah_per_v.argmax())
            self._fitted[span] = gaussians.fit_peaks(curve, highest, self._local_peak(analysis))
        return self._fitted[span]

    def cv_phase(self) -> tuple[float, float, float, float] | None:
        """What `phases.cv_phase` gives, if the steady phase runs straight into a whole CV phase."""
        found = phases.cv_phase(*self._columns, self._onset, self.current_a, self.cv_end_a)
        return None if isnan(found[0]) or not self._is_steady_until_cv() else found

    def read(self, indicator: Indicator, span: float) -> Reading | None:
        """None if the charge does not show the indicator."""
        if indicator in CV:
            return self._read_cv(indicator)
        analysis = self.analysis(span)
        voltage_v, ic_ah_per_v, span_ah = analysis.curve
        if indicator == names.INDICATOR_IC_AT_FOUR_VOLTS:
            at_v = FOUR_VOLTS * self._series
            if not (voltage_v.size and voltage_v[0] <= at_v <= voltage_v[-1]):
                return None
            height = float(np.interp(at_v, voltage_v, ic_ah_per_v))
            return Reading(height, height * self._uncertainty(analysis, at_v, height), at_v)
        point = self._local_peak(analysis) if indicator in LOCAL else analysis.peak
        if point < 0:
            return None
        at_v, height = voltage_v.item(point), ic_ah_per_v.item(point)
        uncertainty = self._uncertainty(analysis, at_v, height)
        if indicator in VOLTAGES:
            # Near its top a peak is a parabola, so an error in height moves it by the root.
            return Reading(at_v, sqrt(uncertainty) * span_ah / height / 2, at_v)
        if indicator in FITTED:
            fitted = self.fitted_peaks(span)
            if not fitted.size:
                return None
            first = 3 if indicator == names.INDICATOR_FITTED_PEAK_HEIGHT else 1
            height = fitted.item(first, 0) + fitted.item(first + 1, 0)
        return Reading(height, height * uncertainty, at_v)

    def extent_v(self, span: float) -> tuple[float, float]:
        """The first and the last voltage of a curve that is not empty."""
        voltage_v = self.analysis(span).curve.voltage_v
        return voltage_v.item(0), voltage_v.item(-1)

    def forget_curves(self) -> None:
        """Free what was worked out so far."""
        self._analyses.clear()
        self._fitted.clear()

    def _local_peak(self, analysis: Analysis) -> int:
        (voltage_v, ic_ah_per_v, _), noise_per_ic, peak = analysis
        scale_ah = self.nominal_ah / self._series**2
        return peaks.local_peak(voltage_v, ic_ah_per_v, peak, scale_ah, noise_per_ic)

    def _uncertainty(self, analysis: Analysis, at_v: float, height: float) -> float:
        """The error of the curve at one point, as a share of its height."""
        rise, span_ah = self.rise, analysis.curve.span_ah
        step_ah = peaks.longest_step_ah(rise.charge_ah, rise.voltage_v, at_v, span_ah / height)
        return hypot(Z90 * analysis.noise_per_ic * height, FLATTENING * (step_ah / span_ah) ** 2)

    def _is_steady_until_cv(self) -> bool:
        """Whether little charge, or only a rest, lies between the steady phase and CV."""
        charge_ah = self._log.charge_ah
        return bool(charge_ah[self._onset] - charge_ah[self._stop - 1] < 0.01 * self.nominal_ah)

    def _read_cv(self, indicator: Indicator) -> Reading | None:
        found = self.cv_phase()
        if found is None:
            return None
        duration_s, moved_ah, held_v, _ = found
        # The onset is known only to within a sample.
        if indicator == names.INDICATOR_CV_DURATION:
            return Reading(duration_s, 1800 * self.rise.sample_ah / self.current_a, held_v)
        return Reading(moved_ah, self.rise.sample_ah / 2, held_v)


def scale_to_pack(indicator: Indicator, series: int, parallel: float) -> float:
    """A pack's indicator over that of its cell."""
    return {"Ah/V": parallel / series, "V": series, "s": 1.0, "Ah": parallel}[UNITS[indicator]]
